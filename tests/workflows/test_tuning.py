"""Sweeps, searches and their figures."""

import functools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse import figures
from mse.population import present_gear
from mse.study.study import load_study
from mse.workflows.tune.words import cautions, tables, tune_text
from support import CASES, run

NASTY = "</script><img src=x onerror=alert(1)> $\\frac$"


def test_a_sweep_varies_the_rule_the_estimator_and_the_strategy():
    sweep = {
        "tac": ["1 kt", 500],
        "estimator": {"sd": [0, 0.2]},
        "tac_counts": ["retained", "total"],
        "floor": [0, 600],
    }
    settings = {"strategies.grid": {"rule": "constant_catch", "sweep": sweep}}
    run("starter", strategies="grid,flat", settings=settings, replicates=2, years=7, out="run")
    with xr.open_dataset("run/results.nc") as results:
        assert np.isnan(results.floor.sel(strategy="flat"))
        assert results.tac_counts.sel(strategy="flat") == ""
        keys = ["swept_tac", "estimator_sd", "tac_counts", "floor"]
        grid = results.drop_sel(strategy="flat").set_index(strategy=keys).unstack().squeeze().load()
    assert grid.tac.sel(floor=600).max(
        ["replicate", "year", "estimator_sd", "tac_counts"]
    ).values.tolist() == [0, 1000]
    assert grid.total_catch.sel(swept_tac=500, floor=0, tac_counts="total").values == pytest.approx(
        500
    )
    errors = abs(grid.ofl_seen / grid.ofl - 1)
    assert errors.sel(estimator_sd=0).max() == 0 < errors.sel(estimator_sd=0.2).min()


def test_a_sweep_may_swap_estimators_and_reach_inside_a_setting():
    sweep = {"estimator": ["perfect", "survey"], "alpha.falling": [1.8, 2.2]}
    own = {"rule": {"name": "precautionary", "alpha": {"rising": 1.5}}, "sweep": sweep}
    strategies = load_study("gulf", strategies="grid", settings={"strategies.grid": own}).strategies
    found = [
        (own.estimator.name, own.rule.alpha.rising, own.rule.alpha.falling)
        for own in strategies.values()
    ]
    assert found == [(name, 1.5, alpha) for name in ("perfect", "survey") for alpha in (1.8, 2.2)]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("{ alpah = [1] }", "sweep.alpah: unknown key 'alpah'; did you mean 'alpha'"),
        ("{ alpha = 1 }", "sweep.alpha: should be a list"),
        ("{ max_decrease = [0.1, 3] }", "sweep.max_decrease: should be less than or equal to 1"),
        ("{ estimator.sd = [0.1] }", "sweep.estimator.sd: unknown key 'sd'"),
        ('{ estimator = ["survey", "nope"] }', "sweep.estimator: unknown estimator 'nope'"),
    ],
)
def test_bad_sweeps_are_refused(cli, sweep, message):
    output = cli("run", "gulf", "--set", f"strategies.T5A.sweep={sweep}")
    assert (output.status, message in output.err) == (2, True), output.err


def question(**tune):
    goal = {
        "strategy": "T5C",
        "parameters": {"beta": [1, 2.4]},
        "maximize": "tac_mean",
        "evaluations": 60,
    }
    limits = {"highest_risk": {"at_most": 0.05}}
    metrics = ["tac_mean", "highest_risk", "years_closed"]
    return {
        "extends": "gulf",
        "only": ["T5C"],
        "metrics": metrics,
        "tune": goal | {"limits": limits} | tune,
    }


def tune(study, **options):
    return mse.tune(study, jobs=1, progress=False, **options)


@functools.cache
def fine_sweep():
    settings = {"strategies.T5C.sweep.beta": np.linspace(1, 2.4, 141).round(2)}
    results = run(question(), settings=settings)
    table = mse.performance_table(results).pivot(index="strategy", columns="metric", values="value")
    return table.loc[results.strategy].set_index(results.beta.values)


