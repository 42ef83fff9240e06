"""`mse refpoints`."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mse.batch.output import check_folder, netcdf_bytes, publish
from mse.batch.provenance import package_versions
from mse.errors import InputError, warning_once
from mse.population import implausible_stock, warn_of_implausible
from mse.reference import StockView
from mse.report.csv_text import to_csv
from mse.study.document import merge, nested
from mse.study.draft import Draft, StudySource, read_draft
from mse.study.schema import Table
from mse.targets.cohorts import cohort_targets
from mse.targets.stock import StockTargets
from mse.targets.table import CohortsTable, ReferencePoints, StockTable

_FILES = ("summary.csv", "curves.nc", "report.html")


class _ModelError(Exception):
    """Carries an error that already names its place past the table's own."""


def _view(draft: Draft, changes: Table) -> StockView:
    written = draft.table.model
    for key, value in changes.items():
        written = merge(written, nested(key.split("."), value))
    try:
        with draft.document.at(*(("refpoints", "vary") if changes else ("model",))):
            model = draft.registry.build("operating model", written)
            view = model.truth(model.start(1), model.start_year())
            if not isinstance(view, StockView):
                raise InputError("reference points need a size_structured or age_structured model")
    except InputError as error:
        raise _ModelError(error) from None
    if not changes:
        warn_of_implausible(implausible_stock(view.population), "model")
    return view


def _find(draft: Draft) -> ReferencePoints:
    document, written = draft.document, draft.table.refpoints or {}
    if "cohorts" in written:
        with document.at("refpoints"):
            table = CohortsTable.configure(written)
        return cohort_targets(document, table, draft.table.seed)
    try:
        with document.at("refpoints"):
            return StockTargets(StockTable.configure(written), partial(_view, draft)).find()
    except _ModelError as error:
        raise error.args[0] from None


@warning_once()
def refpoints(
    config: StudySource,
    *,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> ReferencePoints:
    """Reference points of a study's base model, or of its cohorts: `summary`, `curves`, `cautions`.

    The options are those of `mse refpoints`. With no `out`, nothing is written.
    """
    draft = read_draft(config, settings=settings, to_run=False)
    if out is not None:
        check_folder(Path(out), _FILES, overwrite=overwrite)
    found, versions = _find(draft), package_versions()
    found.curves.attrs = {
        "title": draft.table.title or draft.name,
        # A study's note is about its run, unless reference points are all that it is for.
        "note": "" if draft.table.strategies else draft.table.note.strip(),
        "unit": draft.table.unit,
        "cautions": "\n".join([*found.cautions, *draft.table.caveats]),
        "package_versions": json.dumps(versions),
    }
    if out is not None:
        from mse.report.target_page import target_page  # matplotlib is slow to import

        page = target_page(found.summary, found.curves, versions)
        contents = (to_csv(found.summary).encode(), netcdf_bytes(found.curves), page.encode())
        publish(Path(out), dict(zip(_FILES, contents, strict=True)), overwrite=overwrite)
    return found
