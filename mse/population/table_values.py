"""Reads a parameter's values from the long or wide table that a study names.

See docs/reference/tables.md.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError, unknown, warn
from mse.common.input_limits import MAX_TABLE_CELLS
from mse.interfaces.settings import Positive
from mse.tables.cells import cell_text
from mse.tables.headings import class_heading, key_of, loosely_matching
from mse.tables.table import Table, TableFile

_LIKE_A_YEAR = re.compile(r"(19|20)\d\d(\.0+| ?[-/\u2013] ?\d{1,4})?")
# Columns that usually stand beside the classes of a wide table. R heads its row names X.
_NOT_A_CLASS = re.compile(r"total|sum|n|nsamp|samplesize|fleet|sex|season|effort|fbar\d*|x")


class _Column(TableFile):
    """A parameter's values in a file, to be multiplied by `times`. A wide table needs no column.

    Attributes:
        column: The heading of the column of values. Leave it out to read every class of a wide
            table.
        size_column: The heading of a long table's classes, if it is not `size` or `age`.
        year_column: The heading of the years, if it is not `year`.
        times: A factor on the values, once any unit in their heading is converted.
    """

    column: str | None = None
    size_column: str | None = None
    year_column: str | None = None
    times: Positive = 1.0


class Wanted(NamedTuple):
    """What a setting asks of its table. `check` refuses a number outside the setting's range."""

    over: Literal["year", "size", "move"]
    unit: str | None
    gaps: bool
    check: Callable[[float], object]


class TableValues(NamedTuple):
    """What a table gives, as the fields of `Values` that have these names."""

    values: tuple[float, ...]
    labels: tuple[float, ...]
    years: tuple[int, ...] | None
    ends_in_plus_group: bool


@dataclass(frozen=True)
class _Entries:
    """A table's values in one list, whether the table is long or wide.

    Every array has an item for each entry. `labels` holds any years first, and then any classes.
    """

    table: Table
    values: Array  # NaN for a blank
    rows: Array
    columns: list[str]
    labels: dict[str, Array]  # by the name of their axis
    plus_group: float | None  # the class that was written with a plus

    def place(self, entry: int) -> str:
        return self.table.place(self.rows[entry], self.columns[entry])

    def labels_of(self, entry: int) -> tuple[float, ...]:
        return tuple(labels[entry] for labels in self.labels.values())

    def named(self, labels: tuple[float, ...]) -> str:
        """Name a place in the table, such as `year 1990, size 27.5`."""
        pairs = zip(self.labels, labels, strict=True)
        return ", ".join(f"{axis} {label:g}" for axis, label in pairs)


def read_values(pointer: Mapping[str, Any], wanted: Wanted) -> TableValues:
    """Read the table of a study's `{ file = ... }`. It needs a value for each year and class."""
    source = _Column.configure(pointer)
    table = source.read(source.year_column or "year")
    year_column = _year_column(table, source, wanted)
    if wanted.over == "size" and _is_wide(table, source):
        entries = _wide_entries(table, source, wanted, year_column)
    else:
        entries = _long_entries(table, source, wanted, year_column)
    _check_numbers(entries, wanted)

    labels_by_axis, values = _arranged(entries, wanted, has_years=year_column is not None)
    years = tuple(map(int, labels_by_axis[0])) if year_column else None
    if wanted.over == "year":
        return TableValues(values, years or (), years=None, ends_in_plus_group=False)
    classes = tuple(labels_by_axis[-1])
    return TableValues(values, classes, years, classes[-1] == entries.plus_group)


def _year_column(table: Table, source: _Column, wanted: Wanted) -> str | None:
    """Return the name of the column of years, or None for values by class that have no years."""
    name = source.year_column or "year"
    if name in table:
        return name
    if source.year_column is None and wanted.over != "year":
        return None
    if loosely_matching(name, table.headings):
        return name
    advice = "" if source.year_column else ". If the years have another heading, give `year_column`"
    raise InputError(f"{table.path}: {unknown('column', name, table.headings)}{advice}")


def _is_wide(table: Table, source: _Column) -> bool:
    """Whether classes head the columns. A long table always has a column of classes instead."""
    if source.size_column or "age" in table or "size" in table:
        return False
    class_count = sum(class_heading(heading) is not None for heading in table.headings)
    return class_count > 1 or (class_count == 1 and source.column is None)


