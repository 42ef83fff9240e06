"""A user's table: finding its header, and reading its columns."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic_core import core_schema

from mse.common.arrays import Array
from mse.common.errors import InputError, unknown
from mse.interfaces.settings import Settings
from mse.tables.cells import Cell, GridRow, Percentage, has_letters, read_grid
from mse.tables.conversion import Heading, convert, narrowed, without_percent
from mse.tables.numbers import PLAIN_DECIMAL, decimal_marks, is_blank, readings, split_unit

_UNIT_IN_HEADING = re.compile(r"(?P<name>.+?)\s*[(\[][^()\[\]]*[)\]]")
_MOST_TITLE_ROWS = 30
_ROWS_TO_JUDGE_WIDTH = 50


class TableFile(Settings):
    """How a study points to a table."""

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, str] = {}

    def read(self) -> "Table":
        """Read the table, and keep the rows that have the text of `where` in its columns."""
        table = read_table(self.file, sheet=self.sheet, decimal=self.decimal)
        for column, wanted in self.where.items():
            table = table.where(column, wanted)
        return table


@lru_cache(maxsize=10_000)
def _key(heading: str) -> str:
    """Return the form in which headings are matched: without case, spacing or a bracketed unit."""
    with_unit = _UNIT_IN_HEADING.fullmatch(narrowed(heading[:200]))
    return _letters(with_unit["name"] if with_unit else heading)


def _letters(heading: str) -> str:
    """Return only a heading's letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", heading.casefold())


class _Reading(NamedTuple):
    """A cell's number, and the unit that is written after it, if any."""

    value: float
    unit: str


