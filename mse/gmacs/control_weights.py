"""The lambdas of a 2.20 control file, which GMACS uses but does not print.

The file's beginning changes with almost every version, but its end has hardly changed. So it is
read backwards, and believed only if the rows around the lambdas are those that the run printed.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.errors import InputError
from mse.gmacs.tokens import END, Tokens

_PENALTIES = 13
_PARAMETER = 7  # numbers in a parameter's row
_SWITCH_ROWS = (8, 6)  # of compositions: from 2.20.15, and before


class Known(NamedTuple):
    """What the run printed of its control file."""

    fleets: int
    catch_emphasis: list[float]
    index_emphasis: list[float]
    size_emphasis: list[float]  # by joined number
    joined: dict[int, int]  # the joined number of each matrix that has rows, both from 0
    matrices: int
    catchabilities: int  # this and the next: how many parameters there are
    added_cvs: int


class Lambdas(NamedTuple):
    """None where the file does not give them."""

    indices: list[float] | None = None  # by series
    sizes: list[float] | None = None  # by matrix


class _Backwards:
    def __init__(self, numbers: list[float]) -> None:
        self._numbers = numbers

    def take(self, rows: int, columns: int = 1) -> Array:
        """The table before the last one taken. It is NaN if the file is too short."""
        start = len(self._numbers) - rows * columns
        if start < 0:
            return np.full((rows, columns), np.nan)
        self._numbers, taken = self._numbers[:start], self._numbers[start:]
        return np.reshape(taken, (rows, columns))


def _same(read: Array, printed: list[float]) -> bool:
    return bool(np.allclose(np.ravel(read), printed, rtol=0, atol=1e-7))


def read_lambdas(path: Path, known: Known) -> Lambdas:
    try:
        numbers = Tokens(path).rest()
    except InputError:
        return Lambdas()
    if END not in numbers:
        return Lambdas()
    closing = len(numbers) - 1 - numbers[::-1].index(END)
    for switch_rows in _SWITCH_ROWS:
        file = _Backwards(numbers[:closing])
        file.take(_PENALTIES + 4 * known.fleets)
        catch_emphasis = file.take(len(known.catch_emphasis))
        file.take(1)  # the emphasis of tagging
        file.take(len(known.size_emphasis), _PARAMETER)
        switches = file.take(switch_rows, known.matrices)
        joined, _, lambdas, emphasis = switches[3:7] if switch_rows == 8 else switches[2:6]
        last_parts = {number: matrix for matrix, number in sorted(known.joined.items())}
        if (
            _same(catch_emphasis, known.catch_emphasis)
            and _same(joined[list(known.joined)] - 1, list(known.joined.values()))
            and _same(
                emphasis[list(last_parts.values())],
                [known.size_emphasis[number] for number in last_parts],
            )
            and (lambdas >= 0).all()
        ):
            return Lambdas(_index_lambdas(file, known), lambdas.tolist())
    return Lambdas()


def _index_lambdas(file: _Backwards, known: Known) -> list[float] | None:
    series = len(known.index_emphasis)
    file.take(known.fleets, 12)  # the controls of F
    file.take(known.added_cvs, _PARAMETER)
    file.take(series, 7)  # the switches of added CVs
    file.take(known.catchabilities, _PARAMETER)
    analytic, lambdas, emphasis = file.take(series, 10).T[:3]
    fits = np.isin(analytic, (0, 1)).all() and _same(emphasis, known.index_emphasis)
    return lambdas.tolist() if fits and (lambdas > 0).all() else None
