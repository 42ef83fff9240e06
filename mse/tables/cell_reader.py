"""Reads a table's cells as numbers, by that table's decimal mark and missing codes."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.tables.cells import Cell, Percentage, cell_text
from mse.tables.conversion import convert
from mse.tables.missing import Code, sole_number
from mse.tables.numbers import decimal_marks, is_blank, readings, split_unit

# Most cells are like one of these. Knowing them at sight makes a large table much quicker to read.
_WHOLE = re.compile(r"-?\d{1,15}", re.ASCII)
_WHOLE_OR_DECIMAL = re.compile(r"-?\d{1,15}(?:\.\d{1,30})?(?:e[-+]\d\d)?", re.ASCII)


class CellNumber(NamedTuple):
    """A cell's number, which is NaN if the cell is blank."""

    value: float
    is_bare: bool  # whether it names no unit of its own, so that its heading has yet to convert it


class _Reading(NamedTuple):
    """A cell's number, and the unit that is written after it, if any."""

    value: float
    unit: str


@dataclass(frozen=True)
class CellReader:
    """How the cells of one table are read."""

    marks: tuple[str, ...]  # those that may be decimal: the one stated, those proven, or else both
    points_are_decimal: bool  # whether 1.250 is 1.25, where both marks may be decimal
    missing: tuple[Code, ...]

    @classmethod
    def suited_to(
        cls,
        cells: Iterable[Cell],
        delimiter: str | None,
        decimal: str | None,
        missing: tuple[Code, ...],
    ) -> Self:
        """Return the reader for a table of these cells. `decimal` is its mark, if one is stated."""
        if decimal:
            return cls((decimal,), decimal == ".", missing)
        proven = decimal_marks(cell for cell in cells if isinstance(cell, str))
        suggests_commas = delimiter == ";" or "," in proven
        points_are_decimal = proven == {"."} or not suggests_commas
        return cls(tuple(sorted(proven or ".,")), points_are_decimal, missing)

    def plain_numbers(self, cells: list[Cell]) -> Array:
        """Return the cells that are plainly bare numbers, and NaN for those left to `read`."""
        plain = _WHOLE_OR_DECIMAL if self.points_are_decimal else _WHOLE
        # Years and classes repeat, so each distinct text is read once.
        texts = [cell for cell in set(cells) if isinstance(cell, str)]
        by_text: dict[Cell, float] = {text: float(text) for text in filter(plain.fullmatch, texts)}
        values = np.array([by_text.get(cell, math.nan) for cell in cells])
        numeric_codes = [code for code in self.missing if isinstance(code, float)]
        if numeric_codes:
            values[np.isin(values, numeric_codes)] = np.nan
        return values

    def read(self, cell: Cell, unit: str | None, *, blanks: bool, times: float) -> CellNumber:
        """Read any cell. One with its own unit is converted to `unit`, and multiplied by `times`.

        A cell that is blank, or holds a missing code, is refused unless `blanks` are allowed.
        """
        if isinstance(cell, str) and is_blank(cell):
            if blanks:
                return CellNumber(math.nan, is_bare=False)
            raise InputError("a number is needed, but the cell is blank")
        if self.missing and self._is_missing(cell):
            if blanks:
                return CellNumber(math.nan, is_bare=False)
            raise InputError(f"a number is needed, but {cell_text(cell)!r} is declared missing")
        reading = self._reading(cell)
        if reading.unit:
            return CellNumber(convert(reading.value, reading.unit, unit) * times, is_bare=False)
        if isinstance(cell, Percentage):
            return CellNumber(reading.value * times, is_bare=False)
        return CellNumber(reading.value, is_bare=True)

    def _is_missing(self, cell: Cell) -> bool:
        """Whether a cell holds a missing code, before any unit is converted."""
        if isinstance(cell, Percentage):
            as_shown = round(100 * cell, 9)
            return cell in self.missing or as_shown in self.missing
        if isinstance(cell, float):
            return cell in self.missing
        # A code such as -9.0 is often typed without regard to the table's decimal mark.
        if cell.casefold() in self.missing or sole_number(cell) in self.missing:
            return True
        return self._reading(cell).value in self.missing

    def _reading(self, cell: Cell) -> _Reading:
        """Return a cell's number and unit. Refuse one such as "1,250" that may mean two numbers."""
        if isinstance(cell, float):
            return _Reading(cell, unit="")
        written = split_unit(cell)
        by_mark = readings(written.number)
        values = {value for mark, value in by_mark.items() if mark in self.marks}
        if not values:
            raise InputError(f"{cell[:40]!r} is not a number")
        if len(values) == 1:
            return _Reading(values.pop(), written.unit)
        if "," not in written.number and self.points_are_decimal:
            return _Reading(by_mark["."], written.unit)
        raise InputError(
            f"{cell!r} may mean {by_mark['.']:g} or {by_mark[',']:g}; write it without a "
            'thousands separator, or state the decimal mark (decimal = "." or ",")'
        )
