"""The likelihood of all the data, in JAX. Only the numbers need a loop over years."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.assessment.backend import fast_options, start_jax
from mse.assessment.likelihoods import Evaluation, series_terms
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations
from mse.population.population import Population
from mse.population.prediction import predict
from mse.population.rates import Rates
from mse.population.year import (
    Mortality,
    end_season,
    initial_numbers,
    mortality_of,
    per_cell,
    run_year,
)


class JaxLikelihood:
    """The definition, in the stock's shared arithmetic. The adjoint is tested against it."""

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        self._jax = start_jax()
        self._function = _compiled(model, len(observations.totals))
        self._data = observations.arrays()

    def __call__(self, own: Array, yearly: Array) -> Evaluation:
        with self._jax.enable_x64(True):
            (value, numbers), gradients = self._function(own, yearly, self._data)
        return Evaluation(float(value), *map(np.asarray, (*gradients, numbers)))


@lru_cache(maxsize=32)
def _compiled(model: AssessmentModel, years: int) -> Any:
    jax = start_jax()
    with_gradient = jax.value_and_grad(partial(_misfit, model), argnums=(0, 1), has_aux=True)
    return jax.jit(with_gradient, compiler_options=fast_options())


def _misfit(
    model: AssessmentModel, own: Array, yearly: Array, data: tuple[Array, Array, Array]
) -> tuple[Any, Any]:
    xp, population = start_jax().numpy, model.population
    recruitment, capture_rates = yearly[:, 0], yearly[:, 1:]
    values = model.estimated.fill(population.values, own, xp)
    rates = population.rates(values, model.stock.first_year + np.arange(len(yearly)), xp)
    mortality = mortality_of(population, rates, capture_rates, xp)
    start = initial_numbers(population, values, rates.of_year(0), xp)
    numbers = _recursion(population, rates, start, mortality, recruitment)
    path = run_year(population, rates, numbers, mortality, recruitment)

    def expected(name: str) -> Any:
        return predict(population, model.stock.data[name], rates, path, capture_rates, xp)

    return sum(series_terms(model, expected, data, xp).values()), numbers


def _recursion(
    population: Population,
    rates: Rates,
    start: Array,
    mortality: list[Mortality],
    recruitment: Array,
) -> Any:
    """Numbers at the start of each year."""
    jax = start_jax()
    # Seasons that only kill are multiplied into the next one, outside the loop.
    seasons, survivals, pending = [], [], None
    for season, (survival, _) in zip(population.stock.seasons, mortality, strict=True):
        if survival is not None:
            pending = survival if pending is None else pending * survival
        if season.growth or season.recruitment or season is population.stock.seasons[-1]:
            seasons.append(season)
            survivals.append(pending)
            pending = None
    inputs, layout = jax.tree.flatten(
        (survivals, rates.molt, per_cell(recruitment) * rates.recruit_shares)
    )
    varies = [len(array) > 1 for array in inputs]

    def step(numbers: Array, yearly: list[Array]) -> tuple[Array, Array]:
        remaining = iter(yearly)
        own = [
            next(remaining) if by_year else array[0]
            for array, by_year in zip(inputs, varies, strict=True)
        ]
        survivals, molt, recruits = jax.tree.unflatten(layout, own)
        after = numbers
        for season, survival in zip(seasons, survivals, strict=True):
            after = end_season(population, season, after, survival, molt, recruits)
        return after, numbers

    return jax.lax.scan(step, start, [array for array in inputs if len(array) > 1])[1]
