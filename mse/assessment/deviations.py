"""Columns of the yearly table that a fit estimates as deviations about a mean of the stock's.

An entry of such a column is mean x exp(deviation). `Problem` explains the table and its cells.

| Column | Its mean |
| Recruitment, with `recruitment.deviations` | The parameter `recruitment.deviations.mean` |
| A capture rate, with `mean_rate` | That parameter |
| A fleet's `female_factor` | 1, since the fleet's `relative_rate` is the mean |
| `recruitment.sex_factor` | Whatever makes the logs of its estimated entries sum to 0 |
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations
from mse.common.arrays import Array
from mse.population.yearly import SEX_FACTOR

if TYPE_CHECKING:
    from mse.autodiff import Tape


@lru_cache(maxsize=16)
def _tape_of_means(model: AssessmentModel) -> "Tape":
    """Record the log of each column's mean, as a function of the stock's coordinates."""
    from mse.autodiff import Tape, xp  # Numba is slow to import

    def log_means(coordinates: Array) -> Array:
        values = model.estimated.fill(model.population.values, coordinates, xp)
        return np.array([xp.log(mean) for mean in model.column_means(values)], object)

    return Tape.of(log_means, input_count=len(model.estimated.names))


class Means:
    """Multiplies the deviations in one fit's yearly table by their means, with the gradient."""

    def __init__(self, model: AssessmentModel, observations: Observations, cells: Array) -> None:
        from mse.autodiff import TapeRun

        self._run = TapeRun(_tape_of_means(model))
        self._stock_part = slice(0, len(model.estimated.names))
        is_filled = observations.estimated | (observations.copies >= 0)
        self._is_relative = (is_filled | observations.at_mean) & model.has_deviations
        keys = np.array(model.yearly_keys)
        self._is_centred_column = keys == SEX_FACTOR
        self._centred = model.fixed_count + np.flatnonzero(keys[cells % len(keys)] == SEX_FACTOR)

    def log_means(self, point: Array) -> Array:
        """Return the log of each column's mean at a point; 0 for a column that has none."""
        logs = self._run.forward(point[self._stock_part])
        if self._centred.size:
            logs[self._is_centred_column] = -point[self._centred].mean()
        return logs

    def multiply(self, table: Array, point: Array) -> None:
        """Turn the table's exp(deviation) into mean x exp(deviation), in place."""
        np.multiply(table, np.exp(self.log_means(point)), out=table, where=self._is_relative)

    def add_gradient(self, table: Array, by_table: Array, gradient: Array) -> None:
        """Add to a gradient by the point what comes through the means of the last `multiply`."""
        by_log_means = (table * by_table * self._is_relative).sum(axis=0)
        gradient[self._stock_part] += self._run.backward(by_log_means)
        if self._centred.size:
            gradient[self._centred] -= by_log_means[self._is_centred_column] / self._centred.size

    def recentred(self, point: Array, cell_columns: Array, columns: range) -> Array:
        """Return a point with the same table, but with these columns' deviations summing to 0.

        Their means take up the difference, as far as the stock's estimated parameters let them.
        """
        before = self.log_means(point)
        cells = slice(len(point) - len(cell_columns), None)
        columns_in_use = [column for column in columns if column in cell_columns]
        shifts = [point[cells][cell_columns == column].mean() for column in columns_in_use]
        slopes = [self._run.backward(seed) for seed in np.eye(len(before))[columns_in_use]]
        moved = point.copy()
        if columns_in_use:
            moved[self._stock_part] += np.linalg.lstsq(np.array(slopes), shifts)[0]
            moved[cells] -= (self.log_means(moved) - before)[cell_columns]
        return moved

    def add_centring(self, point: Array, gradient: Array) -> float:
        """Return a term that holds the mean of the centred coordinates at 0, and add its gradient.

        That mean has no effect on the table, so nothing else would hold it, and the term is 0 at
        any optimum.
        """
        if not self._centred.size:
            return 0.0
        mean = point[self._centred].mean()
        gradient[self._centred] += mean
        return float(self._centred.size * mean**2 / 2)
