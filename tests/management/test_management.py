"""Each setting of a strategy, against a sequence worked out by hand. The last catch was 10."""

import gc

import numpy as np
import pytest

import mse
from mse.management.limits import TAC_LIMITS
from support import CASES, Latest, Toy, run, toy

TENTH = {"name": "constant_rate", "biomass": "biomass", "rate": 0.1}
GROWING = {"biomass": [100, 200, 300, 400, 500, 600]}


def limited(tacs, caps=(), **settings):
    results = toy({"name": "scripted", "tacs": tacs, "caps": caps}, len(tacs), **settings)
    assert results.rule_tac.values.tolist() == list(tacs)
    return results.tac.values.round(9).tolist(), [
        TAC_LIMITS[code] for code in results.tac_limit.values
    ]


def test_yearly_change():
    assert limited([20, 20, 13, 5, 9], max_increase=0.2, max_decrease=0.25) == (
        [12, 14.4, 13, 9.75, 9],
        ["max_increase", "max_increase", "none", "max_decrease", "none"],
    )


def test_a_closure_beats_the_change_limit_and_reopening_is_free():
    assert limited([0, 50, 70], max_increase=0.1, max_decrease=0.1)[0] == [0, 50, 55]


def test_reopening_may_be_limited_from_the_last_open_year():
    settings = {"max_increase": 0.1, "max_decrease": 0.1, "reopening": "from_last_open"}
    assert limited([0, 0, 50, 0, 2], **settings)[0] == [0, 0, 11, 0, 2]
    assert limited([50, 50], model={"catches": [20, 0, 0]}, **settings)[0] == [22, 24.2]


def test_the_rules_cap_and_the_abc_beat_the_change_limit():
    assert limited([1, 9], caps=[4, 3], max_decrease=0.1) == ([4, 3], ["rule_cap", "rule_cap"])
    small = {"biomass": [8, 100]}  # the ABC is half of this
    assert limited([1, 1], model=small, max_decrease=0.1, cap_at_abc=True) == (
        [4, 3.6],
        ["abc", "max_decrease"],
    )


def test_a_cap_that_sets_the_tac_is_recorded():
    assert limited([8, 8, 8], caps=[9, 5, 0]) == ([8, 5, 0], ["none", "rule_cap", "rule_cap"])
    assert limited([50, 50], caps=[10.5, 40], max_increase=0.1) == (
        [10.5, 11.55],
        ["rule_cap", "max_increase"],
    )
    assert toy("no_fishing", 1).attrs["rule_tac_before_cap"] == 1


def test_floor_and_ceiling():
    assert limited([4.9, 5, 30, 31], floor=5, ceiling="0.03 kt") == (
        [0, 5, 30, 30],
        ["floor", "none", "none", "ceiling"],
    )
    assert limited([9, 9], model={"biomass": [8]}, floor=5, cap_at_abc=True) == (
        [0, 0],
        ["floor", "floor"],
    )


def test_fixed_tacs_come_first_and_anchor_the_change_limit():
    assert limited([1, 1, 1], fixed_tacs=[50, 40], ceiling=45, max_decrease=0.5) == (
        [50, 40, 20],
        ["fixed", "fixed", "max_decrease"],
    )


def test_the_tac_is_held_between_assessments():
    results = toy(TENTH, 6, model=GROWING, assessment_interval=3, stop_at_ofl=True)
    assert results.tac.values.tolist() == [10, 10, 10, 40, 40, 40]
    assert results.limit.values.tolist() == [100, 100, 100, 400, 400, 400]
    assert results.assessed.values.tolist() == [True, False, False] * 2
    assert TAC_LIMITS[results.tac_limit.values[1]] == "held"
    assert toy(TENTH, 6, model=GROWING, assessment_years=[2001, 2005]).tac.values.tolist() == [
        10,
        20,
        20,
        20,
        20,
        60,
    ]


def test_a_held_tac_is_the_rules_and_never_passes_the_ceiling():
    held = toy(TENTH, 5, model=GROWING, assessment_interval=4, fixed_tacs=[50, 60])
    assert held.tac.values.tolist() == [50, 60, 10, 10, 50]
    assert toy(TENTH, 2, advice_lag=1, ceiling=4).tac.values.tolist() == [4, 4]


def test_the_view_may_be_projected_between_assessments():
    """With steady recruitment, a projection of the truth is the truth."""
    steady = {"model.recruitment.history": 2.0}
    rare = {"management": {"assessment_interval": 4, "between_assessments": "project"}}
    late = {"management": {"data_lags": {"summer_survey": 2}}}
    yearly, projected, lagged = (
        run(
            "starter",
            estimator="perfect",
            strategies="ramp",
            replicates=1,
            years=9,
            settings=steady | own,
        )
        for own in ({}, rare, late)
    )
    assert len(np.unique(yearly.tac)) == 9
    np.testing.assert_allclose(projected.tac, yearly.tac, rtol=1e-9)
    np.testing.assert_allclose(lagged.tac, yearly.tac, rtol=1e-9)


def test_advice_takes_effect_after_its_lag():
    results = toy(TENTH, 5, model=GROWING, advice_lag=2, fixed_tacs=[7])
    assert results.tac.values.tolist() == [7, 7, 10, 20, 30]
    np.testing.assert_array_equal(results.biomass_seen, [np.nan, np.nan, 100, 200, 300])
    assert toy(TENTH, 3, model={"biomass": [500]}, advice_lag=1).tac.values.tolist() == [10, 50, 50]


@mse.rule
def newest(index, landings):
    return index - 1990


def seen(years, **settings):
    results = toy("newest", years, estimator="latest", plugins=[newest], **settings)
    return results.index_seen.values.tolist(), results.landings_seen.values.tolist()


