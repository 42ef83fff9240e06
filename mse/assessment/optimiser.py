"""Minimisers. The main one is BFGS, whose inverse Hessian one year's fit hands on to the next.

In the equations, g is the gradient and H the inverse Hessian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array

# It takes a point, and returns the value there and the gradient.
Objective = Callable[[Array], tuple[float, Array]]

_LONGEST_STEP = 1.5  # in any coordinate
_ARMIJO = 1e-4  # a step must gain this share of what the slope promises
_SHORTEST_FRACTION = 1e-10
_USUAL_STEPS = 16
_HESSIAN_STEP = 1e-6
_HESSIAN_ROUNDS = 8
_NEWTON_STEPS = 3
_ROUNDING = 1e-6  # of an objective; that of a real assessment jitters by about 1e-8
_SMALLEST_CURVATURE = 1e-5  # of a Hessian scaled to a unit diagonal


@dataclass(frozen=True)
class Stopping:
    """When a fit stops: once it has converged, or after `max_evaluations` of the objective.

    It has converged when g'Hg < `tolerance`, for the gradient g and the inverse Hessian H. That is
    twice what a further step would gain. With an exact H, the error left in any derived quantity
    is then at most sqrt(tolerance) of its standard error.
    """

    tolerance: float = 1e-6
    max_evaluations: int = 400


class Optimum(NamedTuple):
    """Where a minimisation ended."""

    point: Array
    value: float
    packed_inverse_hessian: Array
    decrement: float  # g'Hg
    converged: bool

    @property
    def inverse_hessian(self) -> Array:
        """Its upper triangle, in Fortran order. It is no basis for standard errors."""
        from scipy.linalg.lapack import dtpttr

        return np.asarray(dtpttr(len(self.point), self.packed_inverse_hessian)[0])


class _Evaluated(NamedTuple):
    point: Array
    value: float
    gradient: Array


def _evaluate(objective: Objective, point: Array) -> _Evaluated:
    value, gradient = objective(point)
    return _Evaluated(point, value, gradient)


def packed(upper: Array) -> Array:
    """Return a matrix's upper triangle as one vector, column after column.

    A block of replicates keeps an H for each, so this halves most of its memory.
    """
    from mse.assessment.point_loops import pack  # Numba is slow to import

    triangle = np.empty(len(upper) * (len(upper) + 1) // 2)
    pack(np.asfortranarray(upper), triangle)
    return triangle


class _Updates:
    """The changes to H that have yet to be made. Each step s changes it by s u' + u s'.

    It is quicker to keep every s and u as a row, and to add them to H in one pass at the end.
    """

    def __init__(self, size: int) -> None:
        self._pairs = np.empty((_USUAL_STEPS, 2, size))  # each (s, u)
        self._count = 0

    def add(self, step: Array, u: Array) -> None:
        if self._count == len(self._pairs):
            self._pairs = np.concatenate([self._pairs, self._pairs])  # to make room
        self._pairs[self._count, 0] = step
        self._pairs[self._count, 1] = u
        self._count += 1

    def times(self, vector: Array) -> Any:
        """Return what the changes add to H v: the sum of s (u'v) + u (s'v)."""
        rows = self._pairs[: self._count].reshape(-1, len(vector))
        swapped_products = rows.dot(vector).reshape(-1, 2)[:, ::-1]
        return swapped_products.ravel().dot(rows)

    def added_to(self, upper: Array) -> Any:
        """Make the changes to the upper triangle of H, in place, and return it."""
        from scipy.linalg.blas import dsyr2k

        if not self._count:
            return upper
        steps, partners = self._pairs[: self._count].swapaxes(0, 1)
        return dsyr2k(1.0, steps.T, partners.T, 1.0, upper, overwrite_c=True)


def bfgs(objective: Objective, point: Array, inverse_hessian: Array, stopping: Stopping) -> Optimum:
    """Minimise by the BFGS quasi-Newton method, from a point and a guess at the inverse Hessian H.

    Only the upper triangle of `inverse_hessian` is read, and it is updated in place.
    """
    from scipy.linalg.blas import dsymv

    current = _evaluate(objective, point)
    evaluations_left = stopping.max_evaluations - 1
    direction = dsymv(1.0, inverse_hessian, current.gradient)  # Hg; a full step is minus this
    updates = _Updates(len(point))
    while (
        current.value < np.inf
        and current.gradient.dot(direction) >= stopping.tolerance
        and evaluations_left > 0
    ):
        trial, evaluations = _line_search(objective, current, direction, evaluations_left)
        evaluations_left -= evaluations
        if trial is None:
            break
        gradient = trial.gradient
        new_direction = dsymv(1.0, inverse_hessian, gradient) + updates.times(gradient)
        step = trial.point - current.point  # s
        change = gradient - current.gradient  # y
        curvature = float(step.dot(change))
        if curvature > 0:  # otherwise the update would leave H no longer positive definite
            # u = [(1 + y'Hy / s'y) s / 2 - Hy] / s'y
            h_y = new_direction - direction
            u = ((1 + float(change.dot(h_y)) / curvature) / 2 * step - h_y) / curvature
            updates.add(step, u)
            new_direction += step * u.dot(gradient) + u * step.dot(gradient)
        current, direction = trial, new_direction
    inverse_hessian = packed(updates.added_to(inverse_hessian))
    decrement = float(current.gradient @ direction)
    converged = bool(np.isfinite(current.value) and 0 <= decrement < stopping.tolerance)
    return Optimum(current.point, current.value, inverse_hessian, decrement, converged)


class _Search(NamedTuple):
    found: _Evaluated | None
    evaluations: int


def _line_search(
    objective: Objective, start: _Evaluated, direction: Array, max_evaluations: int
) -> _Search:
    """Try ever shorter steps along minus `direction`, until one lowers the objective enough.

    It returns the point reached, or None if no step would do, and the evaluations that it used.
    """
    fraction = min(1.0, _LONGEST_STEP / float(abs(direction).max()))
    slope = float(start.gradient.dot(direction))
    evaluations = 0
    while evaluations < max_evaluations and fraction > _SHORTEST_FRACTION:
        trial = _evaluate(objective, start.point - fraction * direction)
        evaluations += 1
        if trial.value <= start.value - _ARMIJO * fraction * slope:
            return _Search(trial, evaluations)
        # Go to the minimum of the parabola through both values, kept within a safe range.
        rise_above_tangent = trial.value - start.value + fraction * slope
        shrinkage = fraction * slope / (2 * rise_above_tangent)
        fraction *= min(max(shrinkage, 0.1), 0.5)
    return _Search(None, evaluations)


def unit_diagonal_scale(hessian: Array) -> Array:
    """Return the factor for each row and column that gives a Hessian a diagonal of 1."""
    return np.asarray(1 / np.sqrt(np.maximum(abs(np.diag(hessian)), 1e-6)))


def fresh_inverse_hessian(objective: Objective, point: Array) -> Array:
    """Return the inverse Hessian at a point, from forward differences of the gradient.

    Its eigenvalues are made positive, so that a step by it always goes downhill.
    """
    from scipy.linalg import eigh

    # The matrix is large, so it is worked on in place.
    gradient = _evaluate(objective, point).gradient
    hessian = np.empty((len(point), len(point)), order="F")
    for coordinate in range(len(point)):
        moved = point.copy()
        moved[coordinate] += _HESSIAN_STEP
        hessian[:, coordinate] = (_evaluate(objective, moved).gradient - gradient) / _HESSIAN_STEP
    scale = unit_diagonal_scale(hessian)
    hessian += hessian.T
    hessian *= scale / 2
    hessian *= scale[:, None]
    curvatures, axes = eigh(hessian, overwrite_a=True, driver="evd")
    # H = A A', where A is the axes, each divided by the root of its curvature
    axes *= scale[:, None]
    axes /= np.sqrt(np.maximum(abs(curvatures), _SMALLEST_CURVATURE))
    return np.asfortranarray((axes @ axes.T).T)


def bfgs_from_fresh_hessian(objective: Objective, point: Array, stopping: Stopping) -> Optimum:
    return bfgs(objective, point, fresh_inverse_hessian(objective, point), stopping)


def polish(objective: Objective, point: Array, stopping: Stopping) -> Optimum:
    """Minimise by rounds of BFGS, each from a fresh Hessian, until one gains next to nothing."""
    for _ in range(_HESSIAN_ROUNDS):
        value_before, _gradient = objective(point)
        optimum = bfgs_from_fresh_hessian(objective, point, stopping)
        gained = value_before - optimum.value > 100 * stopping.tolerance
        if not gained:
            break
        point = optimum.point
    return optimum


def newton(objective: Objective, point: Array) -> Array:
    """Take a few Newton steps from an optimum, and return the point with the smallest gradient.

    They shrink the gradient even where rounding hides any further fall in the value.
    """
    inverse_hessian = fresh_inverse_hessian(objective, point)
    value, gradient = objective(point)
    for _ in range(_NEWTON_STEPS):
        trial = _evaluate(objective, point - inverse_hessian @ gradient)
        has_risen = trial.value > value + _ROUNDING
        if has_risen or abs(trial.gradient).max() >= abs(gradient).max():
            break
        point, gradient = trial.point, trial.gradient
    return point


def approach(objective: Objective, point: Array, scale: Array, reach: Array) -> Array:
    """Return a point near an optimum, found by L-BFGS-B from a start that may be far from it.

    For each coordinate, `scale` is a fair first step, and `reach` is the furthest it may move.
    """
    from scipy.optimize import Bounds, minimize

    def scaled_objective(offset: Array) -> tuple[float, Array]:
        value, gradient = objective(point + offset * scale)
        return min(value, 1e30), gradient * scale  # L-BFGS-B cannot step back from infinity

    found = minimize(
        scaled_objective,
        np.zeros(len(point)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-reach / scale, reach / scale),
        options={"maxfun": 400, "maxiter": 400, "maxcor": 20},
    )
    return np.asarray(point + found.x * scale)
