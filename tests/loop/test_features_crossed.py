"""What must hold wherever features meet, on studies that tests/crossing.py draws."""

from typing import ClassVar

import numpy as np
import pytest

import ices_stock
import mse
import ss3_run
from crossing import FEATURES, draw_study
from gmacs_model import write_run
from gmacs_run import Invented
from mse.management.limits import TAC_LIMITS
from mse_estimators.assessment import Assessment
from support import assert_same_numbers, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")

QUICK = [("starter", 0), ("starter", 1), ("starter", 2), ("finfish", 0), ("finfish", 2)]
IMPORTS = ("imported", "agency", "ss3", "ices")
SLOW = [
    pytest.param((stock, seed), marks=pytest.mark.slow)
    for stock in ("starter", "finfish", "tanner", *IMPORTS)
    for seed in (range(3, 8) if stock in ("starter", "finfish") else (0, 3, 4, 5))
]
REFITTED = [(stock, seed) for stock in ("starter", "finfish", *IMPORTS) for seed in (0, 2, 3, 4)]
METRICS = {
    "target": {"name": "mean_target"},
    "t_min": {},
    "t_max_75_percent": {},
    "mean_ssb_over_bmsy": {},
    "b0": {"name": "mean", "of": "unfished_ssb"},
}


@mse.rule(vectorized=True)
def capped_share(ssb, bmsy):
    return mse.Advice(tac=0.3 * ssb, cap=0.15 * bmsy)


@mse.metric(unit="t")
def mean_target(ssb, bmsy):
    """The target against which the metrics judge."""
    return bmsy


class Flaky(mse.EstimationMethod):
    """Perfect, but its fits fail in the third, fourth and seventh years."""

    sees_truth: ClassVar[bool] = True

    def prepare(self, assumed, history, year):
        return year

    def estimate(self, first_year, seen, year, streams):
        return mse.Estimate(seen, first_year, converged=year - first_year not in (2, 3, 6))


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmacs")
    Invented().write(folder / "run")
    mse.import_gmacs(folder / "run", unit="t", out=folder / "imported", idealised=True)
    return (folder / "imported").as_posix()


@pytest.fixture(scope="module")
def agency(tmp_path_factory):
    """An import that holds the run's own assessment: formulas, deviations, effort and all."""
    folder = tmp_path_factory.mktemp("gmacs")
    write_run(folder / "run", "two_sexes_two_shells", outputs=False)
    options = {"fit": True, "gmacs_version": "2.20.14"}
    mse.import_gmacs(folder / "run", unit="t", out=folder / "agency", **options)
    return (folder / "agency").as_posix()


@pytest.fixture(scope="module")
def ss3(tmp_path_factory):
    """Fleets in two seasons, with recruits of age 0, a fitted curve, and lengths through a key."""
    folder = tmp_path_factory.mktemp("ss3")
    mse.import_ss3(ss3_run.write_run(folder / "run", "seasons"), out=folder / "ss3")
    return (folder / "ss3").as_posix()


@pytest.fixture(scope="module")
def ices(tmp_path_factory):
    """Process error, a hockey stick, discards with their own weights, and data at age."""
    folder = tmp_path_factory.mktemp("ices")
    texts = ices_stock.files("older_ages")
    mse.import_ices(ices_stock.write_stock(folder / "stock", texts), out=folder / "ices")
    return (folder / "ices").as_posix()


@pytest.fixture(params=[*QUICK, *SLOW], ids=lambda param: "{}-{}".format(*param))
def drawn(request):
    stock, seed = request.param
    source = request.getfixturevalue(stock) if stock in IMPORTS else stock
    drawn = draw_study(source, seed)
    print(drawn.features, drawn.study)  # shown if the test fails
    return drawn


def results_of(study, estimator):
    settings = {"metrics": ["mean_tac"]}
    metrics = METRICS | study.get("metrics", {})
    settings |= {f"metrics.{name}": table for name, table in metrics.items()}
    plugins = [capped_share, mean_target, Flaky]
    results = run(study, estimator=estimator, plugins=plugins, settings=settings)
    assert not results.failed.any()
    return results


