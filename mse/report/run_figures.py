"""The plots of a run's report as matplotlib figures, for papers."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.common.arrays import Array
from mse.common.errors import InputError, unknown
from mse.common.mass import mass_unit
from mse.performance.beliefs import as_before, years_back
from mse.performance.metric import Measure
from mse.report import series
from mse.report.metric_columns import shown_unit
from mse.report.page import GREEN, GREY, ORANGE, YELLOW, nth_colour, styled

_MOST_PANELS = 60
_MOST_LABELS = 40
_MARKERS = "os^Dv*"


def _axis(text: str, unit: str, mass: str) -> tuple[str, float]:
    """An axis's label with the unit that it shows, and the factor that converts to that unit."""
    shown, factor = shown_unit(unit, mass_unit(mass))
    return textwrap.fill(f"{text} ({shown})" if shown else text, 60), factor


def _panels(names: list[str], x: str, y: str) -> tuple[Figure, list[Any]]:
    """A figure with a panel for each name, all on the same scales, with these axis labels."""
    if len(names) > _MOST_PANELS:
        raise InputError(f"at most {_MOST_PANELS} strategies can be drawn; choose among them")
    columns = min(len(names), 4)
    rows = math.ceil(len(names) / columns)
    figure = Figure((max(2.4 * columns, 5), 1.8 * rows + 1.6), layout="constrained")
    panels: list[Any] = []
    for position, name in enumerate(names, 1):
        shared = dict.fromkeys(("sharex", "sharey"), panels[0]) if panels else {}
        panels.append(
            figure.add_subplot(rows, columns, position, title=textwrap.fill(name, 30), **shared)
        )
    figure.supxlabel(x, fontsize=9)
    figure.supylabel(y, fontsize=9)
    return figure, panels


def one_scenario(results: xr.Dataset, *needed: str) -> tuple[xr.Dataset, list[str]]:
    """The results and their strategies. Several scenarios, or a missing variable, are refused."""
    results = series.whole(results)
    if results.sizes["scenario"] > 1:
        raise InputError("choose one scenario first: results.sel(scenario=...)")
    for name in needed:
        if name not in series.names(results):
            raise InputError(unknown("variable", name, series.names(results)))
    return results, results["strategy"].to_numpy().tolist()


def _by_panel(results: xr.Dataset, panels: list[Any]) -> Iterator[tuple[Any, str, Any, Any]]:
    """For each strategy: its panel, colour, place in the results, and failed replicates."""
    for panel, (where, failed) in zip(panels, series.trials(results), strict=True):
        yield panel, nth_colour(where["strategy"]), where, failed


@styled()
def over_time(results: xr.Dataset, variable: str, *, unit: str = "t") -> Figure:
    """A stored variable's median, its 90% band and a few replicates, for each strategy."""
    results, names = one_scenario(results, variable)
    about, years = series.about(results, variable), results["year"].to_numpy()
    label, factor = _axis(about["long_name"], about["units"], unit)
    figure, panels = _panels(names, "Year", label)
    for panel, colour, where, failed in _by_panel(results, panels):
        values = factor * series.values(results, variable, where)
        low, middle, high = series.band(values, failed)
        panel.fill_between(years, low, high, color=colour, alpha=0.2, linewidth=0)
        panel.plot(years, middle, color=colour, linewidth=2)
        panel.plot(years, values[: series.FOLLOWED].T, color=colour, linewidth=0.4)
        panel.locator_params("x", nbins=4, integer=True)
    return figure


@styled()
def kobe(results: xr.Dataset) -> Figure:
    """The yearly medians of fishing against biomass, each over its reference point."""
    keys = ("kobe_biomass", "kobe_fishing")
    results, names = one_scenario(results, *keys)
    figure, panels = _panels(
        names, *(f"{series.about(results, key)['long_name']} (ratio)" for key in keys)
    )
    for panel, colour, where, failed in _by_panel(results, panels):
        x, y = (series.band(series.values(results, key, where), failed)[1] for key in keys)
        panel.plot(x, y, color=colour, linewidth=1, marker="o", markevery=[-1])
    right, top = max(panels[0].get_xlim()[1], 2), max(panels[0].get_ylim()[1], 1.5)
    for panel in panels:
        for across, low, high, colour in (
            ([1, right], 0, 1, GREEN),
            ([0, 1], 1, top, ORANGE),
            ([0, 1], 0, 1, YELLOW),
            ([1, right], 1, top, YELLOW),
        ):
            panel.fill_between(across, low, high, color=colour, alpha=0.15, linewidth=0)
        panel.set(xlim=(0, right), ylim=(0, top))
    return figure


@styled()
def estimates(results: xr.Dataset, variable: str = "ssb", *, unit: str = "t") -> Figure:
    """What the manager believed against the truth that it was about."""
    results, names = one_scenario(results, variable, f"{variable}_seen")
    about = series.about(results, variable)
    label, factor = _axis(f"True: {about['long_name']}", about["units"], unit)
    figure, panels = _panels(names, label, _axis("As believed", about["units"], unit)[0])
    for panel, colour, where, _ in _by_panel(results, panels):
        true, seen = (
            factor * series.values(results, name, where)[:20]
            for name in (variable, f"{variable}_seen")
        )
        true = as_before(true, years_back(results, variable, where["strategy"]))
        panel.plot(true.ravel(), seen.ravel(), ".", color=colour, markersize=2)
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    return figure


