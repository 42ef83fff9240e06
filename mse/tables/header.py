"""Finds the header among the rows of a file, and lines the other rows up with it."""

import itertools
from pathlib import Path

from mse.common.errors import InputError
from mse.tables.cells import Cell, Grid, GridRow, cell_text, has_letters
from mse.tables.headings import class_heading, key_of
from mse.tables.numbers import readings, split_unit

_MOST_TITLE_ROWS = 30
_ROWS_TO_JUDGE_WIDTH = 50
_LEAST_LIKE_A_YEAR = 1800  # no table's first class is this large
_FEWEST_BARE_CLASSES = 3
_HEADING_CLASSES = (
    "If ages or sizes head the columns, head the years `year` (or name their heading as "
    "`year_column`), or write age1, age2 and so on"
)


def headed_rows(file: Path, grid: Grid, year_column: str) -> tuple[list[str], list[GridRow]]:
    """Return a file's headings, and the rows below them with just one cell for each heading."""
    header_index = _header_index(file, grid.rows, year_column)
    header = [cell_text(cell) for cell in grid.rows[header_index].cells]
    body = grid.rows[header_index + 1 :]
    if not body:
        raise InputError(f"{file}: the table has a header but no rows")
    if grid.delimiter and _has_bare_row_names(header, body):
        header = ["", *header]
    if all(header) and all(len(row.cells) == len(header) for row in body):
        return header, body  # as most tables are, and quick to see
    headings = {position: heading for position, heading in enumerate(header) if heading}
    for row in body:
        _check_row(file, row, headings, is_delimited=bool(grid.delimiter))
    return list(headings.values()), [_headed_cells(row, headings) for row in body]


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
            # A title is all that is found above a header of numbers that is not recognised.
            advice = f". {_HEADING_CLASSES}" if len(headings) == 1 else ""
            raise InputError(
                f"{file}, row {row.number}, column {position + 1}: {cell_text(cell)[:40]!r} has "
                f"no heading; check for a missing heading, or a comma inside a number{advice}"
            )


def _headed_cells(row: GridRow, headings: dict[int, str]) -> GridRow:
    """Return a row's cell at the position of each heading, with "" for any beyond its end."""
    cells = [row.cells[position] if position < len(row.cells) else "" for position in headings]
    return GridRow(row.number, cells)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(readings(split_unit(cell).number))


def _filled_cells(row: GridRow) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _is_words(row: GridRow) -> bool:
    filled = _filled_cells(row)
    return not any(map(_is_number, filled)) and has_letters("".join(map(str, filled)))


def _header_index(file: Path, rows: list[GridRow], year_column: str) -> int:
    """Return the index of the header: the widest row of words above the data, or the last such.

    Narrower rows of words above it are titles. A row's width is its number of filled cells.
    A row with numbers is the header only if they are surely ages or sizes.
    """
    if not rows:
        raise InputError(f"{file}: the table is empty")
    widths = [len(_filled_cells(row)) for row in rows[: _MOST_TITLE_ROWS + _ROWS_TO_JUDGE_WIDTH]]
    candidates: list[int] = []
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        widest_candidate = max((widths[candidate] for candidate in candidates), default=0)
        data_width = max(widths[index : index + _ROWS_TO_JUDGE_WIDTH])
        # A header may be one cell narrower than its data, if the row names have no heading.
        has_wide_candidate = widest_candidate >= data_width - 1
        if _is_words(row):
            # Below a good header, a row of words that is no wider is data.
            has_good_header = has_wide_candidate and widest_candidate > 1
            if widths[index] > widest_candidate or not has_good_header:
                candidates.append(index)
            continue
        below = rows[index + 1 : index + _ROWS_TO_JUDGE_WIDTH]
        heads_years = widths[index] > widest_candidate and _heads_years(row, below, year_column)
        is_first_wide_row = widths[index] > max(widths[:index], default=0) + 1
        heads_classes = heads_years or (is_first_wide_row and _rises_to_a_plus_group(row, below))
        if heads_classes and not any(_is_better_header(other, row) for other in below):
            return index
        if candidates and has_wide_candidate:
            break  # the data have begun
    if not candidates:
        raise InputError(
            f"{file}, row {rows[0].number}: no header was found; name each column. "
            f"{_HEADING_CLASSES}"
        )
    return max(candidates, key=lambda index: (widths[index], index))


def _heads_years(row: GridRow, below: list[GridRow], year_column: str) -> bool:
    """Whether a row is such as `Year,1,2,3`: classes, and a heading with years under it."""
    texts = [cell_text(cell) for cell in row.cells]
    labels = [named.label for named in map(class_heading, texts) if named]
    # A note above a table, such as `year,2019`, is no header.
    if not below or not labels or labels[0] >= _LEAST_LIKE_A_YEAR:
        return False
    year_keys = ("year", key_of(year_column))
    return any(
        has_letters(text) and key_of(text) in year_keys and cell_text(under)[:1].isdigit()
        for text, under in zip(texts, below[0].cells, strict=False)
    )


def _is_better_header(other: GridRow, row: GridRow) -> bool:
    """Whether a later row of words is at least as wide as `row`, which is then only a note."""
    filled = _filled_cells(other)
    # A row such as 2019/20,NA,NA has no number either, but is data.
    may_have_a_year = any(cell_text(cell)[:1].isdigit() for cell in filled)
    return len(filled) >= len(_filled_cells(row)) and not may_have_a_year and _is_words(other)


def _rises_to_a_plus_group(row: GridRow, below: list[GridRow]) -> bool:
    """Whether a row is such as `1,2,3+`: rising classes, and a plus that no row `below` has."""
    headings = [class_heading(cell_text(cell)) for cell in row.cells]
    classes = [named for named in headings if named]
    if len(classes) < _FEWEST_BARE_CLASSES or not classes[-1].is_plus_group:
        return False
    is_rising = all(one.label < other.label for one, other in itertools.pairwise(classes))
    cells_below = (cell for other in below for cell in other.cells)
    return is_rising and not any(cell_text(cell).endswith("+") for cell in cells_below)


def _has_bare_row_names(header: list[str], body: list[GridRow]) -> bool:
    """Whether each row starts with its count under no heading at all, as R's write.table writes."""
    for count, row in enumerate(body, 1):
        has_one_more_cell = len(row.cells) == len(header) + 1 and row.cells[-1] != ""
        if not has_one_more_cell or row.cells[0] != str(count):
            return False
    return True
