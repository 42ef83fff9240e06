"""Data that can be fitted without the stock's numbers: molt increments, tags and fishing effort."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.prior_densities import Normal
from mse.assessment.yearly_values import Yearly, rates_on
from mse.common.arrays import Array, Backend
from mse.population.population import Population
from mse.population.prediction import taken_in
from mse.population.priors import GrowthData
from mse.population.tagging import Tagging

_TAG_FLOOR = 1e-5  # added to the chance of a recapture, so that an animal that shrank is possible


def growth_residuals(population: Population, data: GrowthData, values: Any, xp: Backend) -> Any:
    """Return ln(observed / expected molt increment) for each measured animal."""
    sizes = np.array(data.size)
    expected = 0.0
    for sex in dict.fromkeys(data.sex):
        increments = population.mean_size_after(sex, sizes, values, xp) - sizes
        expected = xp.where(np.array(data.sex) == sex, increments, expected)
    return np.log(data.increment) - xp.log(expected)


def growth_terms(population: Population, data: GrowthData, values: Any, xp: Backend) -> Any:
    """Return each measured molt's negative log likelihood."""
    residuals = growth_residuals(population, data, values, xp)
    return Normal(0.0, np.array(data.cv)).term(residuals, xp)


def _of_sex(by_cell: Any, population: Population, sex: str) -> Any:
    """From a process in one year, (1, sex, stage, ...), pick one sex in the stage that molts."""
    position = population.structure.sexes.index(sex)
    return by_cell[0, position if by_cell.shape[1] > 1 else 0, 0]


def tagging_terms(population: Population, data: Tagging, values: Any, xp: Backend) -> Any:
    """Return the negative log likelihood of each row of recaptures.

    A year moves an animal by X = diag(P) G + diag(1 - P), for the chance of molting P and the
    growth matrix G. After t years, one released in class i is caught in class j in proportion to
    (X^t)_ij x the gear's selectivity of class j.
    """
    structure, first_year = population.structure, population.stock.first_year
    class_count = len(structure.sizes)
    molting = population.process("molt_probability", values, np.array([first_year]), xp)
    powers: dict[tuple[str, int], list[Any]] = {}  # X, X^2 and so on, by sex and year of growth
    chances: dict[tuple[object, ...], Any] = {}  # by class, for rows that differ in nothing else
    terms = []
    for row in data.rows():
        growth_key = (row.sex, row.growth_year or first_year)
        if growth_key not in powers:
            growth = population.process("growth", values, np.array([growth_key[1]]), xp)
            molts = _of_sex(molting, population, row.sex) * np.ones(class_count)
            moved = molts[:, None] * _of_sex(growth, population, row.sex)
            powers[growth_key] = [moved + np.eye(class_count) * (1 - molts)]
        by_years = powers[growth_key]
        while len(by_years) < row.years:
            by_years.append(by_years[-1] @ by_years[0])

        released = structure.class_of(row.released)
        key = (*growth_key, released, row.years, row.source, population.period_of(row.year))
        if key not in chances:
            selectivity = population.selectivity(row.source, values, np.array([row.year]), xp)
            caught = by_years[row.years - 1][released] * _of_sex(selectivity, population, row.sex)
            chances[key] = caught / caught.sum()
        chance = chances[key][structure.class_of(row.recaptured)]
        terms.append(-row.count * xp.log(chance + _TAG_FLOOR))
    return xp.asarray(terms)


def effort_term(model: AssessmentModel, name: str, values: Any, yearly: Yearly, xp: Backend) -> Any:
    """Return the negative log likelihood of a catch series' years that have only an effort e.

    In each, ln(k e / F) is normal about 0. ln k is the mean of ln(F / e) over the years that have
    both a catch and an effort.
    """
    stock, series = model.stock, model.stock.data[name]
    assert series.effort is not None
    effort = series.effort.by_year()
    years = np.array(list(effort))
    cv_by_year = series.effort_cv.by_year() if series.effort_cv else {}
    cvs = np.array([cv_by_year.get(year, series.cv) for year in effort])
    has_catch = taken_in(model.population, series, years)
    rows = np.minimum(years - stock.first_year, len(yearly.table) - 1)
    is_fitted = (years < yearly.year) * yearly.estimated[rows, model.column_of(series.source)]

    rates = rates_on(model, series.source, series.sex, values, yearly, xp)[rows]
    log_rate_per_effort = xp.log(rates + 1 - is_fitted) - np.log(list(effort.values()))
    calibrates = is_fitted * has_catch
    log_k = (log_rate_per_effort * calibrates).sum() / xp.maximum(calibrates.sum(), 1)
    density = Normal(0.0, np.sqrt(np.log1p(cvs**2)))
    by_year = density.term(log_k - log_rate_per_effort, xp) * is_fitted * ~has_catch
    return by_year.sum() * xp.minimum(calibrates.sum(), 1)  # a peel may have lost all catches


def side_terms(
    model: AssessmentModel, values: Array, yearly: Yearly, xp: Backend
) -> Iterator[tuple[str, str, Any]]:
    """Yield the kind, name and weighted value of each of this module's terms that a model has."""
    population, stock = model.population, model.stock
    if stock.growth_data and stock.growth_data.weight:
        by_animal = growth_terms(population, stock.growth_data, values, xp)
        yield "growth", "molt increments", stock.growth_data.weight * by_animal.sum()
    if stock.tagging and stock.tagging.weight:
        by_row = tagging_terms(population, stock.tagging, values, xp)
        yield "growth", "tagging", stock.tagging.weight * by_row.sum()
    for name, series in stock.data.items():
        if series.effort:
            term = effort_term(model, name, values, yearly, xp)
            yield "catch", f"{name}, from effort", series.weight * term
