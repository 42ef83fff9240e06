"""`mse assess`."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import xarray as xr

from mse.assessment.stock_fit import Map, StockFit, best_fit
from mse.assessment.uncertainty import draws
from mse.batch.output import check_folder, netcdf_bytes, publish
from mse.batch.progress import Reporter
from mse.batch.provenance import package_versions
from mse.batch.runner import check_jobs
from mse.batch.worker import one_thread
from mse.conditioning.config import Config, read_config
from mse.conditioning.findings import Findings, investigate
from mse.conditioning.fit_file import to_dataset
from mse.conditioning.study_file import fitted_stock, study_files
from mse.errors import StudyWarning
from mse.report.csv_text import to_csv
from mse.report.fit_words import About
from mse.study.draft import StudySource

_FILES = ("study.toml", "summary.csv", "fit.nc", "report.html", "draws.csv")
_Path = str | os.PathLike[str]


def _on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    with one_thread():
        return function(item)


def _parallel(jobs: int | None, function: Callable[[Any], Any], items: Iterable[Any]) -> Any:
    task = joblib.delayed(_on_one_thread)
    return joblib.Parallel(jobs or -1, max_nbytes=None)(task(function, item) for item in items)


def about(config: Config) -> About:
    stock, study = config.start.model.stock, config.study
    years, tier = (stock.first_year, stock.last_year), 4 if stock.reference.tier4 else 3
    return About(
        study.title or config.name,
        study.note.strip(),
        study.unit,
        years,
        tier,
        stock.reference.abc_buffer,
        config.table.p_star,
        package_versions(),
        tuple(study.caveats),
    )


def execute(
    config: Config,
    out: Path | None,
    *,
    diagnostics: bool = True,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = True,
) -> tuple[Findings, xr.Dataset]:
    check_jobs(jobs)
    if out is not None:
        check_folder(out, _FILES, overwrite=overwrite)
    reporter = Reporter(enabled=progress)

    def stage(text: str) -> Map:
        reporter.say(f"{text}...")
        return partial(_parallel, jobs)

    with one_thread():
        findings = investigate(config, stage, refits=diagnostics)
    facts = about(config)
    attributes = {
        "title": facts.title,
        "cautions": "\n".join(findings.cautions),
        "package_versions": json.dumps(facts.versions),
    }
    dataset = to_dataset(findings.tables, attributes)
    if out is not None:
        stage("Writing the report")
        publish(out, _files(config, findings, dataset), overwrite=overwrite)
    return findings, dataset


def _files(config: Config, findings: Findings, dataset: xr.Dataset) -> dict[str, bytes]:
    from mse.report.fit_page import fit_page  # matplotlib is slow to import

    facts, fit, kept = about(config), findings.fit, config.table.keep_observations
    files = {"fit.nc": netcdf_bytes(dataset)}
    files["summary.csv"] = to_csv(findings.tables["summary"]).encode()
    files["report.html"] = fit_page(facts, findings.tables, findings.cautions).encode()
    if fit.starts and not fit.converged:
        return files
    if config.table.draws > 1 and np.isfinite(findings.covariance).all():
        drawn = draws(fit, findings.covariance, config.table.draws)
        files["draws.csv"] = drawn.to_csv(index=False, float_format="%.8g").encode()
    head: dict[str, Any] = {
        "name": f"{config.name[:150]}-mse",
        "title": f"{facts.title}, in a closed loop",
        "unit": facts.unit,
    }
    if facts.caveats:
        head["caveats"] = list(facts.caveats)
    history = "are the real ones" if kept else "are simulated from it"
    comment = (
        f"The stock as `mse assess` fitted it. The historical data that a refit sees {history}."
    )
    return files | study_files(fitted_stock(fit, keep_observations=kept), head, [comment])


def assess(
    config: StudySource,
    *,
    data: _Path | None = None,
    out: _Path | None = None,
    settings: Mapping[str, Any] | None = None,
    diagnostics: bool = True,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit a stock to real data, and return what fit.nc holds. With no `out`, nothing is written.

    The options are those of `mse assess`. Without `diagnostics`, there are no peels, profiles or
    variants. Each caution, such as a fit that did not converge, is also a warning.
    """
    findings, dataset = execute(
        read_config(config, data, settings),
        None if out is None else Path(out),
        diagnostics=diagnostics,
        overwrite=overwrite,
        jobs=jobs,
        progress=progress,
    )
    for caution in findings.cautions:
        warnings.warn(caution, StudyWarning, stacklevel=2)
    return dataset


def fit_stock(
    config: StudySource,
    *,
    data: _Path | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> StockFit:
    """The fit alone, for the functions of `mse.assessment.diagnostics` and its kin."""
    check_jobs(jobs)
    with one_thread():
        start = read_config(config, data, settings).start
        for caution in start.data_cautions():
            warnings.warn(caution, StudyWarning, stacklevel=2)
        return best_fit(start, partial(_parallel, jobs))
