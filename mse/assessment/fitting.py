"""Fitting within a simulation: the first fit to the history, then a quick refit each year."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.assessment import new_cells, starts
from mse.assessment.die_offs import Residual, latest_residual
from mse.assessment.late_catches import stand_ins
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import StandIn, arrange
from mse.assessment.optimiser import (
    Objective,
    Optimum,
    Stopping,
    approach,
    bfgs,
    bfgs_from_fresh_hessian,
    polish,
)
from mse.assessment.phases import phases_of, through_phases
from mse.assessment.priors import Estimated
from mse.assessment.problem import Problem
from mse.common.arrays import Array
from mse.interfaces.data import Data
from mse.reference import StockView, Trajectory
from mse.reference.fitted import FittedTrajectory

_AUDIT = Stopping(tolerance=1e-9, max_evaluations=200)
_JITTER = 0.3  # of each prior sd

# The values of `Fit.fallback`.
_NO_FALLBACK = 0
_FRESH_HESSIAN = 1
_COLD_FIT = 2


@dataclass(frozen=True, eq=False)
class Fit:
    """A model fitted to the data known at the start of `year`, with all that its refit needs."""

    model: AssessmentModel
    year: int
    cells: Array  # the estimated recruitments and capture rates: see `Problem`
    optimum: Optimum
    trajectory: Trajectory  # the estimated history of the stock
    evaluations: int  # of the objective
    fallback: int  # 0 if none was needed, 1 for a fresh Hessian, 2 for a cold fit
    die_offs: tuple[int, ...] = ()  # the years in which one is estimated
    latest_survey: Residual | None = None
    stand_ins: tuple[StandIn, ...] = ()  # for catches that have yet to be reported

    def view(self) -> StockView:
        """Return the stock as the fit believes it to be at the start of `year`.

        Its reference points expect recent bycatch to go on, but not a die-off.
        """
        view = self.trajectory.view(self.year)
        if not self.die_offs:
            return view
        is_real_fleet = ~self.model.is_die_off[self.model.fleet_columns]
        lasting_rates = self.trajectory.recent_rates(self.year) * is_real_fleet
        return replace(view, conditions=self.trajectory.conditions(self.year, lasting_rates))

    def estimates(self) -> dict[str, float]:
        """Return the stock's estimated parameters, by name, on their natural scales."""
        return self.model.estimated.by_name(self.trajectory.values)


def _fit_at(problem: Problem, optimum: Optimum, fallback: int = _NO_FALLBACK) -> Fit:
    """Gather what is kept of a problem once it has been minimised."""
    model, observations = problem.model, problem.observations
    trajectory = problem.trajectory(optimum.point, FittedTrajectory)
    has_die_off = (observations.estimated & model.is_die_off).any(axis=1)
    die_off_years = model.stock.first_year + np.flatnonzero(has_die_off)
    return Fit(
        model=model,
        year=observations.year,
        cells=problem.cells,
        optimum=optimum,
        trajectory=trajectory,
        evaluations=problem.evaluations,
        fallback=fallback,
        die_offs=tuple(die_off_years.tolist()),
        latest_survey=latest_residual(model, observations, trajectory),
        stand_ins=observations.stand_ins,
    )


def cold_fit(
    model: AssessmentModel, data: Data, year: int, stopping: Stopping, jittered_starts: int = 1
) -> Fit:
    """Fit the data known at the start of `year`, with no earlier fit to start from.

    It returns the best of `jittered_starts` fits. The first starts from the priors' means, and the
    others from random points near them. An `accepted` stock is fitted from its own values alone.
    """
    problem = Problem(model, arrange(model, data, year))
    fit = _fit_at(problem, _best_cold_optimum(problem, stopping, jittered_starts))
    # A catch that has yet to be reported gets a stand-in: what its TAC should have caught. That
    # takes a fitted stock. So fit again; `refit` works out the stand-ins from the fit it is given.
    if stand_ins(model, fit.trajectory, data):
        return refit(fit, data, year, stopping)
    return fit


class SearchRange(NamedTuple):
    """For each coordinate, how the optimiser may move from a cold start."""

    scale: Array  # a fair first step
    reach: Array  # the furthest that it may have to go


def search_range(problem: Problem) -> SearchRange:
    """Return steps and limits that follow the stock's priors, and are fixed for the yearly logs."""
    spread = problem.model.estimated.spread
    yearly = np.ones(problem.size - len(spread))
    return SearchRange(
        scale=np.concatenate([spread / 3, 0.5 * yearly]),
        reach=np.concatenate([4 * spread, 8 * yearly]),
    )


