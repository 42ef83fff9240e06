"""True MSY, the Kobe metrics, the never-fished stock, Fbar, and spawning output."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import mse
from mse import figures
from small_fish import LINE, MATURE, SELECTED, WEIGHT, M, exposure, fished, study, tonnes
from support import assert_same_numbers, run

CURVE = {"model.recruitment.curve": {"name": "beverton_holt", "steepness": 0.6}}
KEPT = np.array([0, 0.5, 1, 1, 1, 1])
B0 = {"quantities.b0": {"name": "dynamic_b0"}}
EGGS = {"model.fecundity.all": [0, 1, 4, 9, 16, 25], "model.spawning_unit": "billion eggs"}


def per_recruit(f, m=M):
    z = m + f * SELECTED
    alive = np.exp(-np.append(0, np.cumsum(z[:-1]))) / [1, 1, 1, 1, 1, -np.expm1(-z[-1])]
    return tonnes(alive, WEIGHT * MATURE), alive * f * SELECTED * exposure(z)


def textbook_msy(counted=1, m=M, multiplier=1):
    """F, SSB and yield. R = a S / (b + S) keeps its a and b when mortality changes."""
    a, b = multiplier * 4 * 0.6 * 10 / 2, 10 * per_recruit(0)[0] * 0.4 / 2

    def steady(f):
        spawning, caught = per_recruit(f, m)
        recruits = a - b / spawning
        return f, recruits * spawning, recruits * tonnes(caught * counted, WEIGHT)

    options = {"bounds": (0, 1), "options": {"xatol": 1e-9}}
    return steady(minimize_scalar(lambda f: -steady(f)[2], **options).x)


def points(results, year=0):
    return [results[name].values[year] for name in ("f_at_msy", "ssb_at_msy", "msy")]


@pytest.mark.parametrize(("kind", "counted"), [("retained", KEPT), ("dead", 1)])
def test_msy_is_the_textbooks_and_the_loop_settles_there(kind, counted):
    settings = CURVE | {"model.fleets.trawl.retention.all": KEPT.tolist()}
    settings |= {"model.reference.msy_of": kind}
    found = points(fished(settings))
    assert found == pytest.approx(textbook_msy(counted), rel=1e-5)
    settled = fished(settings | {"strategies.own.rule.f": found[0], "years": 150}).isel(year=-1)
    catch = settled.total_catch if kind == "dead" else settled.retained_catch
    assert [settled.ssb, catch] == pytest.approx(found[1:], rel=1e-5)


def test_msy_follows_the_scenarios_mortality_and_recruitment():
    changes = {
        "model.changes.hot": {"parameter": "natural_mortality.*", "times": {"2026": 1.5}},
        "model.recruitment.future.multiplier": {"2027": 0.7},
    }
    results = fished(CURVE | changes)
    assert points(results, 1) == pytest.approx(textbook_msy(m=0.3), rel=1e-5)
    assert points(results, 2) == pytest.approx(textbook_msy(m=0.3, multiplier=0.7), rel=1e-5)


def test_a_hockey_sticks_msy_may_be_at_its_break():
    curve = {"name": "hockey_stick", "break_point": 25_000}
    assert points(fished({"model.recruitment.curve": curve}))[1] == pytest.approx(25_000, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({}, "no stock-recruit curve"), (CURVE | {"model.max_f": 0.1}, "no peak")],
)
def test_with_no_msy_it_is_stored_only_if_asked_for_and_is_nan(settings, cause):
    assert "msy" not in fished(settings)
    with pytest.warns(mse.StudyWarning) as warned:
        table = mse.performance_table(run(study(settings | {"metrics": ["p_kobe_green"]})))
    assert any(cause in str(one.message) for one in warned)
    assert np.isnan(table.value[0])


def test_the_kobe_metrics_and_plot_are_against_true_msy():
    colours = ("green", "orange", "yellow", "red")
    metrics = [f"p_kobe_{colour}" for colour in colours] + ["lowest_biomass", "biomass_percentile"]
    noise = {"model.recruitment.future.sd": 0.7, "replicates": 40, "years": 25}
    rule = {"strategies.own.rule": {"name": "constant_catch", "tac": 2300}}
    results = run(study(CURVE | noise | rule | {"metrics": metrics}))
    table = mse.performance_table(results).set_index("metric")
    status, rate = results.ssb / results.ssb_at_msy, results.f / results.f_at_msy
    quadrants = [(status >= 1) & (rate < 1), (status >= 1) & (rate >= 1)]
    quadrants += [(status < 1) & (rate < 1), (status < 1) & (rate >= 1)]
    wanted = [one.mean() for one in quadrants]
    wanted += [status.min("year").quantile(0.05), status.quantile(0.05)]
    assert table.value[metrics].tolist() == pytest.approx(list(map(float, wanted)))
    assert (table.se[metrics] > 0).all()
    panel = figures.kobe(results).axes[0]
    np.testing.assert_allclose(panel.lines[0].get_xdata(), status.median("replicate").squeeze())


def test_a_scenario_with_no_curve_puts_the_proxies_back_on_the_kobe_plot():
    scenarios = {"scenarios": {"base": {}, "flat": {"model": {"recruitment": {"curve": False}}}}}
    results = run(study(CURVE | scenarios)).sel(scenario="base")
    drawn = figures.kobe(results).axes[0].lines[0].get_xdata()
    np.testing.assert_allclose(drawn, (results.ssb / results.bmsy).squeeze())


def test_a_steady_stocks_dynamic_b0_is_its_unfished_biomass():
    results = fished(B0 | {"model.fleets.trawl.initial_rate": 0.4})
    np.testing.assert_allclose(results.b0, 43_678, atol=0.5)
    np.testing.assert_allclose(results.b0_seen, 43_678, atol=0.5)


@pytest.mark.parametrize("ages", [[1, 6], [3, 8]])
def test_the_dynamic_b0_is_the_stock_that_was_never_fished_with_the_same_luck(ages):
    luck = {
        "model.classes.ages": ages,
        "model.recruitment.future.sd": 0.5,
        "model.process_error.sd": 0.1,
        "model.events.kill": {"mortality": 0.3, "probability": 0.3},
        "replicates": 3,
        "years": 8,
    }
    bycatch = {"model.fleets.line": LINE | {"directed": False}}
    untouched = {
        "model.fleets.trawl.capture_rate": 0,
        "strategies.own.rule": {"name": "no_fishing"},
    }
    np.testing.assert_allclose(fished(luck | bycatch | B0).b0, fished(luck | untouched).ssb)

    # Under a curve, a fished history must lie on that curve for its luck to be the same.
    spared = luck | CURVE | {"model.fleets.trawl.capture_rate": 0}
    np.testing.assert_allclose(fished(spared | B0).b0, fished(spared | untouched).ssb)


def test_recruits_that_a_fished_stock_lost_are_given_back():
    f, steady_ssb, _ = textbook_msy()
    recruits = steady_ssb / per_recruit(f)[0]
    at_msy = {
        "model.initial_recruitment": recruits,
        "model.recruitment.history": recruits,
        "model.fleets.trawl": {"capture_rate": f, "initial_rate": f},
        "model.first_year": 1900,
    }
    np.testing.assert_allclose(fished(CURVE | at_msy | B0).b0, 43_678, atol=0.5)


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@pytest.mark.parametrize("estimator", ["perfect", "assessment"])
def test_a_rule_can_read_it_late_and_in_any_block(estimator):
    rule = {"name": "hockey_stick", "reference": "dynamic_b0", "rate": 0.3}
    lags = {"survey": 2, "trawl": 1}
    settings = CURVE | {"strategies.own": {"rule": rule, "data_lags": lags}, "estimator": estimator}
    settings |= {"model.recruitment.future.sd": 0.3, "years": 6}
    results = fished(settings | {"replicates": 2})
    np.testing.assert_allclose(results.dynamic_b0_seen[:, 1:], results.dynamic_b0[:, :-1], rtol=0.4)
    assert_same_numbers(results.isel(replicate=0), fished(settings))


def test_fbar_is_the_plain_mean_of_all_fleets_mortality():
    results = fished(
        {"model.reference.fbar": [2, 4], "model.fleets.line": LINE | {"directed": False}}
    )
    by_age = 0.3 * SELECTED + 0.1 * np.array(LINE["selectivity"]["all"])
    np.testing.assert_allclose(results.fbar, by_age[1:4].mean())


def test_spawning_output_has_its_own_unit_and_cannot_pass_for_tonnes():
    metrics = {"metrics": ["mean_ssb", "mean_ssb_over_bmsy", "p_kobe_red", "ssb_error", "t_min"]}
    results = fished(EGGS | CURVE | B0 | metrics)
    np.testing.assert_allclose(results.ssb, results.numbers.values @ EGGS["model.fecundity.all"])
    of_spawning = ("ssb", "ssb_seen", "bmsy", "unfished_ssb", "ssb_at_msy", "b0", "ssb_no_fishing")
    assert {results[name].units for name in of_spawning} == {"billion eggs"}
    assert results.msy.units == "t"
    with pytest.raises(mse.InputError, match="needs 'ssb' in t, but that is in billion eggs"):
        fished(EGGS | {"strategies.own.rule": {"name": "constant_rate"}})


def test_a_look_up_table_does_not_take_spawning_output_for_tonnes():
    eggs = {"model.fecundity.all": [0, 1, 2, 3, 4, 5], "model.spawning_unit": "trillion eggs"}
    with pytest.raises(mse.InputError, match="ssb is not a mass"):
        mse.lookup(study(eggs))
