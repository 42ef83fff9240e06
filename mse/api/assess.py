"""The public functions that fit a stock to real data: `mse.assess` and `mse.fit_stock`."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from mse.assessment.stock_fit import StockFit, best_fit
from mse.batch.runner import check_jobs
from mse.batch.worker import one_thread
from mse.common.errors import StudyWarning
from mse.study.draft import StudySource
from mse.workflows.assess.config import read_config
from mse.workflows.assess.runner import execute, map_in_parallel

_Path = str | os.PathLike[str]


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
    """Fit a stock to real data, with the fit's diagnostics and a report.

        fit = mse.assess("snow-tables", out="runs/snow-fit")

    Each caution, such as a fit that did not converge, is also a `StudyWarning`.

    Args:
        config: A study with an `[assessment]` table: a path, an example's name, or a dictionary.
        data: The folder of the config's data files.
        out: The folder for the report, the tables and a study of the fitted stock. Without it,
            nothing is written.
        settings: Changes to the config, by dotted key, such as `{"assessment.peels": 3}`.
        diagnostics: Whether to fit the peels, profiles and variants too.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.
        jobs: How many fits to run at once; by default, one on each core.
        progress: Whether to announce each step.

    Returns:
        The dataset that fit.nc holds.

    Raises:
        InputError: The config, its data or an option is bad. This is found before any fit.
        RunError: The files cannot be written.
    """
    assessed = execute(
        read_config(config, data, settings),
        None if out is None else Path(out),
        diagnostics=diagnostics,
        overwrite=overwrite,
        jobs=jobs,
        progress=progress,
    )
    for caution in assessed.findings.cautions:
        warnings.warn(caution, StudyWarning, stacklevel=2)
    return assessed.dataset


def fit_stock(
    config: StudySource,
    *,
    data: _Path | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> StockFit:
    """Fit a stock to real data, and return the best fit, with no diagnostics and no files.

        fit = mse.fit_stock("snow-tables")
        print(fit.advice(), fit.estimates())

    Doubtful data give a `StudyWarning`.

    Args:
        config: A study with an `[assessment]` table: a path, an example's name, or a dictionary.
        data: The folder of the config's data files.
        settings: Changes to the config, by dotted key, such as `{"assessment.starts": 2}`.
        jobs: How many fits to run at once; by default, one on each core.

    Returns:
        The fit, which says whether it `converged`. It can be passed to the functions of
        `mse.assessment.diagnostics`.

    Raises:
        InputError: The config, its data or an option is bad.
    """
    check_jobs(jobs)
    with one_thread():
        start = read_config(config, data, settings).start
        for caution in start.data_cautions():
            warnings.warn(caution, StudyWarning, stacklevel=2)
        return best_fit(start, partial(map_in_parallel, jobs))
