"""A root finder for a block of replicates, each of which is solved as if it were alone."""

from collections.abc import Callable

import numpy as np

from mse.arrays import Array

_MOST_STEPS = 200
_SECANT_STEPS = 12  # after these, every other step bisects, which bounds the worst case
_TOLERANCE = 1e-11


def rising_root(
    function: Callable[[Array], Array], at_zero: Array, guess: Array, most: float | Array
) -> Array:
    """Where a rising function crosses 0 in [0, most], or the end at which it comes nearest.

    The function should be scaled so that 1e-11 is negligible. SciPy's elementwise solver costs
    more in bookkeeping than a year of the model does, so this is a plain guarded secant.
    """
    low, high = np.zeros_like(at_zero), np.full_like(at_zero, np.inf)
    done = at_zero >= 0
    last, last_value = low, at_zero
    point = np.where(done, 0.0, np.minimum(guess, most))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for step in range(_MOST_STEPS):
            if done.all():
                return point
            value = function(point)
            below = value < 0
            low, high = np.where(below, point, low), np.where(below, high, point)
            done = done | (abs(value) < _TOLERANCE) | (low >= most) | (high - low < 1e-14 * low)
            secant = point - value * (point - last) / (value - last_value)
            trusted = (secant > low) & (secant < high) & (step < _SECANT_STEPS or step % 2 == 0)
            proposal = np.minimum(np.where(trusted, secant, (low + high) / 2), most)
            last, last_value = point, value
            point = np.where(done, point, proposal)
    raise ArithmeticError("no fishing rate was found that meets its target")
