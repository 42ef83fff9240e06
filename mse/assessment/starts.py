"""Starting values for a fit with no earlier one to go on: from the data, or the stock's own values.

`Problem` explains the point, the yearly table and its cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.assessment.model import (
    FIRST_FLEET_COLUMN,
    RECRUITMENT_COLUMN,
    AssessmentModel,
)
from mse.assessment.problem import Problem
from mse.common.arrays import Array
from mse.population.prediction import predict
from mse.population.rates import Rates
from mse.population.year import YearPath, replay
from mse.population.yearly import RECRUITMENT, factors_of

FIRST_RATE = 0.05  # the first guess at a capture rate
_COLD_ROUNDS = 6


class _LogMisfit(NamedTuple):
    """ln(observed / expected), summed over some series with weights of 1 / variance."""

    weighted_sum: Array
    weights: Array

    def mean(self) -> Array:
        return np.asarray(self.weighted_sum / self.weights)


def _predictor(
    model: AssessmentModel, rates: Rates, path: YearPath, capture_rates: Array
) -> Callable[[str], Array]:
    """Return a function from a series' name to its expected values along this path of the stock."""

    def expected(name: str) -> Array:
        series = model.stock.data[name]
        return np.asarray(predict(model.population, series, rates, path, capture_rates))

    return expected


def _log_misfit(
    model: AssessmentModel, names: list[str], totals: Array, expected: Callable[[str], Array]
) -> _LogMisfit:
    """Measure how far the named series lie above their expected values, in each year.

    `totals` is (year, series). A value that is 0 or absent has no weight.
    """
    weighted_sum, weights = np.zeros(totals.shape[:-1]), np.zeros(totals.shape[:-1])
    for name in names:
        observed = totals[..., model.totals.index(name)]
        predicted = expected(name)
        usable = (observed > 0) & (predicted > 0)
        weight = usable / model.stock.data[name].log_sd ** 2
        log_ratio = np.log(np.where(usable, observed, 1) / np.where(usable, predicted, 1))
        weighted_sum += weight * log_ratio
        weights += weight
    return _LogMisfit(weighted_sum, np.maximum(weights, 1e-12))


def cold_start(problem: Problem, stock_coordinates: Array, cell_logs: Array | None = None) -> Array:
    """Return a point from which to start a fit that has no earlier fit to go on.

    In a few rounds, all recruitments are scaled together to match the surveys, and each capture
    rate is scaled to match its year's catch. They start from `cell_logs`, the log of each estimated
    recruitment and rate, or else from the same value in every year.
    Deviations are left as they are.
    """
    model = problem.model
    is_deviation = model.has_deviations[problem.cell_columns]
    is_recruitment = (problem.cell_columns == RECRUITMENT_COLUMN) & ~is_deviation
    if cell_logs is None:
        logs = np.where(is_recruitment | is_deviation, 0.0, np.log(FIRST_RATE))
    else:
        logs = cell_logs.copy()
    unused_means = np.zeros(len(model.yearly_sd))
    for round_number in range(_COLD_ROUNDS):
        point = np.concatenate([stock_coordinates, unused_means, logs])
        yearly = problem.yearly(point)
        recruitment, capture_rates = yearly[:, RECRUITMENT_COLUMN], yearly[:, model.fleet_columns]
        values, factors = problem.values(point), yearly[:, model.factor_columns]
        rates, path = replay(model.population, values, capture_rates, recruitment, factors)
        expected = _predictor(model, rates, path, capture_rates)
        totals = problem.observations.totals[: len(yearly)]

        surveys = _log_misfit(model, model.indices, totals, expected)
        logs[is_recruitment] += surveys.weighted_sum.sum() / surveys.weights.sum()
        if round_number == 0:
            continue  # catches say nothing of rates until the stock is about the right size
        for column, names in enumerate(model.catches.values(), FIRST_FLEET_COLUMN):
            correction_by_year = _log_misfit(model, names, totals, expected).mean()
            of_fleet = (problem.cell_columns == column) & ~is_deviation
            corrected = logs[of_fleet] + correction_by_year[problem.cell_rows[of_fleet]]
            logs[of_fleet] = np.minimum(corrected, 0.0)  # a rate of at most 1
    return with_means(problem, stock_coordinates, logs)


def own_values(problem: Problem) -> Array:
    """Return the point that holds the stock's own parameters and yearly values.

    A cell for which it has no value above 0, such as one after its history, starts at a mean.
    """
    model, population = problem.model, problem.model.population
    recruitment = population.history_series(
        model.stock.recruitment.history, *RECRUITMENT.split(".")
    )
    factors = factors_of(model.stock, len(recruitment))
    history = np.column_stack([recruitment, model.assumed_rates, factors])
    relative = history / model.column_means(population.values)
    usual = np.where(model.has_deviations, 1.0, FIRST_RATE)
    if not model.has_deviations[RECRUITMENT_COLUMN] and recruitment.any():
        usual[RECRUITMENT_COLUMN] = recruitment.mean()
    later = np.zeros((len(problem.observations.given), len(usual)))
    table = np.vstack([relative, later])
    cell_logs = np.log(np.where(table > 0, table, usual).ravel()[problem.cells])
    return with_means(problem, model.estimated.coordinates(population.values), cell_logs)


def with_means(problem: Problem, stock_coordinates: Array, cell_logs: Array) -> Array:
    """Return the point with these parts, and with each yearly column's mean taken from its logs."""
    means = np.zeros(len(problem.model.yearly_sd))
    for column in np.unique(problem.cell_columns):
        if not problem.model.has_deviations[column]:
            means[column] = cell_logs[problem.cell_columns == column].mean()
    return np.concatenate([stock_coordinates, means, cell_logs])
