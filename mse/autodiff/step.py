"""Records one step of a process that repeats, such as a year, by giving its code stand-ins."""

from typing import Any, NamedTuple

import numpy as np

from mse.autodiff import kinds, simd
from mse.autodiff.nodes import as_array
from mse.autodiff.operations import Operation, Operations
from mse.autodiff.row_arrays import Matrices, RowArray
from mse.autodiff.rows import Row
from mse.common.arrays import Array


class Score(NamedTuple):
    """A number that a step adds to the objective, if the datum in column `if_datum` is not 0."""

    value: Operation
    if_datum: int


class Step:
    """Hands out the arrays that a step's code starts from, and keeps what the code makes of them.

    A step takes a *state* and leaves the next. It also reads:

    - parameters, which are nodes of a tape, and may differ between `periods`;
    - inputs, which differ in every step, and by which the gradient is wanted;
    - data, which differ in every step, and are known.

    No array's last axis may be longer than `longest_row`. `Program` compiles the finished step.
    The arrays are `RowArray`s, but are typed as `Any`, since they go where NumPy's arrays do.
    """

    def __init__(self, state_shape: tuple[int, ...], periods: int, longest_row: int) -> None:
        self.state_shape = state_shape
        self.lanes = simd.lanes_for(longest_row)
        self.operations = Operations(periods, self.lanes)
        self.state: Any = self._arrivals(kinds.STATE, state_shape[:-1], 0, length=state_shape[-1])
        self.input_count = 0
        self.data_width = 0  # the columns of the table of data, which has a line for each step
        self._score_by_datum: dict[int, Row] = {}

    def _arrivals(
        self, kind: int, shape: tuple[int, ...], first: int, length: int | None = None
    ) -> RowArray:
        """Return an array of rows that the machine reads in, from the column `first` onward."""
        columns_each = self.lanes if kind in (kinds.STATE, kinds.DATA_ROW) else 1
        cells = np.empty(shape, object)
        for count, index in enumerate(np.ndindex(shape)):
            operation = self.operations.record(kind, detail=first + count * columns_each)
            cells[index] = Row.of(self.operations, operation)
        return RowArray(self.operations, cells, length)

    def parameters(self, by_period: Array) -> Any:
        """Return the array for nodes or constants that are given as (period or 1, ..., lane)."""
        return RowArray.of_curves(self.operations, by_period)

    def numbers(self, parameters: Any) -> Any:
        """Return the numbers for a node or constant, or an array of them, alike in all periods."""
        return self.parameters(as_array(parameters)[None, ..., None])[..., 0]

    def matrices(self, by_period: Array) -> Matrices:
        """Return the matrices for nodes or constants given as (period or 1, ..., from, to)."""
        return Matrices(self.operations, by_period)

    def inputs(self, count: int) -> Any:
        """Return a vector for the next `count` columns of the table of inputs."""
        first = self.input_count
        self.input_count += count
        return self._arrivals(kinds.INPUT, (count,), first)

    def datum(self) -> tuple[RowArray, int]:
        """Return a known number, and the column of the table of data from which it is read."""
        column = self.data_width
        self.data_width += 1
        return self._arrivals(kinds.DATUM, (), column), column

    def data_rows(self, count: int, length: int) -> tuple[RowArray, slice]:
        """Return known values, (count, length), and their columns of the table of data.

        Each row has `lanes` columns there, of which it fills the first `length`.
        """
        columns = slice(self.data_width, self.data_width + count * self.lanes)
        self.data_width = columns.stop
        return self._arrivals(kinds.DATA_ROW, (count,), columns.start, length), columns

    def add_to_objective(self, number: RowArray, if_datum: int) -> None:
        """Add a number to the objective, in each step whose datum in this column is not 0.

        In the other steps, what only this number needs is not worked out at all.
        """
        (row,) = number.sum().cells.flat
        if if_datum in self._score_by_datum:
            row = row + self._score_by_datum[if_datum]
        self._score_by_datum[if_datum] = row

    def scores(self) -> list[Score]:
        """Return all that has been added to the objective, as one score for each datum."""
        return [Score(row.as_sum(), column) for column, row in self._score_by_datum.items()]
