"""The report of `mse monitor`: one page that works offline."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse.report.figures import axis_label
from mse.report.page import BLUE, ORANGE, Part, image, page
from mse.workflows.monitor import words
from mse.workflows.monitor.findings import Monitored


def monitor_page(monitored: Monitored, title: str, unit: str, versions: Mapping[str, str]) -> str:
    """Return the page's HTML, with masses in `unit`."""
    opening = [
        f"Are the new data like those that were simulated for the strategy {monitored.strategy}?",
        *words.verdict(monitored),
    ]
    parts = _parts(monitored, unit)
    return page(f"Monitoring: {title}", opening, monitored.cautions, parts, versions)


def _parts(monitored: Monitored, mass: str) -> Iterator[tuple[str, Part]]:
    for name, limits in monitored.limits.groupby("series", sort=False):
        label, factor = axis_label(str(name), limits["unit"].iloc[0], mass)
        observed = monitored.observed
        observed = observed[(observed["series"] == name) & observed["year"].isin(limits["year"])]
        text = f"{name}: the band holds the values that raise no alarm. A cross is an alarm."
        yield "The new data", Part(text, image(_figure(limits, observed, label, factor)))
        yield "The new data", Part("", rows=_rows(observed, label, factor))
    for table in words.rate_tables(monitored):
        yield "False alarms and power", Part(table.title, rows=table.rows)
    if len(monitored.joint):
        rows = [["Year", "Distance from the expected", "Limit", "Alarm"]]
        for year, distance, limit, alarm in monitored.joint.itertuples(index=False):
            rows.append([str(year), f"{distance:.1f}", f"{limit:.1f}", "ALARM" if alarm else "no"])
        yield "All series together", Part("Each year's test takes all the data so far.", rows=rows)
    if len(monitored.catches):
        _, factor = axis_label("", "t", mass)
        rows = [["Year", f"TAC ({mass})", f"Catch ({mass})", "Catch over TAC", "90% of simulated"]]
        for year, tac, catch, ratio, low, high in monitored.catches.itertuples(index=False):
            masses = [_number(factor * tonnes) for tonnes in (tac, catch)]
            rows.append([str(year), *masses, f"{ratio:.2f}", f"{low:.2f} to {high:.2f}"])
        yield "The catch", Part("A catch that departs from the TAC moves the data too.", rows=rows)


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _rows(observed: pd.DataFrame, label: str, factor: float) -> list[list[str]]:
    rows = [["Year", label, "Low limit", "High limit", "Futures below it (%)", "Alarm"]]
    for row in observed.to_dict("records"):
        numbers = [_number(factor * row[key]) for key in ("value", "low", "high")]
        judged = [f"{row['percentile']:.1f}", "ALARM" if row["alarm"] else "no"]
        if np.isnan(row["percentile"]):
            judged = ["", "not judged"]
        rows.append([str(row["year"]), *numbers, *judged])
    return rows


def _figure(limits: pd.DataFrame, observed: pd.DataFrame, label: str, factor: float) -> Figure:
    figure = Figure((7, 2.8), layout="constrained")
    panel = figure.add_subplot(xlabel="Year", ylabel=label)
    levels = np.concatenate([limits[["low", "median", "high"]].values.ravel(), observed["value"]])
    top = 1.15 * factor * levels[np.isfinite(levels)].max(initial=0) or 1
    low, high = (np.clip(factor * limits[side], 0, top) for side in ("low", "high"))
    panel.bar(limits["year"], high - low, 1, low, color=BLUE, alpha=0.2, label="No alarm")
    panel.plot(limits["year"], factor * limits["median"], "_-", color=BLUE, label="Expected")
    for alarm, marker, colour, name in ((0, "o", "black", "Observed"), (1, "X", ORANGE, "Alarm")):
        rows = observed[observed["alarm"] == alarm]
        panel.plot(rows["year"], factor * rows["value"], marker, color=colour, label=name)
    panel.set_ylim(0, top)
    panel.locator_params("x", integer=True)
    figure.legend(loc="outside right upper")
    return figure
