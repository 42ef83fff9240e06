"""One year's fit as the optimiser sees it: the negative log posterior of the live parameters."""

import numpy as np

from mse.arrays import Array
from mse.assessment.jax_likelihood import JaxLikelihood
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations
from mse.assessment.penalties import Penalties
from mse.reference.view import Trajectory

_MEAN_SD = 100.0  # only keeps the mean of a fleet that never fishes from being undefined
MISSING_RATE_SD = 1.5  # of a log rate with no catch, in a fit that gives capture rates no prior


class Problem:
    """The vector holds the stock's own parameters, the yearly means, then the log of each cell.

    Cells that an earlier fit had keep their order, so its curvature grows only at its end.
    """

    def __init__(
        self, model: AssessmentModel, observations: Observations, earlier_cells: Array | None = None
    ) -> None:
        from mse.assessment.adjoint import AdjointLikelihood  # Numba is slow to import

        self.model, self.observations = model, observations
        self.evaluations = 0
        wanted = observations.estimated.flatten()
        kept = np.empty(0, int) if earlier_cells is None else earlier_cells[wanted[earlier_cells]]
        wanted[kept] = False
        self.cells = np.concatenate([kept, np.flatnonzero(wanted)])
        self.size = model.fixed_count + len(self.cells)
        self._own = len(model.estimated.names)
        self._columns = self.cells % len(model.yearly_sd)

        source = np.full(observations.estimated.size, -1)
        source[self.cells] = model.fixed_count + np.arange(len(self.cells))
        copies = observations.copies.ravel()
        source[copies >= 0] = source[copies[copies >= 0]]
        self._free = np.flatnonzero(source >= 0)
        self._source = source[self._free]

        means = np.zeros(len(model.yearly_sd))
        self._prior_mean = np.concatenate([model.estimated.mean, means])
        sds = [
            model.estimated.sd,
            np.where(model.is_die_off, 1.0, _MEAN_SD),
            model.yearly_sd[self._columns],
        ]
        self._precision = np.concatenate(sds) ** -2
        self._contrasts = self._missing_rate_contrasts()
        likelihood = AdjointLikelihood if model.gradient == "adjoint" else JaxLikelihood
        self._likelihood = likelihood(model, observations)
        self._penalties = Penalties(model, observations.year) if Penalties.needed(model) else None
        self._last_point: Array | None = None

    def _missing_rate_contrasts(self) -> Array:
        """A row for each missing rate with no prior: its log, less the mean of those known."""
        missing, fixed = self.observations.missing.ravel()[self.cells], self.model.fixed_count
        adrift = np.flatnonzero(missing & np.isinf(self.model.yearly_sd[self._columns]))
        contrasts = np.zeros((len(adrift), self.size))
        for contrast, cell in zip(contrasts, adrift, strict=True):
            known = (self._columns == self._columns[cell]) & ~missing
            contrast[fixed:][known] = -1 / known.sum()
            contrast[fixed + cell] = 1
        return contrasts

    def missing_rate_gaps(self, point: Array) -> Array:
        return np.asarray(self._contrasts @ point)

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The objective and its gradient; infinity where either is not finite."""
        self.evaluations += 1
        fixed = self.model.fixed_count
        with np.errstate(all="ignore"):
            yearly = self._table(point)
            data = self._likelihood(point[: self._own], yearly)
            self._last_point, self._numbers = point, data.numbers
            # The quadratic priors; those of the cells are about their column's estimated mean.
            offset = point - np.concatenate([self._prior_mean, point[self._own + self._columns]])
            gradient = self._precision * offset
            value = data.value + offset @ gradient / 2
            gradient[self._own : fixed] -= np.bincount(
                self._columns, gradient[fixed:], fixed - self._own
            )
            gradient[: self._own] += data.own_gradient
            if self._contrasts.size:
                gaps = self.missing_rate_gaps(point) / MISSING_RATE_SD
                value += gaps @ gaps / 2
                gradient += gaps @ self._contrasts / MISSING_RATE_SD
            by_log = data.yearly_gradient * yearly
            if self._penalties:
                penalty, by_own, by_recruitment = self._penalties(point[: self._own], yearly[:, 0])
                value += penalty
                gradient[: self._own] += by_own
                by_log[: len(by_recruitment), 0] += (
                    by_recruitment * yearly[: len(by_recruitment), 0]
                )
            gradient += np.bincount(self._source, by_log.ravel()[self._free], self.size)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(self.size)
        return float(value), gradient

    def _table(self, point: Array) -> Array:
        table = self.observations.given.copy()
        table.ravel()[self._free] = np.exp(point[self._source])
        return table

    def values(self, point: Array) -> Array:
        return np.asarray(
            self.model.estimated.fill(self.model.population.values, point[: self._own])
        )

    def yearly(self, point: Array) -> Array:
        """(year, column), for the years that have ended."""
        return self._table(point)[: self.observations.year - self.model.stock.first_year]

    def trajectory(self, point: Array) -> Trajectory:
        if point is not self._last_point:
            self(point)
        yearly = self.yearly(point)
        numbers = self._numbers[: len(yearly) + 1].copy()
        return Trajectory(
            self.model.population, self.values(point), numbers, yearly[:, 1:], yearly[:, 0]
        )
