"""A user's table, and how its columns are read."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic_core import core_schema

from mse.common.arrays import Array
from mse.common.errors import InputError, unknown
from mse.common.input_limits import LAST_CALENDAR_YEAR
from mse.interfaces.settings import Settings
from mse.tables.cell_reader import CellReader
from mse.tables.cells import Cell, cell_text, read_grid
from mse.tables.conversion import Heading
from mse.tables.header import headed_rows
from mse.tables.headings import key_of, loosely_matching, matching
from mse.tables.missing import Code, MissingCodes, missing_codes
from mse.tables.wide import class_columns
from mse.tables.years import fishing_year

_PLUS_GROUP = re.compile(r"(?P<label>[\d.,]+) ?\+", re.ASCII)


class TableFile(Settings):
    """How a study points to a table.

    Attributes:
        file: The path of a CSV, .xlsx or Lowestoft file, relative to the study file that names it.
        sheet: The sheet to read, in a workbook that has several.
        decimal: The decimal mark, for a file in which it is in doubt.
        where: Keeps only the rows that have this text in these columns, such as `{ sex = "male" }`.
        missing: The codes that stand for a missing value, such as -9. Empty cells and NA always do.
    """

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, str] = {}
    missing: MissingCodes = ()

    def read(self, year_column: str = "year") -> "Table":
        """Read the table, and keep the rows that have the text of `where` in its columns."""
        table = read_table(
            self.file,
            sheet=self.sheet,
            decimal=self.decimal,
            missing=self.missing,
            year_column=year_column,
        )
        for column, wanted in self.where.items():
            table = table.where(column, wanted)
        return table


class ClassLabels(NamedTuple):
    """Each row's age or size, and whether the largest was written with a plus."""

    labels: Array
    ends_in_plus_group: bool


class ByClass(NamedTuple):
    """The columns of a wide table that ages or sizes head, from the smallest class up."""

    labels: tuple[float, ...]
    headings: tuple[str, ...]
    values: Array  # (row, class)
    ends_in_plus_group: bool


