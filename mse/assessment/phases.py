"""Fitting in phases: parameters are freed a few at a time, so that a poor start does no harm."""

from functools import partial

import numpy as np

from mse.assessment.optimiser import Objective, Stopping, bfgs_from_fresh_hessian
from mse.assessment.problem import Problem
from mse.common.arrays import Array

_PHASE = Stopping(tolerance=1e-3, max_evaluations=300)


def phases_of(problem: Problem) -> Array:
    """Return the phase in which each coordinate of a point is freed."""
    model = problem.model
    by_column = np.array([model.stock.phases.get(key, 1) for key in model.yearly_keys])
    return np.concatenate([model.estimated.phases, by_column, by_column[problem.cell_columns]])


def _with_others_held(
    objective: Objective, point: Array, free: Array, estimates: Array
) -> tuple[float, Array]:
    moved = point.copy()
    moved[free] = estimates
    value, gradient = objective(moved)
    return value, gradient[free]


def through_phases(objective: Objective, point: Array, phases: Array) -> Array:
    """Return the point that is reached by freeing its coordinates in the order of their phases."""
    point = point.copy()
    for phase in np.unique(phases):
        free = phases <= phase
        of_free = partial(_with_others_held, objective, point, free)
        point[free] = bfgs_from_fresh_hessian(of_free, point[free], _PHASE).point
    return point
