"""Refuses a study's parameters if they give impossible rates in any period."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import SettingError
from mse.population.fleet_rates import FleetRates
from mse.population.stock_checks import ENTER_TOO_EARLY

if TYPE_CHECKING:
    from mse.population.population import Population


def check_rates(population: "Population") -> None:
    """Raise a `SettingError` at the first key whose curve cannot be."""
    stock, values = population.stock, population.values
    years = np.array(sorted(population.parameters.change_years))
    if (population.process("recruitment.sizes", values, years).sum(axis=-1) <= 0).any():
        raise SettingError(["recruitment", "sizes"], "the shares sum to 0")
    if (population.process("natural_mortality", values, years) < 1e-6).any():
        raise SettingError(["natural_mortality"], "should be above 0 for every animal")

    shares = [population.season_share(index, values, years) for index in range(len(stock.seasons))]
    _check_sum(shares, years, "natural_mortality", "seasons")
    of_fleets = FleetRates(population, values, years, np)
    for name, fleet in stock.fleets.items():
        if len(fleet.seasons) > 1:
            with np.errstate(invalid="ignore"):
                shares = [of_fleets.share_of_rate(name, season) for season in fleet.seasons]
            _check_sum(shares, years, "the shares", "fleets", name, "in_season")

    for path in _paths_of_shares(population):
        if (population.process(path, values, years) > 1 + 1e-12).any():
            raise SettingError(path.split("."), "passes 1 at some sizes; check scale_at")
    _check_recruits_are_no_spawners(population)


def _check_recruits_are_no_spawners(population: "Population") -> None:
    """Refuse a curve with no lag whose recruits would count among their own parents."""
    stock, curve = population.stock, population.stock.recruitment.curve
    if not curve or stock.recruitment_lag or stock.season_with("recruitment") >= stock.mating:
        return
    rates = population.rates(population.values, population.change_years("maturity", "fecundity"))
    weights = population.spawning(rates, curve.currency).weights
    if any((rates.recruit_shares * of_sum).any() for of_sum in weights):
        raise SettingError(["recruitment", "curve"], ENTER_TOO_EARLY)


def _paths_of_shares(population: "Population") -> list[str]:
    """Return the keys of the processes that cannot pass 1."""
    stock = population.stock
    owners = [f"fleets.{name}" for name in stock.fleets]
    owners += [f"surveys.{name}" for name in stock.surveys]
    for name, fleet in stock.fleets.items():
        owners += [f"fleets.{name}.in_season.{season}" for season in fleet.in_season]
    paths = [f"{owner}.{part}" for part in ("retention", "handling_mortality") for owner in owners]
    paths += ["maturity", "molt_probability"]
    paths += ["before_spawning.natural_mortality", "before_spawning.fishing"]
    return [path for path in paths if population.has_process(path)]


def _check_sum(shares: list[Any], years: Array, what: str, *keys: str) -> None:
    """Refuse the setting at `keys` unless the seasons' `shares` sum to 1 in each year."""
    sums = np.ravel(sum(shares))  # by year, or just one if no share changes
    for year, year_sum in zip(years, sums, strict=False):
        if not abs(year_sum - 1) <= 1e-3:
            when = f" in {year}" if len(sums) > 1 else ""
            raise SettingError(keys, f"{what} should sum to 1, not {year_sum:g}{when}")
