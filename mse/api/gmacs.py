"""`mse.import_gmacs`, which turns a GMACS run into a study and checks the result."""

import os
import re
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

from mse.batch.output import check_folder, publish
from mse.batch.runner import check_jobs
from mse.batch.worker import one_thread
from mse.common.errors import InputError, StudyWarning
from mse.common.mass import mass_unit
from mse.importers.gmacs.printed import CHECKED_BUILDS, build_of, read_run
from mse.report.csv_text import to_csv
from mse.workflows.assess.config import MOST_DRAWS
from mse.workflows.assess.runner import map_in_parallel
from mse.workflows.gmacs import real
from mse.workflows.gmacs.idealised import import_idealised
from mse.workflows.gmacs.written import Imported, check_legal_size

_FILES = ("study.toml", "summary.csv", "terms.csv", "draws.csv", "starts.csv")


def import_gmacs(
    folder: str | os.PathLike[str],
    *,
    unit: str,
    out: str | os.PathLike[str] | None = None,
    legal_size: float | None = None,
    overwrite: bool = False,
    fit: bool = False,
    gmacs_version: str | None = None,
    draws: int = 0,
    idealised: bool = False,
    jobs: int | None = 1,
) -> pd.DataFrame:
    """Turn a GMACS run into `out/study.toml`, or with no `out` only check it.

        summary = mse.import_gmacs("bbrkc", unit="t", out="king")

    The study holds the run's own assessment, at its estimates. If the control file cannot be
    fitted, the study is idealised instead, with a `StudyWarning`.

    Args:
        folder: It holds the run's input and output files.
        unit: The unit of the run's biomass, such as "t" or "1000 lb".
        out: The folder for the study.
        legal_size: The size of the smallest legal crab, in mm. Without it, legal crab follow the
            directed fleets' retention.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.
        fit: Whether to fit the assessment from the input files alone.
        gmacs_version: With `fit`, the build of GMACS to fit as, such as "2.20.17".
        draws: How many draws of the estimates to take from the assessment's Hessian. They give the
            replicates different stocks.
        idealised: Whether to give the study simulated data and a simpler assessment, in place of
            the run's own. It goes with neither `fit` nor `draws`.
        jobs: How many processes share the fits; None is one on each core.

    Returns:
        The rows of summary.csv, with our figures beside GMACS's. Their `attrs` hold the replay's
        largest errors, and as `assumptions` the study's caveats that are not warned of.

    Raises:
        InputError: An option is bad, the run cannot be read, the written study does not reproduce
            it, or a file in `out` is in the way.
        RunError: The fit did not converge, or the files cannot be written.
    """
    try:
        unit = mass_unit(unit)
    except InputError as error:
        raise InputError(f"--unit: {error}") from None
    _check_options(gmacs_version, draws, fit=fit, idealised=idealised)
    check_jobs(jobs)
    if out is not None:
        check_folder(Path(out), _FILES, overwrite=overwrite)
    map_fits = partial(map_in_parallel, jobs)
    with one_thread():
        found: real.Real | Imported
        if fit:
            found = real.fitted_from_inputs(Path(folder), unit, gmacs_version, legal_size, map_fits)
        else:
            found = _from_output(Path(folder), unit, legal_size, draws, idealised=idealised)
        if isinstance(found, real.Real):
            real.add_draws(found, draws)
            if out is not None:
                real.add_mohns_rho(found, map_fits)
    imported = found.imported if isinstance(found, real.Real) else found

    for caution in imported.warned:
        warnings.warn(caution, StudyWarning, stacklevel=2)
    summary = imported.summary
    if out is not None:
        tables = {"summary.csv": summary} | imported.tables
        files = {name: to_csv(table).encode() for name, table in tables.items()}
        publish(Path(out), imported.study(Path(folder)) | files, overwrite=overwrite)
    years = imported.sources.data.years
    summary.attrs = imported.facts | {
        "version": imported.version,
        "years": (years[0], years[-1]),
        "unit": unit,
        "counted_in": imported.units.counted_in,
        "assumptions": imported.assumed,
    }
    return summary


def _check_options(version: str | None, draws: int, *, fit: bool, idealised: bool) -> None:
    if not isinstance(draws, int) or draws == 1 or not 0 <= draws <= MOST_DRAWS:
        raise InputError(f"--draws {draws}: should be from 2 to {MOST_DRAWS}")
    if idealised and (fit or draws):
        raise InputError(
            "--idealised has no assessment of GMACS's, so it takes no --fit or --draws"
        )
    if version is None:
        return
    if not fit:
        raise InputError("--gmacs-version goes with --fit; a run's output states its own version")
    if not re.fullmatch(r"2\.20\.\d\d[a-z]?", version) or build_of(version) not in CHECKED_BUILDS:
        first, last = CHECKED_BUILDS[0], CHECKED_BUILDS[-1]
        raise InputError(f"--gmacs-version {version}: should be from 2.20.{first} to 2.20.{last}")


def _from_output(
    folder: Path, unit: str, legal_size: float | None, draws: int, *, idealised: bool
) -> real.Real | Imported:
    """Import a fitted run's own assessment if that can be done, and otherwise its stock alone."""
    printed = read_run(folder)
    check_legal_size(legal_size, printed.data)
    if idealised:
        return import_idealised(printed, unit, legal_size)
    why = "it is of the 2020 build, which only `mse assess` fits"
    if build_of(printed.version):
        try:
            return real.at_published_estimates(folder, printed, unit, legal_size)
        except InputError as error:
            why = str(error)
    if draws:
        raise InputError(f"--draws needs GMACS's own assessment, which cannot be had: {why}")
    imported = import_idealised(printed, unit, legal_size)
    # The caveat is stored in the study, where the path of the run's folder has no place.
    why = why.replace(f"{folder}{os.sep}", "")
    imported.warned.insert(
        0,
        f"GMACS's own assessment cannot be refitted here: {why}. So the study has neither its real "
        "data nor its parameters and priors, and the errors of its refits are too small.",
    )
    return imported
