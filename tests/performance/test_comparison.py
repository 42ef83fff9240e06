"""Scenario sets, and metrics across them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.performance import assessment, standard
from mse.study.study import load_study
from support import run

LOW = {"recruitment": {"future": {"multiplier": 0.4}}}
SETTINGS = {
    "scenarios.low": {"model": LOW, "weight": 3},
    "scenarios.over": {"model": {"implementation": {"bias": 1.5}}, "role": "robustness"},
    "strategies.more": {"like": "flat", "rule": {"rate": 0.12}},
    "strategies.flat.rule.rate": 0.1,
    "baseline": "flat",
    "only": ["flat", "more"],
    "metrics": ["mean_tac", "median_mmb", "p_mmb_below_bmsy"],
}


def compared(results):
    return (
        mse.compare(results).set_index(["statistic", "metric", "scenario", "strategy"]).sort_index()
    )


def test_factors_cross_with_their_weights_and_roles():
    factors = {
        "recruits": {"usual": {"weight": 3}, "low": {"model": LOW}},
        "catch": {
            "exact": {"weight": 2},
            "over": {"model": {"implementation": {"bias": 0.2}}, "role": "robustness"},
        },
    }
    study = load_study("starter", settings={"factors": factors})
    assert study.design.weights == {"recruits=usual catch=exact": 6, "recruits=low catch=exact": 2}
    assert len(study.scenarios) == 4
    both = study.scenarios["recruits=low catch=over"]
    assert (both.implementation.bias, both.recruitment.future.multiplier.values) == (0.2, (0.4,))
    factors["catch"]["over"]["model"] = {"implementation": {"bais": 1}}
    with pytest.raises(mse.InputError, match=r"factors\.catch\.over\.model\.implementation\.bais"):
        load_study("starter", settings={"factors": factors})


def test_the_statistics_are_those_of_the_stored_numbers():
    results = run("starter", settings=SETTINGS, replicates=30, out="run")
    table, first = compared(results), results.attrs["metrics_from"]
    stored = pd.read_csv("run/comparison.csv")
    np.testing.assert_allclose(stored.value, mse.compare(mse.open_run("run")).value, rtol=1e-9)
    tacs = results.tac.sel(year=slice(first, None)).mean("year")
    weighted = (tacs.sel(scenario="base") + 3 * tacs.sel(scenario="low")) / 4
    gap = weighted.sel(strategy="more") - weighted.sel(strategy="flat")
    for statistic, own in (("weighted_mean", weighted.sel(strategy="more")), ("difference", gap)):
        row = table.loc[statistic, "mean_tac", "(all)", "more"]
        np.testing.assert_allclose([row.value, row.se], [own.mean(), own.std(ddof=1) / np.sqrt(30)])
    needed = table.loc["replicates_needed", "mean_tac", "(all)", "more"].value
    assert needed == max(np.ceil((1.96 * gap.std(ddof=1) / gap.mean()) ** 2), 2)
    means = tacs.mean("replicate")
    np.testing.assert_allclose(table.loc["worst", "mean_tac"].value, means.min("scenario"))
    regrets = (means.max("strategy") - means).max("scenario")
    np.testing.assert_allclose(table.loc["regret", "mean_tac"].value, regrets)
    risks = mse.performance_table(results).query("metric == 'p_mmb_below_bmsy'")
    np.testing.assert_allclose(
        table.loc["worst", "p_mmb_below_bmsy"].value, risks.groupby("strategy").value.max()
    )
    turned = mse.compare(results, baseline="more").query("statistic == 'difference'")
    np.testing.assert_allclose(turned.value, -stored.query("statistic == 'difference'").value)


@pytest.mark.slow
def test_stated_errors_match_the_spread_over_independent_replicates():
    """Replicates are seeded apart, so disjoint sets of them are independent runs."""
    results = run("starter", settings=SETTINGS, replicates=3000, years=20)
    parts = [compared(results.isel(replicate=slice(at, at + 50))) for at in range(0, 3000, 50)]
    both = pd.concat(parts).query("statistic in ('weighted_mean', 'difference')")
    groups = both.groupby(level=[0, 1, 2, 3])
    spread, stated = groups.value.std(), groups.se.agg(lambda own: np.sqrt((own**2).mean()))
    ratios = (spread / stated)[spread > 0]
    assert len(ratios) >= 15
    # Sixty runs know an sd to 9%.
    assert ratios.between(0.72, 1.28).all(), ratios


@pytest.mark.slow
def test_a_fixed_reference_point_shows_the_risk_that_a_drifting_one_hides(cli):
    metrics = {
        "fixed": {"name": "p_mmb_below_bmsy", "last_years": 10, "at_most": 0.5},
        "drifting": {"name": "p_mmb_below_bmsy", "last_years": 10, "reference": "updating"},
        "early": {"name": "mean_tac", "first_years": 3},
    }
    settings = SETTINGS | {f"metrics.{name}": own for name, own in metrics.items()}
    options = {"settings": settings, "replicates": 20, "years": 80, "strategies": "flat"}
    results = run("starter", **options, out="run")
    table = mse.performance_table(mse.open_run("run")).set_index(["scenario", "metric"]).value
    low, start = results.sel(scenario="low"), results.bmsy.sel(scenario="base")[0, 0, 0]
    assert (
        table["low", "fixed"]
        == (low.mmb[..., -10:] < start).mean()
        > table["low", "drifting"] + 0.2
    )
    assert table["low", "early"] == pytest.approx(low.tac[..., :3].mean())
    alone = mse.performance_table(run("starter", scenarios="low", **options)).set_index("metric")
    assert alone.value["fixed"] == table["low", "fixed"]
    passes = compared(results).loc["passes", "fixed"].value.droplevel("strategy")
    assert passes[["base", "low", "(all)"]].tolist() == [1, 0, 0]
    printed = cli("run", "run").out
    assert "FAIL in 1" in printed
    assert f"bmsy = {start:,.0f} t" in printed


def test_pairs_stay_paired_when_replicates_fail():
    @mse.rule
    def fragile(ssb, year):
        return np.nan if year == 2040 and int(ssb) % 4 == 0 else 0.1 * ssb

    settings = {
        "strategies.other.rule": fragile,
        "strategies.flat.rule.rate": 0.1,
        "baseline": "flat",
    }
    with pytest.warns(mse.StudyWarning):
        results = run("starter", settings=settings, strategies="flat,other", replicates=40)
    with pytest.warns(mse.StudyWarning):
        gap = compared(results).loc["difference", "mean_tac", "base", "other"]
    assert 0 < results.failed.any("year").sum() < 20
    apart = (
        mse.performance_table(results.sel(strategy="flat")).query("metric == 'mean_tac'").se.item()
    )
    assert 0 < gap.se < apart


@pytest.mark.slow
def test_a_users_own_comparison_file_is_left_alone():
    run("starter", settings=SETTINGS, replicates=2, out="run")
    run("starter", settings=SETTINGS, replicates=3, out="run")
    Path("run/comparison.csv").write_text("mine")
    with pytest.warns(mse.StudyWarning, match="left alone"):
        run("starter", settings=SETTINGS, replicates=4, out="run", overwrite=True)
    assert Path("run/comparison.csv").read_text() == "mine"


def test_closures_and_the_assessments_errors():
    tac = np.array([[0, 0, 1, 0, 1, 0, 0, 0], [1] * 8])
    assert standard.mean_closure(tac).compressed().tolist() == [2, 1, 3]
    assert standard.longest_closure(tac).tolist() == [3, 0]
    true, seen = np.array([[10.0, 20, 40, 0, 5]]), np.array([[1.0, 11, np.nan, 30, 7]])
    assert assessment.mmb_bias(seen, true).compressed() == pytest.approx([0.1, -0.25])
    level = np.full((1, 5), 70.0)
    assert assessment.p_status_misjudged(seen, level, true, level).compressed().tolist() == [
        0,
        1,
        0,
    ]
    metrics = ["mmb_bias", "mmb_error", "ofl_error", "p_status_misjudged"]
    estimator = {"name": "shortcut", "bias": 0.25, "sd": 0}
    results = run(
        "starter",
        settings={"metrics": metrics},
        estimator=estimator,
        strategies="flat",
        replicates=2,
    )
    assert mse.performance_table(results).value[:2].tolist() == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": "flta"}, "baseline: unknown strategy 'flta'; did you mean"),
        ({"metrics.p_closure.at_most": 5}, "write 0.05 for 5%"),
        ({"metrics.mean_tac.reference": "fixed"}, "reference: the metric reads none of"),
        ({"metrics.mean_tac": {"first_years": 2, "last_years": 2}}, "give only one of"),
        ({"scenarios.x.role": "robust"}, "scenarios.x.role: unknown choice"),
    ],
)
def test_bad_comparisons_are_refused(settings, message):
    with pytest.raises(mse.InputError, match=message):
        load_study("starter", settings=settings)


def test_a_new_window_replaces_an_inherited_one_and_one_in_the_burn_in_warns(write):
    write("base.toml", 'extends = "starter"\nyears = 12\nmetrics.mean_tac.last_years = 12')
    write("later.toml", 'extends = "base.toml"\nmetrics.mean_tac.years = [2030, 2031]')
    with pytest.warns(mse.StudyWarning, match="reach into the burn-in; .* set last_years = 7"):
        load_study("base.toml")
    assert load_study("later.toml").measures["mean_tac"].display.years == (2030, 2031)