@dataclass(frozen=True)
class Table:
    """A table's cells, held in memory so that they reach workers with no shared disk."""

    path: Path
    headings: tuple[str, ...]
    row_numbers: tuple[int, ...]  # in the file, for messages
    rows: tuple[tuple[Cell, ...], ...]
    delimiter: str | None
    decimal: str | None  # the decimal mark; None leaves it to be found from the cells

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        """Let a setting of this type be given as a pointer to a file, which is then read."""
        return core_schema.no_info_plain_validator_function(
            lambda given: given if isinstance(given, cls) else TableFile.configure(given).read()
        )

    def __contains__(self, column: str) -> bool:
        return _key(column) in map(_key, self.headings)

    def place(self, row: int, column: str) -> str:
        """The file, row and column of a cell, for a message. `row` counts data rows from 0."""
        return f"{self.path}, row {self.row_numbers[row]}, column {column!r}"

    def text(self, column: str) -> list[str]:
        """Return a column's cells as text."""
        position = self._position(column)
        return [cell_text(row[position]) for row in self.rows]

    def where(self, column: str, wanted: str) -> "Table":
        """Return a table of the rows that have this text in a column, whatever its letter case."""
        cells = self.text(column)
        kept = [row for row, cell in enumerate(cells) if cell.casefold() == wanted.casefold()]
        if not kept:
            raise InputError(f"{self.path}: {unknown(column, wanted, set(cells))}")
        # The whole table's decimal mark is kept, since the rows that prove it may be dropped.
        return replace(
            self,
            row_numbers=tuple(self.row_numbers[row] for row in kept),
            rows=tuple(self.rows[row] for row in kept),
            decimal=min(self._decimal_marks) if len(self._decimal_marks) == 1 else None,
        )

    def text_columns(self) -> list[list[str]]:
        """Return every column's cells as text, in the order of the headings."""
        return [[cell_text(cell) for cell in column] for column in zip(*self.rows, strict=True)]

    def heading_of(self, column: str) -> str:
        """Return a column's heading as the file has it."""
        return self.headings[self._position(column)]

    def numbers(self, column: str, *, unit: str | None = None, blanks: bool = False) -> Array:
        """A column as numbers. Blank cells are refused, or are NaN with `blanks`.

        With a `unit` (one of mass, "millions" of animals, "1/year" or "mm"), a cell or the
        heading may name another, and is converted. Percentages become shares, unless `column`
        itself asks for them by name, as "cv_pct" does.
        """
        reads_name = _key(column) != _key(self.heading_of(column))
        return self.parameter(column, unit, blanks=blanks, reads_name=reads_name)

    def parameter(
        self,
        column: str,
        unit: str | None,
        *,
        blanks: bool = False,
        times: float = 1.0,
        reads_name: bool = True,
    ) -> Array:
        """Return a column as `numbers` does, multiplied by a study's factor `times`.

        With `reads_name`, words of the heading outside brackets, as in catch_kt, may name its unit.
        """
        position = self._position(column)
        heading = self.headings[position]
        values = np.full(len(self.rows), np.nan)
        bare_rows = []  # those whose unit is the heading's
        for row, cells in enumerate(self.rows):
            cell = cells[position]
            if (
                isinstance(cell, str)
                and PLAIN_DECIMAL.fullmatch(cell)
                and "." in self._decimal_marks
            ):
                values[row] = float(cell)
                bare_rows.append(row)
                continue
            with self._naming_the_cell(row, heading):
                if isinstance(cell, str) and is_blank(cell):
                    if blanks:
                        continue
                    raise InputError("a number is needed, but the cell is blank")
                reading = self._read_number(cell)
                if reading.unit:
                    values[row] = convert(reading.value, reading.unit, unit) * times
                elif isinstance(cell, Percentage):
                    values[row] = reading.value * times
                else:
                    values[row] = reading.value
                    bare_rows.append(row)
        if bare_rows:
            converter = Heading(heading, f"{self.path}, column {heading!r}", unit, reads_name)
            with self._naming_the_cell(bare_rows[0], heading), np.errstate(over="ignore"):
                values[bare_rows] = converter.convert(values[bare_rows], times)
        overflowed = np.flatnonzero(np.isinf(values)).tolist()
        if overflowed:
            raise InputError(f"{self.place(overflowed[0], heading)}: the number is too large")
        return values

    @contextmanager
    def _naming_the_cell(self, row: int, column: str) -> Iterator[None]:
        """Put a cell's file, row and column at the start of any `InputError` raised within."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place(row, column)}: {error}") from None

    def _position(self, column: str) -> int:
        """Return the position of the heading that matches `column`. There must be just one."""
        headings, wanted = dict(enumerate(self.headings)), _key(column)
        matches = [place for place, heading in headings.items() if _key(heading) == wanted]
        if not matches:
            # Failing that, "Premolt (mm)" is premolt_mm, and "cv_pct" is cv.
            matches = [
                place
                for place, heading in headings.items()
                if _letters(column) in (_letters(heading), _key(without_percent(heading)))
            ]
        if not matches:
            raise InputError(f"{self.path}: {unknown('column', column, self.headings)}")
        # "Catch (t)" and "Catch (numbers)" may stand side by side, if the whole heading is given.
        is_whole_heading = not column.isidentifier()
        exact = [place for place in matches if is_whole_heading and headings[place] == column]
        best = exact or matches
        if len(best) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are headed {column!r}; keep one")
        return best[0]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that may be decimal: the one stated, those that cells prove, or else both."""
        if self.decimal:
            return {self.decimal}
        proven = decimal_marks(cell for row in self.rows for cell in row if isinstance(cell, str))
        return proven or {".", ","}

    def _read_number(self, cell: Cell) -> _Reading:
        """Return a cell's number and unit. Refuse one such as "1,250" that may mean two numbers."""
        if isinstance(cell, float):
            return _Reading(cell, unit="")
        written = split_unit(cell)
        by_mark = readings(written.number)
        values = {value for mark, value in by_mark.items() if mark in self._decimal_marks}
        if not values:
            raise InputError(f"{cell[:40]!r} is not a number")
        if len(values) == 1:
            return _Reading(values.pop(), written.unit)
        if "," not in written.number and self._points_are_decimal:
            return _Reading(by_mark["."], written.unit)
        raise InputError(
            f"{cell!r} may mean {by_mark['.']:g} or {by_mark[',']:g}; write it without a "
            'thousands separator, or state the decimal mark (decimal = "." or ",")'
        )

    @cached_property
    def _points_are_decimal(self) -> bool:
        """Whether 1.250 is 1.25: so it is, unless semicolons or a cell point to decimal commas."""
        cells = (cell for row in self.rows for cell in row if isinstance(cell, str))
        return self.delimiter != ";" and "," not in decimal_marks(cells)


