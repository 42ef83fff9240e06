"""Rules that read data, keep a memory, and give reasons and notes."""

import json

import numpy as np
import pandas as pd
import pytest

import mse
from crossing import draw_study
from mse.loop.trial import Trial
from support import Toy, assert_same_numbers, run, toy

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def reasons(results):
    return np.array(json.loads(results.reason.attrs["words"]))[results.reason.values]


@mse.rule
def newest(index, landings):
    """Each datum of the toy model is its own year."""
    assert index.values.tolist() == index.years.tolist()
    notes = {"index": index.values[-1], "landings": landings.values[-1], "first": index.years[0]}
    return mse.Advice(tac=1, notes=notes)


@pytest.mark.parametrize("estimator", ["none", "perfect"])
@pytest.mark.parametrize(
    ("management", "index", "landings"),
    [
        ({}, [2000, 2001, 2002, 2003], [1999, 2000, 2001, 2002]),
        (
            {"data_lags": {"trawl": 2, "pots": 1}},
            [1998, 1999, 2000, 2001],
            [1998, 1999, 2000, 2001],
        ),
        ({"advice_lag": 1}, [np.nan, 2000, 2001, 2002], [np.nan, 1999, 2000, 2001]),
        (
            {"skipped_surveys": {"trawl": [2002]}},
            [2000, 2001, 2001, 2003],
            [1999, 2000, 2001, 2002],
        ),
        ({"assessment_interval": 2}, [2000, np.nan, 2002, np.nan], [1999, np.nan, 2001, np.nan]),
    ],
)
def test_a_rule_sees_no_value_before_its_lag_allows(estimator, management, index, landings):
    results = toy("newest", 4, estimator=estimator, plugins=[newest], **management)
    np.testing.assert_array_equal(results.note_index, index)
    np.testing.assert_array_equal(results.note_landings, landings)
    assert results.note_first.max() == 1997


@mse.rule
def plain(index, sizes, last_tac, memory):
    trend = index.values[-2:].mean() / index.values[-5:-2].mean()
    memory["falls"] = memory.get("falls", 0) + (trend < 1)
    notes = {"falls": memory["falls"], "mean": sizes.mean_size_or_age()[-1], "n": len(index.years)}
    if memory["falls"] > 2:
        notes["often"] = True
    reason = "fell, =A1 </b> é" if trend < 1 else "rose"
    tac = np.clip(max(last_tac, 100.0) * trend, 0, 1e4) * (memory["falls"] != 2)
    return mse.Advice(tac=tac, reason=reason, notes=notes)


@mse.rule(vectorized=True)
def vectorized(index, sizes, last_tac, memory):
    trend = index.values[:, -2:].mean(axis=1) / index.values[:, -5:-2].mean(axis=1)
    memory["falls"] = memory.get("falls", 0) + (trend < 1)
    notes = {"falls": memory["falls"], "mean": sizes.mean_size_or_age()[:, -1]}
    notes |= {"n": len(index.years), "often": np.where(memory["falls"] > 2, 1, np.nan)}
    reason = np.where(trend < 1, "fell, =A1 </b> é", "rose")
    tac = np.clip(np.maximum(last_tac, 100.0) * trend, 0, 1e4) * (memory["falls"] != 2)
    return mse.Advice(tac=tac, reason=reason, notes=notes)


def following(rule, **more):
    """The index stops while the fishery is closed, so replicates have it in different years."""
    return {
        "extends": "starter",
        "replicates": 7,
        "years": 10,
        "only": ["own", "flat"],
        "histories": 3,
        "model": {"data": {"index": {"while_fishing": ["pots"]}}},
        "strategies": {"own": {"rule": {"name": rule, "sizes": "survey_sizes"}, **more}},
    }


PLUGINS = {"plugins": [plain, vectorized]}


