"""Reads GMACS's output files, which are named blocks of rows."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import MAX_GMACS_OUTPUT_BYTES
from mse.importers.gmacs.tokens import FormatError, number_or_nan, read_lines, to_number

_KINDS = ("dataframe", "matrix", "list", "vector")  # of the blocks of Gmacsall.out


class Line(NamedTuple):
    """A row of a block: its line number in the file, and its words."""

    number: int
    cells: list[str]


@dataclass
class Block:
    """One named table of an output file. Its methods read numbers, and refuse a wrong shape."""

    path: Path
    name: str
    line: int  # the line number of its name
    header: list[str] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> FormatError:
        return FormatError(self.path, line or self.line, f"{cause} in the block {self.name}")

    def _number(self, cell: str, row: Line, low: float, high: float) -> float:
        return to_number(cell, f"a value of {self.name}", low, high, self.path, row.number)

    def numbers(
        self, row: Line, first: int, count: int, low: float = 0, high: float = math.inf
    ) -> list[float]:
        """Return the rest of a row from its column `first`, which must be `count` numbers."""
        if len(row.cells) != first + count:
            cause = f"expected {first + count} columns, but found {len(row.cells)},"
            raise self.error(cause, row.number)
        return [self._number(cell, row, low, high) for cell in row.cells[first:]]

    def cell(self, row: Line, column: int, low: float = 0) -> float:
        """Return the number in one column of a row. A negative `column` counts from the right."""
        if not -len(row.cells) <= column < len(row.cells):
            raise self.error(f"expected more than {len(row.cells)} columns", row.number)
        return self._number(row.cells[column], row, low, math.inf)

    def exact_rows(self, count: int) -> list[Line]:
        """Return the block's rows, of which there must be exactly `count`."""
        if len(self.rows) != count:
            raise self.error(f"expected {count} rows, but found {len(self.rows)},")
        return self.rows

    def matrix(self, *shape: int, low: float = 0, high: float = math.inf) -> Array:
        """Return a block of bare numbers as an array, whose last axis is the block's columns."""
        *row_axes, columns = shape
        rows = self.exact_rows(math.prod(row_axes))
        return np.reshape([self.numbers(row, 0, columns, low, high) for row in rows], shape)

    def find(self, *axes: Iterable[object]) -> list[Line]:
        """Return the row of each combination of keys, with the last axis changing fastest.

        A row's keys stand in its first columns, one for each axis, as in `2020 male 0.1 0.2`.
        """
        rows_by_key: dict[tuple[str, ...], Line] = {}
        for row in self.rows:
            key = tuple(_key(cell) for cell in row.cells[: len(axes)])
            if key in rows_by_key:
                raise self.error(f"expected just one row for {' '.join(key)[:80]}", row.number)
            rows_by_key[key] = row
        keys_by_axis = [[_key(str(label)) for label in axis] for axis in axes]
        found = []
        for key in itertools.product(*keys_by_axis):
            if key not in rows_by_key:
                raise self.error(f"expected a row for {' '.join(key)}")
            found.append(rows_by_key[key])
        return found

    def keyed(self, axes: Sequence[Sequence[object]], count: int, high: float = math.inf) -> Array:
        """Return a block whose rows are a key for each of `axes` and then `count` numbers.

        The array has those axes, and a last one of length `count`.
        """
        rows = [self.numbers(row, len(axes), count, 0, high) for row in self.find(*axes)]
        return np.reshape(rows, (*map(len, axes), count))

    def column(self, name: str) -> int:
        """Return the position of a heading in the block's header."""
        if name not in self.header:
            raise self.error(f"expected a column {name}")
        return self.header.index(name)

    def word(self, row: Line, name: str) -> str:
        """Return a row's text under the heading `name`.

        Columns are counted from the right, since the first headings may not line up with theirs.
        """
        from_right = len(self.header) - self.column(name)
        if from_right > len(row.cells):
            raise self.error(f"expected more than {len(row.cells)} columns", row.number)
        return row.cells[-from_right]

    def entry(self, row: Line, name: str) -> float:
        """Return a row's number under the heading `name`. It must not be negative."""
        return self._number(self.word(row, name), row, 0, math.inf)