@pytest.mark.slow
def test_a_search_finds_the_optimum_of_a_fine_sweep():
    swept = fine_sweep().query("highest_risk <= 0.05").tac_mean
    assert 1.1 < swept.idxmax() < 2.3
    tuned = tune(question(evaluations=200), out="tuned")
    winner = tuned.winners.iloc[0]
    assert winner.beta == pytest.approx(swept.idxmax(), abs=0.01)
    assert winner.tac_mean >= swept.max()
    assert winner.highest_risk <= 0.05
    assert tuned.limits.verdict.tolist() == ["met"]
    assert list(cautions(tuned)) == []
    pasted = question() | tomllib.loads(Path("tuned/winner.toml").read_text()) | {"only": ["tuned"]}
    assert run(pasted).tac.mean() == pytest.approx(winner.tac_mean, rel=1e-12)


@pytest.mark.slow
def test_the_strategy_as_it_is_competes():
    limits = {"tac_mean": {"at_most": "T5C"}}
    goal = {
        "strategy": "T5C",
        "parameters": {"beta": [1, 2.4], "gamma": [0.5, 2]},
        "limits": limits,
        "maximize": "tac_mean",
        "evaluations": 16,
    }
    tuned = mse.tune("gulf", settings={"tune": goal}, jobs=1, progress=False)
    assert tuned.winners[["beta", "gamma"]].values.tolist() == [[1.55, 1]]
    assert "No candidate did better than T5C" in tune_text(tuned)


WORSE_THAN_START = CASES / "tune-worse-than-start/study.toml"


@pytest.mark.slow
def test_a_setting_that_comes_from_the_model_competes_too():
    tuned = tune(WORSE_THAN_START)
    present = tuned.about["baselines"]["flat"]
    assert present["mean_tac"] == pytest.approx(888, abs=0.5)
    assert tuned.trials["gear.legal_size"][0] == present["gear.legal_size"] == 130
    assert tuned.winners.mean_tac[0] >= present["mean_tac"]
    assert "ended at its budget of 20 evaluations" in tune_text(tuned)


@pytest.mark.parametrize(
    ("gear", "key", "expected"),
    [
        ({}, "bycatch", 1),
        ({}, "fleets.pots.selectivity_shift", 0),
        ({}, "fleets.pots.handling_mortality", 0.2),
        (
            {"fleets": {"pots": {"handling_mortality": 0.05}}},
            "fleets.pots.handling_mortality",
            0.05,
        ),
        ({"legal_size": 140}, "legal_size", 140),
        ({}, "fleets.pots.selectivity.all.midpoint", np.nan),
    ],
)
def test_the_present_gear_is_found_in_the_stock(gear, key, expected):
    study = load_study("starter", strategies="flat", settings={"strategies.flat.gear": gear})
    model = study.trials["base", "flat"].model
    np.testing.assert_equal(present_gear(model, key.split(".")), expected)


@pytest.mark.slow
def test_the_present_value_is_not_rounded():
    limits = {"highest_risk": {"at_most": "T5C"}}
    settings = {"strategies.T5C.rule.beta": 1.5512345678}
    tuned = tune(question(limits=limits, evaluations=16), settings=settings)
    assert tuned.trials.beta[0] == 1.5512345678
    assert tuned.winners.tac_mean[0] >= tuned.about["baselines"]["T5C"]["tac_mean"]


@pytest.mark.parametrize(
    ("parameters", "reason", "end"),
    [
        ({"beta": [2, 2.4]}, "its beta, 1.55, is outside 2 to 2.4", "beta"),
        ({"ceiling": [1000, 5000]}, "it has no single number for ceiling", "ceiling"),
    ],
)
@pytest.mark.slow
def test_a_better_start_outside_the_ranges_is_said(parameters, reason, end):
    said = " ".join(cautions(tune(question(parameters=parameters, limits={}, evaluations=16))))
    assert f"does BETTER than this result. It was not a candidate: {reason}." in said
    assert f"{end} is at an end of its range" in said


