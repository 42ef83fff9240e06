"""The figures of `mse assess`. Each draws a table of the fit's findings, with masses in tonnes."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mse.common.mass import TONNES_IN
from mse.report.page import BLUE, GREY, ORANGE

_CLASS_LABELS = {"age": "Age", "size": "Size (mm)", "bin": "Bin"}
# By whether a peel kept or dropped its last survey.
_PEEL_COLOURS = {"kept": BLUE, "dropped": ORANGE}
_PEEL_STYLES = {"kept": "o-", "dropped": "s--"}


def _titled_panels(
    titles: Sequence[str], columns: int = 3, row_height: float = 2.3
) -> tuple[Figure, list[Axes]]:
    """Make a figure with an empty panel for each title, in rows of at most `columns`."""
    columns = min(columns, max(len(titles), 2))
    rows = math.ceil(len(titles) / columns)
    figure = Figure((10, row_height * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(textwrap.fill(title.replace("_", " "), 120 // columns), loc="left")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return figure, panels


def _panel_per_group(
    table: pd.DataFrame, column: str
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    """Make a figure with a panel for each value of `column`, and pair each panel with its rows."""
    groups = {str(name): rows for name, rows in table.groupby(column, sort=False)}
    figure, panels = _titled_panels(list(groups))
    return figure, zip(panels, groups.values(), strict=True)


def _lognormal_interval(value: Any, cv: Any) -> tuple[Any, Any]:
    """Return the low and high ends of the 95% interval around a value with this CV."""
    # On the log scale, sd = sqrt(ln(1 + cv^2)).
    factor = np.exp(1.96 * np.sqrt(np.log1p(cv**2)))
    return value / factor, value * factor


def _plot_estimate(panel: Axes, yearly: pd.DataFrame, column: str, unit: str) -> None:
    """Plot a column by year, with a 95% band from the standard errors in `COLUMN_se`."""
    estimate = yearly[column] / TONNES_IN.get(unit, 1)  # numbers are in millions already
    low, high = _lognormal_interval(estimate, cv=yearly[f"{column}_se"] / yearly[column])
    panel.fill_between(yearly["year"], low, high, alpha=0.2, linewidth=0)
    panel.plot(yearly["year"], estimate)
    panel.set(xlabel="Year", ylabel=unit, ylim=(0, 1.6 * estimate.max()))


def history(yearly: pd.DataFrame, fishing: pd.DataFrame, bmsy: float, mass_unit: str) -> Figure:
    """Draw the estimated spawning biomass against B_MSY, the recruits, and each fleet's rate."""
    figure, (biomass_panel, recruits_panel, fishing_panel) = _titled_panels(
        ["Spawning biomass", "Recruits", "Fishing"], row_height=3
    )
    _plot_estimate(biomass_panel, yearly, "biomass", mass_unit)
    _plot_estimate(recruits_panel, yearly, "recruitment", "millions")
    target = bmsy / TONNES_IN[mass_unit]
    biomass_panel.axhline(target, color=GREY, linestyle="--", label="B_MSY proxy")
    biomass_panel.legend()
    for fleet, rows in fishing.groupby("fleet", sort=False):
        fishing_panel.plot(rows["year"], rows["rate"], label=f" {fleet}".replace("_", " "))
    fishing_panel.set(xlabel="Year", ylabel="Capture rate (a year)")
    room_for_legend = 1.05 + 0.1 * fishing["fleet"].nunique()
    fishing_panel.set_ylim(0, room_for_legend * fishing["rate"].max())
    fishing_panel.legend(loc="upper left")
    return figure


