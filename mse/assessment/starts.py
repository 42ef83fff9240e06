"""Starting values for a fit, and for its inverse Hessian, from the data and the priors alone.

`Problem` explains the point, the yearly table and its cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.assessment.model import (
    FIRST_FLEET_COLUMN,
    FLEET_COLUMNS,
    RECRUITMENT_COLUMN,
    AssessmentModel,
)
from mse.assessment.problem import Problem
from mse.common.arrays import Array
from mse.population.prediction import delay_of, predict
from mse.population.rates import Rates
from mse.population.year import YearPath, mortality_of, replay, run_year
from mse.reference.view import Trajectory

FIRST_RATE = 0.05  # the first guess at a capture rate
_HIGHEST_RATE = 5.0
_COLD_ROUNDS = 6
_NEW_RATE_ROUNDS = 2
_SMALL_SHARE = 0.85  # "small" classes are those that take this share of the recruits
_RECRUITMENT_VARIANCE = 0.1  # the least that is assumed of a new log recruitment
_TIED_YEARS = 3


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

    `totals` is (year, series), or one year's row. A value that is 0 or absent has no weight.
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
    """
    model = problem.model
    is_recruitment = problem.cell_columns == RECRUITMENT_COLUMN
    if cell_logs is None:
        logs = np.where(is_recruitment, 0.0, np.log(FIRST_RATE))
    else:
        logs = cell_logs.copy()
    unused_means = np.zeros(len(model.yearly_sd))
    for round_number in range(_COLD_ROUNDS):
        point = np.concatenate([stock_coordinates, unused_means, logs])
        yearly = problem.yearly(point)
        recruitment, capture_rates = yearly[:, RECRUITMENT_COLUMN], yearly[:, FLEET_COLUMNS]
        rates, path = replay(model.population, problem.values(point), capture_rates, recruitment)
        expected = _predictor(model, rates, path, capture_rates)
        totals = problem.observations.totals[: len(yearly)]

        surveys = _log_misfit(model, model.indices, totals, expected)
        logs[is_recruitment] += surveys.weighted_sum.sum() / surveys.weights.sum()
        if round_number == 0:
            continue  # catches say nothing of rates until the stock is about the right size
        for column, names in enumerate(model.catches.values(), FIRST_FLEET_COLUMN):
            correction_by_year = _log_misfit(model, names, totals, expected).mean()
            of_fleet = problem.cell_columns == column
            corrected = logs[of_fleet] + correction_by_year[problem.cell_rows[of_fleet]]
            logs[of_fleet] = np.minimum(corrected, 0.0)  # a rate of at most 1
    return with_means(problem, stock_coordinates, logs)


def with_means(problem: Problem, stock_coordinates: Array, cell_logs: Array) -> Array:
    """Return the point with these parts, and with each yearly column's mean taken from its logs."""
    means = np.zeros(len(problem.model.yearly_sd))
    for column in np.unique(problem.cell_columns):
        means[column] = cell_logs[problem.cell_columns == column].mean()
    return np.concatenate([stock_coordinates, means, cell_logs])


def extend(problem: Problem, known: Array, earlier: Trajectory) -> Array:
    """Return a refit's starting point: `known`, from the `earlier` fit, and then the new cells.

    The earlier stock is run on a year at a time. Each new capture rate is set to give the reported
    catch, and each new recruitment to give the share of small animals in the next survey.
    """
    known_cells = len(known) - problem.model.fixed_count
    new_rows, new_columns = problem.cell_rows[known_cells:], problem.cell_columns[known_cells:]
    column_means = known[problem.means_part]
    point = np.concatenate([known, column_means[new_columns]])
    if not new_rows.size:
        return point

    numbers_by_row = dict(enumerate(earlier.numbers))
    first_row = min(new_rows.min(), len(earlier.numbers) - 1)
    for row in range(first_row, new_rows.max() + 1):
        coordinate_by_column = {
            int(new_columns[cell]): len(known) + int(cell)
            for cell in np.flatnonzero(new_rows == row)
        }
        recruitment_coordinate = coordinate_by_column.pop(RECRUITMENT_COLUMN, None)
        year = _NewYear(problem, earlier, row, numbers_by_row[row])
        year.match_catches(point, coordinate_by_column)
        if recruitment_coordinate is not None:
            year.match_recruits(point, recruitment_coordinate)
        numbers_by_row.setdefault(row + 1, year.final_numbers)
    return point


class _NewYear:
    """One year, from given `numbers`, for whose new rates and recruitment a refit needs a start.

    `match_catches` comes first. After each method, `final_numbers` are those at the year's end.
    """

    def __init__(self, problem: Problem, earlier: Trajectory, row: int, numbers: Array) -> None:
        self._problem = problem
        self._row = row
        self._numbers = numbers
        year = problem.model.stock.first_year + row
        self._rates = earlier.rates_in(year)
        self._next_rates = earlier.rates_in(year + 1)

    def match_catches(self, point: Array, coordinate_by_column: dict[int, int]) -> None:
        """Move these log capture rates in `point` until they about give the year's catches."""
        model, population = self._problem.model, self._problem.model.population
        totals = self._problem.observations.totals[self._row]
        for _ in range(_NEW_RATE_ROUNDS):
            yearly = self._problem.yearly(point)[self._row]
            capture_rates = yearly[FLEET_COLUMNS]
            self._recruitment = yearly[RECRUITMENT_COLUMN]
            self._mortality = mortality_of(population, self._rates, capture_rates)
            path = run_year(
                population, self._rates, self._numbers, self._mortality, self._recruitment
            )
            expected = _predictor(model, self._rates, path, capture_rates)
            for column, coordinate in coordinate_by_column.items():
                fleet = population.fleets[column - FIRST_FLEET_COLUMN]
                correction = _log_misfit(model, model.catches[fleet], totals, expected).mean()
                point[coordinate] = min(point[coordinate] + correction, np.log(_HIGHEST_RATE))
        self.final_numbers = path.moments[-1]

    def match_recruits(self, point: Array, coordinate: int) -> None:
        """Set this log recruitment in `point` to what the next survey suggests, if there is one.

        It is kept within two sds of the mean.
        """
        problem, model = self._problem, self._problem.model
        # Numbers at the year's end = others + recruitment x per_recruit.
        empty_stock = 0 * self.final_numbers
        per_recruit = run_year(
            model.population, self._rates, empty_stock, self._mortality, np.array(1.0)
        ).moments[-1]
        others = self.final_numbers - self._recruitment * per_recruit
        seen = _recruitment_seen(problem, self._row + 1, self._next_rates, others, per_recruit)
        if seen is not None:
            mean = point[problem.means_part][RECRUITMENT_COLUMN]
            spread = 2 * model.yearly_sd[RECRUITMENT_COLUMN]
            point[coordinate] = np.clip(np.log(max(seen, 1e-300)), mean - spread, mean + spread)
        self.final_numbers = others + np.exp(point[coordinate]) * per_recruit


