"""The figures of a fit's report. Each takes one of its tables, with masses in tonnes."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mse.report.page import BLUE, GREY, ORANGE
from mse.units import TONNES_IN


def _panels(
    titles: Sequence[str], columns: int = 3, height: float = 2.3
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, max(len(titles), 2))
    rows = math.ceil(len(titles) / columns)
    figure = Figure((10, height * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, at + 1) for at in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(textwrap.fill(title.replace("_", " "), 120 // columns), loc="left")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return figure, panels


def _each(table: pd.DataFrame, key: str) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    groups = {str(name): own for name, own in table.groupby(key, sort=False)}
    figure, panels = _panels(list(groups))
    return figure, zip(panels, groups.values(), strict=True)


def _interval(value: Any, cv: Any) -> tuple[Any, Any]:
    """Lognormal, 95%."""
    factor = np.exp(1.96 * np.sqrt(np.log1p(cv**2)))
    return value / factor, value * factor


def history(years: pd.DataFrame, fishing: pd.DataFrame, bmsy: float, unit: str) -> Figure:
    figure, (biomass, recruits, rates) = _panels(
        ["Spawning biomass", "Recruits", "Fishing"], height=3
    )
    for panel, name, label in ((biomass, "biomass", unit), (recruits, "recruitment", "millions")):
        value = years[name] / TONNES_IN.get(label, 1)
        band = _interval(value, years[f"{name}_se"] / years[name])
        panel.fill_between(years["year"], *band, alpha=0.2, linewidth=0)
        panel.plot(years["year"], value)
        panel.set(xlabel="Year", ylabel=label, ylim=(0, 1.6 * value.max()))
    biomass.axhline(bmsy / TONNES_IN[unit], color=GREY, linestyle="--", label="B_MSY proxy")
    biomass.legend()
    for fleet, own in fishing.groupby("fleet", sort=False):
        rates.plot(own["year"], own["rate"], label=f" {fleet}".replace("_", " "))
    rates.set(xlabel="Year", ylabel="Capture rate (a year)")
    rates.set_ylim(0, (1.05 + 0.1 * fishing["fleet"].nunique()) * fishing["rate"].max())
    rates.legend(loc="upper left")
    return figure


def totals(table: pd.DataFrame, unit: str) -> Figure:
    figure, panels = _each(table, "series")
    for panel, own in panels:
        label = unit if own["unit"].iloc[0] == "t" else "millions"
        seen, expected = (own[name] / TONNES_IN.get(label, 1) for name in ("observed", "expected"))
        panel.vlines(own["year"], *_interval(seen, own["cv"]), color=GREY, linewidth=0.6)
        panel.plot(own["year"], seen, "o", color=GREY, markersize=2.5)
        panel.plot(own["year"], expected, "-" if len(own) > 1 else "D", color=BLUE)
        panel.set(xlabel="Year", ylabel=label, ylim=(0, 1.05 * panel.get_ylim()[1]))
        panel.set_xlim(own["year"].min() - 1.5, own["year"].max() + 1.5)
    return figure


def total_residuals(table: pd.DataFrame) -> Figure:
    figure, panels = _each(table, "series")
    for panel, own in panels:
        panel.axhspan(-2, 2, color=GREY, alpha=0.1, linewidth=0)
        panel.bar(own["year"], own["residual"], color=np.where(own["residual"] > 0, BLUE, ORANGE))
        panel.set(xlabel="Year", ylabel="Residual (sd)")
        panel.set_xlim(own["year"].min() - 1.5, own["year"].max() + 1.5)
    return figure


def _classes(table: pd.DataFrame) -> tuple[str, str]:
    """Their column and label."""
    return ("age", "Age") if "age" in table else ("size", "Size (mm)")


def sizes(table: pd.DataFrame) -> Figure:
    column, label = _classes(table)
    figure, panels = _each(table, "composition")
    for panel, own in panels:
        mean = own.groupby(column)[["observed", "expected"]].mean()
        panel.bar(mean.index, mean["observed"], 0.8 * np.diff(mean.index).min(), color="#bbbbbb")
        panel.plot(mean.index, mean["expected"])
        panel.set(xlabel=label, ylabel="Share")
    return figure


def size_residuals(table: pd.DataFrame) -> Figure:
    column, label = _classes(table)
    figure, panels = _each(table, "composition")
    for panel, own in panels:
        years = np.arange(own["year"].min(), own["year"].max() + 1)
        grid = own.pivot(index=column, columns="year", values="residual").reindex(columns=years)
        half = np.gradient(grid.index) / 2
        edges = np.append(grid.index - half, grid.index[-1] + half[-1])
        mesh = panel.pcolormesh(
            np.append(years, years[-1] + 1) - 0.5, edges, grid, cmap="RdBu", vmin=-4, vmax=4
        )
        panel.set(xlabel="Year", ylabel=label)
    figure.colorbar(
        mesh, ax=figure.axes, location="top", shrink=0.3, extend="both", label="Residual (sd)"
    )
    return figure


def growth(table: pd.DataFrame) -> Figure:
    figure, panels = _each(table.sort_values(["sex", "size"]), "sex")
    for panel, own in panels:
        panel.plot(own["size"], own["observed"], "o", color=GREY, markersize=2.5)
        panel.plot(own["size"], own["expected"])
        panel.set(xlabel="Size before the molt (mm)", ylabel="Increment (mm)")
    return figure


def profiles(table: pd.DataFrame) -> Figure:
    figure, panels = _each(table[table["converged"]], "parameter")
    figure.set_figheight(1.4 * figure.get_figheight())
    for panel, own in panels:
        best = own.sort_values("objective").iloc[0]
        for name in own.filter(like="_term").drop(columns="constant_term", errors="ignore"):
            panel.plot(
                own["held_at"], own[name] - best[str(name)], label=str(name).removesuffix("_term")
            )
        panel.plot(own["held_at"], own["objective"] - best["objective"], "ko-", label="all")
        panel.xaxis.set_major_locator(MaxNLocator(5))
        panel.set(xlabel="Held at", ylabel="Change in the objective")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right upper")
    return figure


def peels(table: pd.DataFrame, unit: str) -> Figure:
    followed = [name for name in table if "." in str(name)]
    titles = ["Spawning biomass, last survey kept", "Spawning biomass, last survey dropped", "OFL"]
    figure, panels = _panels([*titles, *map(str, followed)])
    shown = table[table["converged"] | (table["peel"] == 0)]
    for panel, (survey, style) in zip(panels, (("kept", "o-"), ("dropped", "s--")), strict=False):
        own = shown[shown["last_survey"] == survey]
        for peel, path in own.groupby("peel"):
            biomass, colour = (
                path["biomass"] / TONNES_IN[unit],
                BLUE if survey == "kept" else ORANGE,
            )
            panel.plot(
                path["year"],
                biomass,
                "-o",
                markevery=[-1],
                markersize=3,
                linewidth=0.7 if peel else 1.5,
                color=colour if peel else "black",
                zorder=2 + (not peel),
            )
        panel.set(xlabel="Year", ylabel=unit, ylim=(0, None))
        last = own.groupby("peel").last()
        last["ofl"] /= TONNES_IN[unit]
        for other, name in zip(panels[2:], ["ofl", *followed], strict=True):
            other.plot(last["year"], last[name], style, markersize=3, label=f"last survey {survey}")
            other.set(xlabel="Last year fitted", ylabel=unit if name == "ofl" else "Estimate")
    figure.legend(*panels[2].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def variants(table: pd.DataFrame, unit: str) -> Figure:
    figure, (panel,) = _panels(["Spawning biomass"], columns=1, height=3.2)
    for name, own in table.groupby("variant", sort=False):
        # A label that starts with _ would be left out.
        panel.plot(own["year"], own["biomass"] / TONNES_IN[unit], label=f" {name}"[:40])
    panel.set(xlabel="Year", ylabel=unit, ylim=(0, None))
    figure.legend(loc="outside right upper")
    return figure
