"""The cohorts of Siddeek et al. (2004), against an independent calculation."""

import functools

import numpy as np
import pandas as pd
import pytest

import mse
from mse import figures
from support import DATA

STOCKS = ["bering_snow", "canada_snow", "alaska_dungeness", "canada_dungeness"]


@functools.cache
def found():
    return mse.refpoints("mating-ratio")


def table():
    return found().summary.pivot(index="case", columns="quantity", values="value")


def test_every_mean_matches():
    expected = pd.read_csv(DATA / "refpoints/mating_ratio_means.csv")
    usual = ("base", "beverton_holt", "combined")
    cases = [
        stock + "".join(f"[{own}]" for own in others if own not in usual)
        for stock, *others in expected.iloc[:, :4].to_numpy()
    ]
    np.testing.assert_allclose(
        table().loc[cases, expected.columns[4:]], expected.iloc[:, 4:], atol=0.005
    )


def test_values_per_recruit():
    curves = found().curves
    closed, fished = (curves.sel(case=STOCKS, effort=effort) for effort in (0, 1))
    for values, expected in (
        (closed.mating_demand, [0.676, 0.717, 0.338, 0.339]),
        (closed.esb_per_recruit, [352.57, 231.10, 696.61, 305.96]),
        (fished.mating_demand, [1.474, 1.635, 0.535, 0.4356]),
        (fished.harvest_rate_at_effort, [0.5720, 0.5717, 0.5918, 0.5559]),
        (fished.yield_per_recruit, [40.796, 6.459, 165.74, 84.868]),
    ):
        np.testing.assert_allclose(values, expected, rtol=0.002)
    cases = ["alaska_dungeness", "alaska_dungeness[m_0.8]", "canada_dungeness"]
    highest = curves.harvest_rate_at_effort.sel(case=cases, effort=5)
    np.testing.assert_allclose(highest, [0.963, 0.944, 0.936], atol=0.001)


@pytest.mark.parametrize("stock", STOCKS)
def test_the_papers_directions(stock):
    rates = table().mean_harvest_rate
    base = rates[stock]

    def rate(variant):
        return rates[f"{stock}[{variant}]"]

    assert min(map(rate, ("ricker", "female", "handling_zero", "size_plus_10"))) >= base
    assert max(map(rate, ("handling_high", "size_minus_10"))) <= base
    assert rate("no_delay") == pytest.approx(base, abs=1e-12)
    assert max(abs(rate(name) - base) for name in ("season_doubled", "season_halved")) < 0.05
    if stock.endswith("snow"):
        assert rate("sex_ratio_3_4") >= base >= rate("biennial")
    if stock == "alaska_dungeness":
        assert min(rate("m_0.8"), rates["canada_dungeness"]) > base
    by_tau = found().curves.harvest_rate.sel(case=[stock, f"{stock}[ricker]"])
    assert by_tau.diff("tau").max() <= 0


def test_noise_lowers_the_rate():
    cases = ["alaska_dungeness[noise]", "alaska_dungeness[noise_high]", "bering_snow[noise]"]
    np.testing.assert_allclose(table().mean_harvest_rate[cases], [0.63, 0.55, 0.30], atol=0.02)


def test_a_cohort_whose_msy_lies_below_the_first_effort_is_still_fished():
    others = {f"refpoints.cohorts.{name}": False for name in STOCKS[1:]}
    settings = others | {"refpoints.tau": [0.992, 0.996], "refpoints.tau_count": 5}
    coarse = mse.refpoints("mating-ratio", settings=settings)
    fine_grid = {"refpoints.f_step": 0.0005, "refpoints.max_f": 0.1}
    fine = mse.refpoints("mating-ratio", settings=settings | fine_grid)
    rates, expected = (one.curves.harvest_rate.sel(case=STOCKS[0]) for one in (coarse, fine))
    assert 0 < fine.curves.msy_effort.sel(case=STOCKS[0]).max() < 0.05
    np.testing.assert_allclose(rates, expected, rtol=0.05)
    assert "Steps of 0.1 in effort miss the MSY of bering_snow" in " ".join(coarse.cautions)
    assert not any("Steps of" in caution for caution in found().cautions)


def test_the_spread_is_summarised_and_drawn():
    own, rates = table().loc[STOCKS[2]], found().curves.harvest_rate.sel(case=STOCKS[2])
    spread = own[["p2_5_harvest_rate", "median_harvest_rate", "p97_5_harvest_rate"]]
    np.testing.assert_allclose(spread, rates.quantile([0.025, 0.5, 0.975]))
    with pytest.raises(mse.InputError, match="case 'nowhere'"):
        figures.harvest_rates(found().curves, ["nowhere"])
    left, right = figures.harvest_rates(found().curves).axes[4:6]
    np.testing.assert_array_equal(left.lines[0].get_ydata(), rates)
    assert sum(bar.get_height() for bar in right.patches) == pytest.approx(100)


def test_the_output_says_that_it_is_illustrative(cli):
    assert "illustrative" in cli("refpoints", "mating-ratio", "--set", "refpoints.tau_count=5").out


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("capture_size", 1020, "bering_snow: no male is ever caught"),
        ("male.ages", [16, 6], "male.ages: needs"),
        ("male.entry_below", 10, "entry_below: should lie within"),
        ("like", "snow", "unknown cohort 'snow'"),
        ("variants.x.handling", 0.1, "variants.x.handling: unknown key"),
    ],
)
def test_bad_cohorts_are_refused(key, value, message):
    with pytest.raises(mse.InputError, match=message):
        mse.refpoints("mating-ratio", settings={f"refpoints.cohorts.bering_snow.{key}": value})
