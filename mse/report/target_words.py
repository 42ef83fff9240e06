"""Reference points, in words and small tables."""

import math
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mse.report.columns import lay_out, wrap
from mse.report.metric_columns import formatted

Rows = list[list[str]]
_HEADINGS = {
    "f": "F",
    "fine_f": "F on a finer grid",
    "status_after_ofl": "Status after the OFL",
    "f_ofl": "F_OFL",
    "ofl": "OFL",
    "msy": "MSY",
    "spr": "Biomass ratio per recruit",
    "depletion": "Biomass over unfished",
    "at_max_f": "At the last F",
    "mean_harvest_rate": "Mean harvest rate",
    "median_harvest_rate": "Median",
    "p2_5_harvest_rate": "2.5%",
    "p97_5_harvest_rate": "97.5%",
    "mean_esb_ratio": "Mean ESB ratio",
    "mean_ssb_ratio": "Mean SSB ratio",
    "share_at_max_f": "Share at the last effort",
}
_KINDS = {
    "tier3": "Tier 3: the F that leaves a share (spr) of unfished biomass per recruit",
    "tier4": "Tier 4: F is gamma x M, and the target is a mean of past biomass",
    "msy": "MSY under each hypothesis",
}


def _numbers(values: list[float], unit: str) -> list[str]:
    """A slow stock's rates need more decimals, to keep two figures."""
    decimals = 3 if unit == "1" else 2
    if unit == "1/year":
        smallest = min((value for value in values if value > 0), default=1)
        decimals = max(decimals, 1 - math.floor(math.log10(smallest)))
    return [f"{value:,.{decimals}f}".replace("nan", "n/a") for value in values]


def _rows(summary: pd.DataFrame, labels: list[str], mass: str) -> Rows:
    columns = [["Case", *labels]]
    for name, own in summary.groupby("quantity", sort=False):
        heading = _HEADINGS.get(str(name), str(name).replace("_", " ").capitalize())
        values, unit = own["value"].tolist(), own["unit"].iloc[0]
        if name == "at_max_f":
            cells = ["yes" if value else "no" for value in values]
        elif unit == "t":
            unit, cells = formatted(values, [], unit, mass)
        else:
            cells = _numbers(values, unit)
        columns.append([heading + f" ({unit})" * (unit not in ("1", "1/year")), *cells[: len(own)]])
    return [list(row) for row in zip(*columns, strict=True)]


def tables(summary: pd.DataFrame, curves: xr.Dataset) -> Iterator[tuple[str, Rows]]:
    mass, cases = curves.attrs["unit"], curves["case"].values.tolist()
    main = summary[summary["case"].isin(cases)]
    if "tau" in curves.dims:
        title = (
            f"Harvest rates of legal males at MSY, over {curves.sizes['tau']:,} values of tau, "
            "with effective (ESB) and all (SSB) spawning biomass over their unfished values"
        )
        yield title, _rows(main[main["quantity"].isin(list(_HEADINGS))], cases, mass)
        return
    title = (
        "Maximin: the F whose worst yield, as a share of each hypothesis's MSY, is highest. "
        "A ratio is biomass per recruit over its unfished value"
    )
    status = ". Status is the last spawning biomass over the target"
    yield title + status * ("t" in set(main["unit"])), _rows(main, cases, mass)
    for kind, title in _KINDS.items():
        own = summary[summary["case"].str.startswith(f"{kind}[") & ~summary["case"].isin(cases)]
        labels = [
            case[len(kind) + 1 : -1].removeprefix("currency=") for case in own["case"].unique()
        ]
        if labels:
            yield title, _rows(own, labels, mass)


def target_text(summary: pd.DataFrame, curves: xr.Dataset) -> str:
    parts = [wrap(curves.attrs["title"])]
    for title, rows in tables(summary, curves):
        labels, *columns = zip(*rows, strict=True)
        table = lay_out(labels[0], labels[1:], [(own[0], own[1:]) for own in columns])
        parts.append(f"{wrap(title)}\n{table}")
    parts.append(wrap("\n".join(filter(None, (curves.attrs["cautions"], curves.attrs["note"])))))
    return "\n\n".join(filter(None, parts))
