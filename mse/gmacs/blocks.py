"""GMACS's output files: named blocks of rows."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.bounds import MAX_GMACS_OUTPUT_BYTES
from mse.gmacs.tokens import FormatError, number_or_nan, read_lines, to_number

Line = tuple[int, list[str]]
_KINDS = ("dataframe", "matrix", "list", "vector")


@dataclass
class Block:
    path: Path
    name: str
    line: int
    header: list[str] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> FormatError:
        return FormatError(self.path, line or self.line, f"{cause} in the block {self.name}")

    def numbers(
        self, row: Line, first: int, count: int, low: float = 0, high: float = math.inf
    ) -> list[float]:
        """The rest of a row, from its column `first`."""
        line, cells = row
        if len(cells) != first + count:
            raise self.error(f"expected {first + count} columns, but found {len(cells)},", line)
        what = f"a value of {self.name}"
        return [to_number(cell, what, low, high, (self.path, line)) for cell in cells[first:]]

    def cell(self, row: Line, column: int, low: float = 0) -> float:
        line, cells = row
        if not -len(cells) <= column < len(cells):
            raise self.error(f"expected more than {len(cells)} columns", line)
        return to_number(cells[column], f"a value of {self.name}", low, math.inf, (self.path, line))

    def sized(self, count: int) -> list[Line]:
        if len(self.rows) != count:
            raise self.error(f"expected {count} rows, but found {len(self.rows)},")
        return self.rows

    def matrix(self, *shape: int, low: float = 0, high: float = math.inf) -> Array:
        """Rows without keys; the last axis is their columns."""
        rows = self.sized(math.prod(shape[:-1]))
        return np.reshape([self.numbers(row, 0, shape[-1], low, high) for row in rows], shape)

    def find(self, *axes: Iterable[object]) -> list[Line]:
        """The row of each combination of keys. The keys stand in its first columns."""
        rows: dict[tuple[str, ...], Line] = {}
        for line, cells in self.rows:
            key = tuple(_key(cell) for cell in cells[: len(axes)])
            if rows.setdefault(key, (line, cells))[0] != line:
                raise self.error(f"expected just one row for {' '.join(key)[:80]}", line)
        found = []
        for key in itertools.product(*([_key(str(own)) for own in axis] for axis in axes)):
            if key not in rows:
                raise self.error(f"expected a row for {' '.join(key)}")
            found.append(rows[key])
        return found

    def keyed(self, axes: list[list[object]], count: int, high: float = math.inf) -> Array:
        rows = [self.numbers(row, len(axes), count, 0, high) for row in self.find(*axes)]
        return np.reshape(rows, (*map(len, axes), count))

    def column(self, name: str) -> int:
        if name not in self.header:
            raise self.error(f"expected a column {name}")
        return self.header.index(name)

    def word(self, row: Line, name: str) -> str:
        """A row's entry under a heading, counted from the right: the first headings may be off."""
        line, cells = row
        from_right = len(self.header) - self.column(name)
        if from_right > len(cells):
            raise self.error(f"expected more than {len(cells)} columns", line)
        return cells[-from_right]

    def entry(self, row: Line, name: str) -> float:
        return self.cell((row[0], [self.word(row, name)]), 0)


class Named:
    """A block whose rows are a name, ending in a colon, and a value."""

    def __init__(self, block: Block, skip: int) -> None:
        self._block, self._rows = block, dict[str, Line]()
        for line, cells in block.rows:
            name, _, rest = " ".join(cells[skip:]).partition(":")
            # A remark may follow the name, as "(ln-scale offset to males!)" does.
            self._rows.setdefault(re.sub(r" \([^)]{5,}\)", "", name).strip(), (line, rest.split()))

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def __getitem__(self, name: str) -> float:
        if name not in self._rows:
            raise self._block.error(f"expected a row for {name}")
        return self._block.cell(self._rows[name], 0, -np.inf)

    def exp(self, name: str) -> float:
        return float(np.exp(min(self[name], 30)))

    def or_nan(self, name: str) -> float:
        cells = self._rows[name][1] if name in self._rows else []
        return number_or_nan(cells[0]) if cells else math.nan

    def starting(self, prefix: str) -> list[float]:
        return [self[name] for name in self._rows if name.startswith(prefix)]


def _key(cell: str) -> str:
    return re.sub(r"\.0*$", "", cell.lower())


class Blocks:
    """Where a name occurs twice, the first block has it."""

    def __init__(self, path: Path, opens: Callable[[list[str]], tuple[str, bool] | None]) -> None:
        """`opens` gives a line's block name, and whether a header follows, if it opens one."""
        self.path, self._blocks = path, dict[str, Block]()
        lines = read_lines(path, MAX_GMACS_OUTPUT_BYTES)
        self._last_line, block, awaits_header = max(len(lines), 1), None, False
        for number, cells in enumerate(lines, 1):
            if not cells:
                continue
            if opened := opens(cells):
                block, awaits_header = Block(path, opened[0], number), opened[1]
                self._blocks.setdefault(block.name, block)
            elif cells[0].startswith(">EO"):
                block = None
            elif block and not cells[0].startswith("#"):
                if awaits_header:
                    block.header, awaits_header = cells, False
                else:
                    block.rows.append((number, cells))

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def __getitem__(self, name: str) -> Block:
        if name not in self._blocks:
            cause = f"expected a block {name}, but the file ends without one"
            raise FormatError(self.path, self._last_line, cause)
        return self._blocks[name]

    def numbered(self, prefix: str) -> list[Block]:
        """The blocks PREFIX1, PREFIX2 and so on; there must be a first."""
        later = (f"{prefix}{number}" for number in itertools.count(2))
        return [
            self[name] for name in (f"{prefix}1", *itertools.takewhile(self.__contains__, later))
        ]


def read_gmacsall(path: Path) -> Blocks:
    def opens(cells: list[str]) -> tuple[str, bool] | None:
        if len(cells) < 2 or cells[-1] not in _KINDS or not cells[-2].endswith(":"):
            return None
        name = " ".join(cells[:-1]).removeprefix("--").removesuffix(":")
        return None if name.startswith("#") else (name, cells[-1] == "dataframe")

    return Blocks(path, opens)


def read_report(path: Path) -> Blocks:
    def opens(cells: list[str]) -> tuple[str, bool] | None:
        is_name = len(cells) == 1 and cells[0][0].isalpha() and cells[0] not in ("nan", "inf")
        return (cells[0], False) if is_name else None

    return Blocks(path, opens)


def read_parameters(path: Path) -> Blocks:
    def opens(cells: list[str]) -> tuple[str, bool] | None:
        is_name = len(cells) == 2 and cells[0] == "#" and cells[1].endswith(":")
        return (cells[1].removesuffix(":"), False) if is_name else None

    return Blocks(path, opens)
