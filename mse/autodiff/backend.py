"""`xp`: the stand-in for the NumPy module that code is given while it is recorded."""

import functools
from typing import Any

import numpy as np

from mse.autodiff import kinds, linear
from mse.autodiff.nodes import Node, RecordingError, apply, as_array, elementwise
from mse.autodiff.row_arrays import RowArray
from mse.common.arrays import Array

# These only move values about, or use + - * and /, so NumPy's own work on arrays of nodes.
_FROM_NUMPY = frozenset(
    {
        "append", "asarray", "broadcast_to", "column_stack", "concatenate", "cumprod", "cumsum",
        "diag", "diff", "flip", "mean", "outer", "pad", "prod", "repeat", "reshape", "roll",
        "swapaxes", "tile", "transpose", "tril", "triu", "where",
    }
)  # fmt: skip


def _function(kind: int, x: Any) -> Any:
    return x.function(kind) if isinstance(x, RowArray) else apply(kind, x)


class _SpecialFunctions:
    """The part of `scipy.special` that can be recorded."""

    def gammaln(self, x: Any) -> Any:
        return _function(kinds.LOG_GAMMA, x)

    def ndtr(self, x: Any) -> Any:
        return _function(kinds.NORMAL_CDF, x)

    def expit(self, x: Any) -> Any:
        return _function(kinds.LOGISTIC, x)

    def gammainc(self, shape: Any, x: Any) -> Any:
        # Series that are run side by side all take as long as the longest. In a table of limits,
        # those of one column are alike, so it is recorded a column at a time.
        by_column = [array.T.copy() for array in np.broadcast_arrays(as_array(shape), as_array(x))]
        return as_array(elementwise(_gamma_cdf, *by_column)).T[()]

    def __getattr__(self, name: str) -> Any:
        raise RecordingError(f"the special function {name} cannot be recorded")


def _gamma_cdf(shape: Any, x: Any) -> Any:
    """Return the chance that a gamma variable of this shape a, and of scale 1, is below x.

    P = x^a exp(-x) / Gamma(a + 1) x the sum over n of x^n / ((a + 1) ... (a + n))
    """
    if not isinstance(x, Node) and x == 0:
        return 0.0
    if not isinstance(x, Node) and not isinstance(shape, Node):
        from scipy.special import gammainc

        return float(gammainc(shape, x))
    # So far into the tail P is 1 to the last digit, and beyond it the series would overflow.
    far_tail = shape + 9 * xp.sqrt(shape) + 30
    x = xp.clip(x, 1e-100, far_tail)
    log_factor = shape * xp.log(x) - x - apply(kinds.LOG_GAMMA, shape + 1)
    return xp.exp(log_factor) * apply(kinds.GAMMA_SERIES, shape, x)


class _LinearAlgebra:
    """The part of `numpy.linalg` that can be recorded."""

    def solve(self, matrices: Array, right_sides: Array) -> Array:
        """Solve (..., n, n) matrices for (..., n, 1) right sides, or one matrix for (n,)."""
        if right_sides.ndim == 1:
            return linear.solve(matrices, right_sides)
        if right_sides.shape != (*matrices.shape[:-1], 1):
            raise RecordingError("a recorded solve takes one right side for each matrix")
        solutions = np.empty(right_sides.shape, object)
        for index in np.ndindex(matrices.shape[:-2]):
            solutions[index][:, 0] = self.solve(matrices[index], right_sides[index][:, 0])
        return solutions

    def __getattr__(self, name: str) -> Any:
        raise RecordingError(f"linalg.{name} cannot be recorded; linalg.solve can")


class _Backend:
    """NumPy's functions, for nodes, arrays of nodes, and the `RowArray`s of a step."""

    special = _SpecialFunctions()
    linalg = _LinearAlgebra()

    def exp(self, x: Any) -> Any:
        return _function(kinds.EXP, x)

    def expm1(self, x: Any) -> Any:
        return _function(kinds.EXPM1, x)

    def log(self, x: Any) -> Any:
        return _function(kinds.LOG, x)

    def log1p(self, x: Any) -> Any:
        return _function(kinds.LOG1P, x)

    def sqrt(self, x: Any) -> Any:
        return self.exp(self.log(x) / 2)

    def sin(self, x: Any) -> Any:
        return _function(kinds.SINE, x)

    def maximum(self, a: Any, b: Any) -> Any:
        if isinstance(a, RowArray):
            return a.maximum(b)
        if isinstance(b, RowArray):
            return b.maximum(a)
        return apply(kinds.MAXIMUM, a, b)

    def minimum(self, a: Any, b: Any) -> Any:
        return -self.maximum(-a, -b)

    def clip(self, x: Any, low: Any, high: Any) -> Any:
        return self.minimum(self.maximum(x, low), high)

    def less(self, a: Any, b: Any) -> Any:
        return apply(kinds.IS_LESS, a, b)

    def greater(self, a: Any, b: Any) -> Any:
        return apply(kinds.IS_LESS, b, a)

    def max(self, x: Array, axis: int | None = None, keepdims: bool = False) -> Any:
        if axis is None:
            return functools.reduce(self.maximum, np.ravel(x))
        largest = functools.reduce(self.maximum, np.split(x, x.shape[axis], axis))
        return largest if keepdims else largest.squeeze(axis)

    def sum(self, x: Any, axis: Any = None, keepdims: bool = False) -> Any:
        return x.sum(axis=axis, keepdims=keepdims)

    def stack(self, arrays: list[Any], axis: int = 0) -> Any:
        if isinstance(arrays[0], RowArray):
            return RowArray.stack(arrays, axis)
        return np.stack(arrays, axis)

    def __getattr__(self, name: str) -> Any:
        if name in _FROM_NUMPY:
            return getattr(np, name)
        if name.startswith("_"):
            raise AttributeError(name)
        defined = {name for name in vars(_Backend) if not name.startswith("_")}
        raise RecordingError(
            f"xp.{name} cannot be recorded; write it with arithmetic and these: "
            + ", ".join(sorted(defined | _FROM_NUMPY))
        )


xp = _Backend()
