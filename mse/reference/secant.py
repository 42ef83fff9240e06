"""One step of the searches of `rising_root`, compiled."""

import numpy as np

from mse.autodiff import compiled
from mse.common.arrays import Array

_SECANT_STEPS = 12  # after these, every other step bisects, which bounds the worst case
_TOLERANCE = 1e-11

SEARCH = np.dtype(
    [
        ("low", float),  # the root lies between low and high
        ("high", float),
        ("most", float),
        ("last_point", float),
        ("last_value", float),
        ("done", bool),
    ],
    align=True,
)


@compiled
def next_points(searches: Array, points: Array, values: Array, step: int) -> bool:
    """Given the function's values at the points, move each point on. Return whether any moved."""
    any_moved = False
    for index in range(len(searches)):
        search, point, value = searches[index], points[index], values[index]
        if search.done:
            continue
        if value < 0:
            search.low = point
        else:
            search.high = point
        is_out_of_reach = search.low >= search.most
        bracket_has_closed = search.high - search.low < 1e-14 * search.low
        if abs(value) < _TOLERANCE or is_out_of_reach or bracket_has_closed:
            search.done = True
            continue

        next_point = point - value * (point - search.last_point) / (value - search.last_value)
        may_use_secant = step < _SECANT_STEPS or step % 2 == 0
        if not (may_use_secant and search.low < next_point < search.high):
            next_point = (search.low + search.high) / 2
        search.last_point, search.last_value = point, value
        points[index] = min(next_point, search.most)
        any_moved = True
    return any_moved
