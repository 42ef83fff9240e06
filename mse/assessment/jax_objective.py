"""The objective's gradient by JAX: an independent check of the recorded one, from the same code."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from mse.assessment.jax_start import start_jax
from mse.assessment.model import RECRUITMENT_COLUMN, AssessmentModel
from mse.assessment.observations import Observations
from mse.assessment.penalties import PenaltyEvaluation, sum_of_penalties
from mse.assessment.recruit_curve import CurveData, curve_data, sum_of_curve_terms
from mse.assessment.series_data import DataEvaluation, SeriesData, series_data, series_terms
from mse.assessment.yearly_values import Yearly, padded_yearly
from mse.common.arrays import Array
from mse.population.population import Population
from mse.population.prediction import predict
from mse.population.rates import Rates, map_rates
from mse.population.year import initial_numbers, mortality_of, run_year
from mse.population.yearly import with_factors


class DataLikelihood:
    """The negative log likelihood of one fit's data, with its gradients."""

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        self._function = _compiled_likelihood(model)
        self._data = series_data(model, observations)
        year_count = len(observations.totals)
        self._of_curve = model.curve and curve_data(model.stock, year_count, observations.year)

    def __call__(self, stock_coordinates: Array, yearly: Array) -> DataEvaluation:
        """Evaluate it at the stock's estimated parameters and the (year, column) yearly table."""
        with start_jax().enable_x64(True):
            (value, numbers), gradients = self._function(
                stock_coordinates, yearly, self._data, self._of_curve
            )
        stock_gradient, yearly_gradient = gradients
        return DataEvaluation(
            value=float(value),
            stock_gradient=np.array(stock_gradient),
            yearly_gradient=np.array(yearly_gradient),
            numbers=np.asarray(numbers),
        )

    def by_late_cells(
        self, stock_coordinates: Array, yearly: Array, first_row: int, numbers: Array
    ) -> Array:
        """Return the gradient by the table's rows from `first_row` on, by running all the years."""
        return self(stock_coordinates, yearly).yearly_gradient[first_row:]


@lru_cache(maxsize=16)
def _compiled_likelihood(model: AssessmentModel) -> Any:
    jax = start_jax()
    likelihood = partial(_negative_log_likelihood, model)
    return jax.jit(jax.value_and_grad(likelihood, argnums=(0, 1), has_aux=True))


def _negative_log_likelihood(
    model: AssessmentModel,
    stock_coordinates: Array,
    yearly: Array,
    data: dict[str, SeriesData],
    of_curve: CurveData | None,
) -> tuple[Any, Any]:
    """Return the negative log likelihood of the data, and the numbers at the start of each year."""
    xp = start_jax().numpy
    population = model.population
    recruitment = yearly[:, RECRUITMENT_COLUMN]
    capture_rates = yearly[:, model.fleet_columns]
    values = model.estimated.fill(population.values, stock_coordinates, xp)
    years = model.stock.first_year + np.arange(len(yearly))
    rates = population.rates(values, years, xp)
    start = initial_numbers(population, values, rates.of_year(0), xp)
    rates = with_factors(model.stock, rates, yearly[:, model.factor_columns])
    # Only each year's first numbers need a loop. The seasons of all years then follow at once.
    numbers = _numbers_by_year(population, rates, start, capture_rates, recruitment)
    mortality = mortality_of(population, rates, capture_rates, xp)
    path = run_year(population, rates, numbers, mortality, recruitment, xp)

    def expected(name: str) -> Any:
        series = model.stock.data[name]
        return predict(population, series, rates, path, capture_rates, xp, years=years)

    value = sum(series_terms(model, values, expected, data, xp).values())
    if of_curve:
        value += sum_of_curve_terms(population, values, rates, path, recruitment, of_curve, xp)
    return value, numbers


def _numbers_by_year(
    population: Population, rates: Rates, start: Array, capture_rates: Array, recruitment: Array
) -> Any:
    """Run the stock forward from `start`, and return its numbers at the start of each year."""
    jax = start_jax()
    xp = jax.numpy

    def run_one_year(numbers: Array, row: Any) -> tuple[Array, Array]:
        """Return next year's first numbers, for the loop to carry on, and this year's, to keep."""
        year_rates = map_rates(rates, lambda part: xp.asarray(part)[row if len(part) > 1 else 0])
        mortality = mortality_of(population, year_rates, capture_rates[row], xp)
        path = run_year(population, year_rates, numbers, mortality, recruitment[row], xp)
        return path.moments[-1], numbers

    _, numbers_by_year = jax.lax.scan(run_one_year, start, xp.arange(len(recruitment)))
    return numbers_by_year


@lru_cache(maxsize=16)
def _compiled_penalties(model: AssessmentModel) -> Any:
    jax = start_jax()

    def penalties(stock_coordinates: Array, table: Array, estimated: Array, year: int) -> Any:
        yearly = Yearly(table, estimated, year)
        return sum_of_penalties(model, stock_coordinates, yearly, jax.numpy)

    return jax.jit(jax.value_and_grad(penalties, argnums=(0, 1)))


class Penalties:
    """The `sum_of_penalties` of one fit, with its gradients."""

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        self._function = _compiled_penalties(model)
        self._padded = padded_yearly(model, observations)

    def __call__(self, stock_coordinates: Array, table: Array) -> PenaltyEvaluation:
        """Evaluate it at these parameters, and the yearly table of the years that have ended."""
        self._padded.table[: len(table)] = table
        with start_jax().enable_x64(True):
            value, (by_stock, by_table) = self._function(stock_coordinates, *self._padded)
        return PenaltyEvaluation(
            float(value), np.asarray(by_stock), np.asarray(by_table)[: len(table)]
        )
