"""Reads a CSV, Excel or Lowestoft file as a grid of cells."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mse.common.errors import InputError, unknown
from mse.common.files import decode, read_bytes
from mse.common.input_limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS
from mse.tables.lowestoft import is_lowestoft, parse_lowestoft

Cell = str | float
_DELIMITERS = "\t;,|"  # in order of preference: commas may also stand inside numbers
_NO_DELIMITER = "\x1f"  # a character that no table holds, so that each line is one cell
# Excel's way for a file to state its delimiter in a first line, such as sep=;
_SEPARATOR_LINE = re.compile(r'"?sep=(?P<delimiter>.)"?[,;\t]*\n', re.IGNORECASE)
_PLUS_GROUP = re.compile(r"[\d.,]+ ?\+ *")
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the first bytes of each kind of workbook
_MOST_UNPACKED_BYTES = 10 * MAX_TABLE_BYTES


class Percentage(float):
    """A workbook's cell that shows as a percentage, as a share: no heading divides it again."""


class GridRow(NamedTuple):
    number: int  # in the file, from 1
    cells: list[Cell]


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty, before any is known to be the header."""

    rows: list[GridRow]
    delimiter: str | None  # None for a workbook, or a single column


def read_grid(path: Path, sheet: str | None) -> Grid:
    """Read a text file, or one sheet of a workbook. The content tells which, not the suffix."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(_XLS):
        raise InputError(f"{path}: old or encrypted Excel files are not read; save it as .xlsx")
    if content.startswith(_XLSX):
        return _workbook_grid(path, content, sheet)
    if sheet is not None:
        raise InputError(f"{path}: sheet {sheet!r} was asked for, but this is not a workbook")
    text = decode(content, path)
    if is_lowestoft(path, text):
        return _lowestoft_grid(path, text)
    return _text_grid(path, text)


def cell_text(cell: Cell) -> str:
    """Return a cell as text, so that a workbook's number 2020.0 is "2020" as in a CSV file."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _lowestoft_grid(path: Path, text: str) -> Grid:
    """Lay a Lowestoft file out as a table with years down and ages across."""
    at_age, line_numbers = parse_lowestoft(path, text)
    rows = [GridRow(1, ["year", *map(str, at_age.ages)])]
    for year, number, values in zip(at_age.years, line_numbers, at_age.values, strict=True):
        cells: list[Cell] = ["" if math.isnan(value) else value for value in values.tolist()]
        rows.append(GridRow(number, [float(year), *cells]))
    return Grid(rows, None)


def _too_many_cells(path: Path) -> InputError:
    return InputError(f"{path}: the table has more than the limit of {MAX_TABLE_CELLS:,} cells")


def _text_grid(path: Path, text: str) -> Grid:
    """Split the text of a CSV file into cells, by the delimiter that it states or seems to have."""
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        text = "\n" + text[declared.end() :]
    delimiter = declared["delimiter"] if declared else _find_delimiter(text)
    if delimiter in ('"', "\n"):
        raise InputError(f"{path}, row 1: {delimiter!r} cannot separate columns")
    if text.count(delimiter or "\n") + text.count("\n") > MAX_TABLE_CELLS:
        raise _too_many_cells(path)
    reader = _reader(text, delimiter or _NO_DELIMITER)
    rows: list[GridRow] = []
    last_line = 0  # of the row before; a quoted cell may span several lines
    try:
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                rows.append(GridRow(last_line + 1, stripped))
            last_line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, row {last_line + 1}: check its quotes: {error}") from None
    return Grid(rows, delimiter)


def _reader(text: str, delimiter: str, *, strict: bool = True) -> Any:
    """Return a `csv.reader` that passes over opening comments, and spaces after closing quotes."""
    # Opening comment lines are blanked, not dropped, so that row numbers stay the file's own.
    text = re.sub(r"(?m)\A(?:(?:#.*)?\n)+", lambda found: "\n" * found[0].count("\n"), text)
    text = re.sub(r'" +(?=[,;\t]|$)', '"', text, flags=re.MULTILINE)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(text: str) -> str | None:
    """Return the delimiter that best splits a text's first lines, or None for a single column."""
    sample = "\n".join(text[:1_000_000].split("\n")[:200])
    best, best_score = None, 0
    for delimiter in _DELIMITERS:
        score = _delimiter_score(sample, delimiter)
        # A later, less distinctive delimiter must do clearly better to win.
        margin = 2 if best else 0
        if score > best_score + margin:
            best, best_score = delimiter, score
    return best


