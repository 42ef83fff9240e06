"""Small tables of text, which a workflow both prints and shows on its page."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mse.report.columns import lay_out, wrap

Rows = list[list[str]]  # the first row holds the headings


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]


class TitledTable(NamedTuple):
    title: str
    rows: Rows


def transposed(lines: Iterable[Sequence[str]]) -> Rows:
    """Swap a table's rows with its columns."""
    return [list(line) for line in zip(*lines, strict=True)]


def rows_of(columns: Iterable[Column]) -> Rows:
    """Set columns side by side, and return the rows that they make."""
    return transposed([column.heading, *column.cells] for column in columns)


def table_text(table: TitledTable) -> str:
    """Lay out a table for the terminal, under its title. Its first column labels the rows."""
    labels, *columns = (Column(heading, cells) for heading, *cells in transposed(table.rows))
    return f"{wrap(table.title)}\n{lay_out(labels.heading, labels.cells, columns)}"