def with_noise(drawn):
    return drawn.changed(model={"recruitment": {"future": {"sd": 0.5}}})


def test_the_quick_draws_use_every_feature():
    used = {name for case in QUICK for name in draw_study(*case).features}
    assert used == {feature.__name__ for feature in FEATURES}


def test_with_no_noise_what_is_seen_is_the_truth(drawn):
    results = results_of(drawn.study, drawn.pick("perfect", "flaky")).sel(strategy="crossed")
    asked = ~np.isnan(results.rule_tac)
    assert asked.any()
    advice_lag = drawn.study["strategies"]["crossed"].get("advice_lag", 0)
    compared = 0
    for name in (name for name in results.data_vars if f"{name}_seen" in results):
        describes_last_year = results[name].attrs.get("describes") == "last_year"
        truth = results[name].shift(year=advice_lag + describes_last_year)
        # Advice that waited behind a fixed TAC was given in an earlier year.
        fresh = asked & (results[f"{name}_seen"] != results[f"{name}_seen"].shift(year=1))
        both = (fresh & ~np.isnan(truth)).values
        seen = results[f"{name}_seen"].values
        np.testing.assert_allclose(seen[both], truth.values[both], rtol=1e-7, err_msg=name)
        compared += both.sum()
    assert compared > 10


@pytest.mark.slow
def test_neutral_settings_and_added_scenarios_change_nothing(drawn):
    study = with_noise(drawn)
    before = results_of(study, "shortcut")
    neutral = {
        "model": {
            "changes": {"none": {"parameter": "natural_mortality.*", "times": 1}},
            "events": {"none": {"mortality": 0, "probability": 1}},
            "today": study["model"].get("today", {"times": 1}),
        },
        "management": {"max_increase": 1e9, "ceiling": 1e12, "gear": {"bycatch": 1}},
        "scenarios": {"same": {}},
    }
    drawn.study = study
    after = results_of(drawn.changed(**neutral), "shortcut")
    kept = after.sel(scenario=before.scenario)[list(before.data_vars)]
    assert_same_numbers(before, kept)
    assert_same_numbers(after.sel(scenario="base"), after.sel(scenario="same"))
    tables = [mse.performance_table(part).query("scenario == 'base'") for part in (before, after)]
    np.testing.assert_array_equal(tables[0].value, tables[1].value)

    hot = {"changes": {"hot": {"parameter": "natural_mortality.*", "times": 2}}}
    beside = results_of(drawn.changed(scenarios={"hot": {"model": hot}}), "shortcut")
    # The new scenario may have a true MSY to store, where the others have none.
    assert_same_numbers(before, beside.sel(scenario=before.scenario)[list(before.data_vars)])


def test_yardsticks_agree_and_every_gap_has_a_reason(drawn):
    results = results_of(with_noise(drawn), drawn.pick("shortcut", "flaky"))
    assert_yardsticks_agree(results)
    assert_gaps_have_reasons(results, drawn)