def _delimiter_score(text: str, delimiter: str) -> int:
    """Score a delimiter: a point for each line that it splits, and one more if to the usual width.

    It scores 0 unless it splits about half of all lines, and one that may be the header: a line
    with words, or one such as 1,2,3+.
    """
    try:
        rows = [row for row in _reader(text, delimiter, strict=False) if any(row)]
    except csv.Error:
        return 0
    split_rows = [row for row in rows if len(row) > 1]
    has_header = any(_may_be_header(row) for row in split_rows)
    if not has_header or 2 * len(split_rows) < len(rows) - 3:
        return 0
    rows_by_width = Counter(len(row) for row in split_rows)
    return len(split_rows) + max(rows_by_width.values())


def _may_be_header(cells: list[str]) -> bool:
    return has_letters("".join(cells)) or any(_PLUS_GROUP.fullmatch(cell) for cell in cells[2:])


def has_letters(text: str) -> bool:
    """Whether a text holds a letter of any alphabet, or an underscore."""
    return bool(re.search(r"[^\W\d]", text))


def _workbook_grid(path: Path, content: bytes, sheet: str | None) -> Grid:
    """Return the named `sheet` of an .xlsx workbook, or else its only sheet that holds data."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise _too_many_cells(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles that it does not keep
            sheets = _read_sheets(path, content)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets many kinds through for a damaged file
        raise InputError(f"{path}: this is not a readable .xlsx workbook ({error})") from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path}: {unknown('sheet', sheet, sheets)}")
        return Grid(sheets[sheet], None)
    filled = {name: rows for name, rows in sheets.items() if rows}
    if len(filled) > 1:
        raise InputError(f"{path}: sheets {', '.join(filled)} all hold data; name one as `sheet`")
    return Grid(next(iter(filled.values()), []), None)


def _read_sheets(path: Path, content: bytes) -> dict[str, list[GridRow]]:
    """Return the rows that are not empty of each sheet of a workbook, by the sheet's name."""
    import openpyxl

    # openpyxl gives either a cell's calculated value or its formula, so the file is opened twice.
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    sheets: dict[str, list[GridRow]] = {}
    cells_read = 0
    for value_sheet, formula_sheet in zip(values.worksheets, formulas.worksheets, strict=True):
        value_sheet.reset_dimensions()  # some writers misstate them
        formula_sheet.reset_dimensions()
        rows = []
        row_pairs = zip(value_sheet.rows, formula_sheet.values, strict=True)
        for number, (value_row, formula_row) in enumerate(row_pairs, 1):
            cells_read += len(value_row) + 1
            if cells_read > MAX_TABLE_CELLS:
                raise _too_many_cells(path)
            cells = [
                _cell(cell, formula) for cell, formula in zip(value_row, formula_row, strict=True)
            ]
            if any(cell != "" for cell in cells):
                rows.append(GridRow(number, cells))
        sheets[value_sheet.title] = rows
    return sheets


def _cell(cell: Any, formula: object) -> Cell:
    """Return an openpyxl cell as text, a number or a `Percentage`. `formula` is what was typed."""
    # A formula that was never calculated stays as text, so it is not taken for a blank.
    value = formula if cell.value is None else cell.value
    if value is None:
        return ""
    if not isinstance(value, int | float) or isinstance(value, bool):
        return str(value).strip()
    style = re.sub(r"_.", "", cell.number_format or "")  # _% is a space as wide as the sign
    if "%" in _LITERAL_IN_FORMAT.sub("", style):
        return Percentage(value)
    # With the format 0"%", the cell that shows 20% holds 20.
    return Percentage(value / 100) if "%" in style else float(value)
