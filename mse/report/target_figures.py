"""Figures of reference points, from the `curves` and `summary` of `mse.refpoints`."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.errors import InputError
from mse.report.page import BLUE, GREY, nth_colour, styled


def _need(curves: xr.Dataset, name: str) -> None:
    if name not in curves:
        raise InputError(
            f"these curves hold no {name}; this figure is for the other kind of config"
        )


def _panels(count: int, height: float = 3.0) -> tuple[Figure, list[Any]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure((max(3.1 * columns, 5.5), height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def _legend(figure: Figure) -> None:
    # Handles are passed by name, or a user's label that starts with _ would be dropped.
    lines = {
        line.get_gid(): line for panel in figure.axes for line in panel.lines if line.get_gid()
    }
    figure.legend(lines.values(), list(map(str, lines)), loc="outside lower center", ncols=4)


@styled()
def yield_curves(curves: xr.Dataset) -> Figure:
    """For each case: its hypotheses' relative yields, their lower envelope, and the chosen F."""
    _need(curves, "relative_yield")
    figure, panels = _panels(curves.sizes["case"])
    f, currencies = curves["f"].values, curves["currency"].values.tolist()
    spawners, relative = curves["spawners"].values, curves["relative_yield"].values
    for at, panel in enumerate(panels):
        chosen, worst = curves["in_case"].values[at], curves["worst_yield"].values[at]
        for name, own in zip(spawners[chosen], relative[chosen], strict=True):
            panel.plot(
                f,
                own,
                color=nth_colour(currencies.index(name)),
                linewidth=0.9,
                gid=f"{name} spawners",
            )
        best = worst.argmax()
        # A slow stock's yields may all have ended within a small part of the grid.
        last_yield = f[relative[chosen].any(axis=0)].max(initial=0) or f[-1]
        panel.plot(f, worst, color="black", linewidth=2, gid="the worst")
        panel.plot([f[best]] * 2, [0, worst[best]], ":", color="black", gid="maximin F")
        panel.set(
            title=f"{curves['case'].values[at]}: F = {f[best]:g}",
            xlabel="F",
            xlim=(0, min(1.5 * last_yield, f[-1])),
            ylim=(0, 1.03),
        )
    panels[0].set_ylabel("Yield over MSY")
    _legend(figure)
    return figure


@styled()
def yield_by_biomass(curves: xr.Dataset) -> Figure:
    """Yield against biomass per recruit in each currency, with each case's maximin F."""
    _need(curves, "biomass_ratio")
    figure, (panel,) = _panels(1, 3.6)
    retained = curves["yield_per_recruit"].values
    for name, ratios in zip(curves["currency"].values, curves["biomass_ratio"].values, strict=True):
        panel.plot(100 * ratios, retained, gid=f"{name} biomass")
    for case, worst in zip(curves["case"].values, curves["worst_yield"].values, strict=True):
        at = worst.argmax()
        ratios = 100 * curves["biomass_ratio"].values[:, at]
        marker = "os^Dv"[curves["case"].values.tolist().index(case) % 5]
        panel.plot(
            ratios,
            np.full(len(ratios), retained[at]),
            marker,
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
    _legend(figure)
    return figure


@styled()
def stock_status(summary: pd.DataFrame) -> Figure:
    """The last biomass over each maximin and proxy target, by currency."""
    bars: dict[str, dict[str, float]] = {}
    for case, quantity, value in summary[["case", "quantity", "value"]].to_numpy():
        if quantity.endswith("_status"):
            bars.setdefault(quantity.removesuffix("_status"), {})[f"maximin, {case}"] = value
        elif quantity == "status" and case.startswith("tier"):
            name, _, more = case[:-1].partition("currency=")[2].partition(" ")
            bars[name][f"Tier {case[4]}" + f", {more}" * bool(more)] = value
    if not bars:
        raise InputError("this summary holds no status")
    figure = Figure(
        (8, sum(0.24 * len(own) + 0.6 for own in bars.values()) + 0.3), layout="constrained"
    )
    panels = figure.subplots(len(bars), sharex=True, squeeze=False)[:, 0]
    for at, (panel, (name, own)) in enumerate(zip(panels, bars.items(), strict=True)):
        panel.bar_label(
            panel.barh(list(own), list(own.values()), color=nth_colour(at)), fmt="%.2f", padding=2
        )
        panel.axvline(1, color="black", linewidth=0.8)
        panel.invert_yaxis()
        panel.set_title(f"{name} biomass")
    panels[-1].set_xlabel("Last biomass over the target")
    return figure


@styled()
def harvest_rates(curves: xr.Dataset, cases: list[str] | None = None) -> Figure:
    """The MSY harvest rate against tau, and its distribution; by default with no variants."""
    _need(curves, "harvest_rate")
    names = cases or [name for name in curves["case"].values.tolist() if "[" not in name]
    figure = Figure((8, 1.5 * len(names) + 0.6), layout="constrained")
    rows = figure.subplots(len(names), 2, sharex="col", squeeze=False)
    for name, (left, right) in zip(names, rows, strict=True):
        rates = curves["harvest_rate"].sel(case=name).values
        left.plot(curves["tau"].values, rates, color=BLUE)
        left.set(title=name, ylabel="Harvest rate", ylim=(0, 1))
        right.hist(
            rates, np.linspace(0, 1, 26), weights=np.full(len(rates), 100 / len(rates)), color=BLUE
        )
        right.axvline(rates.mean(), color=GREY, linestyle=":")
        right.set(title=f"mean {rates.mean():.2f}", ylabel="% of tau", xlim=(0, 1))
    rows[-1, 0].set_xlabel("Tau")
    rows[-1, 1].set_xlabel("Harvest rate at MSY")
    return figure
