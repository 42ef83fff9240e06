"""The likelihood of all the data, with its gradient by JAX's automatic differentiation."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.backend import fast_options, start_jax
from mse.assessment.likelihoods import Evaluation, series_terms
from mse.assessment.model import FLEET_COLUMNS, RECRUITMENT_COLUMN, AssessmentModel
from mse.assessment.observations import DataArrays, Observations
from mse.common.arrays import Array
from mse.population.population import Population
from mse.population.prediction import predict
from mse.population.rates import Rates
from mse.population.stock_tables import Season
from mse.population.year import (
    Mortality,
    end_season,
    initial_numbers,
    mortality_of,
    per_cell,
    run_year,
)


class JaxLikelihood:
    """The negative log likelihood of the data, from the same code that simulates the stock.

    This is the definition: the faster `AdjointLikelihood` is tested against it.
    """

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        self._jax = start_jax()
        self._function = _compiled(model, len(observations.totals))
        self._data = observations.arrays()

    def __call__(self, stock_coordinates: Array, yearly: Array) -> Evaluation:
        """Evaluate it at the stock's estimated parameters and the (year, column) yearly table."""
        with self._jax.enable_x64(True):
            (value, numbers), gradients = self._function(stock_coordinates, yearly, self._data)
        stock_gradient, yearly_gradient = gradients
        return Evaluation(
            value=float(value),
            stock_gradient=np.asarray(stock_gradient),
            yearly_gradient=np.asarray(yearly_gradient),
            numbers=np.asarray(numbers),
        )


@lru_cache(maxsize=32)
def _compiled(model: AssessmentModel, years: int) -> Any:
    """Compile `_negative_log_likelihood` with its gradients. `years` serves only as a cache key."""
    jax = start_jax()
    likelihood = partial(_negative_log_likelihood, model)
    with_gradient = jax.value_and_grad(likelihood, argnums=(0, 1), has_aux=True)
    return jax.jit(with_gradient, compiler_options=fast_options())


def _negative_log_likelihood(
    model: AssessmentModel, stock_coordinates: Array, yearly: Array, data: DataArrays
) -> tuple[Any, Any]:
    """Return the negative log likelihood of the data, and the numbers at the start of each year."""
    xp = start_jax().numpy
    population = model.population
    recruitment = yearly[:, RECRUITMENT_COLUMN]
    capture_rates = yearly[:, FLEET_COLUMNS]
    values = model.estimated.fill(population.values, stock_coordinates, xp)
    rates = population.rates(values, model.stock.first_year + np.arange(len(yearly)), xp)
    mortality = mortality_of(population, rates, capture_rates, xp)
    start = initial_numbers(population, values, rates.of_year(0), xp)
    # Only each year's first numbers need a loop. The seasons of all years then follow at once.
    numbers = _numbers_by_year(population, rates, start, mortality, recruitment)
    path = run_year(population, rates, numbers, mortality, recruitment)

    def expected(name: str) -> Any:
        return predict(population, model.stock.data[name], rates, path, capture_rates, xp)

    return sum(series_terms(model, expected, data, xp).values()), numbers


class _MergedSeasons(NamedTuple):
    seasons: list[Season]
    survivals: list[Array | None]  # since the end of the season before it in the list


def _merge_seasons(population: Population, mortality: list[Mortality]) -> _MergedSeasons:
    """Fold each season that only kills into the next, so that the loop over years does less."""
    all_seasons = population.stock.seasons
    merged = _MergedSeasons([], [])
    pending = None
    for season, (survival, _) in zip(all_seasons, mortality, strict=True):
        if survival is not None:
            pending = survival if pending is None else pending * survival
        if season.growth or season.recruitment or season is all_seasons[-1]:
            merged.seasons.append(season)
            merged.survivals.append(pending)
            pending = None
    return merged


def _numbers_by_year(
    population: Population,
    rates: Rates,
    start: Array,
    mortality: list[Mortality],
    recruitment: Array,
) -> Any:
    """Run the stock forward from `start`, and return its numbers at the start of each year."""
    jax = start_jax()
    merged = _merge_seasons(population, mortality)
    recruits_by_year = per_cell(recruitment) * rates.recruit_shares
    # An array has a row for each year, or one row for all. JAX loops over the first kind only.
    arrays, layout = jax.tree.flatten((merged.survivals, rates.molt, recruits_by_year))
    varying = [array for array in arrays if len(array) > 1]

    def run_one_year(numbers: Array, varying_rows: list[Array]) -> tuple[Array, Array]:
        """Return next year's first numbers, for the loop to carry on, and this year's, to keep."""
        remaining = iter(varying_rows)
        this_year = [next(remaining) if len(array) > 1 else array[0] for array in arrays]
        survivals, molt, recruits = jax.tree.unflatten(layout, this_year)
        after = numbers
        for season, survival in zip(merged.seasons, survivals, strict=True):
            after = end_season(population, season, after, survival, molt, recruits)
        return after, numbers

    _, numbers_by_year = jax.lax.scan(run_one_year, start, varying)
    return numbers_by_year
