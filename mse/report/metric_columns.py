"""Metrics as columns of text, in the units that readers use."""

import math

import pandas as pd

from mse.common.mass import TONNES_IN
from mse.performance.metric import Measure
from mse.report.columns import lay_out
from mse.study.study import Study

FAILURES = {"failed_replicates": "Failed replicates", "failed_fits": "Failed fits"}


def shown_unit(unit: str, mass_unit: str) -> tuple[str, float]:
    """The unit in which a metric is shown, and the factor that converts to it."""
    if unit in ("probability", "fraction"):
        return "%", 100
    if unit == "t":
        return mass_unit, 1 / TONNES_IN[mass_unit]
    if unit in ("1", "year"):
        return "", 1
    return unit, 1


def formatted(
    values: list[float], errors: list[float], unit: str, mass_unit: str
) -> tuple[str, list[str]]:
    """The unit to show, and the text of each value followed by that of their largest error.

    All get the same decimals: one for a percentage, and otherwise enough for three digits of the
    largest. Masses are converted from tonnes to `mass_unit`.
    """
    shown, factor = shown_unit(unit, mass_unit)
    percent = shown == "%"
    error = max((error for error in errors if not math.isnan(error)), default=math.nan)
    scaled = [value * factor for value in (*values, error)]
    largest = max((abs(value) for value in scaled if math.isfinite(value)), default=0) or 1
    decimals = 1 if percent else min(max(2 - math.floor(math.log10(largest)), 0), 9)
    if unit in ("years", "year"):
        decimals = int(any(value % 1 > 0 for value in scaled))

    def text(value: float) -> str:
        if not math.isfinite(value):
            return "n/a"
        if unit == "year" and value >= 1000 and not value % 1:
            return f"{value:.0f}"
        # A risk that is small is not the same as none.
        return "<0.1" if percent and 0 < value < 0.05 else f"{value:z,.{decimals}f}"

    return shown, [text(value) for value in scaled]


def _metric_column(measure: Measure, rows: pd.DataFrame, mass_unit: str) -> tuple[str, list[str]]:
    """One metric's heading and cells: a cell for each strategy, then one for the largest error."""
    values = rows["value"].tolist()
    unit, cells = formatted(values, rows["se"].tolist(), rows["unit"].iloc[0], mass_unit)
    # A code has a word, but a mean or a difference of codes has none.
    holds_codes = "statistic" not in rows or rows["statistic"].iloc[0] == "worst"
    if measure.metric.codes and holds_codes:
        words = dict(enumerate(measure.metric.codes))
        cells = [*(words.get(value, cell) for value, cell in zip(values, cells, strict=False)), ""]
    return f"{measure.heading()}\n({unit})" if unit else measure.heading(), cells


def metric_table(study: Study, metrics: pd.DataFrame) -> str:
    """The printed table of these metrics, with a row for each strategy; empty if none is shown."""
    by_metric = dict(list(metrics.groupby("metric", sort=False)))
    columns = [
        _metric_column(measure, by_metric[name], study.table.unit)
        for name, measure in study.measures.items()
        if measure.display.show and name in by_metric
    ]
    for name, heading in FAILURES.items():
        if name in by_metric and by_metric[name]["value"].any():
            counts = [f"{count:,.0f}" for count in by_metric[name]["value"]]
            columns.append((heading, [*counts, ""]))
    names = list(metrics["strategy"].unique())
    if not columns and "statistic" in metrics:
        return ""
    if study.table.replicates == 1:  # so there are no errors for the last row
        return lay_out("Strategy", names, [(heading, cells[:-1]) for heading, cells in columns])
    return lay_out("Strategy", [*names, "Max s.e."], columns, footer=1)
