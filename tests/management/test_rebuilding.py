"""Rebuilding plans, and the times that they are judged by."""

import numpy as np
import pytest

import mse
from mse import figures
from mse.performance import rebuilding
from mse.study.study import load_study
from support import run, toy

USUAL, PLAN = ({"name": "constant_catch", "tac": tac} for tac in (10, 1))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "..++.+..."),
        ({"in_force": True}, "++++.+..."),
        ({"years_in_a_row": 2}, "..+++++.."),
        ({"overfished": 0.75, "rebuilt": 0.85}, "+++..+..+"),
    ],
)
def test_the_plan_holds_from_overfished_until_rebuilt(settings, expected):
    @mse.quantity(unit="t", describes="this_year")
    def goal():
        return 100.0

    biomass = [70, 50, 49, 99, 100, 40, 120, 120, 60]
    plan = {"rule": PLAN, "biomass": "biomass", "target": "goal", **settings}
    results = toy(USUAL, 9, model={"biomass": biomass}, plugins=[goal], rebuilding=plan)
    assert "".join(".+"[int(own)] for own in results.rebuilding) == expected
    assert results.tac.values.tolist() == [1 if own == "+" else 10 for own in expected]


def depleted(strategies, **study):
    model = {"today": {"status": 0.3}}
    usual = {"extends": "finfish", "model": model, "estimator": "shortcut", "replicates": 12}
    return usual | {"strategies": strategies, "only": list(strategies)} | study


def test_each_replicate_switches_by_its_own_belief_between_a_rate_and_a_tac():
    plan = {"rule": {"name": "constant_f", "f": 0.02}}
    study = depleted({"plan": {"rule": "index_trend", "rebuilding": plan}})
    results = run(study, years=20).squeeze()
    under = results.rebuilding.values
    assert under[:, 0].all()
    assert len(set(under.sum(axis=1))) > 2
    np.testing.assert_allclose(results.f.values[under], 0.02, rtol=1e-6)
    ends = under.argmin(axis=1)
    believed = (results.ssb_seen / results.bmsy_seen).values
    assert (ends == (believed >= 1).argmax(axis=1)).all()
    alone = run(study, years=20, replicates=1).squeeze()
    assert (alone.tac == results.tac[0]).all()
    assert mse.check(study, years=8).kept.all()


def test_advice_for_one_row_follows_the_plan(write):
    write("status.csv", "ssb,bmsy\n40,100\n70,100\n100,100\n")
    strategies = {
        name: {"rule": USUAL, "rebuilding": {"rule": PLAN, "in_force": name == "in"}}
        for name in ("in", "out")
    }
    assert mse.advise({"strategies": strategies}, "status.csv").tac.tolist() == [
        1,
        1,
        1,
        10,
        10,
        10,
    ]


def test_times_by_hand():
    ssb = np.array([[0, 1, 0, 0, 0], [0, 0, 0, 1, 1], [0, 0, 1, 1, 0], [0, 0, 0, 0, 0]])
    year, target = np.tile(np.arange(2020, 2025), (4, 1)), np.ones(ssb.shape)
    assert rebuilding.p_rebuilt(ssb, target).mean() == 0.75
    assert rebuilding.year_rebuilt(year, ssb, target) == 2022
    assert rebuilding.year_rebuilt(year, ssb, target, years_in_a_row=2) == 2024
    assert rebuilding.years_to_rebuild(ssb, target, chance=0.25) == 2
    assert np.isnan(rebuilding.year_rebuilt(year, ssb, target, chance=0.8))

    def rebuilt_in(years):
        return np.arange(1, 41)[None] / years

    assert [rebuilding.t_max(rebuilt_in(own), 1) for own in (3, 10, 11)] == [10, 10, 22]
    assert rebuilding.t_max(rebuilt_in(11), 1, generation_time=7) == 18
    assert rebuilding.t_max_75_percent(rebuilt_in(11), rebuilt_in(30), 1) == 30
    assert rebuilding.t_max_75_percent(rebuilt_in(10), rebuilt_in(30), 1) == 10
    assert np.isnan(rebuilding.t_max(rebuilt_in(50), 1))


@pytest.fixture(scope="module")
def example():
    return run("snow-rebuilding", replicates=60, years=14)


def test_the_example_rebuilds_sooner_the_less_it_is_fished(example):
    assert example.strategy.values.tolist() == ["no_fishing", "bycatch_only", "state", "tier3"]
    none = example.sel(strategy="no_fishing")
    np.testing.assert_allclose((none.ssb / none.bmsy).sel(year=2020), 0.2)
    assert not none.total_catch.any()
    table = mse.performance_table(example).set_index(["metric", "strategy"]).value
    year = table["year_rebuilt"]
    assert year["no_fishing"] <= year["bycatch_only"] <= min(year["state"], year["tier3"]) < 2033
    assert (table["t_min"] == year["no_fishing"] - 2019).all()
    assert (table["t_min_bycatch"] == year["bycatch_only"] - 2019).all()


