"""The negative log posterior, in JAX. Only the recursion of the numbers is a loop over years."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.assessment import likelihoods
from mse.assessment.backend import start_jax
from mse.assessment.model import AssessmentModel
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

_MEAN_SD = 100.0  # only keeps the mean of a fleet that never fishes from being undefined
_MOST_COMPILED = 32
_compiled: dict[tuple[str, int], Callable[..., Any]] = {}


def compiled(model: AssessmentModel, years: int) -> Callable[..., Any]:
    """From (parameters, data) to the objective and its gradient in one array, and the numbers."""
    if (model.key, years) not in _compiled:
        jax = start_jax()
        differentiated = jax.value_and_grad(partial(_objective, model, years), has_aux=True)

        def packed(parameters: Array, data: Any) -> Any:
            (value, numbers), gradient = differentiated(parameters, data)
            return jax.numpy.concatenate([value[None], gradient]), numbers

        if len(_compiled) >= _MOST_COMPILED:
            del _compiled[next(iter(_compiled))]
        _compiled[model.key, years] = jax.jit(packed)
    return _compiled[model.key, years]


def _objective(model: AssessmentModel, years: int, parameters: Array, data: Any) -> tuple[Any, Any]:
    xp = start_jax().numpy
    population, estimated = model.population, model.estimated
    totals, compositions, has_prior, is_free, given = data
    own, means, logs = xp.split(parameters, [len(estimated.names), model.fixed_count])
    logs = logs.reshape(years, -1)
    yearly = xp.where(is_free, xp.exp(logs), given)
    recruitment, capture_rates = yearly[:, 0], yearly[:, 1:]

    values = estimated.fill(population.values, own, xp)
    rates = population.rates(values, model.stock.first_year + np.arange(years), xp)
    mortality = mortality_of(population, rates, capture_rates, xp)
    start = initial_numbers(population, values, rates.of_year(0), xp)
    numbers = _recursion(population, rates, start, mortality, recruitment)
    path = run_year(population, rates, numbers, mortality, recruitment, xp)

    value = likelihoods.normal(own, estimated.mean, estimated.sd).sum()
    value += likelihoods.normal(means, 0.0, _MEAN_SD).sum()
    value += (has_prior * likelihoods.normal(logs, means, model.yearly_sd)).sum()
    for name, observed in zip(model.totals, totals.T, strict=True):
        series, usable = model.stock.data[name], observed > 0
        expected = predict(population, series, rates, path, capture_rates, xp)
        pair = xp.where(usable, observed, 1.0), xp.where(usable, expected, 1.0)
        if series.distribution == "normal":
            value += likelihoods.constant_cv(*pair, series.cv or 0.0, xp).sum()
        else:
            value += likelihoods.lognormal(*pair, series.log_sd, xp).sum()
    for name, counts in zip(model.compositions, compositions, strict=True):
        expected = predict(population, model.stock.data[name], rates, path, capture_rates, xp)
        value += likelihoods.multinomial(counts, expected[model.first_row(name, years) :], xp)
    return value, numbers


def _recursion(
    population: Population, rates: Rates, start: Array, mortality: list[Mortality], recruitment: Array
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
    inputs, layout = jax.tree.flatten((survivals, rates.molt, per_cell(recruitment) * rates.recruit_shares))
    varies = [len(array) > 1 for array in inputs]

    def step(numbers: Array, yearly: list[Array]) -> tuple[Array, Array]:
        remaining = iter(yearly)
        own = [next(remaining) if by_year else array[0] for array, by_year in zip(inputs, varies, strict=True)]
        survivals, molt, recruits = jax.tree.unflatten(layout, own)
        after = numbers
        for season, survival in zip(seasons, survivals, strict=True):
            after = end_season(population, season, after, survival, molt, recruits, jax.numpy)
        return after, numbers

    return jax.lax.scan(step, start, [array for array in inputs if len(array) > 1])[1]
