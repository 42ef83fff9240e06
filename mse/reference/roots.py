"""A root finder for a block of replicates, each of which is solved as if it were alone."""

from collections.abc import Callable

import numpy as np

from mse.common.arrays import Array

_MOST_STEPS = 200
_SECANT_STEPS = 12  # after these, every other step bisects, which bounds the worst case
_TOLERANCE = 1e-11


def rising_root(
    function: Callable[[Array], Array], at_zero: Array, guess: Array, most: float | Array
) -> Array:
    """Where a rising function crosses 0 in [0, most], or the end at which it comes nearest.

    Each element is solved on its own. `at_zero` is the function's value at 0, and `guess` the first
    point to try. The function should be scaled so that 1e-11 is negligible. SciPy's elementwise
    solver costs more in bookkeeping than a year of the model does, so this is a plain secant
    method, which bisects where a step would leave the bracket around the root.
    """
    low, high = np.zeros_like(at_zero), np.full_like(at_zero, np.inf)
    done = at_zero >= 0
    last_point, last_value = low, at_zero
    point = np.where(done, 0.0, np.minimum(guess, most))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for step in range(_MOST_STEPS):
            if done.all():
                return point
            value = function(point)
            below_root = value < 0
            low = np.where(below_root, point, low)
            high = np.where(below_root, high, point)
            at_root = abs(value) < _TOLERANCE
            out_of_reach = low >= most
            bracket_closed = high - low < 1e-14 * low
            done = done | at_root | out_of_reach | bracket_closed

            secant = point - value * (point - last_point) / (value - last_value)
            may_use_secant = step < _SECANT_STEPS or step % 2 == 0
            use_secant = (secant > low) & (secant < high) & may_use_secant
            next_point = np.where(use_secant, secant, (low + high) / 2)
            last_point, last_value = point, value
            point = np.where(done, point, np.minimum(next_point, most))
    raise ArithmeticError("no fishing rate was found that meets its target")
