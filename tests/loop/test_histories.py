"""`histories = N`: which replicate gets which, and what that does to the standard errors."""

import html
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.batch import packing
from mse.performance.summaries import Pool, Whole
from mse.study.study import load_study
from mse_operating_models.size_structured import SizeStructured
from support import Toy, assert_same_numbers, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


class Redrawn(Toy):
    """Its last index is 100, plus the square of the history's number. History 1 lacks 1998."""

    def history(self):
        return mse.History(self.history_data(0), super().history().records)

    def simulated_series(self):
        return ["index"]

    def history_data(self, number):
        index = {1998: 1, 1999: 2, 2000: 100 + number**2}
        if number == 1:
            del index[1998]
        return {"index": index, "landings": {1999: 5}}


class Remembers(mse.EstimationMethod):
    """Gives the index of 2000 both as it was prepared and as it is in the replicate's data."""

    cannot_fit: float = 0

    def provides(self, assumed):
        return [mse.Variable(name, "t", name) for name in ("kept", "given", "surveys")]

    def prepare(self, assumed, history, year):
        index = float(history["index"].values[0, -1])
        if index == self.cannot_fit:
            raise mse.RunError("it did not converge")
        return index

    def estimate(self, memory, seen, year, streams):
        index = seen["index"]
        given = index.values[:, index.years == 2000][:, 0]
        values = {"kept": memory, "given": given, "surveys": len(index.years)}
        return mse.Estimate(mse.SimpleView(values), memory)


@mse.rule
def share(kept, given, surveys, rate=1.0):
    return rate * given


def toy_study(histories, replicates=7, **changes):
    return {
        "model": "redrawn",
        "estimator": "remembers",
        "years": 2,
        "replicates": replicates,
        "histories": histories,
        "metrics": ["mean_tac"],
        "strategies": {"all": {"rule": "share"}, "half": {"rule": {"name": "share", "rate": 0.5}}},
    } | changes


PLUGINS = [Toy, Redrawn, Remembers, share]


def toy_run(histories, replicates=7, *, out=None, **changes):
    return run(toy_study(histories, replicates, **changes), plugins=PLUGINS, out=out)


def first_year(results, name):
    return results[name].sel(scenario="base", strategy="all", year=2000).values.tolist()


def se_of(results, metric="mean_tac"):
    return mse.performance_table(results).set_index(["strategy", "metric"]).se["all", metric]


def starter(histories, settings=(), **options):
    settings = {"histories": histories, "burn_in": 0} | dict(settings)
    options = {"estimator": "survey", "strategies": "ramp", "replicates": 5, "years": 3} | options
    return run("starter", settings=settings, **options)


def test_replicates_take_the_histories_in_turn():
    results = toy_run(3, outputs=["data"])
    for name in ("kept_seen", "given_seen", "data_index"):
        assert first_year(results, name) == [100, 101, 104, 100, 101, 104, 100]
    assert first_year(results, "surveys_seen") == [3, 2, 3, 3, 2, 3, 3]


def test_each_history_that_is_used_is_fitted_once_for_all_strategies(monkeypatch):
    prepared, prepare = [], packing.prepare

    def counted(trial, assumed, history):
        prepared.append(history)
        return prepare(trial, assumed, history)

    monkeypatch.setattr(packing, "prepare", counted)
    for histories, fitted in ((3, [0, 1, 2]), (1000, [0, 1, 2, 3])):
        prepared.clear()
        toy_run(histories, replicates=4)
        assert prepared == fitted


def test_errors_and_differences_come_from_the_spread_between_histories():
    results = toy_run(3, replicates=12)
    between = np.std([100, 101, 104], ddof=1) / np.sqrt(3)
    assert se_of(results) == pytest.approx(between)
    gaps = mse.compare(results, baseline="all").set_index("statistic")
    assert gaps.se["difference"] == pytest.approx(between / 2)
    # A selection keeps each replicate's own history.
    assert se_of(results.sel(replicate=[1, 3, 4, 6])) == pytest.approx(2)
    assert np.isnan(se_of(results.sel(replicate=[2, 5, 8])))


def test_a_history_that_cannot_be_fitted_costs_only_its_replicates():
    results = toy_run(3, replicates=6, estimator={"name": "remembers", "cannot_fit": 101})
    assert first_year(results, "failed") == [False, True, False] * 2
    assert se_of(results) == pytest.approx(2)
    assert se_of(results, "failed_replicates") == pytest.approx(
        np.sqrt(3) * np.std([0, 2, 0], ddof=1)
    )
    gaps = mse.compare(results, baseline="all").set_index("statistic")
    assert gaps.se["difference"] == pytest.approx(1)
    with pytest.warns(mse.StudyWarning, match="in its history, number 2, it did not converge"):
        toy_run(3, estimator={"name": "remembers", "cannot_fit": 101})
    with pytest.raises(mse.RunError, match="did not converge"):
        toy_run(3, estimator={"name": "remembers", "cannot_fit": 100})


@pytest.mark.parametrize("summary", ["mean", "median", "whole"])
def test_clustered_errors_match_the_spread_over_seeds(summary):
    clusters, found = np.arange(110) % 25, []  # of unequal sizes
    for seed in range(150):
        generator = np.random.default_rng(seed)
        values = generator.normal(size=(25, 1))[clusters] + generator.normal(size=(110, 4))
        if summary == "whole":
            pool = Whole(lambda inputs: inputs["x"].mean(), [{"x": values}])
        else:
            pool = Pool(summary)
            pool.add(values, np.ones(values.shape, bool))
        estimate = pool.result(clusters)
        found.append((estimate.value, estimate.se))
    values, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)  # unclustered, they are half


