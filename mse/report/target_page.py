"""The report of `mse refpoints`."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from mse.report import target_figures as figures
from mse.report.page import Part, image, page
from mse.report.target_words import tables


def _parts(summary: pd.DataFrame, curves: xr.Dataset) -> Iterator[tuple[str, Part]]:
    (title, rows), *others = tables(summary, curves)
    if "tau" in curves.dims:
        text = "Tau is the share of spawning per recruit below which the stock dies out."
        yield "Harvest rates", Part(text, image(figures.harvest_rates(curves)))
        yield "Harvest rates", Part(f"{title}.", rows=rows)
        return
    yield "Maximin", Part(f"{title}.", rows=rows)
    text = "Each thin line is one hypothesis. The maximin F is at the peak of the worst of them."
    yield "Maximin", Part(text, image(figures.yield_curves(curves)))
    text = "One rate leaves different shares of different kinds of biomass."
    yield "Maximin", Part(text, image(figures.yield_by_biomass(curves)))
    if (summary["quantity"] == "status").any():
        yield "Status", Part("Below 1 is below the target.", image(figures.stock_status(summary)))
    for title, rows in others:
        yield "Other reference points", Part(f"{title}.", rows=rows)


def target_page(summary: pd.DataFrame, curves: xr.Dataset, versions: Mapping[str, str]) -> str:
    about = curves.attrs
    cautions = about["cautions"].splitlines()
    return page(about["title"], [about["note"]], cautions, _parts(summary, curves), versions)