def totals(table: pd.DataFrame, mass_unit: str) -> Figure:
    """Draw each catch and index series as observed, with 95% intervals, and as fitted."""
    figure, panels = _panel_per_group(table, "series")
    for panel, series in panels:
        unit = mass_unit if series["unit"].iloc[0] == "t" else "millions"
        scale = TONNES_IN.get(unit, 1)
        years = series["year"]
        observed = series["observed"] / scale
        low, high = _lognormal_interval(observed, series["cv"])
        panel.vlines(years, low, high, color=GREY, linewidth=0.6)
        panel.plot(years, observed, "o", color=GREY, markersize=2.5)
        # The line breaks where there are no data, as in a closure, and a lone year is a point.
        expected = (series["expected"] / scale).set_axis(years)
        expected = expected.reindex(range(years.min(), years.max() + 1))
        panel.plot(expected.index, expected, ".-", color=BLUE, markersize=3)
        _, top = panel.get_ylim()
        panel.set(xlabel="Year", ylabel=unit, ylim=(0, 1.05 * top))
        panel.set_xlim(years.min() - 1.5, years.max() + 1.5)
    return figure


def total_residuals(table: pd.DataFrame) -> Figure:
    """Draw the residuals of each catch and index series, over a band of two standard deviations."""
    figure, panels = _panel_per_group(table, "series")
    for panel, series in panels:
        years, residuals = series["year"], series["residual"]
        panel.axhspan(-2, 2, color=GREY, alpha=0.1, linewidth=0)
        panel.bar(years, residuals, color=np.where(residuals > 0, BLUE, ORANGE))
        panel.set(xlabel="Year", ylabel="Residual (sd)")
        panel.set_xlim(years.min() - 1.5, years.max() + 1.5)
    return figure


def _class_column(compositions: pd.DataFrame) -> str:
    return next(column for column in _CLASS_LABELS if column in compositions)


def compositions(table: pd.DataFrame) -> Figure:
    """Draw each size or age composition, averaged over years, as observed and as fitted."""
    class_column = _class_column(table)
    figure, panels = _panel_per_group(table, "composition")
    for panel, composition in panels:
        mean = composition.groupby(class_column)[["observed", "expected"]].mean()
        bar_width = 0.8 * np.diff(mean.index).min()
        panel.bar(mean.index, mean["observed"], bar_width, color="#bbbbbb")
        panel.plot(mean.index, mean["expected"])
        panel.set(xlabel=_CLASS_LABELS[class_column], ylabel="Share")
    return figure


def composition_residuals(table: pd.DataFrame) -> Figure:
    """Draw the residuals of each size or age composition as a heat map, by year and class."""
    class_column = _class_column(table)
    figure, panels = _panel_per_group(table, "composition")
    for panel, composition in panels:
        years = np.arange(composition["year"].min(), composition["year"].max() + 1)
        residuals = composition.pivot(index=class_column, columns="year", values="residual")
        residuals = residuals.reindex(columns=years)  # a year with no sample is left blank
        midpoints = residuals.index
        half_widths = np.gradient(midpoints) / 2
        class_edges = np.append(midpoints - half_widths, midpoints[-1] + half_widths[-1])
        year_edges = np.append(years, years[-1] + 1) - 0.5
        mesh = panel.pcolormesh(year_edges, class_edges, residuals, cmap="RdBu", vmin=-4, vmax=4)
        panel.set(xlabel="Year", ylabel=_CLASS_LABELS[class_column])
    figure.colorbar(
        mesh, ax=figure.axes, location="top", shrink=0.3, extend="both", label="Residual (sd)"
    )
    return figure


def growth(table: pd.DataFrame) -> Figure:
    """Draw each sex's molt increments against size, as observed and as fitted."""
    figure, panels = _panel_per_group(table.sort_values(["sex", "size"]), "sex")
    for panel, animals in panels:
        panel.plot(animals["size"], animals["observed"], "o", color=GREY, markersize=2.5)
        panel.plot(animals["size"], animals["expected"])
        panel.set(xlabel="Size before the molt (mm)", ylabel="Increment (mm)")
    return figure


