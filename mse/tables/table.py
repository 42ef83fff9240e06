"""A user's table: finding its header, and reading its columns."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic_core import core_schema

from mse.arrays import Array
from mse.errors import InputError, unknown
from mse.settings import Settings
from mse.tables.cells import Cell, Percentage, read_grid
from mse.tables.conversion import Heading, convert, narrowed, without_percent
from mse.tables.numbers import decimal_marks, is_blank, readings, split_unit

_UNIT_IN_HEADING = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_MOST_TITLE_ROWS = 30


class TableFile(Settings):
    """How a study points to a table."""

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, str] = {}

    def read(self) -> "Table":
        table = read_table(self.file, sheet=self.sheet, decimal=self.decimal)
        for column, wanted in self.where.items():
            table = table.where(column, wanted)
        return table


def _key(heading: str) -> str:
    """Headings match whatever their letter case, spacing or bracketed unit."""
    with_unit = _UNIT_IN_HEADING.fullmatch(narrowed(heading[:200]))
    return _letters(with_unit[1] if with_unit else heading)


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


@dataclass(frozen=True)
class Table:
    """A table's cells, held in memory so that they reach workers with no shared disk."""

    path: Path
    headings: tuple[str, ...]
    row_numbers: tuple[int, ...]
    rows: tuple[tuple[Cell, ...], ...]
    delimiter: str | None
    decimal: str | None

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            lambda given: given if isinstance(given, cls) else TableFile.configure(given).read()
        )

    def __contains__(self, column: str) -> bool:
        return _key(column) in map(_key, self.headings)

    def place(self, row: int, column: str) -> str:
        """The file, row and column of a cell, for a message. `row` counts data rows from 0."""
        return f"{self.path}, row {self.row_numbers[row]}, column {column!r}"

    def text(self, column: str) -> list[str]:
        position = self._position(column)
        return [cell_text(row[position]) for row in self.rows]

    def where(self, column: str, wanted: str) -> "Table":
        """The rows that have this text in a column, whatever its letter case."""
        cells = self.text(column)
        kept = [at for at, cell in enumerate(cells) if cell.casefold() == wanted.casefold()]
        if not kept:
            raise InputError(f"{self.path}: {unknown(column, wanted, set(cells))}")
        return replace(
            self,
            row_numbers=tuple(self.row_numbers[at] for at in kept),
            rows=tuple(self.rows[at] for at in kept),
            decimal=min(self._decimal_marks) if len(self._decimal_marks) == 1 else None,
        )

    def text_columns(self) -> list[list[str]]:
        return [[cell_text(cell) for cell in column] for column in zip(*self.rows, strict=True)]

    def heading_of(self, column: str) -> str:
        """The heading as the file has it."""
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
        """As `numbers`, for a column that a study names, and may multiply by `times`."""
        position = self._position(column)
        heading = self.headings[position]
        values = np.full(len(self.rows), np.nan)
        bare = []  # the rows whose unit is the heading's
        for index, row in enumerate(self.rows):
            cell = row[position]
            with self._at(index, heading):
                if isinstance(cell, str) and is_blank(cell):
                    if blanks:
                        continue
                    raise InputError("a number is needed, but the cell is blank")
                value, written = self._number(cell)
                if written or isinstance(cell, Percentage):
                    values[index] = (convert(value, written, unit) if written else value) * times
                else:
                    values[index] = value
                    bare.append(index)
        if bare:
            headed = Heading(heading, f"{self.path}, column {heading!r}", unit, reads_name)
            with self._at(bare[0], heading), np.errstate(over="ignore"):
                values[bare] = headed.convert(values[bare], times)
        for index in np.flatnonzero(np.isinf(values)).tolist():
            raise InputError(f"{self.place(index, heading)}: the number is too large")
        return values

    @contextmanager
    def _at(self, row: int, column: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place(row, column)}: {error}") from None

    def _position(self, column: str) -> int:
        found = [at for at, heading in enumerate(self.headings) if _key(heading) == _key(column)]
        # Failing that, "Premolt (mm)" is premolt_mm, and "cv_pct" is cv.
        found = found or [
            at
            for at, heading in enumerate(self.headings)
            if _letters(column) in (_letters(heading), _key(without_percent(heading)))
        ]
        if not found:
            raise InputError(f"{self.path}: {unknown('column', column, self.headings)}")
        # "Catch (t)" and "Catch (numbers)" may stand side by side, if the whole heading is given.
        exact = [at for at in found if self.headings[at] == column and not column.isidentifier()]
        if len(exact or found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are headed {column!r}; keep one")
        return (exact or found)[0]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        if self.decimal:
            return {self.decimal}
        proven = decimal_marks(cell for row in self.rows for cell in row if isinstance(cell, str))
        return proven or {".", ","}

    def _number(self, cell: Cell) -> tuple[float, str]:
        if isinstance(cell, float):
            return cell, ""
        text, written_unit = split_unit(cell)
        found = readings(text)
        values = {value for mark, value in found.items() if mark in self._decimal_marks}
        if not values:
            raise InputError(f"{cell[:40]!r} is not a number")
        # Where commas or tabs separate columns, a point with nothing against it is decimal.
        if len(values) > 1 and "," not in text and self._points_are_decimal:
            return found["."], written_unit
        if len(values) > 1:
            raise InputError(
                f"{cell!r} may mean {found['.']:g} or {found[',']:g}; write it without a "
                'thousands separator, or state the decimal mark (decimal = "." or ",")'
            )
        return values.pop(), written_unit

    @cached_property
    def _points_are_decimal(self) -> bool:
        cells = (cell for row in self.rows for cell in row if isinstance(cell, str))
        return self.delimiter != ";" and "," not in decimal_marks(cells)


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def read_table(
    path: str | os.PathLike[str], *, sheet: str | None = None, decimal: str | None = None
) -> Table:
    """Read a CSV or .xlsx table, however it was saved (docs/tables.md)."""
    file = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'{file}: the decimal mark must be "." or ",", not {decimal!r}')
    grid = read_grid(file, sheet)
    start = _header_row(file, grid.rows)
    header = [cell_text(cell) for cell in grid.rows[start][1]]
    body = grid.rows[start + 1 :]
    if not body:
        raise InputError(f"{file}: the table has a header but no rows")
    if grid.delimiter and _has_bare_row_names(header, body):
        header = ["", *header]
    named = {position: heading for position, heading in enumerate(header) if heading}
    for number, cells in body:
        if grid.delimiter and len(cells) <= max(named):
            raise InputError(
                f"{file}, row {number}: it has {len(cells)} cells, but the header has "
                f"{max(named) + 1}"
            )
        for position, cell in enumerate(cells):
            # Columns before the first heading hold row names, as R and pandas write them.
            if cell != "" and position > min(named) and position not in named:
                raise InputError(
                    f"{file}, row {number}, column {position + 1}: {cell_text(cell)[:40]!r} has "
                    "no heading; check for a missing heading, or a comma inside a number"
                )
    rows = tuple(tuple(cells[at] if at < len(cells) else "" for at in named) for _, cells in body)
    numbers = tuple(number for number, _ in body)
    return Table(file, tuple(named.values()), numbers, rows, grid.delimiter, decimal)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(readings(split_unit(cell)[0]))


def _header_row(file: Path, rows: list[tuple[int, list[Cell]]]) -> int:
    """The widest row of words above the data; narrower ones above it are titles."""
    if not rows:
        raise InputError(f"{file}: the table is empty")
    widths: Mapping[int, int] = {}
    for index, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        filled = [cell for cell in cells if cell != ""]
        widest = max(widths.values(), default=0)
        later = max((len(row) - row.count("") for _, row in rows[index:][:50]), default=0)
        if not any(map(_is_number, filled)) and re.search(r"[^\W\d]", "".join(map(str, filled))):
            if len(filled) > widest or widest <= 1 or widest < later - 1:
                widths = {**widths, index: len(filled)}
        elif widest >= later - 1 and widths:
            break
    if not widths:
        raise InputError(f"{file}, row {rows[0][0]}: no header was found; name each column")
    return max(widths, key=lambda index: (widths[index], index))


def _has_bare_row_names(header: list[str], body: list[tuple[int, list[Cell]]]) -> bool:
    """R's write.table numbers the rows, and gives that column no heading at all."""
    return all(
        len(cells) == len(header) + 1 and cells[-1] != "" and cells[0] == str(count)
        for count, (_, cells) in enumerate(body, 1)
    )
