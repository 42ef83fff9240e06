"""Runs `mse assess` on a checked config, and writes its folder of results."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import xarray as xr

from mse.assessment.stock_fit import Map
from mse.assessment.uncertainty import draws
from mse.batch.output import check_folder, netcdf_bytes, publish
from mse.batch.progress import Reporter
from mse.batch.provenance import package_versions
from mse.batch.runner import check_jobs
from mse.batch.surroundings import in_our_surroundings
from mse.batch.worker import one_thread
from mse.importers.study_file import fitted_stock, study_files
from mse.report.csv_text import to_csv
from mse.workflows.assess.config import Config
from mse.workflows.assess.findings import Findings, investigate
from mse.workflows.assess.fit_file import to_dataset
from mse.workflows.assess.words import About

_FILES = ("study.toml", "summary.csv", "fit.nc", "report.html", "draws.csv")
_ALL_CORES = -1  # as joblib writes it

_WITHOUT_DRAWS = (
    "Every replicate starts from the same estimates, since the draws of the study that was fitted "
    "belong to its own. For new ones, fit with assessment.draws, and name draws.csv in model.draws."
)


class Assessed(NamedTuple):
    findings: Findings
    dataset: xr.Dataset  # the findings' tables, as fit.nc holds them


def execute(
    config: Config,
    out: Path | None,
    *,
    diagnostics: bool = True,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = True,
) -> Assessed:
    """Fit the config's stock, and write the results to the folder `out` if one is given.

    The options are those of `mse.assess`.
    """
    check_jobs(jobs)
    if out is not None:
        check_folder(out, _FILES, overwrite=overwrite)
    reporter = Reporter(enabled=progress)

    def begin_step(text: str) -> Map:
        reporter.say(f"{text}...")
        return partial(map_in_parallel, jobs)

    with one_thread():
        findings = investigate(config, begin_step, refits=diagnostics)
    facts = about(config)
    attributes = {
        "title": facts.title,
        "cautions": "\n".join(findings.cautions),
        "package_versions": json.dumps(facts.versions),
    }
    dataset = to_dataset(findings.tables, attributes)
    if out is not None:
        begin_step("Writing the report")
        publish(out, _result_files(config, findings, dataset), overwrite=overwrite)
    return Assessed(findings, dataset)


def about(config: Config) -> About:
    """Gather from a config what the printout and the report say around their tables."""
    stock, study = config.start.model.stock, config.study
    return About(
        title=study.title or config.name,
        note=study.note.strip(),
        unit=study.unit,
        years=(stock.first_year, stock.last_year),
        tier=4 if stock.reference.tier4 else 3,
        buffer=stock.reference.abc_buffer,
        p_star=config.table.p_star,
        versions=package_versions(),
        caveats=tuple(study.caveats),
    )


def map_in_parallel(jobs: int | None, function: Callable[[Any], Any], items: Iterable[Any]) -> Any:
    """Return `function(item)` for each item, in order, from `jobs` processes or one a core."""
    task = joblib.delayed(in_our_surroundings(_call_on_one_thread))
    run_all = joblib.Parallel(jobs or _ALL_CORES, max_nbytes=None)
    return run_all(task(function, item) for item in items)


def _call_on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    with one_thread():
        return function(item)


def _result_files(config: Config, findings: Findings, dataset: xr.Dataset) -> dict[str, bytes]:
    """Return the contents of the results folder, by file name.

    A fit that failed to converge gets its report and tables, but no draws and no study to run.
    """
    from mse.workflows.assess.page import fit_page  # matplotlib is slow to import

    facts, fit = about(config), findings.fit
    files = {
        "fit.nc": netcdf_bytes(dataset),
        "summary.csv": to_csv(findings.tables["summary"]).encode(),
        "report.html": fit_page(facts, findings.tables, findings.cautions).encode(),
    }
    if fit.starts and not fit.converged:
        return files
    if config.table.draws > 1 and np.isfinite(findings.covariance).all():
        drawn = draws(fit, findings.covariance, config.table.draws)
        files["draws.csv"] = drawn.to_csv(index=False, float_format="%.8g").encode()
    return files | _closed_loop_study(config, facts, findings)


def _closed_loop_study(config: Config, facts: About, findings: Findings) -> dict[str, bytes]:
    """Return study.toml and its data files, for an evaluation whose truth is the fitted stock."""
    top_level_keys: dict[str, Any] = {
        "name": f"{config.name[:150]}-mse",
        "title": f"{facts.title}, in a closed loop",
        "unit": facts.unit,
    }
    caveats = list(facts.caveats)
    if config.study.model.get("draws"):
        caveats.append(_WITHOUT_DRAWS)
    if caveats:
        top_level_keys["caveats"] = caveats
    keep_observations = config.table.keep_observations
    rho = findings.tables["summary"].set_index("quantity")["value"].get("mohns_rho", np.nan)
    if np.isfinite(rho):
        top_level_keys["real_mohns_rho"] = round(float(rho), 4)
    if config.study.management:
        top_level_keys["management"] = config.study.management
    origin = "are the real ones" if keep_observations else "are simulated from it"
    comment = (
        f"The stock as `mse assess` fitted it. The historical data that a refit sees {origin}."
    )
    stock = fitted_stock(findings.fit, keep_observations=keep_observations)
    return study_files(stock, top_level_keys, [comment])