@pytest.mark.slow
def test_the_numbers_are_the_same_in_any_block_worker_or_shard(monkeypatch):
    together = run(following("vectorized", estimator="none"), **PLUGINS)
    own = together.sel(scenario="base", strategy="own")
    assert own.note_n.std("replicate").max() > 0
    assert len(np.unique(own.tac.isel(year=0))) == 3  # one for each history
    assert together.attrs["histories"] == 3
    assert set(reasons(own).ravel()) == {"fell, =A1 </b> é", "rose"}
    assert set(reasons(together.sel(strategy="flat")).ravel()) == {""}

    study = following("plain", estimator="none")
    assert_same_numbers(together, run(study, **PLUGINS))
    run(study, out="grown", replicates=2, strategies="own", **PLUGINS)
    assert_same_numbers(together, run(study, out="grown", jobs=2, **PLUGINS))
    monkeypatch.setattr(Trial, "block_size", 1)
    assert_same_numbers(together, run(following("vectorized", estimator="none"), **PLUGINS))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "estimator"),
    [(1, "shortcut")]
    + [
        pytest.param(seed, estimator, marks=pytest.mark.slow)
        for seed in (2, 4, 5)
        for estimator in ("shortcut", "assessment")
    ],
)
def test_crossed_with_the_other_features(seed, estimator):
    found = []
    for rule in ("plain", "vectorized"):
        drawn = draw_study("starter", seed)
        own = {"name": rule, "sizes": "survey_sizes"}
        drawn.study["strategies"]["crossed"]["rule"] = own
        if "rebuilding" in drawn.features:
            drawn.study["strategies"]["crossed"]["rebuilding"]["rule"] = own
        drawn.set("model.recruitment.future.sd", 0.7)
        results = run(drawn.study, replicates=4, estimator=estimator, **PLUGINS)
        assert not results.failed.any()
        found.append(results)
    assert_same_numbers(*found)
    assert found[0].note_mean.notnull().any()


def test_reading_data_changes_nothing_that_the_estimator_sees():
    @mse.rule
    def ignoring(mmb, index):
        return 0.1 * mmb

    @mse.rule
    def without(mmb):
        return 0.1 * mmb

    strategies = {"a": {"rule": "ignoring"}, "b": {"rule": "without"}}
    study = {"extends": "starter", "strategies": strategies, "only": ["a", "b"]}
    results = run(study, replicates=2, years=4, estimator="survey", plugins=[ignoring, without])
    np.testing.assert_array_equal(*results.tac.isel(scenario=0))


def test_a_failure_in_one_replicate_leaves_the_others_memories_as_they_were():
    @mse.rule(vectorized=True)
    def counts(index, memory):
        memory["asked"] = memory.get("asked", 0) + 1
        is_bad = (index.values[:, -1] > 1.2 * index.values[:, -2]) & (memory["asked"] == 3)
        return mse.Advice(tac=np.where(is_bad, -1.0, 500.0), notes={"asked": memory["asked"]})

    study = {"extends": "starter", "strategies": {"own": {"rule": "counts"}}, "only": ["own"]}
    results = run(study, replicates=12, years=5, estimator="none", plugins=[counts]).squeeze()
    has_failed = results.failed.any("year").values
    assert 0 < has_failed.sum() < 12
    assert (results.note_asked[~has_failed] == [1, 2, 3, 4, 5]).all()
    assert results.note_asked[has_failed, 2:].isnull().all()


@pytest.mark.parametrize(
    ("on_failed_fit", "assessed_in", "asked"),
    [
        ("project", [2000, 2000, 2002], [1, 2, 3]),
        ("last_tac", [2000, np.nan, 2002], [1, np.nan, 2]),
    ],
)
def test_memory_and_the_assessment_year_through_a_failed_fit(on_failed_fit, assessed_in, asked):
    @mse.rule
    def counting(assessment_year, memory):
        memory["asked"] = memory.get("asked", 0) + 1
        return mse.Advice(tac=1, notes={"assessed_in": assessment_year, **memory})

    flaky = {"name": "latest", "fails_in": [2001]}
    results = toy("counting", 3, estimator=flaky, plugins=[counting], on_failed_fit=on_failed_fit)
    np.testing.assert_array_equal(results.note_assessed_in, assessed_in)
    np.testing.assert_array_equal(results.note_asked, asked)


def test_earlier_holds_the_tacs_but_not_among_its_keys():
    @mse.rule
    def looks_back(biomass, earlier, last_tac):
        assert list(earlier) == ["biomass"]
        assert earlier["tac"][-1] == last_tac
        return earlier["tac"].sum()

    results = toy("looks_back", 3, plugins=[looks_back], ceiling=50)
    assert results.rule_tac.values.tolist() == [30, 60, 110]  # the history has 10, 10, 10


def test_a_quantity_wins_over_a_series_or_the_memory():
    @mse.quantity(unit="t", describes="this_year")
    def index(biomass):
        return biomass / 10

    @mse.quantity(unit="t", describes="this_year")
    def memory(biomass):
        return biomass / 100

    @mse.rule
    def old(index, memory):
        return index + memory

    assert toy("old", 1, plugins=[old, index, memory]).tac == 11


