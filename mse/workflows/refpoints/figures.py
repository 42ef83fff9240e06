"""The figures of `mse refpoints`, drawn from the `curves` and `summary` that it returns."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.common.errors import InputError, unknown
from mse.report.page import BLUE, GREY, nth_colour, styled

_CASE_MARKERS = "os^Dv"


def _require_variable(curves: xr.Dataset, name: str) -> None:
    """Refuse a stock's curves for a figure of cohorts, or the reverse."""
    if name not in curves:
        raise InputError(
            f"these curves hold no {name}; this figure is for the other kind of config"
        )


def _empty_panels(count: int, row_height: float = 3.0) -> tuple[Figure, list[Any]]:
    """Make a figure with this many panels, in rows of at most three."""
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    width = max(3.1 * columns, 5.5)
    figure = Figure((width, row_height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _add_legend(figure: Figure) -> None:
    """Put one legend below all panels, with an entry for each `gid` that their lines were given.

    A line's `label` would not serve, since matplotlib drops a user's name that starts with _.
    """
    lines = {
        line.get_gid(): line for panel in figure.axes for line in panel.lines if line.get_gid()
    }
    figure.legend(lines.values(), list(map(str, lines)), loc="outside lower center", ncols=4)


@styled()
def yield_curves(curves: xr.Dataset) -> Figure:
    """Draw for each case its hypotheses' relative yields, the worst of them, and the maximin F.

        mse.figures.yield_curves(mse.refpoints("maximin-snow").curves).savefig("yields.png")

    Args:
        curves: The `curves` of what `mse.refpoints` returned for a stock.

    Returns:
        A matplotlib figure of yield over MSY against F, with a panel for each case.

    Raises:
        InputError: The curves hold no relative yields, as those of cohorts do not.
    """
    _require_variable(curves, "relative_yield")
    figure, panels = _empty_panels(curves.sizes["case"])
    for index, panel in enumerate(panels):
        _plot_case_yields(panel, curves.isel(case=index))
    panels[0].set_ylabel("Yield over MSY")
    _add_legend(figure)
    return figure


def _plot_case_yields(panel: Any, case: xr.Dataset) -> None:
    """Plot one case's yields against F, each hypothesis in the colour of its currency."""
    f = case["f"].values
    currencies = case["currency"].values.tolist()
    in_case = case["in_case"].values
    relative_yields = case["relative_yield"].values[in_case]  # (hypothesis, rate)
    for currency, yields in zip(case["spawners"].values[in_case], relative_yields, strict=True):
        colour = nth_colour(currencies.index(currency))
        panel.plot(f, yields, color=colour, linewidth=0.9, gid=f"{currency} spawners")
    worst = case["worst_yield"].values
    maximin_f = f[worst.argmax()]
    panel.plot(f, worst, color="black", linewidth=2, gid="the worst")
    panel.plot([maximin_f, maximin_f], [0, worst.max()], ":", color="black", gid="maximin F")
    # A slow stock's yields may all have ended within a small part of the grid.
    rates_with_yield = f[relative_yields.any(axis=0)]
    last_useful_f = rates_with_yield.max(initial=0) or f[-1]
    panel.set(
        title=f"{case['case'].item()}: F = {maximin_f:g}",
        xlabel="F",
        xlim=(0, min(1.5 * last_useful_f, f[-1])),
        ylim=(0, 1.03),
    )


@styled()
def yield_by_biomass(curves: xr.Dataset) -> Figure:
    """Draw yield against biomass per recruit in each currency, and mark each case's maximin F.

    Args:
        curves: The `curves` of what `mse.refpoints` returned for a stock.

    Returns:
        A matplotlib figure of yield per recruit, in grams, against biomass per recruit as a
        percentage of the unfished.

    Raises:
        InputError: The curves hold no biomass per recruit by currency, as those of cohorts do not.
    """
    _require_variable(curves, "biomass_ratio")
    figure, (panel,) = _empty_panels(1, row_height=3.6)
    retained = curves["yield_per_recruit"].values
    percent_left = 100 * curves["biomass_ratio"].values  # (currency, rate)
    for currency, percents in zip(curves["currency"].values, percent_left, strict=True):
        panel.plot(percents, retained, gid=f"{currency} biomass")
    markers = itertools.cycle(_CASE_MARKERS)
    for case, worst in zip(curves["case"].values, curves["worst_yield"].values, strict=True):
        maximin_position = worst.argmax()
        panel.plot(
            percent_left[:, maximin_position],
            np.full(len(percent_left), retained[maximin_position]),
            next(markers),
            color="black",
            fillstyle="none",
            gid=f"maximin, {case}",
        )
    panel.set(
        xlabel="Biomass per recruit (% of unfished)",
        ylabel="Yield per recruit (g)",
        xlim=(0, 100),
        ylim=(0, None),
    )
    figure.set_figwidth(8)
    _add_legend(figure)
    return figure


def _statuses_by_currency(summary: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Pick out the status against each maximin and tier target, by currency and then by label."""
    statuses: dict[str, dict[str, float]] = {}
    for case, quantity, value in summary[["case", "quantity", "value"]].to_numpy():
        if quantity.endswith("_status"):  # a maximin case has a CURRENCY_status for each currency
            currency = quantity.removesuffix("_status")
            statuses.setdefault(currency, {})[f"maximin, {case}"] = value
        elif quantity == "status" and case.startswith("tier"):
            # The case is named like "tier3[currency=ssb spr=0.35]" or "tier4[currency=ssb]".
            tier, _, settings = case.removesuffix("]").partition("[currency=")
            currency, _, spr = settings.partition(" ")
            label = tier.replace("tier", "Tier ")
            if spr:
                label += f", {spr}"
            statuses[currency][label] = value
    return statuses


@styled()
def stock_status(summary: pd.DataFrame) -> Figure:
    """Draw bars of the last biomass over each maximin and proxy target, by currency.

    Args:
        summary: The `summary` of what `mse.refpoints` returned for a stock.

    Returns:
        A matplotlib figure, with a panel for each currency.

    Raises:
        InputError: The summary holds no status.
    """
    statuses = _statuses_by_currency(summary)
    if not statuses:
        raise InputError("this summary holds no status")
    height = sum(0.24 * len(by_target) + 0.6 for by_target in statuses.values()) + 0.3
    figure = Figure((8, height), layout="constrained")
    panels = figure.subplots(len(statuses), sharex=True, squeeze=False).ravel()
    for index, (currency, by_target) in enumerate(statuses.items()):
        panel = panels[index]
        bars = panel.barh(list(by_target), list(by_target.values()), color=nth_colour(index))
        panel.bar_label(bars, fmt="%.2f", padding=2)
        panel.axvline(1, color="black", linewidth=0.8)
        panel.invert_yaxis()
        panel.set_title(f"{currency} biomass")
    panels[-1].set_xlabel("Last biomass over the target")
    return figure


@styled()
def harvest_rates(curves: xr.Dataset, cases: list[str] | None = None) -> Figure:
    """Draw each case's harvest rate at MSY against tau, beside a histogram of those rates.

    Tau is the share of spawning per recruit at which the stock dies out.

    Args:
        curves: The `curves` of what `mse.refpoints` returned for cohorts.
        cases: The names of the cases to draw; by default the cohorts themselves, without their
            variants.

    Returns:
        A matplotlib figure, with a row of two panels for each case.

    Raises:
        InputError: A case is unknown, or the curves hold no harvest rates, as a stock's do not.
    """
    _require_variable(curves, "harvest_rate")
    # A variant is named COHORT[VARIANT].
    names = cases or [name for name in curves["case"].values.tolist() if "[" not in name]
    for name in names:
        if name not in curves["case"]:
            raise InputError(unknown("case", name, curves["case"].values.tolist()))
    figure = Figure((8, 1.5 * len(names) + 0.6), layout="constrained")
    panel_rows = figure.subplots(len(names), 2, sharex="col", squeeze=False)
    for name, (curve_panel, histogram_panel) in zip(names, panel_rows, strict=True):
        rates = curves["harvest_rate"].sel(case=name).values
        curve_panel.plot(curves["tau"].values, rates, color=BLUE)
        curve_panel.set(title=name, ylabel="Harvest rate", ylim=(0, 1))
        percent_each = np.full(len(rates), 100 / len(rates))
        histogram_panel.hist(rates, np.linspace(0, 1, 26), weights=percent_each, color=BLUE)
        histogram_panel.axvline(rates.mean(), color=GREY, linestyle=":")
        histogram_panel.set(title=f"mean {rates.mean():.2f}", ylabel="% of tau", xlim=(0, 1))
    bottom_left, bottom_right = panel_rows[-1]
    bottom_left.set_xlabel("Tau")
    bottom_right.set_xlabel("Harvest rate at MSY")
    return figure
