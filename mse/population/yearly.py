"""The settings that have a value of their own in each year of the history.

They are recruitment, each fleet's capture rate, and any *factors*. A factor multiplies the year's
male recruits for each female, or a fleet's rate on females. It is 1 in a year that is not given,
and so in every projected year.
"""

from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.population.rates import Gear, Rates
from mse.population.stock_tables import StockTables
from mse.population.values import Values

RECRUITMENT = "recruitment.history"
SEX_FACTOR = "recruitment.sex_factor"


def given_factors(stock: StockTables) -> dict[str, Values]:
    """The stock's factors by key, in the order of their columns."""
    by_key = {SEX_FACTOR: stock.recruitment.sex_factor}
    by_key |= {
        f"fleets.{name}.female_factor": one.female_factor for name, one in stock.fleets.items()
    }
    return {key: values for key, values in by_key.items() if values is not None}


def yearly_keys(stock: StockTables) -> list[str]:
    """The keys of the yearly settings: recruitment, the capture rates, and then the factors."""
    rates = [f"fleets.{name}.capture_rate" for name in stock.fleets]
    return [RECRUITMENT, *rates, *given_factors(stock)]


def factors_of(stock: StockTables, year_count: int) -> Array:
    """The factors that the stock gives for its first so many years, as (year, factor)."""
    given = given_factors(stock).values()
    years = range(stock.first_year, min(stock.first_year + year_count, stock.last_year + 1))
    factors = np.ones((year_count, len(given)))
    for column, values in enumerate(given):
        by_year = values.by_year() or dict.fromkeys(years, values.values[0])
        factors[: len(years), column] = [by_year.get(year, 1.0) for year in years]
    return factors


def with_factors(stock: StockTables, rates: Rates, factors: Any) -> Rates:
    """The rates of one year or several, with their `factors`, (..., factor), applied."""
    keys = list(given_factors(stock))
    if not keys:
        return rates
    is_male = np.array([sex == "male" for sex in stock.sexes], float).reshape(-1, 1, 1)
    is_female = 1 - is_male

    def factor_of(key: str) -> Any:
        return factors[..., keys.index(key)][..., None, None, None]

    shares = rates.recruit_shares
    if SEX_FACTOR in keys:
        shares = shares * (is_male * factor_of(SEX_FACTOR) + is_female)
        shares = shares / shares.sum(axis=(-3, -2, -1), keepdims=True)
    gears, season_gears = list(rates.gears), list(rates.season_gears)
    for fleet, name in enumerate(stock.fleets):
        if f"fleets.{name}.female_factor" in keys:
            by_sex = is_male + is_female * factor_of(f"fleets.{name}.female_factor")
            gears[fleet] = _times(gears[fleet], by_sex)
            if season_gears:
                season_gears[fleet] = tuple(
                    one._replace(gear=_times(one.gear, by_sex)) for one in season_gears[fleet]
                )
    return rates._replace(
        recruit_shares=shares, gears=tuple(gears), season_gears=tuple(season_gears)
    )


def _times(gear: Gear, factor: Any) -> Gear:
    return gear._replace(capture=gear.capture * factor, death=gear.death * factor)


def male_shares(shares: Any, sex_factors: Any) -> Any:
    """The males' share of recruits, once the factors have multiplied their odds."""
    males = shares * sex_factors
    return males / (males + 1 - shares)
