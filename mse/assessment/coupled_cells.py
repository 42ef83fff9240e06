"""The start of a refit whose new cells are tightly bound to each other and to the rest.

`new_cells.py` takes each new cell by itself, which is quick and serves a simple model. A real one
has factors that share a catch with their fleet's rate, and catches with a hundred times the usual
weight. So here the curvature between cells is measured.
"""

import numpy as np

from mse.assessment.problem import Problem
from mse.common.arrays import Array
from mse.reference.trajectory import Trajectory

_MOST_ROUNDS = 30
_NUDGE = 1e-5  # of a log, to measure the curvature
_LEAST_CURVATURE = 0.1  # in any direction
_NEAR_ENOUGH = 3.0  # (step / sd)^2


def _inverse(curvature: Array) -> Array:
    """Return the inverse of a measured Hessian, made symmetric and positive definite."""
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return np.asarray((axes / np.maximum(abs(sizes), _LEAST_CURVATURE)) @ axes.T)


def start(problem: Problem, known: Array, earlier: Trajectory, upper: Array) -> Array:
    """Return a refit's start: `known`, from the `earlier` fit, and then the new cells.

    `upper` is the upper triangle of the inverse Hessian, whose new columns are filled in.
    """
    new_count = problem.size - len(known)
    if not new_count:
        return known
    assert problem.means is not None
    point = np.concatenate([known, _new_logs(problem, known, earlier)])
    # A fleet's deviations are usually held to sum to 0, which a new one would upset.
    fleets = range(len(problem.model.yearly_keys))[problem.model.fleet_columns]
    point = problem.means.recentred(point, problem.cell_columns, fleets)
    _fill_new_columns(problem, point, upper, new_count)
    return point


@np.errstate(all="ignore")
def _new_logs(problem: Problem, known: Array, earlier: Trajectory) -> Array:
    """Fit the new cells by Newton's method, with all else held. That needs only the last years."""
    new_cells = slice(len(known) - problem.model.fixed_count, None)
    rows, columns = problem.cell_rows[new_cells], problem.cell_columns[new_cells]
    first_row = problem.first_row_touched_by(rows, earlier)
    logs = means = known[problem.means_part][columns]
    prior_precision = problem.model.yearly_sd[columns] ** -2

    def slopes_at(logs: Array) -> Array:
        point = np.concatenate([known, logs])
        of_data = problem.gradient_of_late_data(point, first_row, earlier.numbers[first_row])
        return np.asarray(of_data[len(known) :] + prior_precision * (logs - means))

    for _ in range(_MOST_ROUNDS):
        slopes = slopes_at(logs)
        nudged = np.array([slopes_at(logs + nudge) for nudge in _NUDGE * np.eye(len(logs))])
        if not np.isfinite(nudged).all():
            break
        step = _inverse((nudged - slopes) / _NUDGE) @ slopes
        logs = logs - step.clip(-1, 1)
        if step @ slopes < _NEAR_ENOUGH:
            break
    return np.asarray(logs)


def _fill_new_columns(problem: Problem, point: Array, upper: Array, new_count: int) -> None:
    """Fill in the last rows and columns of an inverse Hessian's upper triangle, for the new cells.

    Let C be the curvature among the new cells, and B that between the old coordinates and them. For
    a change d of the old, the best new cells move by -C^-1 B' d. So with H for the old,

        cov(old, new) = -H B C^-1, and cov(new) = C^-1 + C^-1 B' H B C^-1
    """
    from scipy.linalg.blas import dsymm

    old, new = slice(None, -new_count), slice(-new_count, None)
    _, gradient = problem(point)
    nudges = _NUDGE * np.eye(new_count, len(point), k=len(point) - new_count)
    curvature = np.array([problem(point + nudge)[1] - gradient for nudge in nudges]).T / _NUDGE
    own_covariance = _inverse(curvature[new])
    following = np.zeros_like(curvature)
    following[old] = -curvature[old] @ own_covariance
    cross = dsymm(1.0, upper, following)
    upper[old, new] = cross[old]
    upper[new, new] = own_covariance + following.T @ cross