@pytest.mark.slow
def test_a_setting_of_the_estimator_option_can_be_tuned():
    goal = {
        "strategy": "flat",
        "parameters": {"estimator.smoothing": [1, 3]},
        "whole": ["estimator.smoothing"],
        "maximize": "mean_tac",
        "evaluations": 16,
    }
    study = {"extends": "starter", "replicates": 3, "years": 8, "burn_in": 0, "tune": goal}
    settings = {"estimator.smoothing": 2}
    tuned = tune(study, estimator="survey", settings=settings, confirm_with="perfect")
    assert tuned.trials.mean_tac.nunique() == 3
    assert tuned.about["settled"]
    assert tuned.about["confirmation"].endswith("estimator perfect")
    assert "does not test estimator.smoothing" in " ".join(cautions(tuned))


@pytest.mark.slow
def test_two_objectives_give_a_frontier_that_the_sweep_does_not_better():
    parameters = {"beta": [1, 2.4], "alpha": [1, 6]}  # from alpha = 4.14 beta on, there is no rule
    tuned = tune(
        question(minimize="highest_risk", limits={}, parameters=parameters, evaluations=120)
    )
    front = tuned.trials[tuned.trials.best].sort_values("highest_risk")
    assert len(front) >= 8
    assert front.tac_mean.is_monotonic_increasing
    assert (
        tuned.about["unjudged"]
        == (tuned.trials.alpha * 10_000 >= tuned.trials.beta * 41_400).sum()
        > 0
    )
    for row in fine_sweep().iloc[::20].itertuples():
        assert front.tac_mean[front.highest_risk <= row.highest_risk].max() > 0.99 * row.tac_mean
    (panel,) = figures.frontier(tuned).axes
    drawn = next(line for line in panel.lines if line.get_label() == "frontier")
    np.testing.assert_allclose(drawn.get_xdata(), 100 * front.highest_risk)


@pytest.mark.slow
def test_the_winner_is_confirmed_on_fresh_seeds_and_with_refits():
    goal = {
        "strategy": "flat",
        "parameters": {"rate": [0.05, 0.6], "assessment_interval": [1, 3]},
        "whole": ["assessment_interval"],
        "maximize": "mean_tac",
        "limits": {"mean_mmb": {"at_least": "ramp"}},
        "evaluations": 16,
        "confirm": {"replicates": 2, "estimator": {"name": "assessment", "starts": 1}},
    }
    study = {"extends": "starter", "title": NASTY, "replicates": 10, "years": 10, "tune": goal}
    tuned = tune(study, out="tuned")
    assert set(tuned.trials.assessment_interval) == {1, 2, 3}
    assert tuned.winners.mean_mmb[0] >= tuned.about["baselines"]["ramp"]["mean_mmb"]
    pasted = study | tomllib.loads(tuned.strategies)
    options = {"strategies": "tuned,flat,ramp", "replicates": 2, "seed": 2}
    again = mse.performance_table(run(pasted, estimator=goal["confirm"]["estimator"], **options))
    pd.testing.assert_frame_equal(tuned.confirmation, again)
    values = again.query("metric == 'mean_mmb'").set_index("strategy").value
    assert (tuned.limits.verdict[0] == "met") == (values["tuned"] >= values["ramp"])
    assert "<img src=x" not in Path("tuned/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_limit_must_hold_in_every_scenario():
    study = question(evaluations=30) | {"scenarios": {"harsh": {"model": {"loss": 0.3}}}}
    tuned = tune(study, out="tuned")
    risks = tuned.limits.set_index("scenario").value
    assert risks["base"] < risks["harsh"] <= 0.05
    # The Gulf model draws nothing here, so fresh seeds give the search's own values.
    best = pd.read_csv("tuned/trials.csv").query("best").iloc[0]
    assert best.highest_risk_worst == pytest.approx(risks["harsh"])
    assert best.highest_risk_worst_scenario == "harsh"
    heading, winner, _ = next(tables(tuned))[1]
    assert heading[2:4] == [
        "Mean TAC, weighted mean (t)",
        "Highest yearly risk, worst scenario (%)",
    ]
    assert winner[3:] == [f"{100 * risks['harsh']:.1f}", "harsh"]
    (panel,) = figures.frontier(tuned).axes
    drawn = next(line for line in panel.lines if line.get_label() == "best")
    assert (panel.get_xlabel(), *drawn.get_xdata()) == (heading[3], 100 * risks["harsh"])


@pytest.mark.slow
def test_nothing_feasible_is_said_plainly(cli, write):
    write(
        "study.toml",
        """
        extends = "gulf"
        [tune]
        strategy = "T5C"
        parameters.beta = [1, 2]
        minimize = "years_closed"
        limits.tac_mean.at_least = "30 kt"
        evaluations = 16
        """,
    )
    output = cli("tune", "study.toml", "--jobs", 1, "--out", "tuned")
    assert output.status == 1
    assert (
        "NOTHING IS FEASIBLE: no candidate met the limits. The nearest had beta = 1." in output.out
    )
    assert not Path("tuned/winner.toml").exists()
    assert not pd.read_csv("tuned/trials.csv").feasible.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strategy": "T5X"}, "tune.strategy: unknown strategy"),
        ({"maximize": "tac"}, "unknown metric 'tac'"),
        ({"maximize": []}, "give one metric"),
        ({"limits": {"highest_risk": {"at_most": "T9"}}}, "tune.limits: unknown strategy 'T9'"),
        ({"parameters": {"beta": [2, 1]}}, "tune.parameters.beta: needs"),
        ({"parameters": {"betta": [1, 2]}}, "tune.parameters: .* did you mean 'beta'"),
        ({"confirm": {"estimator": "assessment"}}, "needs a size_structured or age_structured"),
    ],
)
def test_bad_questions_are_refused(change, message):
    with pytest.raises(mse.InputError, match=message):
        tune(question(**change))