def test_each_source_has_its_own_lag():
    assert seen(3) == ([2000, 2001, 2002], [1999, 2000, 2001])
    assert seen(3, data_lags={"trawl": 2, "pots": 1}) == ([1998, 1999, 2000], [1998, 1999, 2000])


def test_surveys_can_be_skipped():
    assert seen(5, skipped_surveys={"trawl": [2000, 2002, 2003]})[0] == [
        1999,
        2001,
        2001,
        2001,
        2004,
    ]
    assert seen(5, survey_intervals={"trawl": 2})[0] == [2000, 2000, 2002, 2002, 2004]


def test_a_shortcut_sees_the_truth_as_late_as_the_survey():
    results = toy(TENTH, 4, model=GROWING, data_lags={"trawl": 2})
    assert results.biomass_seen.values.tolist() == [8, 9, 100, 200]


def test_a_shortcut_is_no_way_to_compare_survey_schedules():
    with pytest.warns(mse.StudyWarning, match="does not grow when surveys are skipped"):
        toy(TENTH, 2, estimator="shortcut", survey_intervals={"trawl": 2})


@pytest.mark.parametrize(
    ("policy", "tacs", "limit"),
    [
        ("last_tac", [10, 11, 11, 13], "failed_fit"),
        ("close", [10, 11, 0, 13], "failed_fit"),
        ("project", [10, 11, 11, 13], "none"),
    ],
)
def test_a_failed_fit_gets_the_chosen_policy(policy, tacs, limit):
    estimator = {"name": "latest", "fails_in": [2002]}
    results = toy("newest", 4, estimator=estimator, plugins=[newest], on_failed_fit=policy)
    assert results.tac.values.tolist() == tacs
    assert TAC_LIMITS[results.tac_limit.values[2]] == limit
    assert results.converged.values.tolist() == [True, True, False, True]
    assert mse.performance_table(results).set_index("metric").value["failed_fits"] == 1


def test_a_rule_gets_the_last_tac_and_earlier_statuses():
    @mse.rule
    def remembering(biomass, earlier, last_tac):
        return last_tac + earlier["biomass"].sum()

    assert toy("remembering", 4, model=GROWING, plugins=[remembering]).tac.values.tolist() == [
        10,
        110,
        410,
        1010,
    ]


def test_no_schedule_or_lag_changes_a_random_draw():
    schedules = {
        "usual": {"rule": "no_fishing"},
        "rare": {
            "like": "usual",
            "assessment_interval": 3,
            "survey_intervals": {"summer_survey": 3},
        },
        "late": {"like": "usual", "data_lags": {"summer_survey": 1, "pots": 2}},
        "slow": {"like": "usual", "advice_lag": 1, "fixed_tacs": [0]},
    }
    study = {
        "extends": "starter",
        "strategies": schedules,
        "only": list(schedules),
        "metrics": ["mean_mmb"],
    }
    results = run(study | {"outputs": ["data"]}, estimator="survey", replicates=3, years=10)
    for name in ("recruitment", "data_index", "data_survey_sizes"):
        assert (results[name] == results[name].isel(strategy=0)).all()
    del schedules["rare"]["survey_intervals"]
    for estimator in ("survey", "shortcut"):
        results = run(study, estimator=estimator, strategies="usual,rare", replicates=3, years=10)
        seen = results.legal_biomass_seen[..., ::3]
        np.testing.assert_array_equal(seen.sel(strategy="rare"), seen.sel(strategy="usual"))


def reachable(*roots):
    """Every object that the roots refer to, however indirectly, short of code and classes."""
    found, waiting = {}, list(roots)
    while waiting:
        item = waiting.pop()
        if id(item) not in found and not isinstance(item, type) and not callable(item):
            found[id(item)] = item
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return list(found.values())


def test_neither_an_estimator_nor_a_rule_can_reach_the_truth_or_early_data():
    def inspect_arguments(year, *arguments):
        for item in reachable(*arguments):
            assert not isinstance(item, mse.OperatingModel | mse.View)
            if isinstance(item, np.ndarray) and item.size and item.dtype.kind == "f":
                assert item.max() <= year - 2  # each datum is its own year, and the truth is 1e6

    class Nosy(Latest):
        def estimate(self, memory, seen, year, streams):
            inspect_arguments(year, memory, seen, streams)
            return mse.Estimate(
                super().estimate(memory, seen, year, streams).view, streams.normal("luck", year)
            )

    class NosyRule(mse.HarvestControlRule):
        def needs(self):
            return ["index", "year", "earlier"]

        def advise(self, status):
            inspect_arguments(status["year"], self, status)
            return 1.0

    options = {
        "estimator": "nosy",
        "plugins": [Nosy, NosyRule],
        "model": {"biomass": [1e6]},
        "replicates": 2,
    }
    assert not toy("nosy_rule", 5, data_lags={"trawl": 2, "pots": 1}, **options).failed.any()
    with pytest.warns(mse.StudyWarning, match="AssertionError"):  # the test can fail
        assert toy("nosy_rule", 5, data_lags={"trawl": 1, "pots": 1}, **options).failed.all()


def test_data_that_no_estimator_reads_are_not_simulated():
    class Unobservable(Toy):
        def observe(self, state, year, streams, needs):
            raise AssertionError

    assert not toy(TENTH, 3, model={"name": "unobservable"}, plugins=[Unobservable]).failed.any()


def test_a_rate_that_is_cut_to_max_f_is_flagged():
    results = run(CASES / "rate-cut-at-max-f-unflagged/study.toml")
    assert (results.f == 0.8).all()
    assert results.stopped_at_max_f.all()
    assert (results.retained_catch < results.tac).all()
