"""Plain-text tables that fit a terminal."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len

WIDTH = 100
_GAP = "  "
_WIDEST_LABEL = 40
_NARROWEST_HEADING = 7


class _Column(NamedTuple):
    heading: list[str]  # by line
    cells: Sequence[str]
    width: int


def wrap(text: str, indent: str = "") -> str:
    """Wrap each line to the terminal's width, with this indent where a line goes on."""
    return "\n".join(
        textwrap.fill(line, WIDTH, subsequent_indent=indent, break_on_hyphens=False)
        for line in text.split("\n")
    )


def _pad(text: str, width: int, *, right: bool) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


def lay_out(
    corner: str,
    labels: Sequence[str],
    columns: Sequence[tuple[str, Sequence[str]]],
    footer: int = 0,
) -> str:
    """A table of rows with these labels, from each column's heading and cells.

    Columns that do not fit go on in another table below. The last `footer` rows stand apart.
    """
    label_width = min(max(map(cell_len, [corner, *labels])), _WIDEST_LABEL)
    tables: list[list[_Column]] = [[]]
    for heading, cells in columns:
        column = _sized(heading, cells)
        if _table_width(label_width, [*tables[-1], column]) > WIDTH:
            tables.append([])
        tables[-1].append(column)
    return "\n\n".join(_table(corner, labels, label_width, table, footer) for table in tables)


def _sized(heading: str, cells: Sequence[str]) -> _Column:
    """A column with its heading wrapped to about three lines, and the width that it then needs."""
    longest = max(map(cell_len, [*heading.split(), *cells]))
    wrap_at = min(max(longest, _NARROWEST_HEADING, len(heading) // 3), _WIDEST_LABEL)
    lines = [line for part in heading.split("\n") for line in textwrap.wrap(part, wrap_at)]
    return _Column(lines, cells, max(map(cell_len, [*lines, *cells])))


def _table_width(label_width: int, columns: list[_Column]) -> int:
    return label_width + sum(len(_GAP) + column.width for column in columns)


def _table(
    corner: str, labels: Sequence[str], label_width: int, columns: list[_Column], footer: int
) -> str:
    """One table as text: the headings, a rule, the rows, and another rule above any footer."""

    def row(label: str, cells: Sequence[str]) -> str:
        *above, last = textwrap.wrap(label, label_width) or [""]
        padded = [
            _pad(cell, column.width, right=True)
            for cell, column in zip(cells, columns, strict=True)
        ]
        line = _GAP.join([_pad(last, label_width, right=False), *padded])
        return "\n".join([*above, line.rstrip()])

    # Headings of fewer lines start lower, so that all end just above the rule.
    depth = max((len(column.heading) for column in columns), default=1)
    headings = [[""] * (depth - len(column.heading)) + column.heading for column in columns]
    lines = [
        row(corner if line == depth - 1 else "", [heading[line] for heading in headings])
        for line in range(depth)
    ]
    for position, label in enumerate(labels):
        if position in (0, len(labels) - footer):
            lines.append("-" * _table_width(label_width, columns))
        lines.append(row(label, [column.cells[position] for column in columns]))
    return "\n".join(lines)