def test_a_series_that_shares_a_quantitys_name_is_read_with_a_prefix():
    @mse.rule
    def both(index, data_index):
        return mse.Advice(tac=index, notes={"years": len(data_index.years)})

    results = toy("both", 2, estimator="latest", plugins=[both])
    assert results.tac.values.tolist() == [2000, 2001]
    assert results.note_years.values.tolist() == [4, 5]


def test_a_memory_with_a_default_is_warned_of():
    @mse.rule
    def shared(memory={}):  # noqa: B006
        return 1.0

    with pytest.warns(mse.StudyWarning, match="all replicates share it"):
        toy("shared", 1, plugins=[shared])


def test_advise_converts_a_mass_in_its_data(write):
    @mse.rule
    def tenth(index):
        return 0.1 * index.values[-1]

    data = write("data.csv", "series;year;value (kt)\nindex;2024;6,1\n")
    study = {"strategies": {"own": {"rule": "tenth"}}}
    advice = mse.advise(study, pd.DataFrame({"year": [2025]}), data=data, plugins=[tenth])
    assert advice.tac.tolist() == pytest.approx([610])


def test_a_series_is_refused_where_only_a_quantity_can_stand():
    with pytest.raises(mse.InputError, match="needs 'index': that is a data series, but only a"):
        toy({"name": "index_trend", "index": "index"}, 2)


@pytest.mark.parametrize(
    ("advice", "words"),
    [
        ({"reason": 3}, "gave the reason 3, which is not text"),
        ({"reason": "x" * 201}, "over 200 characters"),
        ({"notes": [1]}, "not a dictionary"),
        ({"notes": {"../x": 1}}, "named a note '../x'"),
        ({"notes": {"x": "high"}}, "the note x = 'high', which is no number"),
    ],
)
def test_a_bad_remark_fails_its_replicate(advice, words):
    @mse.rule
    def careless():
        return mse.Advice(tac=1, **advice)

    study = {"model": {"name": "toy"}, "years": 1, "replicates": 1, "metrics": ["mean_tac"]}
    study["strategies"] = {"only": {"rule": "careless"}}
    with pytest.warns(mse.StudyWarning) as warned:
        results = run(study, estimator="none", plugins=[Toy, careless])
    assert results.failed.all()
    assert any(words in str(warning.message) for warning in warned)


def test_the_mean_of_a_composition():
    about = mse.DataSeries("pots", axes={"group": ["male", "female"], "size": [10.0, 20.0, 30.0]})
    values = np.array([[[1, 0, 1], [1, 1, 0]], [[4, 0, 0], [0, 0, 0]]], float)
    sizes = mse.Series(about, np.array([2000, 2001]), values)
    assert sizes.mean_size_or_age().tolist() == [17.5, 10]
    np.testing.assert_array_equal(sizes.mean_size_or_age(at_least=20), [25, np.nan])


def test_advise_takes_data_and_gives_the_remarks():
    index = [("index", year, None, value) for year, value in enumerate([4, 4, 4, 3, 3], 2020)]
    sizes = [("survey_sizes", 2024, 100, 3), ("survey_sizes", 2024, 120, 1)]
    data = pd.DataFrame(index[::-1] + sizes, columns=["series", "year", "bin", "value"])
    statuses = pd.DataFrame({"last_tac": [1000, 2000]})
    options = {"strategies": "own", **PLUGINS}
    with pytest.warns(mse.StudyWarning, match="memory is empty in each"):
        advice = mse.advise(following("vectorized"), statuses, data=data, **options)
    assert advice.tac.tolist() == [750, 1500]
    assert advice.reason.tolist() == ["fell, =A1 </b> é"] * 2
    assert advice.note_mean.tolist() == [105, 105]
    with pytest.raises(mse.InputError, match="give any data series with --data"):
        mse.advise(following("plain"), statuses, **options)
    misspelt = pd.concat([data, data[:1].assign(series="indx")])
    with pytest.warns(mse.StudyWarning, match="no rule reads the series indx"):
        mse.advise(following("plain"), statuses, data=misspelt, **options)
    with pytest.raises(mse.InputError, match="the data run to 2024, and every row would see them"):
        mse.advise(following("plain"), statuses.assign(year=[2025, 2023]), data=data, **options)
    with pytest.raises(mse.InputError, match="index already has this value"):
        mse.advise(following("plain"), statuses, data=pd.concat([data, data[:1]]), **options)
