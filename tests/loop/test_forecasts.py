"""Rules that read the estimator's view, and forecast from it."""

import numpy as np
import pandas as pd
import pytest

import mse
from crossing import draw_study
from mse.loop.trial import Trial
from support import assert_same_numbers, run, toy

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


@mse.rule
def ahead(forecast, year, memory, f=0.3):
    """Notes what it expects of the year of the fishery, under the TAC that it sets."""
    expected = forecast.to(year).at(f=f)
    memory["asked"] = memory.get("asked", 0) + 1
    notes = {**expected._asdict(), "last_f": forecast.last_f, "asked": memory["asked"]}
    return mse.Advice(tac=expected.catch, notes=notes)


@mse.rule(vectorized=True)
def ahead_in_arrays(forecast, year, memory, f=0.3):
    return ahead.function(forecast, year, memory, f)


RULES = {"plugins": [ahead, ahead_in_arrays]}


def study_of(rule, source="finfish", *, sd=0.0, **strategy):
    return {
        "extends": source,
        "replicates": 3,
        "years": 7,
        "burn_in": 0,
        "only": ["own"],
        "metrics": ["mean_tac"],
        "model": {"recruitment": {"future": {"sd": sd}}},
        "strategies": {"own": {"rule": rule, **strategy}},
    }


def own(study, estimator="perfect", **options):
    results = run(study, estimator=estimator, **RULES | options).squeeze(["scenario", "strategy"])
    assert not results.failed.any()
    return results


def test_a_forecast_is_baranovs_equation_a_year_on():
    """The intermediate year and the next, worked out here from the view's numbers."""

    @mse.rule
    def by_hand(view, forecast):
        numbers, rates = view.numbers[0, :, 0], view.rates  # (sex, age)
        natural = np.array([[{"female": 0.15, "male": 0.16}[sex]] for sex in view.structure.sexes])
        selected = 1 / (1 + np.exp(-np.log(19) * (np.arange(1, 21) - 6) / 2))
        survivors = numbers * np.exp(-natural - 0.5 * selected)
        later = np.column_stack([np.full(2, np.nan), survivors[:, :-1]])
        later[:, -1] += survivors[:, -1]
        next_year = forecast.to(forecast.year + 1, f=0.5)
        later[:, 0] = next_year.view.numbers[0, :, 0, 0]  # the recruits
        total = natural + 0.2 * selected
        caught = later * 0.2 * selected / total * (1 - np.exp(-total))
        weight, mature = rates.weight[:, 0], np.broadcast_to(rates.mature, view.numbers.shape[1:])
        female = view.structure.sexes.index("female")
        spawning = (later * weight * mature[:, 0])[female].sum()
        expected = next_year.at(f=0.2)
        assert expected.catch == pytest.approx((caught * weight).sum(), rel=1e-9)
        assert expected.ssb == pytest.approx(spawning, rel=1e-9)
        assert next_year.at(tac=expected.catch).f == pytest.approx(0.2)
        assert next_year.last_f == 0.5
        return expected.catch

    assert (own(study_of("by_hand"), plugins=[by_hand]).tac > 100).all()


@pytest.mark.parametrize("advice_lag", [0, 1, 2])
@pytest.mark.parametrize(("source", "counts"), [("finfish", "retained"), ("starter", "total")])
def test_with_no_noise_a_forecast_comes_true(source, counts, advice_lag):
    study = study_of("ahead", source, advice_lag=advice_lag, tac_counts=counts)
    study["model"]["recruitment"]["future"] |= {"name": "lognormal", "mean": 20}
    results = own(study)
    advised = results.isel(year=slice(advice_lag, None))
    truths = {"f": "f", "ssb": "ssb", "retained": "retained_catch", "dead": "total_catch"}
    for forecast, truth in truths.items():
        np.testing.assert_allclose(advised[f"note_{forecast}"], advised[truth], rtol=1e-7)
    earlier_f = results.f.shift(year=advice_lag + 1).isel(year=slice(advice_lag + 1, None))
    np.testing.assert_allclose(advised.note_last_f[:, 1:], earlier_f)


@pytest.mark.parametrize("estimator", ["shortcut", "assessment"])
def test_a_lagged_rate_is_the_forecast_catch(estimator):
    by_rule = own(study_of("ahead", sd=0.5, advice_lag=1), estimator)
    by_rate = own(study_of({"name": "constant_f", "f": 0.3}, sd=0.5, advice_lag=1), estimator)
    np.testing.assert_allclose(by_rate.tac, by_rule.tac, rtol=1e-9)
    # It misses the rate, since the truth played no part.
    assert abs(by_rate.f[:, 1:] - 0.3).min() > 1e-6
    assert by_rate.f[:, 1:].mean() == pytest.approx(0.3, rel=0.3)


@pytest.mark.slow
def test_the_numbers_are_the_same_in_any_block_or_worker(monkeypatch):
    studies = {
        rule: study_of(rule, sd=0.5, advice_lag=1, assessment_interval=2)
        for rule in ("ahead", "ahead_in_arrays")
    }
    for study in studies.values():
        study["management"] = {"between_assessments": "project"}
    together = own(studies["ahead_in_arrays"], "shortcut")
    assert together.note_ssb.std("replicate")[-1] > 0
    assert_same_numbers(together, own(studies["ahead"], "shortcut", out="run", jobs=2))
    monkeypatch.setattr(Trial, "block_size", 1)
    assert_same_numbers(together, own(studies["ahead_in_arrays"], "shortcut"))