@pytest.mark.slow
@pytest.mark.parametrize("case", QUICK, ids=str)
def test_a_labelled_table_over_a_replaced_window_agrees_with_the_results(case):
    drawn = draw_study(*case)
    drawn.set("strategies.crossed.label", "All at once")
    drawn.set("metrics.mean_tac.last_years", 3)
    study = with_noise(drawn) | {"unit": "t", "estimator": "flaky"}
    options = {"settings": {"metrics.mean_tac.first_years": 5}, "plugins": [capped_share, Flaky]}
    with pytest.warns(mse.StudyWarning) as warned:
        results = run(study, out="run", **options)
    table = mse.decision_table("run", metrics="mean_tac", labels=True)
    shown = table[table["Strategy"] == "All at once"].iloc[:, 2]
    first_years = results.tac.sel(strategy="crossed").isel(year=slice(5))
    np.testing.assert_allclose(shown, first_years.mean(["replicate", "year"]))

    assessments, failed = int(results.assessed.sum()), int((results.converged == 0).sum())
    assert 0 < failed < assessments
    cautions = " ".join(str(warning.message) for warning in warned)
    assert f"Of {assessments} assessments, {failed} failed" in cautions


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["survey", "assessment"])
@pytest.mark.parametrize("case", [("starter", 1), ("starter", 2), ("finfish", 0)], ids=str)
def test_the_same_holds_for_estimators_that_read_data(case, estimator):
    drawn = draw_study(*case)
    if estimator == "survey":  # it has no reference points
        for key in ("rebuilding", "cap_at_abc", "stop_at_ofl", "change_limits_lapse"):
            drawn.set(f"strategies.crossed.{key}", False)
        drawn.set("strategies.crossed.rule", {"name": "index_trend"})
    results = results_of(with_noise(drawn), estimator)
    assert_yardsticks_agree(results)
    assert_gaps_have_reasons(results, drawn)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [("starter", 1), *REFITTED],
    ids=str,
)
def test_refits_are_the_same_alone_and_in_a_block(case, request, monkeypatch):
    stock, seed = case
    drawn = draw_study(request.getfixturevalue(stock) if stock in IMPORTS else stock, seed)
    study = with_noise(drawn) | {"replicates": 3}
    in_a_block = results_of(study, "assessment")
    assert not in_a_block.fallback.any()
    monkeypatch.setattr(Assessment, "loop_block_size", 1)
    assert_same_numbers(in_a_block, results_of(study, "assessment"))


def assert_yardsticks_agree(results):
    plain, crossed = (results.sel(strategy=name) for name in ("plain", "crossed"))
    assert (plain.tac != crossed.tac).any()
    for name in ("ssb_no_fishing", "ssb_at_75_percent", "unfished_ssb"):
        np.testing.assert_array_equal(plain[name], crossed[name], err_msg=name)
    table = mse.performance_table(results).set_index(["metric", "strategy"]).sort_index().value
    for name in ("target", "t_min", "t_max_75_percent"):
        np.testing.assert_array_equal(table[name, "plain"], table[name, "crossed"], err_msg=name)


def assert_gaps_have_reasons(results, drawn):
    results = results.sel(strategy="crossed")
    is_limited = results.tac_limit != TAC_LIMITS.index("none")
    assert (is_limited | (results.tac == results.rule_tac)).all()
    if drawn.study["strategies"]["crossed"]["rule"] == "capped_share":
        usual = ~np.isnan(results.rule_tac) & ~results.get("rebuilding", np.False_)
        uncapped = 0.3 * results.ssb_seen
        np.testing.assert_allclose(results.rule_tac.values[usual], uncapped.values[usual])

    if "industry" in drawn.features:
        landings = results.landings_by_class.sum(results.landings_by_class.dims[-2:])
        np.testing.assert_allclose(landings, results.retained_catch, rtol=1e-9)
        table = mse.performance_table(results).set_index("metric").value
        expected = 2e-3 * results.retained_catch.mean(["replicate", "year"])
        np.testing.assert_allclose(table[["revenue"]], expected)
        assert (table[["effort"]] >= 0).all()

    counts_all = "total_tac" in drawn.features
    catch = results.total_catch if counts_all else results.retained_catch
    aim = results.tac + results.get("implementation_error", 0 * results.tac).fillna(0)
    slack = 1e-7 * aim
    stopped = results.stopped_at_ofl | results.stopped_at_max_f
    assert (stopped | (catch >= aim - slack)).all()
    assert (results.bycatch_above_tac == (catch > aim + slack)).all()
    sets_a_rate = "constant_f" in str(drawn.study["strategies"]["crossed"]["rule"])
    if sets_a_rate and "advice_lag" not in drawn.features:  # a lagged rate is only forecast
        usual = ~is_limited & ~results.get("rebuilding", np.False_) & (aim == results.tac)
        assert (stopped | ~usual | (abs(results.f - 0.4) < 1e-6)).all()