def _small_classes(recruits: Array) -> Array:
    """Return a mask of the smallest classes, which hold most recruits of (sex, stage, size)."""
    by_size = recruits.sum(axis=(0, 1))
    in_smaller_classes = np.cumsum(by_size) - by_size
    return np.asarray(in_smaller_classes < _SMALL_SHARE * by_size.sum())


def _recruitment_seen(
    problem: Problem, row: int, rates: Rates, others: Array, per_recruit: Array
) -> float | None:
    """Return the recruitment that gives small animals the share that they had in the survey.

    The stock at the start of the year `row` is `others` + recruitment x `per_recruit`, each as
    (sex, stage, size). The result is None if no size composition of that moment can tell.
    """
    model, population = problem.model, problem.model.population
    small = _small_classes(per_recruit)
    both_parts = YearPath([np.stack([others, per_recruit])], [])
    shortfall, gain_per_recruit = 0.0, 0.0
    for name, rows in model.compositions.items():
        series = model.stock.data[name]
        counts = problem.observations.counts[row, rows]
        if delay_of(population, series) or not counts.any():
            continue
        # The share is right when the sum of numbers x (is small - observed share) is 0.
        observed_share = counts[:, small].sum() / counts.sum()
        sampled = predict(population, series, rates, both_parts, np.empty(0))
        excess_of_others, excess_per_recruit = (sampled * (small - observed_share)).sum(axis=(1, 2))
        shortfall -= excess_of_others
        gain_per_recruit += excess_per_recruit
    return shortfall / gain_per_recruit if gain_per_recruit > 0 else None


def rough_variances(problem: Problem, cells: Array, earlier: Trajectory) -> Array:
    """Guess the variance of each of these new cells' logs, for the inverse Hessian's diagonal.

    A variance is 1 / (the precision of the prior + that of the data).
    """
    model = problem.model
    variances = []
    for cell in cells:
        row, column = divmod(cell, len(model.yearly_sd))
        if column == RECRUITMENT_COLUMN:
            variances.append(_recruitment_variance(problem, row, earlier))
        else:
            fleet = model.population.fleets[column - FIRST_FLEET_COLUMN]
            prior_variance = model.yearly_sd[column] ** 2
            precision = sum(model.stock.data[name].log_sd ** -2 for name in model.catches[fleet])
            variances.append(1 / (1 / prior_variance + precision))
    return np.array(variances)


def _recruitment_variance(problem: Problem, row: int, earlier: Trajectory) -> float:
    """Guess the variance of one year's log recruitment, from the small animals measured since."""
    model, observations = problem.model, problem.observations
    prior_variance = float(model.yearly_sd[RECRUITMENT_COLUMN] ** 2)
    later_indices = observations.totals[row + 1 :, model.columns_of(model.indices)]
    if not (later_indices > 0).any():
        return prior_variance
    small = _small_classes(earlier.rates_in(earlier.end).recruit_shares)
    measured = observations.counts[row + 1 :, :, small].sum()
    variance = max(_RECRUITMENT_VARIANCE, 1 / (1 / prior_variance + measured))
    return float(min(variance, prior_variance))


def tie_to_recent_rates(problem: Problem, inverse_hessian: Array, new: Array) -> None:
    """Give each new directed capture rate the covariances of its fleet's last few, in place.

    A directed rate is its catch over the biomass, so it shares the errors of those before it. It
    is taken as their mean plus an error of its own, which keeps the matrix positive definite.
    `new` are coordinates of the point. Only the upper triangle of `inverse_hessian` is used.
    """
    model = problem.model
    for coordinate in new.tolist():
        cell = coordinate - model.fixed_count
        column = problem.cell_columns[cell]
        if column == RECRUITMENT_COLUMN:
            continue
        is_directed = model.population.directed[column - FIRST_FLEET_COLUMN]
        earlier_cells = np.flatnonzero(problem.cell_columns[:cell] == column)
        recent = model.fixed_count + earlier_cells[-_TIED_YEARS:]
        if is_directed and recent.size:
            covariances = [_symmetric_row(inverse_hessian, row, coordinate) for row in recent]
            inverse_hessian[:coordinate, coordinate] = sum(covariances) / len(recent)
            inverse_hessian[coordinate, coordinate] += inverse_hessian[recent, coordinate].mean()


def _symmetric_row(upper: Array, row: int, length: int) -> Array:
    """Return the first `length` entries of a row of a symmetric matrix, from its upper triangle."""
    return np.append(upper[:row, row], upper[row, row:length])
