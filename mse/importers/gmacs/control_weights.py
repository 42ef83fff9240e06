"""Reads the lambdas of a 2.20 control file, which GMACS uses but does not print.

A lambda weights a data series: it divides an index's variance, or multiplies a sample size.

The file's beginning changes with almost every version, but its end has hardly changed. So it is
read backwards, and believed only if the rows around the lambdas are those that the run printed.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.importers.gmacs.tokens import END, Tokens

_PENALTIES = 13  # how many penalties have an emphasis at the end of the file
_PARAMETER_COLUMNS = 7


class _SizeSwitches(NamedTuple):
    """The layout of the table of options for size data, which has a column for each matrix."""

    rows: int
    joined_row: int
    lambda_row: int
    emphasis_row: int


_SIZE_LAYOUTS = (
    _SizeSwitches(rows=8, joined_row=3, lambda_row=5, emphasis_row=6),  # from 2.20.15
    _SizeSwitches(rows=6, joined_row=2, lambda_row=4, emphasis_row=5),
)


class PrintedControls(NamedTuple):
    """What the run printed of its control file.

    GMACS may join several size matrices into one series, which has a "joined number".
    """

    fleets: int
    catch_emphasis: list[float]
    index_emphasis: list[float]
    size_emphasis: list[float]  # by joined number
    joined: dict[int, int]  # the joined number of each matrix that has rows, both from 0
    matrices: int
    catchabilities: int  # this and the next: how many parameters there are
    added_cvs: int


class Lambdas(NamedTuple):
    """The lambdas of indices and of size data. Either is None where the file does not give it."""

    indices: list[float] | None = None  # by series
    sizes: list[float] | None = None  # by matrix


class _Backwards:
    """Reads a file's numbers as tables, from the last table to the first."""

    def __init__(self, numbers: list[float]) -> None:
        self._unread = numbers

    def take(self, rows: int, columns: int = 1) -> Array:
        """Return the table before the last one taken. It is NaN if the file is too short."""
        start = len(self._unread) - rows * columns
        if start < 0:
            return np.full((rows, columns), np.nan)
        table = np.reshape(self._unread[start:], (rows, columns))
        self._unread = self._unread[:start]
        return table


def _same(read: Array, printed: list[float]) -> bool:
    return bool(np.allclose(np.ravel(read), printed, rtol=0, atol=1e-7))


def read_lambdas(path: Path, printed: PrintedControls) -> Lambdas:
    """Return a control file's lambdas, or none if it is unreadable or disagrees with the run."""
    try:
        numbers = Tokens(path).rest()
    except InputError:
        return Lambdas()
    if END not in numbers:
        return Lambdas()
    closing_mark = max(position for position, number in enumerate(numbers) if number == END)
    for layout in _SIZE_LAYOUTS:
        file = _Backwards(numbers[:closing_mark])
        file.take(_PENALTIES + 4 * printed.fleets)  # the emphasis of penalties
        catch_emphasis = file.take(len(printed.catch_emphasis))
        file.take(1)  # the emphasis of tagging
        file.take(len(printed.size_emphasis), _PARAMETER_COLUMNS)  # factors of sample size
        switches = file.take(layout.rows, printed.matrices)
        size_lambdas = switches[layout.lambda_row]
        if (
            _same(catch_emphasis, printed.catch_emphasis)
            and _size_switches_agree(switches, layout, printed)
            and (size_lambdas >= 0).all()
        ):
            return Lambdas(indices=_index_lambdas(file, printed), sizes=size_lambdas.tolist())
    return Lambdas()


def _size_switches_agree(switches: Array, layout: _SizeSwitches, printed: PrintedControls) -> bool:
    """Whether a control file's options (row, matrix) join and emphasise size data as printed."""
    joined_numbers = switches[layout.joined_row, list(printed.joined)] - 1
    if not _same(joined_numbers, list(printed.joined.values())):
        return False
    # A joined series has the emphasis of its last matrix.
    last_matrix = {number: matrix for matrix, number in sorted(printed.joined.items())}
    emphasis = switches[layout.emphasis_row, list(last_matrix.values())]
    return _same(emphasis, [printed.size_emphasis[number] for number in last_matrix])


def _index_lambdas(file: _Backwards, printed: PrintedControls) -> list[float] | None:
    """Read on backwards from the options for size data to the lambda of each index series.

    It returns None if the columns beside the lambdas are not what the run printed.
    """
    series_count = len(printed.index_emphasis)
    file.take(printed.fleets, 12)  # the controls of F
    file.take(printed.added_cvs, _PARAMETER_COLUMNS)
    file.take(series_count, 7)  # the switches of added CVs
    file.take(printed.catchabilities, _PARAMETER_COLUMNS)
    switches = file.take(series_count, 10)
    is_analytic, lambdas, emphasis = switches[:, :3].T
    agrees = np.isin(is_analytic, (0, 1)).all() and _same(emphasis, printed.index_emphasis)
    return lambdas.tolist() if agrees and (lambdas > 0).all() else None