def cell_text(cell: Cell) -> str:
    """Return a cell as text, so that a workbook's number 2020.0 is "2020" as in a CSV file."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def read_table(
    path: str | os.PathLike[str], *, sheet: str | None = None, decimal: str | None = None
) -> Table:
    """Read a CSV or .xlsx table, however it was saved (docs/tables.md).

    `sheet` names a workbook's sheet, if several hold data. `decimal` is the decimal mark, "." or
    ",", if the cells leave it in doubt. Titles above the header, and row names, are passed over.
    """
    file = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'{file}: the decimal mark must be "." or ",", not {decimal!r}')
    grid = read_grid(file, sheet)
    header_index = _header_index(file, grid.rows)
    header = [cell_text(cell) for cell in grid.rows[header_index].cells]
    body = grid.rows[header_index + 1 :]
    if not body:
        raise InputError(f"{file}: the table has a header but no rows")
    if grid.delimiter and _has_bare_row_names(header, body):
        header = ["", *header]
    headings = {position: heading for position, heading in enumerate(header) if heading}
    for row in body:
        _check_row(file, row, headings, is_delimited=bool(grid.delimiter))
    return Table(
        path=file,
        headings=tuple(headings.values()),
        row_numbers=tuple(row.number for row in body),
        rows=tuple(_headed_cells(row, headings) for row in body),
        delimiter=grid.delimiter,
        decimal=decimal,
    )


def _check_row(file: Path, row: GridRow, headings: dict[int, str], *, is_delimited: bool) -> None:
    """Refuse a row that does not line up with the `headings`, which are by position from 0.

    Only a row of delimited text can be too short: a workbook leaves out its empty last cells.
    """
    first_headed, last_headed = min(headings), max(headings)
    if is_delimited and len(row.cells) <= last_headed:
        raise InputError(
            f"{file}, row {row.number}: it has {len(row.cells)} cells, but the header has "
            f"{last_headed + 1}"
        )
    for position, cell in enumerate(row.cells):
        # Columns before the first heading hold row names, as R and pandas write them.
        if cell != "" and position > first_headed and position not in headings:
            raise InputError(
                f"{file}, row {row.number}, column {position + 1}: {cell_text(cell)[:40]!r} has "
                "no heading; check for a missing heading, or a comma inside a number"
            )


def _headed_cells(row: GridRow, headings: dict[int, str]) -> tuple[Cell, ...]:
    """Return a row's cell at the position of each heading, with "" for any beyond its end."""
    return tuple(row.cells[position] if position < len(row.cells) else "" for position in headings)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(readings(split_unit(cell).number))


def _filled_cells(row: GridRow) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _header_index(file: Path, rows: list[GridRow]) -> int:
    """Return the index of the header: the widest row of words above the data, or the last such.

    Narrower rows of words above it are titles. A row's width is its number of filled cells.
    """
    if not rows:
        raise InputError(f"{file}: the table is empty")
    widths = [len(_filled_cells(row)) for row in rows[: _MOST_TITLE_ROWS + _ROWS_TO_JUDGE_WIDTH]]
    candidates: list[int] = []
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        filled = _filled_cells(row)
        is_words = not any(map(_is_number, filled)) and has_letters("".join(map(str, filled)))
        widest_candidate = max((widths[candidate] for candidate in candidates), default=0)
        data_width = max(widths[index : index + _ROWS_TO_JUDGE_WIDTH])
        # A header may be one cell narrower than its data, if the row names have no heading.
        has_wide_candidate = widest_candidate >= data_width - 1
        if is_words:
            # Below a good header, a row of words that is no wider is data.
            has_good_header = has_wide_candidate and widest_candidate > 1
            if widths[index] > widest_candidate or not has_good_header:
                candidates.append(index)
        elif candidates and has_wide_candidate:
            break  # the data have begun
    if not candidates:
        raise InputError(f"{file}, row {rows[0].number}: no header was found; name each column")
    return max(candidates, key=lambda index: (widths[index], index))


def _has_bare_row_names(header: list[str], body: list[GridRow]) -> bool:
    """Whether each row starts with its count under no heading at all, as R's write.table writes."""
    for count, row in enumerate(body, 1):
        has_one_more_cell = len(row.cells) == len(header) + 1 and row.cells[-1] != ""
        if not has_one_more_cell or row.cells[0] != str(count):
            return False
    return True