def test_yardsticks_are_those_strategies_futures_whatever_the_gear(example):
    for name in ("no_fishing", "bycatch_only"):
        gap = example[f"ssb_{name}"] / example.ssb.sel(strategy=name, drop=True) - 1
        assert abs(gap).max() < 1e-12
    assert (example.ssb_bycatch_only < example.ssb_no_fishing).all()


def test_the_third_yardstick_fishes_at_three_quarters_of_the_limit():
    @mse.rule(vectorized=True)
    def most_of_it(f_ofl):
        return mse.Advice(f=0.75 * f_ofl)

    study = depleted({"most": {"rule": "most_of_it"}}, metrics=["t_max_75_percent"])
    results = run(study, plugins=[most_of_it], estimator="perfect", years=15)
    np.testing.assert_allclose(results.ssb_at_75_percent, results.ssb, rtol=1e-6)


def test_the_chance_year_by_year(example):
    own = example.sel(scenario="base", strategy="state")
    expected = ((own.ssb >= own.bmsy).cumsum("year") > 0).mean("replicate")
    table = mse.performance_table(example, by_year=True).query("metric == 'p_rebuilt'")
    np.testing.assert_allclose(table.value[table.strategy == "state"], expected)
    drawn = figures.by_year(example, "p_rebuilt").axes[2].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, 100 * expected)
    shown = mse.decision_table(example, metrics="p_rebuilt", by_year=True, years=(2027, 2027))
    assert shown["Rebuilt (%)"][2] == pytest.approx(100 * expected.sel(year=2027).item())


def test_times_count_from_the_start_whatever_the_window(example):
    whole, late = (
        mse.decision_table(example, metrics="year_rebuilt", years=years).iloc[:, 2].tolist()
        for years in (None, (2031, 2033))
    )
    assert late == whole
    with pytest.raises(mse.InputError, match="counts from the first projected year"):
        mse.performance_table(example.sel(year=slice(2025, None)))


def test_a_year_that_the_run_does_not_reach_has_no_value():
    metrics = {"year_rebuilt": {}, "p_rebuilt": {"years": [2025, 2040]}}
    with pytest.warns(mse.StudyWarning, match="NaN"):
        table = mse.performance_table(run(depleted({"f40": {}}, metrics=metrics), years=6))
    assert table.value[table.metric.isin(list(metrics))].isna().all()


def test_a_yardstick_that_was_not_stored_is_not_made_up():
    options = {"out": "run", "years": 12, "replicates": 2}
    run(depleted({"f40": {}}), **options)
    with pytest.raises(mse.InputError, match="ssb_no_fishing is now needed"):
        run(depleted({"f40": {}}, metrics=["t_min"]), **options)


@pytest.mark.slow
def test_tuning_finds_the_highest_rate_that_meets_a_year():
    plan = {"rule": {"name": "constant_f", "f": 0.0}, "in_force": True}
    tune = {"strategy": "plan", "parameters": {"rebuilding.rule.f": [0, 0.3]}, "evaluations": 48}
    tune |= {"maximize": "rebuilding.rule.f", "limits": {"year_rebuilt": {"at_most": 2036}}}
    study = depleted({"plan": {"rule": "tier3", "rebuilding": plan}}, metrics=["year_rebuilt"])
    study |= {"tune": tune, "years": 16}
    tuned = mse.tune(study, jobs=1, progress=False, out="tuned")
    best = tuned.winners["rebuilding.rule.f"].item()

    def year_at(f):
        settings = {"strategies.plan.rebuilding.rule.f": f}
        return mse.performance_table(run(study, settings=settings)).value[0]

    assert year_at(best) <= 2036 < year_at(1.02 * best)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({}, "rebuilding.rule: is needed"),
        ({"rule": "tier"}, "plan.rebuilding.rule.*did you mean 'tier3'"),
        ({"rule": "no_fishing", "overfished": 2}, "overfished: is above rebuilt"),
        ({"rule": "no_fishing", "target": "bmsi"}, "rebuilding.target: .*did you mean 'bmsy'"),
        ({"rule": "no_fishing", "target": "fmsy"}, "its biomass is in t, but its target in 1/year"),
        ({"rule": {"name": "tier3", "spr": 0.6}}, "only one of them may"),
    ],
)
def test_bad_input(plan, message):
    with pytest.raises(mse.InputError, match=message):
        load_study(depleted({"plan": {"rule": {"name": "tier3", "spr": 0.5}, "rebuilding": plan}}))