@dataclass(frozen=True)
class Table:
    """A table's cells, held in memory so that they reach workers with no shared disk.

    `mse.read_table` makes one. A plugin's setting of this type is given in a study as `{ file =
    "catch.csv" }`, and the file is then read. A method that reads a column raises `InputError`,
    which names the place, if the column is missing or a cell is bad.

    Attributes:
        path: The file from which it was read.
        headings: Each column's heading, as the file has it.
        row_numbers: Each row's number in the file, for messages.
        rows: The cells below the header, row by row.
        delimiter: The character between the file's columns; None for a workbook or a single column.
        decimal: The decimal mark. None leaves it to be found from the cells.
        missing: The codes, such as -9, that read as blank.
    """

    path: Path
    headings: tuple[str, ...]
    row_numbers: tuple[int, ...]  # in the file, for messages
    rows: tuple[tuple[Cell, ...], ...]
    delimiter: str | None
    decimal: str | None  # the decimal mark; None leaves it to be found from the cells
    missing: tuple[Code, ...] = ()  # the codes that read as blank

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        """Let a setting of this type be given as a pointer to a file, which is then read."""
        return core_schema.no_info_plain_validator_function(
            lambda given: given if isinstance(given, cls) else TableFile.configure(given).read()
        )

    def __contains__(self, column: str) -> bool:
        return bool(matching(column, self.headings))

    def place(self, row: int, column: str) -> str:
        """Say where a cell is, for a message.

        Args:
            row: The cell's row, counting the rows of data from 0.
            column: The name of its column.

        Returns:
            Words that give the file, the row's number in it, and the column.
        """
        return f"{self.path}, row {self.row_numbers[row]}, column {column!r}"

    def text(self, column: str) -> list[str]:
        """Return a column's cells as text."""
        position = self._position(column)
        return [cell_text(row[position]) for row in self.rows]

    def where(self, column: str, wanted: str) -> "Table":
        """Return a table of the rows that have this text in a column, whatever its letter case.

        Args:
            column: The column's name.
            wanted: The text that its cell must have.

        Returns:
            A new table of those rows.

        Raises:
            InputError: No row has that text.
        """
        cells = self.text(column)
        kept = [row for row, cell in enumerate(cells) if cell.casefold() == wanted.casefold()]
        if not kept:
            raise InputError(f"{self.path}: {unknown(column, wanted, set(cells))}")
        # The whole table's decimal mark is kept, since the rows that prove it may be dropped.
        marks = self._reader.marks
        return replace(
            self,
            row_numbers=tuple(self.row_numbers[row] for row in kept),
            rows=tuple(self.rows[row] for row in kept),
            decimal=min(marks) if len(marks) == 1 else None,
        )

    def text_columns(self) -> list[list[str]]:
        """Return every column's cells as text, in the order of the headings."""
        return [[cell_text(cell) for cell in column] for column in zip(*self.rows, strict=True)]

    def heading_of(self, column: str) -> str:
        """Return a column's heading as the file has it."""
        return self.headings[self._position(column)]

    def numbers(self, column: str, *, unit: str | None = None, blanks: bool = False) -> Array:
        """Read a column as numbers.

        Percentages become shares, unless `column` itself asks for them by name, as "cv_pct" does.

        Args:
            column: The column's name.
            unit: The unit wanted: one of mass, "millions" of animals, "1/year" or "mm". A cell or
                the heading may name another, and is converted.
            blanks: Whether blank cells are NaN. Otherwise they are refused.

        Returns:
            A number for each row.
        """
        reads_name = key_of(column) != key_of(self.heading_of(column))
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

        Args:
            column: The column's name.
            unit: The unit wanted, as in `numbers`, or None.
            blanks: Whether blank cells are NaN. Otherwise they are refused.
            times: The factor.
            reads_name: Whether words of the heading outside brackets, as in catch_kt, may name its
                unit.

        Returns:
            A number for each row.
        """
        position = self._position(column)
        cells_by_position = {position: self._cells(position)}
        values = self._read(
            self._reader, cells_by_position, unit, blanks=blanks, times=times, reads_name=reads_name
        )
        return values[:, 0]

    def by_class(
        self, *, unit: str | None = None, blanks: bool = False, times: float = 1.0
    ) -> ByClass:
        """Read the columns that ages or sizes head, such as 1, 2 and 3+, as `parameter` would.

        Args:
            unit: The unit wanted, as in `numbers`.
            blanks: Whether blank cells are NaN. Otherwise they are refused.
            times: A factor by which the numbers are multiplied.

        Returns:
            The classes' `labels` and `headings`, from the smallest up; their `values`, as (row,
            class); and whether the table `ends_in_plus_group`.
        """
        columns = class_columns(self.path, self.headings)
        cells_by_position = {position: self._cells(position) for position in columns}
        classes = list(columns.values())
        return ByClass(
            labels=tuple(named.label for named in classes),
            headings=tuple(self.headings[position] for position in columns),
            values=self._read(self._reader, cells_by_position, unit, blanks=blanks, times=times),
            ends_in_plus_group=classes[-1].is_plus_group,
        )

    def years(self, column: str = "year", *, rows: Sequence[int] | None = None) -> list[int]:
        """Read a column of years. A fishing year 2019/20 is 2019.

        Args:
            column: The column's name.
            rows: The rows to read, counting from 0; by default, all.

        Returns:
            The year of each of those rows.
        """
        position = self._position(column)
        cells = self._cells(position)
        first_years: dict[Cell, Cell] = {}
        for cell in dict.fromkeys(cells):
            try:
                first_year = fishing_year(cell_text(cell))
            except InputError as error:
                raise self._error(cells.index(cell), position, error) from None
            if first_year is not None:
                first_years[cell] = float(first_year)
        years = self._labels(column, [first_years.get(cell, cell) for cell in cells])

        wanted_rows = np.arange(len(years)) if rows is None else np.array(rows, int)
        is_year = (years % 1 == 0) & (years >= 0) & (years <= LAST_CALENDAR_YEAR)
        wrong_rows = wanted_rows[~is_year[wanted_rows]].tolist()
        if wrong_rows:
            row = wrong_rows[0]
            raise self._error(row, position, f"{cell_text(cells[row])!r} is not a year")
        return list(years[wanted_rows].astype(int).tolist())

    def classes(self, column: str) -> ClassLabels:
        """Return a column of ages or sizes, of which the largest may have a plus, as in 6+.

        Args:
            column: The column's name.

        Returns:
            Each row's age or size as `labels`, and whether the column `ends_in_plus_group`.
        """
        position = self._position(column)
        cells = self._cells(position)
        matches = {cell: _PLUS_GROUP.fullmatch(cell_text(cell)) for cell in set(cells)}
        without_plus = {cell: match["label"] for cell, match in matches.items() if match}
        labels = self._labels(column, [without_plus.get(cell, cell) for cell in cells])
        if not without_plus:
            return ClassLabels(labels, ends_in_plus_group=False)

        last = labels.max()
        has_plus = np.array([cell in without_plus for cell in cells])
        early_pluses = np.flatnonzero(has_plus & (labels < last)).tolist()
        if early_pluses:
            cause = f"only the last class, {last:g}, may have a plus"
            raise self._error(early_pluses[0], position, cause)
        lacking_pluses = np.flatnonzero(~has_plus & (labels == last)).tolist()
        if lacking_pluses:
            cause = f"{last:g} has no plus here, but has one in other rows"
            raise self._error(lacking_pluses[0], position, cause)
        return ClassLabels(labels, ends_in_plus_group=True)

    def _labels(self, column: str, cells: list[Cell]) -> Array:
        """Read `cells` in place of a column's own. A year or class is never a missing code."""
        reader = replace(self._reader, missing=())
        reads_name = key_of(column) != key_of(self.heading_of(column))
        cells_by_position = {self._position(column): cells}
        return self._read(reader, cells_by_position, None, reads_name=reads_name)[:, 0]

    def _read(
        self,
        reader: CellReader,
        cells_by_position: dict[int, list[Cell]],
        unit: str | None,
        *,
        blanks: bool = False,
        times: float = 1.0,
        reads_name: bool = False,
    ) -> Array:
        """Read columns whose headings name the same unit, as (row, column)."""
        positions = list(cells_by_position)
        values = np.empty((len(self.rows), len(positions)))
        is_bare = np.empty(values.shape, bool)  # whether a cell's unit is the heading's
        for index, (position, cells) in enumerate(cells_by_position.items()):
            values[:, index] = reader.plain_numbers(cells)
            is_bare[:, index] = ~np.isnan(values[:, index])
            for row in np.flatnonzero(~is_bare[:, index]).tolist():
                try:
                    number = reader.read(cells[row], unit, blanks=blanks, times=times)
                except InputError as error:
                    raise self._error(row, position, error) from None
                values[row, index], is_bare[row, index] = number

        if is_bare.any():
            row, index = _first_cell(is_bare)
            heading = self.headings[positions[index]]
            converter = Heading(heading, f"{self.path}, column {heading!r}", unit, reads_name)
            try:
                with np.errstate(over="ignore"):
                    values[is_bare] = converter.convert(values[is_bare], times)
            except InputError as error:
                raise self._error(row, positions[index], error) from None
        if np.isinf(values).any():
            row, index = _first_cell(np.isinf(values))
            raise self._error(row, positions[index], "the number is too large")
        return values

    def _cells(self, position: int) -> list[Cell]:
        return [row[position] for row in self.rows]

    def _error(self, row: int, position: int, cause: object) -> InputError:
        return InputError(f"{self.place(row, self.headings[position])}: {cause}")

    def _position(self, column: str) -> int:
        """Return the position of the heading that matches `column`. There must be just one."""
        headings = self.headings
        matches = matching(column, headings) or loosely_matching(column, headings)
        if not matches:
            raise InputError(f"{self.path}: {unknown('column', column, headings)}")
        # "Catch (t)" and "Catch (numbers)" may stand side by side, if the whole heading is given.
        is_whole_heading = not column.isidentifier()
        exact = [place for place in matches if is_whole_heading and headings[place] == column]
        best = exact or matches
        if len(best) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are headed {column!r}; keep one")
        return best[0]

    @cached_property
    def _reader(self) -> CellReader:
        # A heading such as 27,5 shows the decimal mark as well as any cell does.
        cells = set(self.headings).union(*self.rows)
        return CellReader.suited_to(cells, self.delimiter, self.decimal, self.missing)


