"""The function that one fit minimises: the negative log posterior, with its gradient."""

import importlib
import math

import numpy as np

from mse.assessment.deviations import Means
from mse.assessment.model import RECRUITMENT_COLUMN, AssessmentModel
from mse.assessment.observations import Observations
from mse.assessment.penalties import has_penalties
from mse.assessment.yearly_values import Yearly
from mse.common.arrays import Array
from mse.reference.trajectory import Trajectory

_ENGINES = {"adjoint": "mse.assessment.recorded_objective", "jax": "mse.assessment.jax_objective"}
_MEAN_SD = 100.0  # only keeps the mean of a fleet that never fishes from being undefined
_DIE_OFF_MEAN_SD = 1.0
MISSING_RATE_SD = 1.5  # of a log rate with no catch, in a fit that gives capture rates no prior


class Problem:
    """The negative log posterior of a model and its data, as a function of one vector, the *point*.

    The yearly table holds recruitment, capture rates and any factors, as (year, column), and a
    *cell* is a position in the flattened table. The point has three parts, which these slices pick:

        stock_part: The coordinates of the stock's estimated parameters.
        means_part: The mean of the logs in each column of the table, unless it has deviations.
        cells_part: The log of each estimated cell, or its deviation, in the order of `cells`.

    The `earlier_cells` of a previous fit come first and keep their order, so that its inverse
    Hessian only has to grow at its end.
    """

    def __init__(
        self, model: AssessmentModel, observations: Observations, earlier_cells: Array | None = None
    ) -> None:
        self.model = model
        self.observations = observations
        self.evaluations = 0
        self.cells = _estimated_cells(observations, earlier_cells)
        self.cell_rows, self.cell_columns = np.divmod(self.cells, len(model.yearly_sd))
        self.size = model.fixed_count + len(self.cells)
        self.stock_part = slice(0, len(model.estimated.names))
        self.means_part = slice(self.stock_part.stop, model.fixed_count)
        self.cells_part = slice(model.fixed_count, None)

        coordinate_of_cell = self._coordinate_of_each_cell()
        self._filled_cells = np.flatnonzero(coordinate_of_cell >= 0)
        self._filled_from = coordinate_of_cell[self._filled_cells]

        self._prior_mean = np.concatenate([model.estimated.mean, np.zeros(len(model.yearly_sd))])
        means_sd = np.where(model.is_die_off, _DIE_OFF_MEAN_SD, _MEAN_SD)
        cells_sd = model.yearly_sd[self.cell_columns]
        self._prior_precision = np.concatenate([model.estimated.sd, means_sd, cells_sd]) ** -2
        self._mean_coordinates = self.means_part.start + self.cell_columns
        self._contrasts = self._missing_rate_contrasts()

        # Numba and JAX are slow to import, so each is loaded only when a fit needs it.
        self._loops = importlib.import_module("mse.assessment.point_loops")
        engine = importlib.import_module(_ENGINES[model.gradient])
        self._likelihood = engine.DataLikelihood(model, observations)
        self._penalties = engine.Penalties(model, observations) if has_penalties(model) else None
        self.means = Means(model, observations, self.cells) if model.has_deviations.any() else None
        self._ended = observations.year - model.stock.first_year  # how many years
        self._last_point: Array | None = None

    def _coordinate_of_each_cell(self) -> Array:
        """Return where in the point each cell of the yearly table finds its log, or -1 if given."""
        coordinates = np.full(self.observations.estimated.size, -1)
        coordinates[self.cells] = self.model.fixed_count + np.arange(len(self.cells))
        copied_from = self.observations.copies.ravel()
        is_copy = copied_from >= 0
        coordinates[is_copy] = coordinates[copied_from[is_copy]]
        return coordinates

    def _missing_rate_contrasts(self) -> Array:
        """Return the matrix that turns a point into its `missing_rate_gaps`."""
        missing = self.observations.missing.ravel()[self.cells]
        has_no_prior = (np.isinf(self.model.yearly_sd) & ~self.model.has_deviations)[
            self.cell_columns
        ]
        uninformed = np.flatnonzero(missing & has_no_prior)
        contrasts = np.zeros((len(uninformed), self.size))
        for contrast, cell in zip(contrasts, uninformed, strict=True):
            same_fleet = self.cell_columns == self.cell_columns[cell]
            known = same_fleet & ~missing
            weights = contrast[self.cells_part]
            weights[known] = -1 / known.sum()
            weights[cell] = 1
        return contrasts

    def missing_rate_gaps(self, point: Array) -> Array:
        """Return how far each log rate with no catch and no prior is from its fleet's known mean.

        Nothing else would hold such a rate, so these gaps get a prior of sd `MISSING_RATE_SD`.
        """
        return np.asarray(self._contrasts @ point)

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the objective and its gradient, or infinity and zeros if either is not finite."""
        self.evaluations += 1
        with np.errstate(all="ignore"):
            value, gradient = self._evaluate(point)
            is_finite = math.isfinite(value + gradient.sum())
        return (float(value), gradient) if is_finite else (np.inf, np.zeros(self.size))

    def _evaluate(self, point: Array) -> tuple[float, Array]:
        """Add up the likelihood, priors and penalties at a point; return the sum and gradient."""
        stock_coordinates = point[self.stock_part]
        yearly = self._padded_table(point)
        value, by_stock, by_yearly, self._last_numbers = self._likelihood(stock_coordinates, yearly)
        self._last_point = point
        if self._penalties:
            penalties = self._penalties(stock_coordinates, yearly[: self._ended])
            value += penalties.value
            by_stock += penalties.stock_gradient
            by_yearly[: self._ended] += penalties.yearly_gradient

        gradient = self._by_coordinates(yearly, by_yearly)
        gradient[self.stock_part] = by_stock
        if self.means:
            self.means.add_gradient(yearly, by_yearly, gradient)
            value += self.means.add_centring(point, gradient)
        value += self._loops.add_normal_priors(
            point, self._prior_mean, self._mean_coordinates, self._prior_precision, gradient
        )
        if self._contrasts.size:
            gaps = self.missing_rate_gaps(point) / MISSING_RATE_SD
            value += float(gaps @ gaps) / 2
            gradient += gaps @ self._contrasts / MISSING_RATE_SD
        return value, gradient

    def first_row_touched_by(self, rows: Array, earlier: Trajectory) -> int:
        """Return the first row on which new cells in these rows bear, within an `earlier` fit."""
        first_row = max(rows.min() - self.model.years_of_spawning_before, 0)
        return int(min(first_row, len(earlier.numbers) - 1))

    def gradient_of_late_data(self, point: Array, first_row: int, numbers: Array) -> Array:
        """Return the data's gradient by the cells, for the years from `first_row` on.

        `numbers` are those at the start of that year. The priors of deviations are penalties, so
        those are added if there are any. This does not count as an evaluation.
        """
        yearly = self._padded_table(point)
        by_yearly = np.zeros(yearly.shape)
        by_yearly[first_row:] = self._likelihood.by_late_cells(
            point[self.stock_part], yearly, first_row, numbers
        )
        if self.means and self._penalties:
            penalties = self._penalties(point[self.stock_part], yearly[: self._ended])
            by_yearly[: self._ended] += penalties.yearly_gradient
        self._last_point = None  # its numbers have been written over
        return self._by_coordinates(yearly, by_yearly)

    def _padded_table(self, point: Array) -> Array:
        """Return the yearly table at a point, with a row for every year of the observations."""
        if point.shape != (self.size,):  # the compiled loops check no index
            raise ValueError(f"a point should have {self.size} coordinates, not {len(point)}")
        table = self.observations.given.copy()
        self._loops.fill_cells(table.ravel(), self._filled_cells, self._filled_from, point)
        if self.means:
            self.means.multiply(table, point)
        return table

    def _by_coordinates(self, yearly: Array, by_yearly: Array) -> Array:
        """Turn a gradient by the yearly table into one by the point."""
        gradient = np.zeros(self.size)
        self._loops.add_gradient_by_cells(
            yearly.ravel(), self._filled_cells, self._filled_from, by_yearly.ravel(), gradient
        )
        return gradient

    def values(self, point: Array) -> Array:
        """Return the stock's whole parameter vector at a point, on the natural scale."""
        model = self.model
        return np.asarray(model.estimated.fill(model.population.values, point[self.stock_part]))

    def yearly(self, point: Array) -> Array:
        """Return the yearly table at a point, as (year, column), in the years that have ended."""
        return self._padded_table(point)[: self._ended]

    def for_penalties(self, point: Array) -> Yearly:
        estimated = self.observations.estimated[: self._ended] * 1.0
        return Yearly(self.yearly(point), estimated, self.observations.year)

    def trajectory(self, point: Array, kind: type[Trajectory] = Trajectory) -> Trajectory:
        """Return the stock's history at a point: its parameters, numbers, rates and recruits."""
        if point is not self._last_point:
            self(point)  # which leaves the numbers in `_last_numbers`
        yearly = self.yearly(point)
        return kind(
            population=self.model.population,
            values=self.values(point),
            numbers=self._last_numbers[: len(yearly) + 1].copy(),
            capture_rates=yearly[:, self.model.fleet_columns],
            recruitment=yearly[:, RECRUITMENT_COLUMN],
            factors=yearly[:, self.model.factor_columns],
        )


def _estimated_cells(observations: Observations, earlier_cells: Array | None) -> Array:
    """Return the estimated cells of the yearly table, with any that an earlier fit had first."""
    wanted = observations.estimated.flatten()
    kept = np.empty(0, int) if earlier_cells is None else earlier_cells[wanted[earlier_cells]]
    wanted[kept] = False
    return np.concatenate([kept, np.flatnonzero(wanted)])