@styled()
def past_tacs(table: pd.DataFrame, *, unit: str = "t") -> Figure:
    """The TACs of `mse.past_tacs`, beside the real catch."""
    if table.empty:
        raise InputError("this model, or its rules, cannot look back")
    label, factor = _axis("TAC, and the real catch in grey", "t", unit)
    groups = dict(list(table.groupby("strategy", sort=False)))
    figure, panels = _panels(list(map(str, groups)), "Year", label)
    for position, (panel, rows) in enumerate(zip(panels, groups.values(), strict=True)):
        panel.plot(rows["year"], factor * rows["tac"], color=nth_colour(position))
        panel.plot(rows["year"], factor * rows["catch"], color=GREY, linewidth=1)
        panel.locator_params("x", nbins=4, integer=True)
    return figure


@styled()
def by_year(table: pd.DataFrame, measure: Measure, unit: str) -> Figure:
    """One metric in each year, with one standard error about it, in a panel for each strategy."""
    label, factor = _axis(measure.heading(), table["unit"].iloc[0], unit)
    groups = dict(list(table.groupby("strategy", sort=False)))
    figure, panels = _panels(list(map(str, groups)), "Year", label)
    for position, (panel, rows) in enumerate(zip(panels, groups.values(), strict=True)):
        value, se, colour = factor * rows["value"], factor * rows["se"], nth_colour(position)
        panel.fill_between(rows["year"], value - se, value + se, color=colour, alpha=0.2, lw=0)
        panel.plot(rows["year"], value, color=colour)
        panel.locator_params("x", nbins=4, integer=True)
    return figure


def _column(
    metrics: pd.DataFrame, name: str, measure: Measure, mass: str
) -> tuple[str, pd.DataFrame]:
    """One metric's axis label, and its values and errors in that label's unit."""
    rows = metrics[metrics["metric"] == name].set_index(["scenario", "strategy"])
    label, factor = _axis(measure.heading(), rows["unit"].iloc[0], mass)
    return label, factor * rows[["value", "se"]]


@styled()
def trade_off(
    metrics: pd.DataFrame, measures: dict[str, Measure], x: str, y: str, unit: str
) -> Figure:
    """Each strategy's metric `y` against `x`, with standard errors and the frontier of the best."""
    x_label, across = _column(metrics, x, measures[x], unit)
    y_label, up = _column(metrics, y, measures[y], unit)
    figure = Figure((8, 5), layout="constrained")
    panel: Any = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    names = across.index.get_level_values("strategy")
    few = len(names) <= _MOST_LABELS
    marks = []
    for position, (x_row, y_row) in enumerate(
        zip(across.itertuples(), up.itertuples(), strict=True)
    ):
        # The colours repeat after seven, so the marker changes then.
        marker = _MARKERS[position // 7 % len(_MARKERS)] if few else _MARKERS[0]
        style = {"color": nth_colour(position), "elinewidth": 0.6}
        marks.append(panel.errorbar(x_row.value, y_row.value, y_row.se, x_row.se, marker, **style))
    if few:
        labels = [textwrap.fill(name, 30) for name in names]
        figure.legend(marks, labels, loc="outside right upper", ncols=1 + len(names) // 24)
    if measures[x].sign and measures[y].sign:
        points = np.column_stack([across["value"], up["value"]])
        best = _unbeaten(points, [measures[x].sign, measures[y].sign])
        panel.plot(*best.T, color=GREY, zorder=1, gid="frontier")
    return figure


def _unbeaten(points: Array, signs: list[int]) -> Array:
    """Those of the (x, y) points that no other beats on both. A sign of -1 favours the lower."""
    points = points[np.isfinite(points).all(axis=1)]
    goodness = points * signs
    best_x_first = np.lexsort((-goodness[:, 1], -goodness[:, 0]))
    best_y_so_far = np.maximum.accumulate(goodness[best_x_first, 1])
    improves_y = np.diff(best_y_so_far, prepend=-np.inf) > 0
    return np.asarray(points[best_x_first][improves_y])


@styled()
def by_scenario(
    metrics: pd.DataFrame, measures: dict[str, Measure], name: str, unit: str
) -> Figure:
    """One metric as a shaded grid, with a row for each strategy and a column for each scenario."""
    label, table = _column(metrics, name, measures[name], unit)
    scenarios, strategies = (table.index.unique(level) for level in table.index.names)
    cells = table["value"].to_numpy().reshape(len(scenarios), -1).T
    figure = Figure(
        (3 + 0.8 * len(scenarios), min(1.8 + 0.25 * len(strategies), 60)), layout="constrained"
    )
    panel = figure.add_subplot()
    shading = panel.imshow(
        cells, aspect="auto", cmap="Blues_r" if measures[name].sign < 0 else "Blues", alpha=0.6
    )
    figure.colorbar(shading, label=label)
    for (row, column), value in np.ndenumerate(cells if cells.size <= 600 else cells[:0]):
        panel.text(
            column,
            row,
            f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}",
            ha="center",
            va="center",
        )
    panel.set_xticks(range(len(scenarios)), scenarios, rotation=40, ha="right")
    panel.set_yticks(range(len(strategies)), strategies)
    return figure
