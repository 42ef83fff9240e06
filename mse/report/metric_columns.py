"""Metrics as columns of text, in the units that readers use."""

import math

import pandas as pd

from mse.report.columns import lay_out
from mse.study.study import Study
from mse.units import TONNES_IN


def shown_unit(unit: str, mass_unit: str) -> tuple[str, float]:
    """The unit in which a metric is shown, and the factor that converts to it."""
    if unit in ("probability", "fraction"):
        return "%", 100
    return (
        (mass_unit, 1 / TONNES_IN[mass_unit])
        if unit == "t"
        else ("" if unit in ("1", "year") else unit, 1)
    )


def formatted(
    values: list[float], errors: list[float], unit: str, mass_unit: str
) -> tuple[str, list[str]]:
    """The unit shown, and the values followed by their largest standard error."""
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


def metric_table(study: Study, metrics: pd.DataFrame) -> str:
    """A row for each strategy; empty if none of the metrics is shown."""
    by_metric = dict(list(metrics.groupby("metric", sort=False)))
    columns = []
    for name, measure in study.measures.items():
        if measure.display.show and name in by_metric:
            own = by_metric[name]
            unit, cells = formatted(
                own["value"].tolist(), own["se"].tolist(), own["unit"].iloc[0], study.table.unit
            )
            statistic = own["statistic"].iloc[0] if "statistic" in own else "worst"
            if statistic == "worst" and (words := dict(enumerate(measure.metric.codes))):
                cells = [
                    *(
                        words.get(value, cell)
                        for value, cell in zip(own["value"], cells, strict=False)
                    ),
                    "",
                ]
            columns.append((f"{measure.heading()}\n({unit})" if unit else measure.heading(), cells))
    for name, heading in (
        ("failed_replicates", "Failed replicates"),
        ("failed_fits", "Failed fits"),
    ):
        if name in by_metric and by_metric[name]["value"].any():
            columns.append(
                (heading, [*(f"{count:,.0f}" for count in by_metric[name]["value"]), ""])
            )
    names = list(metrics["strategy"].unique())
    if not columns and "statistic" in metrics:
        return ""
    if study.table.replicates == 1:
        return lay_out("Strategy", names, [(own, cells[:-1]) for own, cells in columns])
    return lay_out("Strategy", [*names, "Max s.e."], columns, footer=1)
