"""The cold fit of a history, and each later year's refit with its fallbacks."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.assessment import starts
from mse.assessment.die_offs import Residual, latest_residual
from mse.assessment.late_catches import stand_ins
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import StandIn, arrange
from mse.assessment.optimiser import (
    Optimum,
    Stopping,
    approach,
    bfgs,
    fresh_inverse_hessian,
    polish,
)
from mse.assessment.priors import Estimated
from mse.assessment.problem import Problem
from mse.data import Data
from mse.reference import Conditions, StockView, Trajectory

_AUDIT = Stopping(tolerance=1e-9, max_evaluations=200)
_JITTER = 0.3  # of each prior sd


@dataclass(frozen=True, eq=False)
class Fit:
    model: AssessmentModel
    year: int
    cells: Array
    optimum: Optimum
    trajectory: Trajectory
    evaluations: int
    fallback: int  # 0 if none was needed, 1 for a fresh Hessian, 2 for a cold fit
    die_offs: tuple[int, ...] = ()
    latest_survey: Residual | None = None
    stand_ins: tuple[StandIn, ...] = ()

    def view(self) -> StockView:
        """Reference points expect bycatch to go on, but not a die-off."""
        trajectory, view = self.trajectory, self.trajectory.view(self.year)
        if not self.die_offs:
            return view
        lasting = trajectory.recent_rates(self.year) * ~self.model.is_die_off[1:]
        return replace(view, conditions=Conditions(view.population, view.rates, lasting))

    def estimates(self) -> dict[str, float]:
        """The stock's estimated parameters, by name, on their natural scales."""
        estimated = self.model.estimated
        values = self.trajectory.values[estimated.positions].tolist()
        return dict(zip(estimated.names, values, strict=True))


def _fit(problem: Problem, optimum: Optimum, fallback: int) -> Fit:
    trajectory, year = problem.trajectory(optimum.point), problem.observations.year
    model, observations = problem.model, problem.observations
    rows = np.flatnonzero((observations.estimated & model.is_die_off).any(axis=1))
    return Fit(
        model,
        year,
        problem.cells,
        optimum,
        trajectory,
        problem.evaluations,
        fallback,
        tuple((model.stock.first_year + rows).tolist()),
        latest_residual(model, observations, trajectory),
        observations.stand_ins,
    )


def cold_fit(
    model: AssessmentModel, data: Data, year: int, stopping: Stopping, jittered_starts: int = 1
) -> Fit:
    """The best fit from the priors' means and from jitters of them, with its full Hessian."""
    problem = Problem(model, arrange(model, data, year))
    fit = _fit(problem, _best_of(problem, stopping, jittered_starts), 0)
    # What a TAC should have caught can be worked out only from a fit.
    return refit(fit, data, year, stopping) if stand_ins(model, fit.trajectory, data) else fit


def scales(problem: Problem) -> tuple[Array, Array]:
    """For each coordinate: a fair step from a cold start, and how far it may have to go."""
    spread = problem.model.estimated.spread
    others = np.ones(problem.size - len(spread))
    return np.concatenate([spread / 3, 0.5 * others]), np.concatenate([4 * spread, 8 * others])


def jittered(estimated: Estimated, own: Array, count: int) -> list[Array]:
    """The start itself, then others about it."""
    # The jitters are the same in every run: they are part of the method, not of the simulation.
    jitters = np.random.default_rng(0).standard_normal((count, len(own)))
    jitters[0] = 0
    return [estimated.off_bounds(own + _JITTER * estimated.spread * jitter) for jitter in jitters]


def _best_of(problem: Problem, stopping: Stopping, count: int) -> Optimum:
    estimated, (scale, reach), found = problem.model.estimated, scales(problem), []
    for own in jittered(estimated, estimated.mean, count):
        start = starts.cold_start(problem, own)
        near = approach(problem, start, scale, reach)
        found.append(bfgs(problem, near, fresh_inverse_hessian(problem, near), stopping))
    return polish(problem, min(found, key=lambda optimum: optimum.value).point, stopping)


def polished(fit: Fit, data: Data) -> Fit:
    """The same fit, taken further from a fresh Hessian: an audit of the carried one."""
    observations = arrange(fit.model, data, fit.year, fit.die_offs, fit.stand_ins)
    problem = Problem(fit.model, observations, fit.cells)
    point = fit.optimum.point
    return _fit(problem, bfgs(problem, point, fresh_inverse_hessian(problem, point), _AUDIT), 0)


def refit(
    earlier: Fit, data: Data, year: int, stopping: Stopping, die_off: int | None = None
) -> Fit:
    """Fit every parameter to all the data, starting from an earlier fit and its curvature."""
    model = earlier.model
    die_offs = earlier.die_offs if die_off is None else (*earlier.die_offs, die_off)
    late_catches = stand_ins(model, earlier.trajectory, data)
    problem = Problem(model, arrange(model, data, year, die_offs, late_catches), earlier.cells)
    still_estimated = problem.observations.estimated.ravel()[earlier.cells]
    kept = np.concatenate([np.ones(model.fixed_count, bool), still_estimated])
    point = starts.extend(problem, earlier.optimum.point[kept], earlier.trajectory)

    count, carried = int(kept.sum()), earlier.optimum.inverse_hessian
    inverse_hessian = np.zeros((problem.size, problem.size), order="F")
    inverse_hessian[:count, :count] = carried if kept.all() else carried[np.ix_(kept, kept)]
    new = np.arange(count, problem.size)
    inverse_hessian[new, new] = starts.rough_variances(
        problem, problem.cells[new - model.fixed_count], earlier.trajectory
    )
    starts.tie_to_recent_rates(problem, inverse_hessian, new)

    optimum = bfgs(problem, point, inverse_hessian, stopping)
    if optimum.converged:
        return _fit(problem, optimum, 0)
    optimum = bfgs(problem, optimum.point, fresh_inverse_hessian(problem, optimum.point), stopping)
    if optimum.converged:
        return _fit(problem, optimum, 1)
    return _fit(problem, _best_of(problem, stopping, 1), 2)
