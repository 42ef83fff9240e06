"""Plain-text tables that fit a terminal."""

import textwrap
from collections.abc import Sequence

from rich.cells import cell_len

WIDTH = 100
_GAP = "  "
_WIDEST_LABEL = 40
_NARROWEST_HEADING = 7


def wrap(text: str, indent: str = "") -> str:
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
    """Columns that do not fit go on in another table below. The last `footer` rows stand apart."""
    label_width = min(max(map(cell_len, [corner, *labels])), _WIDEST_LABEL)
    tables: list[list[tuple[list[str], Sequence[str], int]]] = [[]]
    for heading, cells in columns:
        longest = max(map(cell_len, [*heading.split(), *cells]))
        width = min(max(longest, _NARROWEST_HEADING, len(heading) // 3), _WIDEST_LABEL)
        lines = [line for part in heading.split("\n") for line in textwrap.wrap(part, width)]
        width = max(map(cell_len, [*lines, *cells]))
        used = label_width + sum(len(_GAP) + own for _, _, own in tables[-1])
        if used + len(_GAP) + width > WIDTH:
            tables.append([])
        tables[-1].append((lines, cells, width))
    return "\n\n".join(_table(corner, labels, label_width, table, footer) for table in tables)


def _table(
    corner: str,
    labels: Sequence[str],
    label_width: int,
    columns: list[tuple[list[str], Sequence[str], int]],
    footer: int,
) -> str:
    def row(label: str, cells: Sequence[str]) -> str:
        *above, last = textwrap.wrap(label, label_width) or [""]
        padded = [
            _pad(cell, width, right=True)
            for cell, (_, _, width) in zip(cells, columns, strict=True)
        ]
        return "\n".join(
            [*above, _GAP.join([_pad(last, label_width, right=False), *padded]).rstrip()]
        )

    depth = max((len(lines) for lines, _, _ in columns), default=1)
    headings = [[""] * (depth - len(lines)) + lines for lines, _, _ in columns]
    text = [
        row(corner if at == depth - 1 else "", [own[at] for own in headings]) for at in range(depth)
    ]
    rule = "-" * (label_width + sum(len(_GAP) + width for _, _, width in columns))
    for at, label in enumerate(labels):
        text += [rule] * (at in (0, len(labels) - footer)) + [
            row(label, [own[at] for _, own, _ in columns])
        ]
    return "\n".join(text)
