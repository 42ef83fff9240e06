"""The plots of a run's report as matplotlib figures, for papers."""

import itertools
import math
import textwrap
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.common.arrays import Array
from mse.common.errors import InputError, unknown
from mse.common.mass import mass_unit
from mse.performance.beliefs import as_before, years_back
from mse.performance.comparison import reference_shares
from mse.performance.metric import Measure
from mse.report import series
from mse.report.descriptions import labels_of
from mse.report.metric_columns import shown_unit
from mse.report.page import GREEN, GREY, ORANGE, YELLOW, nth_colour, styled
from mse.report.reference_lines import reference_lines

_MOST_PANELS = 60
_MOST_LABELS = 40
_MOST_SCENARIOS_NAMED = 6
_DASHES = ("--", ":", "-.")
_REPLICATES_AS_DOTS = 20
_MARKERS = "os^Dv*"


def _axis(text: str, unit: str, mass: str) -> tuple[str, float]:
    """An axis's label with the unit that it shows, and the factor that converts to that unit."""
    shown, factor = shown_unit(unit, mass_unit(mass))
    return textwrap.fill(f"{text} ({shown})" if shown else text, 42), factor


def _panels(names: Collection[str], x: str, y: str) -> tuple[Figure, list[Any]]:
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


def with_variables(results: xr.Dataset, *needed: str) -> xr.Dataset:
    """Return the results with all four dimensions, and refuse a variable that they lack."""
    results = series.whole(results)
    for name in needed:
        if name not in series.names(results):
            raise InputError(unknown("variable", name, series.names(results)))
    return results


def unit_of(results: xr.Dataset, unit: str | None) -> str:
    """Return the unit of mass that was asked for, or else the study's."""
    return unit or str(results.attrs.get("unit", "t"))


def with_scenarios_named(figure: Figure, results: xr.Dataset) -> Figure:
    """Head a figure that was made from several scenarios with those that it shows."""
    results = series.whole(results)
    if results.sizes["scenario"] > 1:
        label_of = labels_of(results, "scenario")
        shares = reference_shares(results)
        parts = [f"{label_of[name]} ({share:.0%})" for name, share in shares.items()]
        named = ", ".join(parts) if len(parts) <= _MOST_SCENARIOS_NAMED else str(len(parts))
        figure.suptitle(textwrap.fill(f"Weighted scenarios: {named}", 75), fontsize=9)
    return figure


@styled()
def over_time(
    results: xr.Dataset, variable: str, measures: Mapping[str, Measure], unit: str
) -> Figure:
    """A variable's history, median, 90% band and reference lines, for each strategy."""
    about, years = series.about(results, variable), results["year"].to_numpy()
    label, factor = _axis(about["long_name"], about["units"], unit)
    figure, panels = _panels(labels_of(results, "strategy").values(), "Year", label)
    shares, lines = reference_shares(results), reference_lines(results, variable, measures)
    past = factor * series.history(results, variable, shares)
    legend = {}
    for strategy, panel in enumerate(panels):
        colour = nth_colour(strategy)
        low, middle, high = factor * series.pooled_band(results, variable, strategy, shares)
        panel.fill_between(years, low, high, color=colour, alpha=0.2, linewidth=0)
        panel.plot(years, middle, color=colour, linewidth=2)
        if results.sizes["scenario"] == 1:  # a single replicate belongs to one scenario
            singles = series.values(results, variable, {"scenario": 0, "strategy": strategy})
            panel.plot(years, factor * singles[: series.FOLLOWED].T, color=colour, linewidth=0.4)
        if len(past):
            name = "Past catch" if variable == "tac" else "History"
            (legend[name],) = panel.plot(past.index, past.to_numpy(), color=GREY, linewidth=1)
        for line, style in zip(lines, itertools.cycle(_DASHES), strict=False):
            level = factor * line.by_year(results, strategy, shares)
            (legend[line.label],) = panel.plot(years, level, style, color="black", linewidth=0.8)
        panel.locator_params("x", nbins=4, integer=True)
    _include_zero(panels[0])
    if legend:
        figure.legend(legend.values(), list(legend), loc="outside right upper")
    return figure


def _include_zero(panel: Any) -> None:
    """Stretch the vertical axis to 0, so that a small change does not look like a great one."""
    bottom, top = panel.get_ylim()
    lowest = min(other.dataLim.y0 for other in panel.figure.axes)
    panel.set_ylim(0 if lowest >= 0 else bottom, max(top, 0))