def test_the_heat_map_puts_each_value_in_its_cell():
    sweep = {"alpha": [2, 1], "beta": [1, 1.5, 2]}
    results = run("gulf-grid", strategies="grid,T5A", settings={"strategies.grid.sweep": sweep})
    metrics = mse.performance_table(results)
    panel = figures.heat_map(results, metrics, "tac_mean", "beta", "alpha", unit="kt").axes[0]
    expected = results.tac.sel(strategy="grid[alpha=2 beta=1.5]").mean() / 1000
    assert panel.images[0].get_array()[1, 1] == pytest.approx(expected)
    assert panel.images[0].get_array().shape == (2, 3)
    risks = figures.yearly_risk(results.sel(strategy=["T5A"])).axes[0].lines[0].get_ydata()
    assert (risks > 5).sum() == 12
    with pytest.raises(mse.InputError, match="unknown swept setting 'gamma'"):
        figures.heat_map(results, metrics, "tac_mean", "beta", "gamma")


def test_any_rule_has_a_shape():
    table = mse.lookup("tanner", strategies="HCR2_1", levels=[12_000, 13_000, 60_000])
    # Closed below a quarter of the average of 51,765 t, and at the top rate above it.
    assert table.rate.tolist() == pytest.approx([0, 0.05, 0.1], abs=1e-3)
    (panel,) = figures.rule_shapes(table).axes
    assert [zone.get_x() for zone in panel.patches] == pytest.approx([0, 15.146, 30.292], rel=0.02)
    with pytest.raises(mse.InputError, match="not a mass that grows in step"):
        mse.lookup("tanner", strategies="HCR2_1", biomass="bmsy")


@pytest.mark.slow
def test_a_limit_may_be_on_the_weighted_mean_as_well_as_on_the_worst():
    scenarios = {"base": {"weight": 9}, "harsh": {"model": {"loss": 0.3}}}

    def tuned_within(**limit):
        study = question(evaluations=30, limits={"highest_risk": limit}) | {"scenarios": scenarios}
        return mse.tune(study, jobs=1, progress=False)

    weighted = tuned_within(weighted_at_most=0.05)
    winner = weighted.winners.iloc[0]
    assert winner.highest_risk == pytest.approx(0.05, abs=0.01)
    risks = weighted.confirmation.query("strategy == 'tuned' and metric == 'highest_risk'").value
    assert risks.max() > 0.05
    assert weighted.limits.value.item() == pytest.approx(np.average(risks, weights=[9, 1]))
    assert "in the weighted mean" in tune_text(weighted)

    both = tuned_within(weighted_at_most=0.05, at_most=0.06)
    assert list(both.limits.scenario) == ["base", "harsh", "(all)"]
    assert both.winners.highest_risk_worst.item() <= 0.06 < risks.max()
