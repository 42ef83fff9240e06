"""Arrays whose last axis is recorded a whole row at a time, and which otherwise act as NumPy's."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from mse.autodiff import kinds
from mse.autodiff.curves import Curve
from mse.autodiff.nodes import RecordingError, as_array, elementwise
from mse.autodiff.operations import Operations
from mse.autodiff.rows import Row
from mse.common.arrays import Array


class Matrices:
    """Matrices, (..., from, to), that depend on the parameters alone. `rows @ matrices` uses them.

    Each is kept by its diagonals, because growth and its like move things only a few lanes.
    """

    def __init__(self, operations: Operations, by_period: Array) -> None:
        """`by_period` holds nodes or constants, as (period or 1, ..., from, to)."""
        self.from_count, self.to_count = by_period.shape[-2:]
        self.diagonals = np.empty(by_period.shape[1:-2], object)
        for index in np.ndindex(self.diagonals.shape):
            self.diagonals[index] = self._diagonals(operations, by_period[:, *index])

    def _diagonals(self, operations: Operations, matrix: Array) -> dict[int, Curve]:
        """Return those diagonals of one (period, from, to) matrix that are not 0, by their move."""
        curves = operations.curves
        to = np.arange(curves.lanes)
        diagonals = {}
        for move in range(1 - self.from_count, self.to_count):
            inside = (to < self.to_count) & (to - move >= 0) & (to - move < self.from_count)
            entries = np.full((len(matrix), curves.lanes), 0.0, object)
            entries[:, inside] = matrix[:, to[inside] - move, to[inside]]
            diagonals[move] = curves.of(entries)
        return {move: curve for move, curve in diagonals.items() if curve != curves.zero}


class RowArray:
    """An array in one step of a program.

    `cells` is a NumPy array of `Row`s. With a `length`, each stands for a whole last axis of that
    length. Without one, each is a single number, and `cells` has the array's full shape.
    """

    __array_ufunc__ = None  # so that `array * rows` calls our `__rmul__`

    def __init__(self, operations: Operations, cells: Any, length: int | None) -> None:
        self._operations = operations
        self.cells = as_array(cells)
        self.length = length

    @classmethod
    def of_curves(cls, operations: Operations, by_period: Array) -> "RowArray":
        """Make an array from nodes or constants, (period or 1, ..., lane), that no step changes."""
        cells = np.empty(by_period.shape[1:-1], object)
        for index in np.ndindex(cells.shape):
            cells[index] = Row.of(operations, operations.curves.of(by_period[:, *index]))
        length = by_period.shape[-1]
        if length == 1:
            return cls(operations, cells[..., None], length=None)
        return cls(operations, cells, length)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape if self.length is None else (*self.cells.shape, self.length)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _with(self, cells: Any) -> "RowArray":
        return RowArray(self._operations, cells, self.length)

    # ---- Arithmetic

    def _as_row_array(self, other: Any) -> "RowArray":
        """Turn a constant or a node, or an array of them, into an array like this one."""
        if isinstance(other, RowArray):
            return other
        values = as_array(other)
        if values.dtype != object:
            values = values.astype(float)
        runs_over_numbers = self.length is None and self.shape[-1:] not in ((), (1,))
        if values.ndim and not runs_over_numbers:
            return RowArray.of_curves(self._operations, values[None])
        numbers = RowArray.of_curves(self._operations, values[None, ..., None])
        return numbers[..., 0]

    def _cells_against(self, length: int | None) -> Array:
        """Return the cells, ready to broadcast against those of an array with rows of `length`."""
        if self.length == length or not self.shape:
            return self.cells
        if self.shape[-1] != 1:
            raise RecordingError(f"an array of shape {self.shape} does not fit rows of {length}")
        as_numbers = self.sum(axis=-1, keepdims=True) if self.length else self
        return as_numbers.cells[..., 0]

    def _combine(self, other: Any, function: Callable[[Row, Row, int], Row]) -> "RowArray":
        """Call a function of two rows and their length on each pair of cells."""
        other = self._as_row_array(other)
        length = max(self.length or 0, other.length or 0) or None
        cells = elementwise(
            lambda a, b: function(a, b, length or 1),
            self._cells_against(length),
            other._cells_against(length),
        )
        return RowArray(self._operations, cells, length)

    def __add__(self, other: Any) -> "RowArray":
        return self._combine(other, lambda a, b, _: a + b)

    def __mul__(self, other: Any) -> "RowArray":
        return self._combine(other, lambda a, b, _: a * b)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "RowArray":
        return self * -1.0

    def __sub__(self, other: Any) -> "RowArray":
        return self + -self._as_row_array(other)

    def __rsub__(self, other: Any) -> "RowArray":
        return self._as_row_array(other) + -self

    def __truediv__(self, other: Any) -> "RowArray":
        return self._combine(other, Row.divided_by)

    def __rtruediv__(self, other: Any) -> "RowArray":
        return self._as_row_array(other) / self

    def __pow__(self, exponent: Any) -> "RowArray":
        """Return self^exponent. Unless that is 1, 2, 3 and so on, every value must be above 0."""
        if isinstance(exponent, int | float) and exponent >= 1 and exponent == round(exponent):
            return math.prod([self] * round(exponent - 1), start=self)
        return (self.function(kinds.LOG) * self._as_row_array(exponent)).function(kinds.EXP)

    def __rpow__(self, base: Any) -> "RowArray":
        return self._as_row_array(base) ** self

    def __abs__(self) -> "RowArray":
        return self.maximum(-self)

    def maximum(self, other: Any) -> "RowArray":
        return self._combine(other, lambda a, b, _: a.maximum(b))

    def function(self, kind: int) -> "RowArray":
        """Return a function of one number, such as `kinds.LOG`, of every value."""
        return self._with(elementwise(lambda row: row.function(kind, self.length or 1), self.cells))

    # ---- Sums and matrices

    def sum(self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> "RowArray":
        axes = set(range(self.ndim)) if axis is None else set(np.ravel(axis) % self.ndim)
        axes_of_cells = tuple(axes & set(range(self.cells.ndim)))
        cells = self.cells.sum(axis=axes_of_cells, keepdims=keepdims)
        if self.length is None or self.ndim - 1 not in axes:
            return self._with(cells)
        totals = as_array(elementwise(lambda row: row.total(self.length), cells))
        return RowArray(self._operations, totals[..., None] if keepdims else totals, length=None)

    def __matmul__(self, matrices: Matrices | Array) -> "RowArray":
        """Return rows, (..., n, from), times matrices, (..., from, to), or times one matrix."""
        if isinstance(matrices, np.ndarray):
            matrices = Matrices(self._operations, matrices[None])
        if not isinstance(matrices, Matrices) or self.shape[-1] != matrices.from_count:
            raise RecordingError("rows can be multiplied only by a matrix of parameters that fits")
        diagonals = matrices.diagonals[..., None] if matrices.diagonals.ndim else matrices.diagonals
        cells = elementwise(Row.times_matrix, self._cells_against(matrices.from_count), diagonals)
        return RowArray(self._operations, cells, matrices.to_count)

    def __rmatmul__(self, matrix: Any) -> Any:
        """Return a constant matrix, (to, from), times rows, (..., from, lane): a mix of rows."""
        return (matrix[:, :, None] * self[..., None, :, :]).sum(axis=-2)

    # ---- Moving rows about

    def __iter__(self) -> Iterator["RowArray"]:
        return (self[index] for index in range(self.shape[0]))

    def __getitem__(self, key: Any) -> "RowArray":
        if self.length is None:
            return self._with(self.cells[key])
        lanes = np.arange(self.length)
        # Number every value, and see whether the key picks whole rows of them, each in order.
        picked = np.arange(self.cells.size * self.length).reshape(self.shape)[key]
        has_rows = picked.shape[-1:] == lanes.shape
        if not (
            has_rows and (picked == picked[..., :1] // self.length * self.length + lanes).all()
        ):
            raise RecordingError(
                "a step cannot index or move its last axis; to pick from it, multiply by a mask "
                "and sum, or multiply by a matrix"
            )
        return self._with(self.cells.ravel()[picked[..., 0] // self.length])

    @staticmethod
    def stack(arrays: list["RowArray"], axis: int) -> "RowArray":
        first = arrays[0]
        axis %= first.ndim + 1
        if axis > first.cells.ndim or any(array.length != first.length for array in arrays):
            raise RecordingError("a step can stack only like arrays, and not along their rows")
        return first._with(np.stack([array.cells for array in arrays], axis))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise RecordingError(
            "a step can use + - * / ** @, sum, indexing, and these of xp: exp, expm1, log, log1p, "
            "sqrt, sin, minimum, maximum, clip, stack, and special's expit, gammaln and ndtr"
        )

    def __float__(self) -> NoReturn:
        raise RecordingError(
            "a step's value was turned into a float; use the functions of xp, and give a step "
            "its parameters through `Step.numbers` or `Step.parameters`"
        )

    def __bool__(self, *_: object) -> NoReturn:
        raise RecordingError("a step cannot compare or branch on its values; use xp.maximum")

    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __bool__
