"""Figures of rules, sweeps and risks. Each function returns a matplotlib figure."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.common.errors import InputError, unknown
from mse.common.mass import TONNES_IN, mass_unit
from mse.report.metric_columns import shown_unit
from mse.report.page import BLUE, GREEN, ORANGE, YELLOW, styled

_ZONES = (("critical", ORANGE), ("cautious", YELLOW), ("healthy", GREEN))
_LINE_STYLES = ("-", "--", ":", "-.")
_MOST_PANELS = 60
_MOST_CELLS_LABELLED = 400


@styled()
def save_new(figure: Figure, path: Path) -> None:
    """Save a figure as PNG, SVG or PDF, but never over a file that exists."""
    if (kind := path.suffix.lower()[1:]) not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a figure's name should end in .png, .svg or .pdf")
    try:
        with path.open("xb") as file:
            figure.savefig(file, format=kind, dpi=150)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def axis_label(heading: str, unit: str, mass: str) -> tuple[str, float]:
    """An axis's label with the unit that it shows, and the factor that converts to that unit."""
    shown, factor = shown_unit(unit, mass)
    return f"{heading} ({shown})" if shown else heading, factor


@styled()
def rule_shapes(table: pd.DataFrame) -> Figure:
    """Draw each rule's rate against biomass, over the critical, cautious and healthy zones.

        mse.figures.rule_shapes(mse.lookup("gulf", strategies="T6F")).savefig("rule.png")

    Args:
        table: What `mse.lookup` returned.

    Returns:
        A matplotlib figure, with a panel for each strategy. The zones are shaded if the table has
        both their edges.

    Raises:
        InputError: The table has over 60 strategies.
    """
    groups, unit = dict(list(table.groupby("strategy", sort=False))), table.attrs.get("unit", "t")
    if len(groups) > _MOST_PANELS:
        raise InputError(f"at most {_MOST_PANELS} strategies can be drawn; choose among them")
    columns = min(len(groups), 4)
    rows = math.ceil(len(groups) / columns)
    figure = Figure((max(2.6 * columns, 5.5), 2.1 * rows + 1.2), layout="constrained")
    tonnes, right = TONNES_IN[unit], table["biomass"].max()
    edges = np.array([0, *table.attrs.get("zones", {}).values(), np.inf]).clip(max=right) / tonnes
    legend: dict[str, Any] = {}
    zones = _ZONES if len(edges) == len(_ZONES) + 1 else ()
    for position, (name, shape) in enumerate(groups.items(), 1):
        panel = figure.add_subplot(rows, columns, position)
        for (zone, colour), low, high in zip(zones, edges, edges[1:], strict=False):
            legend[f"{zone} zone"] = panel.axvspan(low, high, color=colour, alpha=0.13, linewidth=0)
        for (case, line), style in zip(
            shape.groupby("case", sort=False), _LINE_STYLES, strict=False
        ):
            line = line[line["biomass"] > 0]
            (drawn,) = panel.plot(line["biomass"] / tonnes, 100 * line["rate"], style, color=BLUE)
            if case != "any":
                legend[str(case)] = drawn
        top = 105 * max(table["rate"].max(), 0.01)
        panel.set(xlim=(0, right / tonnes or 1), ylim=(-0.02 * top, top))
        panel.set_title(str(name)[:40], loc="left")
    figure.supxlabel(f"{table.attrs.get('biomass', 'Biomass')} ({unit})", fontsize="medium")
    figure.supylabel("TAC over that biomass (%)", fontsize="medium")
    if legend:
        figure.legend(legend.values(), list(legend), loc="outside upper right", ncols=len(legend))
    return figure


@styled()
def heat_map(
    results: xr.Dataset,
    metrics: pd.DataFrame,
    metric: str,
    x: str,
    y: str,
    *,
    unit: str | None = None,
) -> Figure:
    """Draw a metric over two swept settings.

    Args:
        results: What `mse.run` or `mse.open_run` returned, for a study with a sweep.
        metrics: The `mse.performance_table` of those results, with one scenario.
        metric: The study's name of the metric.
        x: The swept setting on the horizontal axis.
        y: That on the vertical axis.
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: A name is unknown, or some pair of `x` and `y` has several values.
    """
    unit = unit or results.attrs.get("unit", "t")
    swept = [str(name) for name, labels in results.coords.items() if labels.dims == ("strategy",)]
    for what, name, known in (
        ("metric", metric, set(metrics["metric"])),
        ("swept setting", x, swept),
        ("swept setting", y, swept),
    ):
        if name not in known:
            raise InputError(unknown(what, name, known))
    places = pd.DataFrame({"strategy": results["strategy"], "x": results[x], "y": results[y]})
    cells = metrics[metrics["metric"] == metric].merge(places.replace("", np.nan).dropna())
    if cells.empty or cells.duplicated(["x", "y"]).any():
        raise InputError(
            f"each pair of {x} and {y} needs just one value; select one scenario, and one value "
            "of any other swept setting"
        )
    label, factor = axis_label(
        metric.replace("_", " ").capitalize(), cells["unit"].iloc[0], mass_unit(unit)
    )
    grid = cells.pivot(index="y", columns="x", values="value") * factor
    size = (min(2.5 + 0.42 * grid.shape[1], 14), min(1.4 + 0.32 * grid.shape[0], 12))
    figure = Figure((max(size[0], 5), max(size[1], 3)), layout="constrained")
    panel = figure.add_subplot()
    mesh = panel.imshow(grid, origin="lower", aspect="auto", cmap="cividis")
    for axis, values in ((panel.xaxis, grid.columns), (panel.yaxis, grid.index)):
        every = math.ceil(len(values) / 28)
        texts = [value if isinstance(value, str) else f"{value:g}" for value in values]
        axis.set_ticks(range(0, len(values), every), texts[::every])
    for (row, column), value in np.ndenumerate(grid) if grid.size <= _MOST_CELLS_LABELLED else ():
        if np.isfinite(value):
            colour = "white" if np.less(mesh.norm(value), 0.55) else "black"
            text = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
            panel.text(column, row, text, ha="center", va="center", color=colour, fontsize=7)
    panel.set(xlabel=x, ylabel=y)
    figure.colorbar(mesh, label=label)
    return figure


@styled()
def risk_lines(risks: pd.DataFrame, threshold: float, title: str) -> Figure:
    """Chances by year (the rows) and strategy (the columns), against the highest allowed."""
    figure = Figure((8, 4), layout="constrained")
    panel = figure.add_subplot(title=title)
    for position, (name, risk) in enumerate(risks.items()):
        style = _LINE_STYLES[position // 7 % len(_LINE_STYLES)]  # the colours repeat after seven
        panel.plot(risks.index, 100 * risk.to_numpy(), style, label=f" {name}"[:40])
    panel.axhline(100 * threshold, color="black", linewidth=0.7)
    panel.set(xlabel="Year", ylabel="Chance in that year (%)", ylim=(0, None))
    panel.locator_params("x", integer=True)
    figure.legend(loc="outside right upper", ncols=math.ceil(risks.shape[1] / 16))
    return figure
