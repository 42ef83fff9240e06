"""Dense BFGS whose inverse Hessian can be carried from one year's fit to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]

_LONGEST_STEP = 1.5  # in any coordinate
_ARMIJO = 1e-4
_SHORTEST_FRACTION = 1e-10
_HESSIAN_STEP = 1e-6
_HESSIAN_ROUNDS = 8
_SMALLEST_CURVATURE = 1e-5  # of a Hessian scaled to a unit diagonal


@dataclass(frozen=True)
class Stopping:
    """Converged means g'Hg < tolerance. With an exact H, the error left in any derived quantity
    is then at most sqrt(tolerance) of its standard error."""

    tolerance: float = 1e-6
    max_evaluations: int = 400


class Optimum(NamedTuple):
    point: Array
    value: float
    inverse_hessian: Array  # its upper triangle, in Fortran order. No basis for standard errors.
    decrement: float  # g'Hg
    converged: bool


def bfgs(objective: Objective, point: Array, inverse_hessian: Array, stopping: Stopping) -> Optimum:
    """It updates `inverse_hessian` in place."""
    from scipy.linalg.blas import dsymv, dsyr2k

    value, gradient = objective(point)
    descent = dsymv(1.0, inverse_hessian, gradient)
    # The updates s u' + u s' are kept as rows, and added to H in one pass at the end.
    steps, partners = np.empty((0, len(point))), np.empty((0, len(point)))
    left = stopping.max_evaluations - 1
    while np.isfinite(value) and gradient @ descent >= stopping.tolerance and left > 0:
        fraction = min(1.0, _LONGEST_STEP / abs(descent).max())
        slope = gradient @ descent
        while left > 0 and fraction > _SHORTEST_FRACTION:
            trial = point - fraction * descent
            trial_value, trial_gradient = objective(trial)
            left -= 1
            if trial_value <= value - _ARMIJO * fraction * slope:
                break
            # The minimum of the parabola through both values, kept within a safe range.
            rise = trial_value - value + fraction * slope
            fraction *= min(max(fraction * slope / (2 * rise), 0.1), 0.5)
        else:
            break
        step, change = trial - point, trial_gradient - gradient
        new_descent = dsymv(1.0, inverse_hessian, trial_gradient)
        new_descent += partners @ trial_gradient @ steps + steps @ trial_gradient @ partners
        if (curvature := step @ change) > 0:
            # H <- H + s u' + u s', with u = [(1 + y'Hy / s'y) s / 2 - Hy] / s'y
            carried = new_descent - descent
            u = ((1 + change @ carried / curvature) * step / 2 - carried) / curvature
            steps, partners = np.vstack([steps, step]), np.vstack([partners, u])
            new_descent += step * (u @ trial_gradient) + u * (step @ trial_gradient)
        point, value, gradient, descent = trial, trial_value, trial_gradient, new_descent
    if len(steps):
        inverse_hessian = dsyr2k(1.0, steps.T, partners.T, 1.0, inverse_hessian, overwrite_c=True)
    decrement = float(gradient @ descent)
    converged = bool(np.isfinite(value) and 0 <= decrement < stopping.tolerance)
    return Optimum(point, value, inverse_hessian, decrement, converged)


def fresh_inverse_hessian(objective: Objective, point: Array) -> Array:
    """From differences of the gradient, with the eigenvalues made positive."""
    gradient = objective(point)[1]
    steps = _HESSIAN_STEP * np.eye(len(point))
    hessian = np.array([objective(point + step)[1] - gradient for step in steps]) / _HESSIAN_STEP
    scale = 1 / np.sqrt(np.maximum(abs(np.diag(hessian)), 1e-6))
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2 * np.outer(scale, scale))
    axes *= scale[:, None]
    return np.asfortranarray(axes / np.maximum(abs(curvatures), _SMALLEST_CURVATURE) @ axes.T)


def polish(objective: Objective, point: Array, stopping: Stopping) -> Optimum:
    """Rounds of BFGS, each from a fresh Hessian, until that Hessian finds nothing left to gain."""
    for _ in range(_HESSIAN_ROUNDS):
        start = objective(point)[0]
        optimum = bfgs(objective, point, fresh_inverse_hessian(objective, point), stopping)
        if not start - optimum.value > 100 * stopping.tolerance:
            break
        point = optimum.point
    return optimum


def newton(objective: Objective, point: Array) -> Array:
    """Shrink what is left of the gradient where the value can no longer be seen to fall."""
    inverse_hessian, (value, gradient) = fresh_inverse_hessian(objective, point), objective(point)
    for _ in range(3):
        trial = point - inverse_hessian @ gradient
        trial_value, trial_gradient = objective(trial)
        if trial_value > value + 1e-8 or abs(trial_gradient).max() >= abs(gradient).max():
            break
        point, gradient = trial, trial_gradient
    return point


def approach(objective: Objective, point: Array, scale: Array, reach: Array) -> Array:
    """Get near an optimum from far away, by L-BFGS-B within `reach` of the start."""
    from scipy.optimize import Bounds, minimize

    def scaled(offset: Array) -> tuple[float, Array]:
        value, gradient = objective(point + offset * scale)
        return min(value, 1e30), gradient * scale

    found = minimize(
        scaled,
        np.zeros(len(point)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-reach / scale, reach / scale),
        options={"maxfun": 400, "maxiter": 400, "maxcor": 20},
    )
    return np.asarray(point + found.x * scale)
