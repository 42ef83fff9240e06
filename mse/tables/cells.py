"""From a CSV or Excel file to a grid of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.bounds import MAX_TABLE_BYTES, MAX_TABLE_CELLS
from mse.errors import InputError, unknown
from mse.files import decode, read_bytes

Cell = str | float
_DELIMITERS = "\t;,|"  # in order of preference: commas may also stand inside numbers
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_BYTES = 10 * MAX_TABLE_BYTES


class Percentage(float):
    """A workbook's cell that shows as a percentage, as a share: no heading divides it again."""


@dataclass(frozen=True)
class Grid:
    rows: list[tuple[int, list[Cell]]]  # each with its row number in the file; none is empty
    delimiter: str | None  # None for a workbook, or a single column


def read_grid(path: Path, sheet: str | None) -> Grid:
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(_XLS):
        raise InputError(f"{path}: old or encrypted Excel files are not read; save it as .xlsx")
    if content.startswith(_XLSX):
        return _workbook_grid(path, content, sheet)
    if sheet is not None:
        raise InputError(f"{path}: sheet {sheet!r} was asked for, but this is not a workbook")
    return _text_grid(path, decode(content, path))


def _too_many_cells(path: Path) -> InputError:
    return InputError(f"{path}: the table has more than the limit of {MAX_TABLE_CELLS:,} cells")


def _text_grid(path: Path, text: str) -> Grid:
    if declared := _SEPARATOR_LINE.match(text):
        text = "\n" + text[declared.end() :]
    delimiter = declared[1] if declared else _find_delimiter(text)
    if delimiter in ('"', "\n"):
        raise InputError(f"{path}, row 1: {delimiter!r} cannot separate columns")
    if text.count(delimiter or "\n") + text.count("\n") > MAX_TABLE_CELLS:
        raise _too_many_cells(path)
    reader = _reader(text, delimiter or "\x1f")
    rows: list[tuple[int, list[Cell]]] = []
    last_line = 0
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append((last_line + 1, [cell.strip() for cell in cells]))
            last_line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, row {last_line + 1}: check its quotes: {error}") from None
    return Grid(rows, delimiter)


def _reader(text: str, delimiter: str, *, strict: bool = True) -> Any:
    # Opening comment lines are blanked, not dropped, so that row numbers stay the file's own.
    text = re.sub(r"(?m)\A(?:(?:#.*)?\n)+", lambda found: "\n" * found[0].count("\n"), text)
    text = re.sub(r'" +(?=[,;\t]|$)', '"', text, flags=re.MULTILINE)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(text: str) -> str | None:
    """The delimiter that splits most lines, and a line of words among them, equally."""
    sample = "\n".join(text[:1_000_000].split("\n")[:200])
    best, best_count = None, 0
    for delimiter in _DELIMITERS:
        try:
            rows = [row for row in _reader(sample, delimiter, strict=False) if any(row)]
        except csv.Error:
            continue
        split = [row for row in rows if len(row) > 1]
        has_header = any(re.search(r"[^\W\d]", "".join(row)) for row in split)
        if not has_header or 2 * len(split) < len(rows) - 3:
            continue
        count = len(split) + Counter(map(len, split)).most_common(1)[0][1]
        # A later, less distinctive delimiter must do clearly better to win.
        if count > best_count + (2 if best else 0):
            best, best_count = delimiter, count
    return best


def _workbook_grid(path: Path, content: bytes, sheet: str | None) -> Grid:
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


def _read_sheets(path: Path, content: bytes) -> dict[str, list[tuple[int, list[Cell]]]]:
    import openpyxl

    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    sheets: dict[str, list[tuple[int, list[Cell]]]] = {}
    cells_read = 0
    for sheet, typed in zip(values.worksheets, formulas.worksheets, strict=True):
        for opened in (sheet, typed):
            opened.reset_dimensions()  # some writers misstate them
        rows = sheets[sheet.title] = []
        for number, pair in enumerate(zip(sheet.rows, typed.values, strict=True), 1):
            cells_read += len(pair[0]) + 1
            if cells_read > MAX_TABLE_CELLS:
                raise _too_many_cells(path)
            cells = [_cell(cell, formula) for cell, formula in zip(*pair, strict=True)]
            if any(cell != "" for cell in cells):
                rows.append((number, cells))
    return sheets


def _cell(cell: Any, formula: object) -> Cell:
    # A formula that was never calculated stays as text, so it is not taken for a blank.
    value = formula if cell.value is None else cell.value
    if not isinstance(value, int | float) or isinstance(value, bool):
        return "" if value is None else str(value).strip()
    style = re.sub(r"_.", "", cell.number_format or "")  # _% is a space as wide as the sign
    if "%" in _LITERAL_IN_FORMAT.sub("", style):
        return Percentage(value)
    # With the format 0"%", the cell that shows 20% holds 20.
    return Percentage(value / 100) if "%" in style else float(value)