def near_an_optimum(problem: Problem, objective: Objective, start: Array, free: Array) -> Array:
    """Move the `free` coordinates of a start, which `objective` takes, to near an optimum."""
    phases = phases_of(problem)[free]
    if len(set(phases.tolist())) > 1:
        return through_phases(objective, start[free], phases)
    search = search_range(problem)
    return approach(objective, start[free], search.scale[free], search.reach[free])


def jittered(estimated: Estimated, centre: Array, count: int) -> list[Array]:
    """Return `count` starts for the stock's coordinates: `centre`, then random points near it."""
    # The jitters are the same in every run: they are part of the method, not of the simulation.
    draws = np.random.default_rng(0).standard_normal((count, len(centre)))
    draws[0] = 0
    return [estimated.off_bounds(centre + _JITTER * estimated.spread * draw) for draw in draws]


def _best_cold_optimum(problem: Problem, stopping: Stopping, start_count: int) -> Optimum:
    """Minimise from several starts about the priors' means; polish the lowest and return it."""
    estimated = problem.model.estimated
    if problem.model.stock.accepted:
        start = starts.own_values(problem)
        start[problem.stock_part] = estimated.off_bounds(start[problem.stock_part])
        return polish(problem, start, stopping)
    optima = []
    for stock_coordinates in jittered(estimated, estimated.mean, start_count):
        start = starts.cold_start(problem, stock_coordinates)
        near = near_an_optimum(problem, problem, start, np.ones(problem.size, bool))
        optima.append(bfgs_from_fresh_hessian(problem, near, stopping))
    best = min(optima, key=lambda optimum: optimum.value)
    return polish(problem, best.point, stopping)


def polished(fit: Fit, data: Data) -> Fit:
    """Return the same fit, taken on from a fresh Hessian to a tighter tolerance.

    A refit judges convergence by the Hessian that it inherits, so this serves to audit it.
    """
    observations = arrange(fit.model, data, fit.year, fit.die_offs, fit.stand_ins)
    problem = Problem(fit.model, observations, fit.cells)
    start = fit.optimum.point.copy()
    # A parameter that sits on a bound has no gradient there, even if the data now pull it inside.
    start[problem.stock_part] = fit.model.estimated.off_bounds(start[problem.stock_part])
    return _fit_at(problem, bfgs_from_fresh_hessian(problem, start, _AUDIT))


def refit(
    earlier: Fit, data: Data, year: int, stopping: Stopping, die_off: int | None = None
) -> Fit:
    """Fit every parameter to all the data known in `year`, starting from an earlier fit.

    It starts from that fit's estimates and curvature. If it does not converge, it falls back on a
    fresh Hessian, and then on a cold fit. `die_off` is a year in which to estimate a new die-off.
    """
    model = earlier.model
    die_offs = earlier.die_offs if die_off is None else (*earlier.die_offs, die_off)
    late_catches = stand_ins(model, earlier.trajectory, data)
    problem = Problem(model, arrange(model, data, year, die_offs, late_catches), earlier.cells)

    # A rate ceases to be estimated if, say, its late catch turns out to be 0.
    still_estimated = problem.observations.estimated.ravel()[earlier.cells]
    kept = np.concatenate([np.ones(model.fixed_count, bool), still_estimated])
    start = new_cells.start(problem, earlier.optimum, earlier.trajectory, kept)

    optimum = bfgs(problem, start.point, start.inverse_hessian, stopping)
    if optimum.converged:
        return _sharing_trajectory(_fit_at(problem, optimum), earlier)
    optimum = bfgs_from_fresh_hessian(problem, optimum.point, stopping)
    if optimum.converged:
        return _fit_at(problem, optimum, _FRESH_HESSIAN)
    return _fit_at(problem, _best_cold_optimum(problem, stopping, start_count=1), _COLD_FIT)


def _sharing_trajectory(fit: Fit, earlier: Fit) -> Fit:
    """Give a fit the earlier one's trajectory, if that is the same, with all that it has cached.

    Every replicate's first refit is of the same history, whose past years are slow to work out.
    """
    is_same = fit.year == earlier.year and all(
        np.array_equal(getattr(fit.trajectory, name), getattr(earlier.trajectory, name))
        for name in ("values", "numbers", "yearly")
    )
    return replace(fit, trajectory=earlier.trajectory) if is_same else fit
