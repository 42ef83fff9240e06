"""The objective's term that holds each recruitment about the stock-recruit curve.

    ln R[y + lag] is normal about ln(R0 x share(S[y] / B0)) - b sd^2 / 2

where S is spawning biomass and b the bias correction. It needs the numbers of animals, so it is
worked out in the year of spawning, beside that year's data. R[y + lag] is that year's *offspring*.
"""

from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, Backend
from mse.population.likelihoods import TINY
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.stock_recruit import StockRecruit
from mse.population.stock_tables import StockTables
from mse.population.year import YearPath, equilibrium, molt_matrix, mortality_of, run_year

# The prior about their mean still holds the first recruits, whose parents are before the history.
SD_ABOUT_THE_MEAN = 5.0


def fitted_curve(stock: StockTables) -> StockRecruit | None:
    """Return the stock's curve if a fit holds its recruitments about it."""
    curve = stock.recruitment.curve
    return curve if curve and curve.sd else None


class CurveValues(NamedTuple):
    """What the term needs that depends on the parameters alone."""

    unfished_recruitment: Any
    unfished_spawning: Any
    tau: Any


class CurveData(NamedTuple):
    """What it needs that is known, for each year of spawning."""

    has_offspring: Any  # whether they have entered by the fit's year
    correction: Any  # b sd^2 / 2


def _spawning(population: Population, rates: Rates, path: YearPath) -> Any:
    """Return spawning biomass in the curve's currency, in a way that can be recorded."""
    stock = population.stock
    curve = stock.recruitment.curve
    currency = (curve and curve.currency) or stock.reference.currency
    output = currency.output_by_cell(population.structure, rates)
    return (path.moments[population.mating] * output).sum(axis=(-3, -2, -1))


def curve_values(population: Population, values: Array, xp: Backend) -> CurveValues:
    """Work out R0, B0 and tau. B0 is at the rates of the first year after the history."""
    rates = population.rates_in(values, population.stock.last_year + 1, xp)
    unfished = mortality_of(population, rates, np.zeros(len(population.fleets)), xp)
    steady = equilibrium(population, rates, unfished, molt_matrix(population, rates), xp)
    path = run_year(population, rates, steady, unfished, np.array(1.0), xp)
    recruitment = population.unfished_recruitment(values)
    spawning = recruitment * _spawning(population, rates, path)
    return CurveValues(recruitment, spawning, population.curve_tau(values, spawning))


def curve_data(stock: StockTables, year_count: int, fit_year: int) -> CurveData:
    """Return the term's data for the stock's first so many years."""
    curve = fitted_curve(stock)
    assert curve is not None
    assert curve.sd is not None
    entry_years = stock.first_year + stock.recruitment_lag + np.arange(year_count)
    shares = [curve.bias_correction.in_year(year, before=1.0) for year in entry_years.tolist()]
    return CurveData(entry_years < fit_year, np.array(shares) * curve.sd**2 / 2)


def offspring_of(recruitment: Any, lag: int, xp: Backend = np) -> Any:
    """Move recruitments, by year, back to their years of spawning. Those to come are 0."""
    return xp.concatenate([recruitment[lag:], np.zeros(min(lag, len(recruitment)))])


def curve_term(
    population: Population,
    of_curve: CurveValues,
    rates: Rates,
    path: YearPath,
    offspring: Any,
    correction: Any,
    xp: Backend,
) -> Any:
    """Return the negative log density, less its constant, for each year of the `path`."""
    curve = fitted_curve(population.stock)
    assert curve is not None
    assert curve.sd is not None
    depletion = _spawning(population, rates, path) / of_curve.unfished_spawning
    expected = of_curve.unfished_recruitment * curve.share_in_a_fit(depletion, of_curve.tau, xp)
    residual = xp.log(offspring + TINY) - xp.log(expected + TINY) + correction
    return (residual / curve.sd) ** 2 / 2


def sum_of_curve_terms(
    population: Population,
    values: Array,
    rates: Rates,
    path: YearPath,
    recruitment: Any,
    data: CurveData,
    xp: Backend,
) -> Any:
    """Return the whole term, from a path and recruitments that have years as their first axis."""
    offspring = offspring_of(recruitment, population.stock.recruitment_lag, xp)
    of_curve = curve_values(population, values, xp)
    by_year = curve_term(population, of_curve, rates, path, offspring, data.correction, xp)
    return (by_year * data.has_offspring).sum()