class NamedValues:
    """Looks up numbers in a block whose rows are `name: value`, after `skip` leading columns."""

    def __init__(self, block: Block, skip: int) -> None:
        self._block = block
        self._rows: dict[str, Line] = {}  # what follows the colon, by name
        self._in_order: list[tuple[str, Line]] = []  # the same, with any names that repeat
        for row in block.rows:
            label, _, rest = " ".join(row.cells[skip:]).partition(":")
            # A remark may follow the name, as "(ln-scale offset to males!)" does.
            name = re.sub(r" \([^)]{5,}\)", "", label).strip()
            self._in_order.append((name, Line(row.number, rest.split())))
            self._rows.setdefault(*self._in_order[-1])

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def __getitem__(self, name: str) -> float:
        if name not in self._rows:
            raise self._block.error(f"expected a row for {name}")
        return self._block.cell(self._rows[name], 0, low=-np.inf)

    def exp(self, name: str) -> float:
        """Return e to the power of a value that was printed as a logarithm, kept from overflow."""
        return float(np.exp(min(self[name], 30)))

    def or_nan(self, name: str) -> float:
        """Return a named value, or NaN if it is absent or is no number."""
        cells = self._rows[name].cells if name in self._rows else []
        return number_or_nan(cells[0]) if cells else math.nan

    def names(self) -> list[str]:
        return list(self._rows)

    def all_of(self, name: str) -> list[float]:
        """Return every cell of a row, with NaN for one that is no number; none if it is absent."""
        return list(map(number_or_nan, self._rows[name].cells)) if name in self._rows else []

    def all_before(self, prefix: str) -> list[float]:
        """Return the value of every row before the first whose name starts with `prefix`."""
        rows = itertools.takewhile(lambda row: not row[0].startswith(prefix), self._in_order)
        return [self._block.cell(line, 0, low=-np.inf) for _, line in rows]

    def starting_with(self, prefix: str) -> list[float]:
        """Return the values whose names start with `prefix`, in the file's order."""
        return [self[name] for name in self._rows if name.startswith(prefix)]


def _key(cell: str) -> str:
    """Return a row's key in a standard form, so that Male matches male, and 2020.0 matches 2020."""
    return re.sub(r"\.0*$", "", cell.lower())


class _Opening(NamedTuple):
    """What the first line of a block says."""

    name: str
    has_header: bool = False


class Blocks:
    """The blocks of one output file, by name. Where a name occurs twice, the first block has it."""

    def __init__(self, path: Path, opening_of: Callable[[list[str]], _Opening | None]) -> None:
        """`opening_of` takes a line's words, and returns None unless that line opens a block."""
        self.path = path
        self._blocks: dict[str, Block] = {}
        lines = read_lines(path, MAX_GMACS_OUTPUT_BYTES)
        self._last_line = max(len(lines), 1)
        block: Block | None = None
        awaits_header = False
        for line_number, cells in enumerate(lines, 1):
            if not cells:
                continue
            opening = opening_of(cells)
            if opening:
                block = Block(path, opening.name, line_number)
                awaits_header = opening.has_header
                self._blocks.setdefault(block.name, block)
            elif cells[0].startswith(">EO"):  # the mark that ends a block
                block = None
            elif block and not cells[0].startswith("#"):
                if awaits_header:
                    block.header = cells
                    awaits_header = False
                else:
                    block.rows.append(Line(line_number, cells))

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def __getitem__(self, name: str) -> Block:
        if name not in self._blocks:
            cause = f"expected a block {name}, but the file ends without one"
            raise FormatError(self.path, self._last_line, cause)
        return self._blocks[name]

    def numbered(self, prefix: str) -> list[Block]:
        """Return the blocks PREFIX1, PREFIX2 and so on. There must be a first."""
        blocks = [self[f"{prefix}1"]]
        while f"{prefix}{len(blocks) + 1}" in self:
            blocks.append(self[f"{prefix}{len(blocks) + 1}"])
        return blocks


def read_gmacsall(path: Path) -> Blocks:
    """Read Gmacsall.out, in which a line such as `Summary: dataframe` opens a block."""

    def opening_of(cells: list[str]) -> _Opening | None:
        *name_words, kind = cells
        if not name_words or kind not in _KINDS or not name_words[-1].endswith(":"):
            return None
        name = " ".join(name_words).removeprefix("--").removesuffix(":")
        return None if name.startswith("#") else _Opening(name, has_header=kind == "dataframe")

    return Blocks(path, opening_of)


def read_report(path: Path) -> Blocks:
    """Read gmacs.rep, in which a line that holds only a name opens a block."""

    def opening_of(cells: list[str]) -> _Opening | None:
        word = cells[0]
        is_name = len(cells) == 1 and word[0].isalpha() and word not in ("nan", "inf")
        return _Opening(word) if is_name else None

    return Blocks(path, opening_of)


def read_parameters(path: Path) -> Blocks:
    """Read a parameter file such as gmacs.par, in which a line `# name:` opens a block."""

    def opening_of(cells: list[str]) -> _Opening | None:
        if len(cells) != 2:
            return None
        mark, label = cells
        return _Opening(label.removesuffix(":")) if mark == "#" and label.endswith(":") else None

    return Blocks(path, opening_of)