def _wide_entries(
    table: Table, source: _Column, wanted: Wanted, year_column: str | None
) -> _Entries:
    """Read a table that has a column for each class, and a row for each year or just one row."""
    if source.column is not None and source.column in table:
        raise InputError(
            f"{table.path}: this setting needs every class, and they head the table's columns; "
            f'leave out column = "{source.column}"'
        )
    if year_column is None:
        _require_one_row_of_no_year(table, source)
    by_class = table.by_class(unit=wanted.unit, blanks=bool(year_column), times=source.times)
    _warn_of_unread_neighbours(table, source, year_column)
    if source.column is not None:
        warn(
            f'{table.path}: column = "{source.column}" is ignored, since the table has a column '
            "for each class and all are read. Leave it out."
        )

    row_count, class_count = by_class.values.shape
    labels = {"class": np.tile(by_class.labels, row_count)}
    if year_column:
        labels = {"year": np.repeat(table.years(year_column), class_count), **labels}
    return _Entries(
        table,
        values=by_class.values.ravel(),
        rows=np.repeat(np.arange(row_count), class_count),
        columns=list(by_class.headings) * row_count,
        labels=labels,
        plus_group=by_class.labels[-1] if by_class.ends_in_plus_group else None,
    )


def _require_one_row_of_no_year(table: Table, source: _Column) -> None:
    """Refuse a wide table with no column `year`, if it seems to have years all the same."""
    classes = tuple(filter(class_heading, table.headings))
    heading = _column_like_years(table, source, used=classes)
    if heading is not None:
        raise InputError(
            f'{table.path}: column {heading!r} seems to hold years; add year_column = "{heading}"'
        )
    if len(table.rows) > 1:
        raise InputError(
            f"{table.path}: there are {len(table.rows)} rows, but no column 'year'; head the years "
            "so, or name their heading as `year_column`, or pick one row with `where`"
        )


def _warn_of_unread_neighbours(table: Table, source: _Column, year_column: str | None) -> None:
    """Warn of a column of numbers beside the classes, such as YOY, which may be one of them."""
    used = [*source.where, year_column] if year_column else list(source.where)
    used_headings = {table.heading_of(column) for column in used}
    positions = [place for place, heading in enumerate(table.headings) if class_heading(heading)]
    for position in (positions[0] - 1, positions[-1] + 1):
        if not 0 <= position < len(table.headings):
            continue
        heading = table.headings[position]
        if heading in used_headings or _NOT_A_CLASS.fullmatch(key_of(heading)):
            continue
        if any(cell_text(row[position])[:1].isdigit() for row in table.rows):
            warn(
                f"{table.path}: column {heading!r} is not read, since its heading is no age or "
                "size. If it is a class, head it as 0 or 6+; if not, remove it."
            )


def _column_like_years(table: Table, source: _Column, used: tuple[str, ...]) -> str | None:
    """Return the heading of a column that seems to hold years, and that the study does not use."""
    known = {*used, *(table.heading_of(column) for column in source.where)}
    for heading, cells in zip(table.headings, table.text_columns(), strict=True):
        if heading not in known and all(map(_LIKE_A_YEAR.fullmatch, cells)):
            return heading
    return None


def _long_entries(
    table: Table, source: _Column, wanted: Wanted, year_column: str | None
) -> _Entries:
    """Read one column of a table, whose other columns say the year and class of each value."""
    if source.column is None:
        cause = f"is needed, to say which column of {table.path} has the values"
        if wanted.over == "size":
            cause += ". Only a table with ages or sizes as its headings needs none"
        raise SettingError(["column"], cause)
    # In a table by year, a blank makes no step.
    values = table.parameter(
        source.column, wanted.unit, blanks=bool(year_column), times=source.times
    )
    is_filled = ~np.isnan(values)
    if not is_filled.any():
        raise InputError(f"{table.path}: column {source.column!r} is empty")
    rows = np.arange(len(values)) if wanted.gaps else np.flatnonzero(is_filled)

    labels: dict[str, Array] = {}
    if year_column:
        labels["year"] = np.array(table.years(year_column, rows=rows.tolist()))
    plus_group = None
    class_columns = _class_columns(table, source, wanted)
    for column in class_columns:
        if column in labels:
            raise SettingError(["size_column"], f"the column {column!r} has another use")
        classes = table.classes(column)
        labels[column] = classes.labels[rows]
        plus_group = classes.labels.max() if classes.ends_in_plus_group else None

    entries = _Entries(table, values[rows], rows, [source.column] * len(rows), labels, plus_group)
    if year_column is None:
        used = tuple(table.heading_of(column) for column in (source.column, *class_columns))
        _warn_of_unread_years(entries, source, used)
    return entries