@pytest.mark.slow
def test_a_run_grows_but_keeps_its_histories():
    toy_run(3, replicates=2, out="run")
    grown = toy_run(3, out="run")
    assert_same_numbers(grown, toy_run(3))
    assert grown.attrs["format_version"] == 2  # an earlier release would misread its errors
    assert se_of(mse.open_run("run")) == se_of(grown)
    with pytest.raises(mse.InputError, match="histories changed, from 3 to 1"):
        toy_run(1, out="run")


@pytest.mark.parametrize(
    ("histories", "words"),
    [
        (
            1,
            "error is shared by all replicates, so the standard errors leave it out. Set histories",
        ),
        (3, "rest on only 3 simulated histories"),
        (7, "Each replicate has its own simulated history"),
    ],
)
def test_the_report_says_what_the_errors_cover(histories, words):
    toy_run(histories, out="run")
    page = html.unescape(Path("run/report.html").read_text("utf-8"))
    assert words in page
    assert ("shared by all" in page) == (histories == 1)


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (toy_study(3, model="toy"), "no simulated past data to draw"),
        ({"extends": "gulf-closed-loop", "only": ["T5B"]}, "no simulated past data to draw"),
        ({"extends": "starter", "model": {"exact_data": True}}, "no simulated past data to draw"),
        ({"extends": "starter"}, "the estimator shortcut reads no simulated"),
    ],
    ids=["a model of the old interface", "a pool", "exact data", "a shortcut"],
)
def test_histories_that_can_have_no_effect_get_one_warning(study, cause):
    study = study | {"replicates": 4, "years": 2, "burn_in": 0}
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = run(study | {"histories": 2}, plugins=PLUGINS)
    (said,) = [str(item.message) for item in caught if "histories" in str(item.message)]
    assert cause in said
    with_one = run(study | {"histories": 1}, plugins=PLUGINS)
    assert mse.performance_table(results).equals(mse.performance_table(with_one))
    assert results.attrs["histories"] == with_one.attrs["histories"] == 0


def test_real_observations_are_the_same_in_every_history():
    real = {"2010": 900.0, "2020": 1000.0}
    model = model_of("starter", **{"model.data.index.observed": real})
    assert "index" not in model.simulated_series()
    assert "survey_sizes" in model.simulated_series()
    first, other = model.history().data, model.history_data(1)
    assert other["index"] == first["index"]
    assert (other["survey_sizes"][2020] != first["survey_sizes"][2020]).any()


def test_a_subclass_that_changes_only_the_first_history_is_refused():
    class Trimmed(SizeStructured):
        def history(self):
            whole = super().history()
            return mse.History({**whole.data, "index": {2025: 1000.0}}, whole.records)

    tables = load_study("starter").draft.document.values
    study = tables | {"model": tables["model"] | {"name": "trimmed"}}
    load_study(study, [Trimmed])
    with pytest.raises(mse.InputError, match=r"history_data\(0\) .* differ in 'index'"):
        load_study(study | {"histories": 2}, [Trimmed])


@pytest.mark.parametrize(
    "estimator", ["survey", pytest.param("assessment", marks=pytest.mark.slow)]
)
def test_the_first_history_is_the_only_one_of_a_plain_study(estimator):
    settings = {"scenarios.poor.model.recruitment.future.multiplier": 0.5, "outputs": ["data"]}
    one, three = (starter(count, settings, estimator=estimator) for count in (1, 3))
    assert_same_numbers(one.sel(replicate=[1, 4]), three.sel(replicate=[1, 4]))
    base, poor = three.mmb_seen.isel(strategy=0, year=0).values
    np.testing.assert_array_equal(base, poor)
    assert len(set(base)) == 3
    np.testing.assert_array_equal(base[:2], base[3:])


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["survey", "assessment"])
def test_no_result_depends_on_jobs_shards_or_growth(estimator):
    options = {"estimator": estimator, "replicates": 8}
    whole = starter(3, **options)
    assert_same_numbers(whole, starter(3, jobs=2, **options))
    for shard in ("3/3", "1/3", "2/3"):
        sharded = starter(3, out="shards", shard=shard, **options)
    assert_same_numbers(whole, sharded)
    for replicates in (1, 2, 8):
        grown = starter(3, out="grown", estimator=estimator, replicates=replicates)
    assert_same_numbers(whole, grown)


@pytest.mark.slow
def test_draws_check_calibrate_and_tune_take_histories(cli, write):
    write("draws.csv", "natural_mortality.all\n0.2\n0.3\n")
    drawn = starter(2, {"model.draws.file": "draws.csv"}, estimator="assessment")
    assert not drawn.failed.any()
    assert len(np.unique(drawn.mmb_seen.isel(year=0))) == 2

    options = ["--set", "histories=4", "--set", "burn_in=0", "--years", 8, "--replicates", 6]
    for estimator in ("survey", "assessment"):
        chosen = ["starter", "--estimator", estimator, "--strategies", "ramp", *options]
        assert cli("check", *chosen).status == 0
    assert "only 4 simulated histories" in " ".join(cli("run", *chosen, "--jobs", 1).out.split())
    assert cli("calibrate", "runs/starter").status == 0

    goal = {"strategy": "rate", "parameters": {"rate": [0.05, 0.3]}, "maximize": "mean_tac"}
    study = {"extends": "starter", "estimator": "survey", "histories": 3, "replicates": 6}
    study |= {"years": 1, "burn_in": 0, "tune": goal | {"evaluations": 16}}
    study["strategies"] = {"rate": {"rule": {"name": "constant_rate", "rate": 0.1}}}
    confirmed = mse.tune(study, jobs=1, progress=False).confirmation
    assert (confirmed.query("metric == 'mean_tac'").se > 0).all()  # with one history it is 0
