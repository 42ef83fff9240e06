"""The report of `mse refpoints`: one page that works offline."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from mse.report.page import Part, image, page
from mse.workflows.refpoints import figures as figures
from mse.workflows.refpoints.words import is_of_cohorts, tables


def target_page(summary: pd.DataFrame, curves: xr.Dataset, versions: Mapping[str, str]) -> str:
    """Return the HTML of the report on a stock's or cohorts' reference points."""
    about = curves.attrs
    parts_of = _cohort_parts if is_of_cohorts(curves) else _stock_parts
    cautions = about["cautions"].splitlines()
    return page(about["title"], [about["note"]], cautions, parts_of(summary, curves), versions)


def _cohort_parts(summary: pd.DataFrame, curves: xr.Dataset) -> Iterator[tuple[str, Part]]:
    """Yield each part of the page for cohorts, with the title of its section."""
    text = "Tau is the share of spawning per recruit below which the stock dies out."
    yield "Harvest rates", Part(text, image(figures.harvest_rates(curves)))
    for table in tables(summary, curves):
        yield "Harvest rates", Part(f"{table.title}.", rows=table.rows)


def _stock_parts(summary: pd.DataFrame, curves: xr.Dataset) -> Iterator[tuple[str, Part]]:
    """Yield each part of the page for a structured stock, with the title of its section."""
    maximin, *other_tables = tables(summary, curves)
    yield "Maximin", Part(f"{maximin.title}.", rows=maximin.rows)
    text = "Each thin line is one hypothesis. The maximin F is at the peak of the worst of them."
    yield "Maximin", Part(text, image(figures.yield_curves(curves)))
    text = "One rate leaves different shares of different kinds of biomass."
    yield "Maximin", Part(text, image(figures.yield_by_biomass(curves)))
    if (summary["quantity"] == "status").any():
        yield "Status", Part("Below 1 is below the target.", image(figures.stock_status(summary)))
    for table in other_tables:
        yield "Other reference points", Part(f"{table.title}.", rows=table.rows)
