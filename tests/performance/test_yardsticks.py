"""A yardstick does not move with what it judges."""

import numpy as np
import pytest

import mse
from mse.study.study import load_study
from support import CASES, run


def metrics_of(name, **options):
    results = run(CASES / name / "study.toml", **options)
    table = mse.performance_table(results).set_index(["metric", "scenario", "strategy"])
    return results, table.sort_index().value


def test_unfished_biomass_is_the_curves_own():
    told = {"strategies.hard.rule": {"name": "constant_f", "f": 0.3}}
    results, table = metrics_of("unfished-ssb-sinks", settings=told)
    assert results.unfished_ssb.values == pytest.approx(43_678, abs=1)
    assert table["last", "base", "forty_ten"] / 43_678 == pytest.approx(0.21, abs=0.005)
    assert table["p_ssb_below_msst", "base", "hard"] == table["truly", "base", "hard"] > 0.8
    hard = results.sel(strategy="hard").squeeze()
    recruits = np.append(np.full(20, 10.0), hard.recruitment[:-1])
    assert hard.bmsy[-1] == pytest.approx(0.4 * 4367.76 * recruits.mean(), rel=1e-5)


def test_an_assessments_unfished_biomass_does_not_sink_either():
    settings = {"model.exact_data": True, "model.priors.initial_recruitment.sd": 1}
    settings["strategies.hard.rule"] = {"name": "constant_f", "f": 0.3}
    options = {"estimator": "assessment", "strategies": "hard", "years": 20}
    results, _ = metrics_of("unfished-ssb-sinks", settings=settings, **options)
    assert results.bmsy_seen[..., -1] < 0.85 * results.bmsy_seen[..., 0]
    assert results.unfished_ssb_seen.values == pytest.approx(43_678, rel=0.03)


def test_a_change_in_the_first_year_does_not_move_the_curve():
    _, table = metrics_of("change-moves-recruit-curve")
    assert table["first_recruits"].values == pytest.approx(7.13, abs=0.005)
    assert table["late_catch"][["from_2025", "from_2026"]].values == pytest.approx(413, abs=0.5)


@pytest.mark.filterwarnings("ignore:these metrics are NaN")
@pytest.mark.parametrize("steepness", [0.5, 0.85])
def test_rebuilding_times_belong_to_the_stock(steepness):
    settings = {"model.recruitment.curve.steepness": steepness}
    _, table = metrics_of("rebuilding-times-depend-on-strategy", settings=settings)
    for name in ("t_min", "t_max", "t_max_75_percent"):
        np.testing.assert_equal(table[name, "base", "shut"], table[name, "base", "hard"])
    # At the lower steepness, 75% of F_OFL is too much ever to reach the target.
    assert np.isnan(table["t_max_75_percent", "base", "shut"]) == (steepness == 0.5)
    assert table["year_rebuilt", "base", "shut"] == 2024 + table["t_min", "base", "shut"]


def test_a_limit_made_of_reference_points_is_fixed_too_but_their_own_metrics_are_not():
    @mse.quantity(unit="t", describes="this_year")
    def fifth(bmsy):
        return bmsy / 2

    settings = {
        "strategies.hard.rule": {"name": "constant_f", "f": 0.3},
        "quantities.renamed": "b_lim",
        "metrics.made": {"name": "p_below", "limit": "fifth"},
        "metrics.renamed": {"name": "p_below", "limit": "renamed"},
        "metrics.itself": {"name": "mean", "of": "bmsy"},
        "metrics.p_status_misjudged": {},
    }
    options = {"settings": settings, "strategies": "hard", "plugins": [fifth]}
    results, table = metrics_of("unfished-ssb-sinks", **options)
    assert table["made"].item() == table["renamed"].item() == table["truly"].item() > 0.8
    assert table["itself"].item() == pytest.approx(results.bmsy.mean())
    assert table["p_status_misjudged"].item() == 0


def test_a_scenario_that_changes_nothing_changes_no_metric():
    _, alone = metrics_of("fixed-reference-ignores-draws", replicates=3)
    settings = {"scenarios.same": {}}
    _, beside = metrics_of("fixed-reference-ignores-draws", replicates=3, settings=settings)
    assert alone.equals(beside[alone.index])


@pytest.mark.parametrize("place", ["model", "scenarios.hot.model"])
def test_a_fixed_point_is_that_of_the_replicates_own_draw(place, write):
    write("draws.csv", "natural_mortality.all\n0.12\n0.35\n")
    study = {"extends": "starter", "burn_in": 0, "metrics": ["mean_mmb_over_bmsy"]}
    options = {"estimator": "perfect", "strategies": "flat", "replicates": 6, "years": 3}
    points = run(study, settings={"model.draws.file": "draws.csv"}, **options).bmsy[0, 0, :, 0]
    assert len(np.unique(points)) == 2

    hotter = {"parameter": "natural_mortality.*", "times": 2}
    settings = {"scenarios.hot.model.changes.hotter": hotter, f"{place}.draws.file": "draws.csv"}
    run(study, settings=settings, out="run", **options)
    results = mse.open_run("run")
    table = mse.performance_table(results).query("metric == 'mean_mmb_over_bmsy'").value
    base, hot = results.mmb.values[:, 0]
    assert table.iloc[1] == pytest.approx((hot / points.values[:, None]).mean())
    assert table.iloc[0] == pytest.approx((base / results.bmsy.values[0, 0, :, :1]).mean())


def test_a_history_far_from_unfished_recruitment_is_warned_of():
    with pytest.warns(mse.StudyWarning, match="43% of the unfished mean"):
        load_study("finfish", settings={"model.recruitment.future.mean": 40})