def _class_columns(table: Table, source: _Column, wanted: Wanted) -> list[str]:
    """Return the columns of a long table that say to which class or classes a value belongs."""
    if wanted.over == "year":
        return []
    usual = "age" if "age" in table and "size" not in table else "size"
    size_column = source.size_column or usual
    return [size_column, "to"] if wanted.over == "move" else [size_column]


def _warn_of_unread_years(entries: _Entries, source: _Column, used: tuple[str, ...]) -> None:
    """Warn if a long table with no column `year` seems to have years under another heading."""
    heading = _column_like_years(entries.table, source, used)
    # A table of several years repeats its classes, and is refused for that.
    if heading is not None and _first_repeat(entries) is None:
        warn(
            f"{entries.table.path}: column {heading!r} seems to hold years, but the values are "
            f'read as having none. Add year_column = "{heading}", or name the year in `where`.'
        )


def _check_numbers(entries: _Entries, wanted: Wanted) -> None:
    """Refuse the first value that the setting does not allow."""
    filled = np.flatnonzero(~np.isnan(entries.values))
    if not len(filled):
        raise InputError(f"{entries.table.path}: every value is blank")
    # A setting allows a range, so if the extremes pass then all do.
    with contextlib.suppress(InputError):
        wanted.check(entries.values[filled].min())
        wanted.check(entries.values[filled].max())
        return
    for entry in filled.tolist():
        try:
            wanted.check(entries.values[entry])
        except InputError as error:
            advice = ""
            if entries.values[entry] < 0:
                advice = ". If it marks a missing value, list the code in `missing`, beside `file`"
            raise InputError(f"{entries.place(entry)}: {error}{advice}") from None


def _first_repeat(entries: _Entries) -> int | None:
    """Return the first entry that has the year and classes of an earlier one, if any has."""
    labels = np.array(list(entries.labels.values()))  # (axis, entry)
    order = np.lexsort(labels)  # equal entries keep the table's order
    is_repeat = (np.diff(labels[:, order]) == 0).all(axis=0)
    return int(order[1:][is_repeat].min()) if is_repeat.any() else None


def _arranged(
    entries: _Entries, wanted: Wanted, *, has_years: bool
) -> tuple[list[list[float]], tuple[float, ...]]:
    """Return each axis's labels in order, and the value for each combination of them."""
    repeat = _first_repeat(entries)
    if repeat is not None:
        advice = "" if has_years else ". If a column holds years, name it as `year_column`"
        twice = entries.named(entries.labels_of(repeat))
        raise InputError(f"{entries.place(repeat)}: {twice} is given twice{advice}")

    is_filled = ~np.isnan(entries.values)
    labels_by_axis = [np.unique(labels) for labels in entries.labels.values()]
    if has_years:  # a year whose cells are all blank has no value
        labels_by_axis[0] = np.unique(entries.labels["year"][is_filled])
    shape = [len(labels) for labels in labels_by_axis]
    allows_gaps = wanted.gaps and has_years
    if is_filled.sum() < math.prod(shape) and not allows_gaps:
        raise _first_gap(entries, labels_by_axis)
    if math.prod(shape) > MAX_TABLE_CELLS:
        cause = f"its years and classes make more than the limit of {MAX_TABLE_CELLS:,} values"
        raise InputError(f"{entries.table.path}: {cause}")

    indices = tuple(
        np.searchsorted(in_order, labels[is_filled])
        for in_order, labels in zip(labels_by_axis, entries.labels.values(), strict=True)
    )
    values = np.full(shape, np.nan)
    values[indices] = entries.values[is_filled]
    return [labels.tolist() for labels in labels_by_axis], tuple(values.ravel().tolist())


def _first_gap(entries: _Entries, labels_by_axis: list[Array]) -> InputError:
    """Return the error for the first combination of year and classes that has no value."""
    entry_at = {entries.labels_of(entry): entry for entry in range(len(entries.values))}
    filled = {labels for labels, entry in entry_at.items() if not np.isnan(entries.values[entry])}
    gap = next(labels for labels in itertools.product(*labels_by_axis) if labels not in filled)
    if gap in entry_at:
        cause = f"has no value for {entries.named(gap)}, though that year has others"
        return InputError(f"{entries.place(entry_at[gap])}: {cause}")
    cause = f"column {entries.columns[0]!r} has no value for {entries.named(gap)}"
    return InputError(f"{entries.table.path}: {cause}")
