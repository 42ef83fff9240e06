"""Runs `mse refpoints` on a study that has been read, and writes its folder of results."""

import json
from functools import partial
from pathlib import Path

from mse.batch.output import check_folder, netcdf_bytes, publish
from mse.batch.provenance import package_versions
from mse.common.errors import InputError
from mse.population import implausible_stock, warn_of_implausible
from mse.reference import StockView
from mse.report.csv_text import to_csv
from mse.study.document import merge, nested
from mse.study.draft import Draft
from mse.study.schema import Table
from mse.workflows.refpoints.cohort_msy import cohort_reference_points
from mse.workflows.refpoints.config import CohortsTable, StockTable
from mse.workflows.refpoints.findings import ReferencePoints
from mse.workflows.refpoints.stock import stock_reference_points

_FILES = ("summary.csv", "curves.nc", "report.html")


class _PlacedError(Exception):
    """Wraps an `InputError` that already names its place, so that no second place is added."""

    def __init__(self, error: InputError) -> None:
        super().__init__(error)
        self.error = error


def execute(draft: Draft, out: Path | None, *, overwrite: bool) -> ReferencePoints:
    """Find a study's reference points, and write them to the folder `out` if one is given."""
    if out is not None:
        check_folder(out, _FILES, overwrite=overwrite)
    found = _find_reference_points(draft)
    study, versions = draft.table, package_versions()
    found.curves.attrs = {
        "title": study.title or draft.name,
        # A study's note is about its run, unless reference points are all that it is for.
        "note": "" if study.strategies else study.note.strip(),
        "unit": study.unit,
        "cautions": "\n".join([*found.cautions, *study.caveats]),
        "package_versions": json.dumps(versions),
    }
    if out is not None:
        from mse.workflows.refpoints.page import target_page  # matplotlib is slow to import

        files = {
            "summary.csv": to_csv(found.summary).encode(),
            "curves.nc": netcdf_bytes(found.curves),
            "report.html": target_page(found.summary, found.curves, versions).encode(),
        }
        publish(out, files, overwrite=overwrite)
    return found


def _find_reference_points(draft: Draft) -> ReferencePoints:
    """Work on the cohorts of the study's `[refpoints]` table, or if it has none, on its stock."""
    document, settings = draft.document, draft.table.refpoints or {}
    if "cohorts" in settings:
        with document.at("refpoints"):
            table = CohortsTable.configure(settings)
        return cohort_reference_points(document, table, draft.table.seed)
    try:
        with document.at("refpoints"):
            build_stock = partial(_build_stock, draft)
            return stock_reference_points(StockTable.configure(settings), build_stock)
    except _PlacedError as placed:
        raise placed.error from None


def _build_stock(draft: Draft, changes: Table) -> StockView:
    """Build the study's model with `changes`, by dotted key, and return its stock at the start."""
    settings = draft.table.model
    for key, value in changes.items():
        settings = merge(settings, nested(key.split("."), value))
    place = ("refpoints", "vary") if changes else ("model",)
    try:
        with draft.document.at(*place):
            model = draft.registry.build("operating model", settings)
            one_replicate = model.start(1)
            view = model.truth(one_replicate, model.start_year())
            if not isinstance(view, StockView):
                raise InputError("reference points need a size_structured or age_structured model")
    except InputError as error:
        raise _PlacedError(error) from None
    if not changes:
        warn_of_implausible(implausible_stock(view.population), "model")
    return view