def _first_cell(is_chosen: Array) -> tuple[int, int]:
    """Return the row and column of the first true cell."""
    row, column = np.unravel_index(is_chosen.argmax(), is_chosen.shape)
    return int(row), int(column)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Code | Sequence[Code] = (),
    year_column: str = "year",
) -> Table:
    """Read a CSV, .xlsx or Lowestoft table, however it was saved (docs/reference/tables.md).

        table = mse.read_table("catch.csv")
        years, catches = table.years(), table.numbers("catch", unit="t")

    Titles above the header, and row names, are passed over.

    Args:
        path: The file.
        sheet: The workbook's sheet, if several hold data.
        decimal: The decimal mark, "." or ",", if the cells leave it in doubt.
        missing: The code or codes, such as -9, that read as blank.
        year_column: The years' heading, by which a header such as `Year,1,2,3` is known.

    Returns:
        The table, whose methods read its columns.

    Raises:
        InputError: The file cannot be read as a table, or an option is bad.
    """
    file = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'{file}: the decimal mark must be "." or ",", not {decimal!r}')
    codes = missing_codes(missing)
    grid = read_grid(file, sheet)
    headings, body = headed_rows(file, grid, year_column)
    return Table(
        path=file,
        headings=tuple(headings),
        row_numbers=tuple([row.number for row in body]),
        rows=tuple([tuple(row.cells) for row in body]),
        delimiter=grid.delimiter,
        decimal=decimal,
        missing=codes,
    )
