"""CPUE, effort and revenue: the worked examples, and the metrics on a stock."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.performance import industry
from support import run

STEPS = [[0, 10], [150, 15]]
SMALL = {"replicates": 3, "years": 8, "strategies": "closed,flat"}
pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def landings(*by_fleet, years=1):
    fleets = ["pots", "line"][: len(by_fleet)]
    tonnes = np.broadcast_to(np.array(by_fleet, float), (1, years, len(fleets), 2))
    dims = ("replicate", "year", "fleet", "size")
    return xr.DataArray(tonnes, {"fleet": fleets, "size": [140, 160]}, dims)


def measured(metrics, **options):
    study = {"extends": "starter", "metrics": metrics}
    results = run(study, **SMALL | options)
    table = mse.performance_table(results).query("strategy == 'flat'").set_index("metric")
    return results.sel(strategy="flat"), table


def test_the_worked_example_of_revenue():
    settings = {"price": STEPS, "flexibility": 0.3, "usual_landings": 2000}
    revenue = industry.mean_revenue(landings([600, 400]), **settings)
    assert revenue.item() == pytest.approx(14.774, abs=5e-4)
    three_years = landings([600, 400], years=3)
    value = industry.discounted_revenue(three_years, discount_rate=0.05, **settings)
    assert value.item() == pytest.approx(42.24, abs=5e-3)
    assert industry.mean_revenue(landings([0, 0]), **settings).item() == 0


def test_prices_by_fleet_and_by_the_pound():
    price = {"pots": STEPS, "line": 1.0}
    revenue = industry.mean_revenue(landings([600, 400], [50, 50]), price, per="lb")
    assert revenue.item() == pytest.approx(12.1 / 0.45359237)


def test_the_worked_example_of_cpue():
    past = pd.Series({2019: 0.0, 2020: 0.6}), pd.Series({2019: 0.0, 2020: 0.2})
    numbers, f = np.array([[0.45, 0]]), np.array([[0.25, 0]])
    cpue = industry.mean_cpue(numbers, f, *past, observed={"2020": 20})
    assert cpue.tolist() == [[pytest.approx(12), None]]  # a closed year is left out
    effort = industry.mean_effort(f, *past, observed={"2020": 20})
    assert effort.tolist() == [[pytest.approx(37_500), 0]]
    assert industry.mean_cpue(numbers, f, *past)[0, 0] == pytest.approx(12 / 20)
    assert industry.mean_effort(f, *past)[0, 0] == pytest.approx(1.25)


@pytest.mark.slow
def test_on_a_stock_each_scenario_has_its_own_scale():
    observed = {"2015": 20, "2020": 45}
    money = {"price": STEPS, "discount_rate": 0.1}
    metrics = {
        "mean_cpue": {"observed": observed},
        "discounted_revenue": money,
        "discounted_profit": money | {"cost": 50, "observed": observed},
    }
    heavier = {"scenarios.other.model.natural_mortality.all": 0.3}
    flat, table = measured(metrics, settings=heavier, out="run")
    history = xr.load_dataset("run/results.nc", group="history").sel(history_year=[2015, 2020])
    past = 1e6 * history.retained_numbers / history.f
    q = np.sqrt((np.array([20, 45]) / past).prod("history_year"))
    assert abs(q[0] / q[1] - 1) > 0.05
    cpue = (q * 1e6 * flat.retained_numbers / flat.f).isel(year=slice(5, None))
    np.testing.assert_allclose(table.value["mean_cpue"], cpue.mean(["replicate", "year"]))

    price = xr.where(flat["size"] < 150, 10, 15)
    revenue = (price * flat.landings_by_class).sum(["fleet", "size"]) / 1e3
    discount = 1.1 ** (flat.year - 2025)  # from the first year, whatever the burn-in
    for name, cost in (("discounted_revenue", 0), ("discounted_profit", 50e-6 * flat.f / q)):
        expected = ((revenue - cost) / discount).sum("year").mean("replicate")
        np.testing.assert_allclose(table.value[name], expected)
    assert set(table.unit[list(metrics)]) == {"animals a lift", "million $"}
    second = mse.performance_table(mse.open_run("run").sel(scenario="other", strategy="flat"))
    assert second.set_index("metric").value["mean_cpue"] == table.value["mean_cpue"].iloc[1]
    mse.check({"extends": "starter", "metrics": metrics}, years=8)


def test_a_users_metric_reads_classes_and_the_past():
    @mse.metric
    def large(landings_by_class, past_retained_catch):
        large = landings_by_class.sel(size=slice(150, None)).sum(["fleet", "size"])
        return large / past_retained_catch[2024]

    flat, table = measured({"large": {}}, plugins=[large], out="run")
    last_catch = xr.load_dataset("run/results.nc", group="history").retained_catch[0, -1].item()
    expected = flat.landings_by_class[..., 5:, 0, -2:].sum("size").mean() / last_catch
    assert table.value["large"] == pytest.approx(expected.item())


@pytest.mark.slow
def test_a_run_without_landings_by_class_says_so_and_serves_one_price():
    flat, _ = measured({}, out="run")
    assert "landings_by_class" not in flat
    with pytest.raises(mse.InputError, match="landings_by_class is now needed, but was not"):
        measured({"mean_revenue": {"price": 2}}, out="run")
    flat, table = measured({"mean_revenue": {"price": 2, "of": "retained_catch"}}, out="run")
    assert table.value["mean_revenue"] == pytest.approx(2e-3 * flat.retained_catch[..., 5:].mean())


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("mean_revenue", {}, r"mean_revenue\.price: is missing"),
        ("mean_revenue", {"price": 1, "flexibility": 0.3}, "usual_landings: is missing"),
        ("mean_revenue", {"price": 1, "flexibility": 1}, "flexibility"),
        ("mean_revenue", {"price": [[130, 5]]}, "first step should be from 77.5 or less"),
        ("mean_revenue", {"price": [[0, 5], [900, 6]]}, "above the last class"),
        ("mean_revenue", {"price": {"pot": 5}}, r"price\.pot: .*did you mean 'pots'"),
        ("mean_revenue", {"price": STEPS, "of": "retained_catch"}, "should be one number"),
        ("discounted_revenue", {"price": 1}, "discount_rate: is missing"),
        ("discounted_revenue", {"price": 1, "discount_rate": 5}, "discount_rate"),
        ("discounted_profit", {"price": 1, "discount_rate": 0}, "cost: is missing"),
        ("mean_cpue", {"observed": {"1950": 3}}, r"observed\.1950: the history has no directed"),
        ("mean_effort", {"past_years": [1900, 1910]}, "no open historical year"),
    ],
)
def test_bad_settings_are_refused_before_any_work(name, table, message):
    with pytest.raises(mse.InputError, match=message):
        measured({name: table})