def crossed(stock, seed, rule, estimator, sd, without=()):
    drawn = draw_study(stock, seed)
    drawn.study["strategies"]["crossed"]["rule"] = {"name": rule, "f": 0.15}
    for key in without:
        drawn.study["strategies"]["crossed"].pop(key, None)
    if "rebuilding" in drawn.features:
        drawn.study["strategies"]["crossed"]["rebuilding"]["rule"] = {"name": rule, "f": 0.05}
    drawn.set("model.recruitment.future.sd", sd)
    results = run(drawn.study, replicates=4, estimator=estimator, **RULES)
    assert not results.failed.any()
    return results


def slow(*cases):
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stock", "seed", "estimator"),
    [
        ("starter", 1, "shortcut"),
        *slow(*(("starter", seed, "shortcut") for seed in (0, 2, 3, 4, 5))),
        *slow(
            ("starter", 2, "assessment"), ("finfish", 0, "assessment"), ("finfish", 3, "perfect")
        ),
    ],
)
def test_crossed_plain_and_vectorized_rules_agree(stock, seed, estimator):
    plain, vectorized = (
        crossed(stock, seed, rule, estimator, sd=0.7) for rule in ("ahead", "ahead_in_arrays")
    )
    assert_same_numbers(plain, vectorized)
    assert plain.note_ssb.notnull().any()


@pytest.mark.parametrize(
    ("stock", "seed"),
    [("starter", 2), ("finfish", 0), *slow(*(("starter", seed) for seed in (0, 1, 3, 4, 5, 6, 7)))],
)
def test_crossed_forecasts_come_true(stock, seed):
    limits = ("max_increase", "max_decrease", "ceiling", "floor", "cap_at_abc", "stop_at_ofl")
    results = crossed(stock, seed, "ahead_in_arrays", "perfect", sd=0, without=limits)
    results = results.sel(strategy="crossed", scenario="base")
    is_fresh = results.note_asked != results.note_asked.shift(year=1)
    # Advice that waited behind a fixed TAC was given for an earlier year.
    has_waited = results.tac_limit.shift(year=1) == 7
    followed = (is_fresh & ~has_waited & (results.tac == results.note_catch)).values
    assert followed.sum() >= 4
    np.testing.assert_allclose(results.note_f.values[followed], results.f.values[followed], 1e-6)
    np.testing.assert_allclose(
        results.note_ssb.values[followed], results.ssb.values[followed], 1e-6
    )


def test_a_view_is_the_estimators_and_not_the_truth():
    @mse.rule
    def reads_view(view, ssb, bmsy):
        assert view.bmsy.item() == pytest.approx(bmsy)
        return mse.Advice(tac=500, notes={"numbers": view.numbers.sum()})

    study = study_of("reads_view", sd=0.5)
    true, estimated = (own(study, name, plugins=[reads_view]) for name in ("perfect", "assessment"))
    assert (abs(estimated.note_numbers / true.note_numbers - 1) > 1e-6).all()


def test_a_view_that_cannot_be_split_is_given_one_replicate_at_a_time():
    class Doubled(mse.SimpleView):
        pass

    class Doubling(mse.EstimationMethod):
        def provides(self, truth):
            return [Doubled]

        def estimate(self, memory, seen, year, streams):
            return mse.Estimate(Doubled({"draw": 2 * streams.uniform("x", year)}))

    @mse.rule
    def draws(view):
        return view.values["draw"].item()

    results = toy("draws", 2, estimator="doubling", replicates=3, plugins=[draws, Doubling])
    assert len(np.unique(results.tac)) == 6


def test_a_quantity_called_forecast_keeps_its_meaning():
    @mse.quantity(unit="t", describes="this_year")
    def forecast(biomass):
        return biomass / 10

    @mse.rule
    def old(forecast):
        return forecast

    assert toy("old", 1, plugins=[old, forecast]).tac == 10


@pytest.mark.parametrize(
    ("source", "estimator", "cause"),
    [
        ("finfish", "survey", "does not say what fishing will do"),
        ("finfish", "none", "does not say what fishing will do"),
        ("gulf", "perfect", "does not say what fishing will do"),
        ("finfish", {"name": "shortcut", "calibration": {"file": "errors.csv"}}, "withholds"),
    ],
)
def test_a_forecast_is_refused_where_there_can_be_none(source, estimator, cause, write):
    write("errors.csv", "quantity,bias,sd,autocorrelation,ssb\nssb,0,0.1,0,1\n")
    study = {"extends": source, "strategies": {"own": {"rule": "ahead", "estimator": estimator}}}
    with pytest.raises(mse.InputError, match=f"own.rule: .* reads the forecast, but .*{cause}"):
        run(study, strategies="own", **RULES)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda forecast: forecast.at(), "either a fishing rate f or a tac"),
        (lambda forecast: forecast.at(f=0.1, tac=1), "either a fishing rate f or a tac"),
        (lambda forecast: forecast.at(f=-1), "finite, and 0 or more: -1"),
        (lambda forecast: forecast.at(f=[0.1, 0.2]), "should be one number"),
        (lambda forecast: forecast.to(1), "start of 2025, so to() needs that calendar year"),
        (lambda forecast: forecast.to(2026), "no TAC is set yet for 2025"),
    ],
)
def test_a_bad_step_says_what_is_wrong(step, words):
    @mse.rule
    def careless(forecast):
        return step(forecast)

    with pytest.warns(mse.StudyWarning) as warned:
        run(study_of("careless"), estimator="perfect", plugins=[careless])
    assert any(words in str(warning.message) for warning in warned)


def test_the_other_commands_follow():
    study = study_of("ahead", advice_lag=1, estimator="perfect")
    mse.check(study, **RULES)
    table = mse.lookup(study, **RULES)
    assert table.tac.is_monotonic_increasing
    assert table.tac.iloc[-1] > table.tac.iloc[1] > 0
    with pytest.raises(mse.InputError, match="reads the forecast, which only a model can give"):
        mse.advise(study, pd.DataFrame({"year": [2025]}), **RULES)
