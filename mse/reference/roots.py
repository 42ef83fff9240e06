"""A root finder for a block of replicates, each of which is solved as if it were alone."""

from collections.abc import Callable

import numpy as np

from mse.common.arrays import Array

_MOST_STEPS = 200


def rising_root(
    function: Callable[[Array], Array], at_zero: Array, guess: Array, most: float | Array
) -> Array:
    """Where a rising function crosses 0 in [0, most], or the end at which it comes nearest.

    Each element is solved on its own. `at_zero` is the function's value at 0, and `guess` the first
    point to try. The function should be scaled so that 1e-11 is negligible. SciPy's elementwise
    solver costs more in bookkeeping than a year of the model does, so this is a plain secant
    method, which bisects where a step would leave the bracket around the root.
    """
    from mse.reference.secant import SEARCH, next_points  # Numba is slow to import

    searches: Array = np.zeros(np.shape(at_zero), SEARCH)
    searches["high"], searches["most"], searches["last_value"] = np.inf, most, at_zero
    searches["done"] = done = at_zero >= 0
    point = np.where(done, 0.0, np.minimum(guess, most))
    searching = not searches["done"].all()
    searches = searches.reshape(-1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for step in range(_MOST_STEPS):
            if not searching:
                return point
            value = np.array(function(point), float).reshape(point.size)
            point = point.copy()  # the function may have kept it
            searching = next_points(searches, point.reshape(-1), value, step)
    raise ArithmeticError("no fishing rate was found that meets its target")
