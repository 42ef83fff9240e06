"""The words of `mse refpoints`: its summary as titled tables, and as printed text."""

import math
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mse.report.columns import wrap
from mse.report.metric_columns import formatted
from mse.report.text_tables import Column, Rows, TitledTable, rows_of, table_text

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
# Beside its maximin cases, a stock's summary has cases named KIND[SETTINGS].
_TITLES_BY_KIND = {
    "tier3": "Tier 3: the F that leaves a share (spr) of unfished biomass per recruit",
    "tier4": "Tier 4: F is gamma x M, and the target is a mean of past biomass",
    "msy": "MSY under each hypothesis",
}


def is_of_cohorts(curves: xr.Dataset) -> bool:
    """Say whether these curves came from a config of cohorts, and not from a structured stock."""
    return "tau" in curves.dims


def target_text(summary: pd.DataFrame, curves: xr.Dataset) -> str:
    """Return what `mse refpoints` prints: the title, the tables, and any cautions and note."""
    paragraphs = [wrap(curves.attrs["title"])]
    paragraphs += [table_text(table) for table in tables(summary, curves)]
    remarks = [curves.attrs["cautions"], curves.attrs["note"]]
    paragraphs.append(wrap("\n".join(remark for remark in remarks if remark)))
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)


def tables(summary: pd.DataFrame, curves: xr.Dataset) -> list[TitledTable]:
    """Split the summary into tables for readers. The first is of harvest rates, or of maximin."""
    if is_of_cohorts(curves):
        return [_harvest_rate_table(summary, curves)]
    return [_maximin_table(summary, curves), *_tier_and_msy_tables(summary, curves)]


def _harvest_rate_table(summary: pd.DataFrame, curves: xr.Dataset) -> TitledTable:
    """Tabulate each cohort at MSY, with only those quantities that have a heading."""
    title = (
        f"Harvest rates of legal males at MSY, over {curves.sizes['tau']:,} values of tau, "
        "with effective (ESB) and all (SSB) spawning biomass over their unfished values"
    )
    cases = curves["case"].values.tolist()
    shown = summary[summary["case"].isin(cases) & summary["quantity"].isin(list(_HEADINGS))]
    return TitledTable(title, _case_rows(shown, cases, curves.attrs["unit"]))


def _maximin_table(summary: pd.DataFrame, curves: xr.Dataset) -> TitledTable:
    title = (
        "Maximin: the F whose worst yield, as a share of each hypothesis's MSY, is highest. "
        "A ratio is biomass per recruit over its unfished value"
    )
    cases = curves["case"].values.tolist()
    shown = summary[summary["case"].isin(cases)]
    has_targets = "t" in set(shown["unit"])
    if has_targets:
        title += ". Status is the last spawning biomass over the target"
    return TitledTable(title, _case_rows(shown, cases, curves.attrs["unit"]))


def _tier_and_msy_tables(summary: pd.DataFrame, curves: xr.Dataset) -> Iterator[TitledTable]:
    """Yield a table each for Tier 3, Tier 4 and MSY, if the summary has cases of that kind."""
    is_maximin = summary["case"].isin(curves["case"].values.tolist())
    for kind, title in _TITLES_BY_KIND.items():
        shown = summary[summary["case"].str.startswith(f"{kind}[") & ~is_maximin]
        # "tier3[currency=ssb spr=0.35]" is labelled "ssb spr=0.35".
        labels = [
            case.removeprefix(f"{kind}[").removeprefix("currency=").removesuffix("]")
            for case in shown["case"].unique()
        ]
        if labels:
            yield TitledTable(title, _case_rows(shown, labels, curves.attrs["unit"]))


def _case_rows(summary: pd.DataFrame, case_labels: list[str], mass_unit: str) -> Rows:
    """Format part of the summary with a row for each case, and a column for each quantity."""
    columns = [Column("Case", case_labels)]
    for quantity, rows in summary.groupby("quantity", sort=False):
        unit = rows["unit"].iloc[0]
        columns.append(_quantity_column(str(quantity), rows["value"].tolist(), unit, mass_unit))
    return rows_of(columns)


def _quantity_column(quantity: str, values: list[float], unit: str, mass_unit: str) -> Column:
    """Format one quantity's values under its heading, turning tonnes into `mass_unit`."""
    heading = _HEADINGS.get(quantity, quantity.replace("_", " ").capitalize())
    if quantity == "at_max_f":
        cells = ["yes" if value else "no" for value in values]
    elif unit == "t":
        unit, cells_and_error = formatted(values, [], unit, mass_unit)
        cells = cells_and_error[: len(values)]
    else:
        cells = _number_cells(values, unit)
    if unit not in ("1", "1/year"):
        heading += f" ({unit})"
    return Column(heading, cells)


def _number_cells(values: list[float], unit: str) -> list[str]:
    """Format a column of numbers, all with the same count of decimals."""
    decimals = 3 if unit == "1" else 2
    if unit == "1/year":
        # A slow stock's rates need more decimals, to keep two significant figures.
        smallest = min((value for value in values if value > 0), default=1)
        decimals = max(decimals, 1 - math.floor(math.log10(smallest)))
    return ["n/a" if math.isnan(value) else f"{value:,.{decimals}f}" for value in values]