def profiles(table: pd.DataFrame) -> Figure:
    """Draw how the objective, and each kind of its terms, changes along each parameter's profile.

    Changes are from the profile's best point. Points that did not converge are left out.
    """
    figure, panels = _panel_per_group(table[table["converged"]], "parameter")
    figure.set_figheight(1.4 * figure.get_figheight())
    for panel, points in panels:
        best = points.sort_values("objective").iloc[0]
        terms = points.filter(like="_term").drop(columns="constant_term", errors="ignore")
        for term in map(str, terms.columns):
            change = points[term] - best[term]
            panel.plot(points["held_at"], change, label=term.removesuffix("_term"))
        panel.plot(points["held_at"], points["objective"] - best["objective"], "ko-", label="all")
        panel.xaxis.set_major_locator(MaxNLocator(5))
        panel.set(xlabel="Held at", ylabel="Change in the objective")
    lines, labels = panel.get_legend_handles_labels()  # every panel has the same
    figure.legend(lines, labels, loc="outside right upper")
    return figure


def _plot_peeled_biomass(panel: Axes, table: pd.DataFrame, colour: str, mass_unit: str) -> None:
    """Plot each peel's spawning biomass by year. Peel 0 is the whole fit, in black and on top."""
    for peel, yearly in table.groupby("peel"):
        is_whole_fit = peel == 0
        panel.plot(
            yearly["year"],
            yearly["biomass"] / TONNES_IN[mass_unit],
            "-o",
            markevery=[-1],
            markersize=3,
            linewidth=1.5 if is_whole_fit else 0.7,
            color="black" if is_whole_fit else colour,
            zorder=3 if is_whole_fit else 2,
        )
    panel.set(xlabel="Year", ylabel=mass_unit, ylim=(0, None))


def peels(table: pd.DataFrame, mass_unit: str) -> Figure:
    """Draw a retrospective analysis: each peel's biomass, its OFL and its parameter estimates.

    Peels that kept their last survey are shown apart from those that dropped it. Peels that did
    not converge are left out.
    """
    parameters = [str(column) for column in table if "." in str(column)]  # their names are dotted
    titles = ["Spawning biomass, last survey kept", "Spawning biomass, last survey dropped", "OFL"]
    figure, panels = _titled_panels([*titles, *parameters])
    kept_panel, dropped_panel, ofl_panel, *parameter_panels = panels
    estimate_panels = dict(zip(["ofl", *parameters], [ofl_panel, *parameter_panels], strict=True))
    shown = table[table["converged"] | (table["peel"] == 0)]
    for survey, biomass_panel in (("kept", kept_panel), ("dropped", dropped_panel)):
        rows = shown[shown["last_survey"] == survey]
        _plot_peeled_biomass(biomass_panel, rows, _PEEL_COLOURS[survey], mass_unit)
        last_years = rows.groupby("peel").last()
        last_years["ofl"] /= TONNES_IN[mass_unit]
        style, label = _PEEL_STYLES[survey], f"last survey {survey}"
        for name, panel in estimate_panels.items():
            panel.plot(last_years["year"], last_years[name], style, markersize=3, label=label)
            panel.set(xlabel="Last year fitted", ylabel=mass_unit if name == "ofl" else "Estimate")
    lines, labels = ofl_panel.get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside upper right", ncols=2)
    return figure


def variants(table: pd.DataFrame, mass_unit: str) -> Figure:
    """Draw each variant's spawning biomass by year."""
    figure, (panel,) = _titled_panels(["Spawning biomass"], columns=1, row_height=3.2)
    for name, yearly in table.groupby("variant", sort=False):
        label = f" {name}"[:40]  # without the space, a label that starts with _ would be left out
        panel.plot(yearly["year"], yearly["biomass"] / TONNES_IN[mass_unit], label=label)
    panel.set(xlabel="Year", ylabel=mass_unit, ylim=(0, None))
    figure.legend(loc="outside right upper")
    return figure
