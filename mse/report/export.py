"""The decision table in the formats that people paste into papers and spreadsheets."""

import io
import re
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

import pandas as pd

from mse.performance.metric import Measure
from mse.report.latex import latex_table
from mse.report.metric_columns import FAILURES, formatted, shown_unit

Rows = list[list[str]]


def _heading(measure: Measure, unit: str) -> str:
    return f"{measure.heading()} ({unit})" if unit else measure.heading()


def _failures(metrics: pd.DataFrame) -> dict[str, list[float]]:
    """Each row's count of failed replicates and of failed fits, by heading, if there are any."""
    counts = {
        heading: metrics["value"][metrics["metric"] == name] for name, heading in FAILURES.items()
    }
    return {heading: column.tolist() for heading, column in counts.items() if column.any()}


def _labels(metrics: pd.DataFrame) -> pd.DataFrame:
    """The scenario, strategy and any year of each row of the table."""
    return metrics.filter(["scenario", "strategy", "year"]).drop_duplicates().reset_index(drop=True)


def numbers(metrics: pd.DataFrame, measures: Mapping[str, Measure], mass: str) -> pd.DataFrame:
    """A row for each scenario and strategy, and unrounded columns for each metric and its error."""
    columns: list[pd.DataFrame | pd.Series] = [_labels(metrics).rename(columns=str.capitalize)]
    for name, measure in measures.items():
        rows = metrics[metrics["metric"] == name].reset_index()
        unit, factor = shown_unit(rows["unit"][0], mass)
        heading = _heading(measure, unit)
        columns += [
            (rows["value"] * factor).rename(heading),
            (rows["se"] * factor).rename(f"{heading}, s.e."),
        ]
    columns += [pd.Series(counts, name=heading) for heading, counts in _failures(metrics).items()]
    return pd.concat(columns, axis=1)


def text_rows(metrics: pd.DataFrame, measures: Mapping[str, Measure], mass: str) -> Rows:
    """The metrics as rows of text, rounded, with each error beside its value; the header first."""
    labels = _labels(metrics)
    keys = list(map(str, labels))
    if labels["scenario"].nunique() == 1:
        keys.remove("scenario")
    columns = [[key.capitalize(), *map(str, labels[key])] for key in keys]
    for name, measure in measures.items():
        rows = metrics[metrics["metric"] == name]
        # Values and errors are formatted together, so that they get the same decimals.
        unit, cells = formatted([*rows["value"], *rows["se"]], [], rows["unit"].iloc[0], mass)
        errors = cells[len(rows) :]
        words = dict(enumerate(measure.metric.codes))
        texts = [
            words.get(value) or (text if error == "n/a" else f"{text} ± {error}")
            for value, text, error in zip(rows["value"], cells, errors, strict=False)
        ]
        columns.append([_heading(measure, unit), *texts])
    columns += [
        [heading, *(f"{count:,.0f}" for count in counts)]
        for heading, counts in _failures(metrics).items()
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def markdown(rows: Rows) -> str:
    """A Markdown table, with whatever Markdown would read as markup escaped."""
    lines = [
        [re.sub(r"([\\`*_\[\]<>|$~&!])", r"\\\1", " ".join(cell.split())) for cell in row]
        for row in rows
    ]
    lines.insert(1, ["---"] + ["---:"] * (len(rows[0]) - 1))
    return "".join(f"| {' | '.join(row)} |\n" for row in lines)


def latex(rows: Rows) -> str:
    labels = takewhile(lambda heading: heading in ("Scenario", "Strategy", "Year"), rows[0])
    return latex_table(rows, len(list(labels)))


def workbook(table: pd.DataFrame) -> bytes:
    """The table as the bytes of an Excel workbook, in which text stays text."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, content = Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "Decision table", "C2"
    rows: list[Any] = [table.columns, *table.itertuples(index=False)]
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            if isinstance(value, str):
                text = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                sheet.cell(row, column, text).data_type = "s"  # never a formula
            elif not pd.isna(value):
                sheet.cell(row, column, value)
    for cell in sheet[1]:
        sheet.column_dimensions[cell.column_letter].width = max(len(str(cell.value)) + 2, 14)  # type: ignore[union-attr]
    book.save(content)
    return content.getvalue()
