"""The interpreter that runs a tape forward for its values, and backward for its gradient.

`runs` has a line (kind, first, end) for each run of like operations. The operation at place i
takes the values at `left[i]` and `right[i]`, and leaves its result in `values[i]`. `slopes[i]` is
the slope of the final result by that value.
"""

from typing import Any

import numpy as np

from mse.autodiff import kinds, simd
from mse.autodiff.compiling import compiled, subroutine
from mse.autodiff.functions import value_and_slope
from mse.common.arrays import Array

LANES = simd.LANE_GROUP
# These are slow one at a time.
KINDS_RUN_IN_ROWS = (kinds.EXP, kinds.LOG, kinds.LOGISTIC, kinds.GAMMA_SERIES)
_WIDTH = simd.width_of(LANES)
_MOST_SERIES_TERMS = 100_000


@compiled
def forward(
    runs: Array, left: Array, right: Array, values: Array, by_left: Array, by_right: Array
) -> None:
    """Fill `values`. The rarer kinds also leave their own slopes in `by_left` and `by_right`."""
    for run in range(len(runs)):
        kind, first, end = runs[run, 0], runs[run, 1], runs[run, 2]
        if kind == kinds.MULTIPLY or kind == kinds.SCALE:
            for i in range(first, end):
                values[i] = values[left[i]] * values[right[i]]
        elif kind == kinds.ADD or kind == kinds.SHIFT:
            for i in range(first, end):
                values[i] = values[left[i]] + values[right[i]]
        elif kind == kinds.SUBTRACT:
            for i in range(first, end):
                values[i] = values[left[i]] - values[right[i]]
        elif kind == kinds.DIVIDE:
            for i in range(first, end):
                values[i] = values[left[i]] / values[right[i]]
        elif kind == kinds.MAXIMUM:
            for i in range(first, end):
                a, b = values[left[i]], values[right[i]]
                values[i] = b if a < b or b != b else a  # a NaN on either side is passed on
                by_left[i] = 0.5 if a == b else 1.0 if a > b else 0.0
                by_right[i] = 1 - by_left[i]
        elif kind == kinds.IS_LESS:
            for i in range(first, end):
                values[i] = values[left[i]] < values[right[i]]
                by_left[i] = by_right[i] = 0
        elif kind in KINDS_RUN_IN_ROWS:
            # Line the operands up side by side, so that they can be read as rows.
            for i in range(first, end):
                by_left[i], by_right[i] = values[left[i]], values[right[i]]
            _forward_in_rows(
                kind,
                first,
                end,
                simd.rows_in(values, _WIDTH),
                simd.rows_in(by_left, _WIDTH),
                simd.rows_in(by_right, _WIDTH),
            )
        else:
            for i in range(first, end):
                values[i], by_left[i] = value_and_slope(np.int64(kind), values[left[i]])
                by_right[i] = 0


@subroutine
def _forward_in_rows(
    kind: int, first: int, end: int, values: Any, by_left: Any, by_right: Any
) -> None:
    """Do a run whose operands lie in `by_left` and `by_right`, and replace them by the slopes."""
    for at in range(int(first), int(end), LANES):
        a = by_left[at]
        if kind == kinds.EXP:
            values[at] = by_left[at] = simd.exp(a)
        elif kind == kinds.LOG:
            values[at] = simd.log(a)
            by_left[at] = 1.0 / a
        elif kind == kinds.LOGISTIC:
            values[at] = y = 1.0 / (1.0 + simd.exp(0.0 - a))
            by_left[at] = y * (1.0 - y)
        else:
            # The series of t_n = x^n / ((a + 1) ... (a + n)). The slope of t_n by x is n t_n / x,
            # and by a it is -t_n (1 / (a + 1) + ... + 1 / (a + n)).
            x = by_right[at]
            term = series = simd.filled(values, 1.0)
            reciprocals = by_a = x_times_by_x = simd.filled(values, 0.0)
            for n in range(1, _MOST_SERIES_TERMS):
                reciprocal = 1.0 / (a + n)
                reciprocals += reciprocal
                term *= x * reciprocal
                series += term
                by_a -= term * reciprocals
                x_times_by_x += term * n
                if n % 8 == 0 and not simd.total(term / series) > 1e-17:
                    break
            values[at] = series
            by_left[at] = by_a
            by_right[at] = x_times_by_x / x


@compiled
def backward(
    runs: Array,
    left: Array,
    right: Array,
    values: Array,
    by_left: Array,
    by_right: Array,
    slopes: Array,
) -> None:
    """Pass each result's slope back to its operands, from the last operation to the first."""
    for run in range(len(runs) - 1, -1, -1):
        kind, first, end = runs[run, 0], runs[run, 1], runs[run, 2]
        if kind == kinds.MULTIPLY:
            for i in range(first, end):
                slope, a, b = slopes[i], left[i], right[i]
                slopes[a] += slope * values[b]
                slopes[b] += slope * values[a]
        elif kind == kinds.ADD or kind == kinds.SUBTRACT:
            sign = 1.0 if kind == kinds.ADD else -1.0
            for i in range(first, end):
                slope = slopes[i]
                slopes[left[i]] += slope
                slopes[right[i]] += sign * slope
        elif kind == kinds.DIVIDE:
            # y = a / b, so dy/da = 1 / b and dy/db = -y / b
            for i in range(first, end):
                slope_over_b = slopes[i] / values[right[i]]
                slopes[left[i]] += slope_over_b
                slopes[right[i]] -= slope_over_b * values[i]
        elif kind == kinds.SCALE:
            for i in range(first, end):
                slopes[left[i]] += slopes[i] * values[right[i]]
        elif kind == kinds.SHIFT:
            for i in range(first, end):
                slopes[left[i]] += slopes[i]
        elif kind == kinds.EXP or kind == kinds.LOG or kind == kinds.LOGISTIC:
            for i in range(first, end):
                if slopes[i] != 0:  # a power of 0 goes through ln 0, whose own slope is infinite
                    slopes[left[i]] += slopes[i] * by_left[i]
        else:
            for i in range(first, end):
                slopes[left[i]] += slopes[i] * by_left[i]
                slopes[right[i]] += slopes[i] * by_right[i]


@compiled
def gather(values: Array, places: Array, outputs: Array) -> None:
    for output in range(len(outputs)):
        outputs[output] = values[places[output]]


@compiled
def scatter(slopes: Array, places: Array, by_outputs: Array) -> None:
    for output in range(len(places)):
        slopes[places[output]] += by_outputs[output]
