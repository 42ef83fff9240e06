"""Per-recruit sums, maximin, stock-recruit curves, and targets in the loop."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse import figures
from mse.importers.stock_file import StockFile
from mse.population import Currency
from mse.population.stock_recruit import CURVES, StockRecruit
from mse.study.study import load_study
from support import CASES, DATA, model_of, run

FUNCTIONAL = {"sex": "male", "min_size": 95}
RATIOS = {"small": [2, 1], "large": [4, 3], "large_size": 110, "new_shell_males": False}
CURRENCIES = {
    "males": "male",
    "big": {"min_size": 120},
    "females": "female",
    "effective": {"mating_ratio": RATIOS},
}


def figures_of(found):
    return found.summary.set_index(["case", "quantity"]).value


@functools.cache
def snow():
    return mse.refpoints("maximin-snow")


def test_growth_and_weight_are_those_of_the_2023_assessment():
    settings = {"strategies.none.rule": "no_fishing", "estimator": "perfect"}
    rates = load_study("maximin-snow", settings=settings).base.start(1).view.rates
    sizes = 27.5 + 5 * np.arange(22)
    moves = pd.read_csv(DATA / "refpoints/size_transition.csv")
    matrix = moves.pivot(index="from_mm", columns="to_mm", values="probability")
    matrix = matrix.reindex(index=sizes, columns=sizes).fillna(0)
    np.testing.assert_allclose(rates.molt.growth[0], matrix, atol=1e-4)
    weights = pd.read_csv(DATA / "refpoints/weight_at_size.csv").weight_g
    np.testing.assert_allclose(rates.weight.ravel(), weights, rtol=0.004)


def test_the_maximin_check_values():
    found, curves = figures_of(snow()), snow().curves
    names = ["worst_yield", "functional_ratio", "morphometric_ratio", "vulnerable_ratio"]
    for case, f, calculated, published in (
        ("functional", 0.5, [0.7111, 0.4919, 0.7474, 0.3601], [0.73, 0.48]),
        ("morphometric", 2.95, [0.9586, 0.1554, 0.5733, 0.0496], [0.98, 0.13]),
        ("both", 0.55, [0.6287, 0.4698, 0.7363, 0.3356], [0.63, 0.45]),
    ):
        assert found[case, "f"] == f
        np.testing.assert_allclose(found[case][names], calculated, atol=0.001)
        np.testing.assert_allclose(found[case][names[:2]], published, atol=0.03)
    own = curves.sel(f=[0, 0.5, 5], currency=["morphometric", "functional", "vulnerable"])
    np.testing.assert_allclose(own.yield_per_recruit, [0, 17.415, 29.293], rtol=1e-3)
    expected = [[281.673, 210.514, 152.255], [139.059, 68.405, 13.985], [80.709, 29.064, 1.755]]
    np.testing.assert_allclose(own.biomass_per_recruit, expected, rtol=1e-3)
    peaks = curves.equilibrium_yield.idxmax("f").values.tolist()
    assert peaks == [0.3, 0.5, 0.7, 1.0, 1.5, 2.45, 1.5, 3.6, 5, 5, 5, 5]
    ratio = found["both", "functional_ratio"] / found["morphometric", "functional_ratio"]
    assert ratio == pytest.approx(3.0, abs=0.05)


def test_what_cannot_be_reached_is_said():
    assert "No directed rate leaves 35% of morphometric" in snow().cautions[0]
    assert "Under 4 of 12 hypotheses, yield still rises" in snow().cautions[1]
    short = mse.refpoints("maximin-snow", settings={"refpoints.max_f": 0.2})
    assert "both: the maximin F is at the end of the grid; raise max_f." in short.cautions


SLOW_STOCK = CASES / "msy-zero-for-slow-stock/study.toml"


@pytest.mark.parametrize("f_step", [0.005, 0.05, 2])
def test_a_slow_stocks_msy_does_not_depend_on_the_grid(f_step):
    found = mse.refpoints(SLOW_STOCK, settings={"refpoints.f_step": f_step})
    values = figures_of(found)
    assert values["msy[steepness=0.25]", "f"] == pytest.approx(0.0058, abs=5e-5)
    assert values["msy[steepness=0.25]", "msy"] == pytest.approx(895, abs=0.5)
    assert values["ssb", "fine_f"] == pytest.approx(0.0058, rel=0.02)
    assert not any("no rate gives any yield" in caution for caution in found.cautions)


def test_a_grid_that_misses_the_maximin_f_is_made_finer():
    steepness = {"refpoints.steepness": [0.25, 0.4, 0.8]}
    found = mse.refpoints(SLOW_STOCK, settings=steepness)
    fine_grid = {"refpoints.f_step": 0.0001, "refpoints.max_f": 0.2}
    expected = mse.refpoints(SLOW_STOCK, settings=steepness | fine_grid)
    np.testing.assert_allclose(figures_of(found)["ssb"], figures_of(expected)["ssb"], rtol=0.015)
    assert "Steps of 0.05 in F miss the maximin F of ssb" in found.cautions[0]
    assert expected.cautions == []
    (panel,) = figures.yield_curves(found.curves).axes
    assert panel.lines[-1].get_xdata()[0] == figures_of(found)["ssb", "f"]


def test_a_small_rate_is_printed_with_its_figures(cli):
    assert " 0.0058 " in cli("refpoints", SLOW_STOCK).out


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("steepness", [0.25, 0.6, 0.95])
def test_a_curve_passes_through_its_defining_points(name, steepness):
    written = {"name": name, "steepness": steepness}
    process = model_of("starter", **{"model.recruitment.curve": written}).recruitment.curve
    np.testing.assert_allclose(process.share(np.array([1, 0.2, 0])), [1, steepness, 0])
    curve, spr = CURVES[name], np.linspace(0, 1, 50)
    recruits = curve.equilibrium(spr, curve.tau(steepness))
    np.testing.assert_allclose(process.share(recruits * spr), recruits, atol=1e-12)
    np.testing.assert_array_equal(recruits > 0, spr > curve.tau(steepness))


@pytest.mark.parametrize(
    ("currency", "curve"),
    [
        ("males", "beverton_holt"),
        ("big", "ricker"),
        ("females", "ricker"),
        ("effective", "beverton_holt"),
    ],
)
@pytest.mark.slow
def test_the_operating_model_settles_at_the_equilibrium(currency, curve):
    table = {"currencies": CURRENCIES, "stock_recruit": curve, "steepness": 0.7, "recruitment": 300}
    found = figures_of(mse.refpoints("tanner", settings={"refpoints": table | {"max_f": 2}}))
    expected = found[f"msy[currency={currency} steepness=0.7]"]
    settings = {
        "model.recruitment.future": {"name": "lognormal", "mean": 300, "sd": 0},
        "model.recruitment.curve": {"name": curve, "steepness": 0.7, "lag": 3},
        "model.reference.currency": CURRENCIES[currency],
        "strategies.fixed.rule": {"name": "constant_f", "f": expected.f},
    }
    options = {"estimator": "perfect", "replicates": 1, "years": 400, "strategies": "fixed"}
    last = run("tanner", settings=settings, **options).isel(year=-1).squeeze()
    assert last.retained_catch == pytest.approx(expected.msy, rel=1e-3)
    assert last.ssb == pytest.approx(expected.target, rel=1e-3)
    assert last.recruitment == pytest.approx(300 * expected.depletion / expected.spr, rel=1e-3)


def test_recruits_come_from_the_spawners_of_a_lag_ago_with_the_same_luck():
    curve = {"name": "beverton_holt", "steepness": 0.5, "lag": 4, "currency": "female"}
    model = model_of("tanner")
    first, last = model.recruitment.future.years
    settings = {"scenarios.curve.model.recruitment.curve": curve}
    results = run("tanner", settings=settings, strategies="HCR3", estimator="perfect", replicates=2)
    base, own = (results.sel(scenario=name).squeeze() for name in ("base", "curve"))
    view = model.start(1).view
    females = view.history.spawning_in(Currency(sex="female"))[-4:]
    parents = np.column_stack([np.tile(females, (2, 1)), own.mfb[:, :-4]])
    unfished = view.under(currency=Currency(sex="female")).conditions.unfished_per_recruit
    mean = view.history.recruitment[first - model.first_year : last - model.first_year + 1].mean()
    share = 4 * 0.5 * parents / (0.5 * unfished * mean + 1.5 * parents)
    np.testing.assert_allclose(own.recruitment, base.recruitment * share, rtol=1e-9)


def test_effective_biomass_is_set_by_the_sex_that_is_short():
    view = model_of("tanner").start(1).view
    structure, weight = view.structure, view.rates.weight * np.ones(view.structure.shape)
    numbers = np.zeros((3, *structure.shape))
    numbers[:, 0, 1, 20] = 50  # new-shell males, which do not mate
    numbers[:, 0, 2, 20], numbers[:, 1, 1, 10], numbers[:, 1, 2, 10] = [10, 1, 0], 8, 9
    males, females = weight[0, 2, 20], 17 * weight[1, 1, 10]
    demand = 8 / 4 + 9 / 3  # on one large male
    expected = [10 * males * demand / 10 + females, males + females / demand, 0]
    biomass = Currency.configure(CURRENCIES["effective"]).biomass(structure, view.rates)
    np.testing.assert_allclose(biomass(numbers), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("study", "currency"),
    [("tanner", CURRENCIES["effective"]), ("snow", "female"), ("snow", FUNCTIONAL)],
)
@pytest.mark.slow
def test_a_rules_own_target_acts_as_the_stocks_would(study, currency):
    target = {"spr": 0.9, "currency": currency}
    options = {"estimator": "perfect", "replicates": 2, "years": 12, "strategies": "own"}
    own = run(study, settings={"strategies.own.rule": {"name": "tier3", **target}}, **options)
    settings = {"strategies.own.rule": "tier3", "model.reference": target}
    stocks = run(study, settings=settings, **options)
    # Where the sex ratio varies, future draws follow the stock's spawning sex.
    years = slice(1) if currency == "female" else slice(None)
    np.testing.assert_allclose(own.tac.isel(year=years), stocks.tac.isel(year=years), rtol=1e-9)
    assert own.tac.max() > 0
    assert not np.allclose(own.ofl, stocks.ofl)


def test_the_proxies_are_those_of_the_loop():
    found = figures_of(mse.refpoints("tanner"))
    results = run("tanner", estimator="perfect", replicates=1, strategies="HCR3")
    first = results.isel(year=0).squeeze()
    tier3 = found["tier3[currency=ssb spr=0.35]"]
    expected = [first.fmsy, first.bmsy, first.ofl, first.mmb_seen / first.bmsy, 0.35]
    np.testing.assert_allclose(tier3[["f", "target", "ofl", "status", "ssb_ratio"]], expected)
    assert found["tier4[currency=ssb]", "target"] == pytest.approx(first.mmb_ave)
    given = {"years": [2000, 2010], "natural_mortality": 0.2, "gamma": 2}
    assert (
        figures_of(mse.refpoints("tanner", settings={"refpoints.tier4": given}))[
            "tier4[currency=ssb]", "f"
        ]
        == 0.4
    )


def test_any_parameter_may_be_a_hypothesis():
    table = {
        "vary": {"natural_mortality": {"mature": [0.2, 0.29]}},
        "cases": {"as_published": {"natural_mortality": {"mature": 0.29}}, "all": {}},
    }
    found = mse.refpoints("maximin-snow", settings={"refpoints": table})
    worst = found.curves.worst_yield
    np.testing.assert_allclose(
        worst.sel(case="as_published"), snow().curves.worst_yield.sel(case="both")
    )
    assert found.curves.sizes["hypothesis"] == 24
    assert worst.sel(case="all").max() < worst.sel(case="as_published").max()


@pytest.mark.slow
def test_the_example_fishes_at_its_own_maximin_targets():
    found = figures_of(mse.refpoints("snow-targets"))
    study = load_study("snow-targets")
    for case, currency in (("morphometric",) * 2, ("both", "functional"), ("functional",) * 2):
        rule = study.strategies[f"maximin_{case}"].rule
        assert rule.spr == pytest.approx(found[case, f"{currency}_ratio"], abs=5e-4)
    tacs = (
        run("snow-targets", replicates=10)
        .tac.isel(year=slice(50, None))
        .mean(["year", "replicate"])
    )
    gain = tacs.sel(strategy="maximin_both") / tacs.sel(strategy="f35")
    assert gain.sel(scenario="morphometric") < 1 < gain.sel(scenario="functional")
    assert mse.check("snow-targets", strategies="maximin_both", replicates=2).kept.all()


def test_a_currency_and_a_curve_survive_being_written():
    currency = {"sex": "male", "mating_ratio": RATIOS}
    curve = {"name": "beverton_holt", "steepness": 0.7, "currency": currency}
    model = model_of("tanner", **{"model.recruitment.curve": curve})
    written = StockFile(model.population).model["recruitment"]["curve"]
    assert StockRecruit.configure(written) == model.recruitment.curve


@pytest.mark.slow
def test_the_command_writes_its_files_and_draws_what_it_found(cli):
    output = cli("refpoints", "snow-targets", "--out", "points")
    assert output.status == 0
    summary = pd.read_csv("points/summary.csv")
    assert list(summary) == ["case", "quantity", "value", "unit"]
    assert Path("points/report.html").read_text().count("<img") == 3
    found = summary.set_index(["case", "quantity"]).value
    with xr.open_dataset("points/curves.nc") as curves:
        panel = figures.yield_curves(curves).axes[2]
    assert len(panel.lines) == 12 + 2
    assert tuple(panel.lines[-1].get_xydata()[1]) == pytest.approx(tuple(found["both"][:2]))
    functional, _ = figures.stock_status(summary).axes
    assert functional.patches[2].get_width() == found["both", "functional_status"]
    assert "mse refpoints" in cli("run", "maximin-snow").err


@pytest.mark.parametrize(
    ("study", "setting", "message"),
    [
        ("maximin-snow", "refpoints.steepness=[0.2]", "refpoints.steepness: should be above 0.2"),
        ("maximin-snow", "refpoints.currencies.x=female", "currencies.x.sex: the stock has no f"),
        ("maximin-snow", "refpoints.currencies.x.min_size=950", "x.min_size: is above the last"),
        ("maximin-snow", "refpoints.currencies.x.mating_ratio=3", "needs a stock with both sexes"),
        ("maximin-snow", "refpoints.cases.x.currency=functionl", "did you mean 'functional'"),
        ("maximin-snow", "refpoints.vary.mortality=[1]", "refpoints.vary.mortality: unknown key"),
        ("maximin-snow", "refpoints.f_step=1e-9", "refpoints.f_step: should give"),
        ("gulf", "seed=1", "model: reference points need a size_structured or age"),
    ],
)
def test_bad_configs_are_refused(cli, study, setting, message):
    output = cli("refpoints", study, "--set", setting)
    assert output.status == 2
    assert message in output.err
    assert not Path("runs").exists()


def test_a_rules_target_must_suit_the_stock_and_the_estimator():
    rule = {"name": "tier3", "currency": "female"}
    with pytest.raises(mse.InputError, match=r"own\.rule\.currency\.sex: the stock has no females"):
        load_study("starter", settings={"strategies.own.rule": rule})
    with pytest.raises(mse.InputError, match="'survey' does not provide"):
        load_study(
            "tanner", settings={"strategies.own.rule": rule}, strategies="own", estimator="survey"
        )
