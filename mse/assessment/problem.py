"""One year's fit as the optimiser sees it: a function of the live parameters alone."""

import numpy as np

from mse.arrays import Array
from mse.assessment.backend import start_jax
from mse.assessment.model import AssessmentModel
from mse.assessment.objective import compiled
from mse.assessment.observations import Observations
from mse.reference.view import Trajectory


class Problem:
    """The vector holds the stock's parameters, the yearly means, then the log of each cell.

    Cells that an earlier fit had keep their order, so its curvature grows only at its end.
    """

    def __init__(
        self, model: AssessmentModel, observations: Observations, earlier_cells: Array | None = None
    ) -> None:
        self.model, self.observations = model, observations
        self.evaluations = 0
        wanted = np.flatnonzero(observations.estimated)
        kept = wanted[:0] if earlier_cells is None else earlier_cells[np.isin(earlier_cells, wanted)]
        self.cells = np.concatenate([kept, wanted[~np.isin(wanted, kept)]])
        self.size = model.fixed_count + len(self.cells)

        source = np.full(observations.estimated.size, -1)
        source[self.cells] = model.fixed_count + np.arange(len(self.cells))
        copies = observations.copies.ravel()
        source[copies >= 0] = source[copies[copies >= 0]]
        self._is_free = (source >= 0).reshape(observations.estimated.shape)
        # Cells that are not free read a zero, appended after the vector.
        self._source = np.concatenate([np.arange(model.fixed_count), np.where(source < 0, self.size, source)])

        self._jax = start_jax()
        self._function = compiled(model, len(observations.totals))
        totals = np.nan_to_num(observations.totals)
        data = totals, observations.compositions, observations.estimated, self._is_free, observations.given
        with self._jax.enable_x64(True):
            self._data = self._jax.device_put(data, self._jax.devices("cpu")[0])
        self._last_point: Array | None = None

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The objective and its gradient; infinity where either is not finite."""
        self.evaluations += 1
        with self._jax.enable_x64(True):
            packed, self._numbers = self._function(np.append(point, 0)[self._source], self._data)
        packed, self._last_point = np.asarray(packed), point
        if not np.isfinite(packed).all():
            return np.inf, np.zeros(self.size)
        return float(packed[0]), np.bincount(self._source, packed[1:], self.size + 1)[:-1]

    def values(self, point: Array) -> Array:
        estimated = self.model.estimated
        return np.asarray(estimated.fill(self.model.population.values, point[: len(estimated.names)]))

    def yearly(self, point: Array) -> Array:
        """(year, column), for the years that have ended."""
        logs = np.append(point, 0)[self._source[self.model.fixed_count :]]
        table = np.where(self._is_free, np.exp(logs).reshape(self._is_free.shape), self.observations.given)
        return table[: self.observations.year - self.model.stock.first_year]

    def trajectory(self, point: Array) -> Trajectory:
        if point is not self._last_point:
            self(point)
        yearly = self.yearly(point)
        numbers = np.array(self._numbers)[: len(yearly) + 1]
        return Trajectory(self.model.population, self.values(point), numbers, yearly[:, 1:], yearly[:, 0])