@styled()
def kobe(results: xr.Dataset) -> Figure:
    """Draw the yearly medians of fishing against biomass, each over its reference point.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it. Several scenarios
            are pooled, by the weights of the reference ones.

    Returns:
        A matplotlib figure, with a panel for each strategy.

    Raises:
        InputError: The results lack the reference points, or have over 60 strategies.
    """
    keys = ("kobe_biomass", "kobe_fishing")
    results = with_variables(results, *keys)
    axes = [f"{series.about(results, key)['long_name']} (ratio)" for key in keys]
    figure, panels = _panels(labels_of(results, "strategy").values(), *axes)
    shares = reference_shares(results)
    for strategy, panel in enumerate(panels):
        x, y = (series.pooled_band(results, key, strategy, shares)[1] for key in keys)
        panel.plot(x, y, color=nth_colour(strategy), linewidth=1, marker="o", markevery=[-1])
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
    return with_scenarios_named(figure, results)


@styled()
def estimates(results: xr.Dataset, variable: str = "ssb", *, unit: str | None = None) -> Figure:
    """Draw what the manager believed against the truth that it was about, in 20 replicates.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it. With several
            scenarios, each reference one gives its share of the replicates.
        variable: The true variable, whose estimate is stored with `_seen` after its name.
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure, with a panel for each strategy.

    Raises:
        InputError: The variable or its estimate is not stored, or there are over 60 strategies.
    """
    results, unit = with_variables(results, variable, f"{variable}_seen"), unit_of(results, unit)
    about = series.about(results, variable)
    label, factor = _axis(f"True: {about['long_name']}", about["units"], unit)
    believed_label, _ = _axis("As believed", about["units"], unit)
    figure, panels = _panels(labels_of(results, "strategy").values(), label, believed_label)
    scenarios = results["scenario"].to_numpy().tolist()
    for strategy, panel in enumerate(panels):
        for scenario, share in reference_shares(results).items():
            where = {"scenario": scenarios.index(scenario), "strategy": strategy}
            drawn = slice(math.ceil(share * _REPLICATES_AS_DOTS))
            true = factor * series.values(results, variable, where)[drawn]
            seen = factor * series.values(results, f"{variable}_seen", where)[drawn]
            true = as_before(true, years_back(results, variable, strategy))
            panel.plot(true.ravel(), seen.ravel(), ".", color=nth_colour(strategy), markersize=2)
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    panels[0].set(xlim=(0, None), ylim=(0, None))
    return with_scenarios_named(figure, results)


@styled()
def past_tacs(table: pd.DataFrame, *, unit: str | None = None) -> Figure:
    """Draw the TACs that the rules would have set in the past, beside the real catch.

    Args:
        table: What `mse.past_tacs` returned.
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure, with a panel for each strategy.

    Raises:
        InputError: The table is empty, or has over 60 strategies.
    """
    unit = unit or table.attrs.get("unit", "t")
    if table.empty:
        raise InputError("this model, or its rules, cannot look back")
    label, factor = _axis("TAC, and the real catch in grey", "t", unit)
    groups = dict(list(table.groupby("strategy", sort=False)))
    figure, panels = _panels(list(map(str, groups)), "Year", label)
    for position, (panel, rows) in enumerate(zip(panels, groups.values(), strict=True)):
        panel.plot(rows["year"], factor * rows["tac"], color=nth_colour(position))
        panel.plot(rows["year"], factor * rows["catch"], color=GREY, linewidth=1)
        panel.locator_params("x", nbins=4, integer=True)
    _include_zero(panels[0])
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
        for limit in measure.limits:
            panel.axhline(factor * limit, color="black", linestyle="--", linewidth=0.8)
    if table["unit"].iloc[0] != "year":
        _include_zero(panels[0])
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
    for name, draw_line in ((x, panel.axvline), (y, panel.axhline)):
        unit_of_metric = metrics["unit"][metrics["metric"] == name].iloc[0]
        _, factor = _axis("", unit_of_metric, unit)
        for limit in measures[name].limits:
            draw_line(factor * limit, color="black", linestyle="--", linewidth=0.8)
        if unit_of_metric != "year":
            draw_line(0, color=GREY, linewidth=0.5)  # which also brings 0 into view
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
