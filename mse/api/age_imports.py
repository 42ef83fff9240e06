"""`mse.import_ss3` and `mse.import_ices`, which turn an assessment by age into a study."""

import os
import warnings
from pathlib import Path

import pandas as pd

from mse.batch.output import check_folder, publish
from mse.batch.worker import one_thread
from mse.common.errors import InputError, StudyWarning
from mse.common.mass import to_tonnes
from mse.report.csv_text import to_csv
from mse.workflows.age_imports import ices, ss3
from mse.workflows.age_imports.written import Imported

_FILES = ("study.toml", "summary.csv")


def import_ss3(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Turn a Stock Synthesis 3.30 run into `out/study.toml`, or with no `out` only check it.

        summary = mse.import_ss3("hake", out="hake-mse")

    Args:
        folder: It holds Report.sso, and if possible CompReport.sso and Forecast-report.sso.
        out: The folder for the study.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.

    Returns:
        The rows of summary.csv, with our figures beside SS3's. Their `attrs` hold the replay's
        largest `gaps`, and the study's `assumptions`.

    Raises:
        InputError: The run cannot be read, the written study does not reproduce it, or a file in
            `out` is in the way.
        RunError: The files cannot be written.
    """
    _check_out(out, overwrite=overwrite)
    with one_thread():
        imported = ss3.import_run(Path(folder))
    return _finish(imported, Path(folder), out, overwrite=overwrite)


def import_ices(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    fbar: tuple[int, int] | None = None,
    recruitment_years: tuple[int, int] | None = None,
    f_msy: float | None = None,
    b_trigger: float | str | None = None,
    b_lim: float | str | None = None,
    tac: float | str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Turn an ICES stock and its fit into `out/study.toml`, or with no `out` only check it.

        summary = mse.import_ices("cod", out="cod-mse", f_msy=0.31, b_trigger="150 kt")

    Any of `f_msy`, `b_trigger`, `b_lim` and `tac` that is left out has a stand-in, which is marked
    as an assumption.

    Args:
        folder: It holds the Lowestoft files, and the fit's numbers and F at age.
        out: The folder for the study.
        fbar: The first and last ages of Fbar; by default those that reproduce summary.csv.
        recruitment_years: The first and last years of the recruits that the curve is fitted to; by
            default, all.
        f_msy: ICES's F_MSY, as an Fbar a year.
        b_trigger: ICES's MSY B_trigger, in tonnes or with a unit.
        b_lim: ICES's B_lim, in tonnes or with a unit.
        tac: The total catch of the intermediate year, in tonnes or with a unit.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.

    Returns:
        The rows of summary.csv, with our figures beside the source's. Their `attrs` hold the
        replay's largest `gaps`, and the study's `assumptions`.

    Raises:
        InputError: An option is bad, the stock cannot be read, the written study does not reproduce
            it, or a file in `out` is in the way.
        RunError: The files cannot be written.
    """
    if f_msy is not None and not 0 < f_msy <= 5:
        raise InputError(f"--fmsy {f_msy:g}: should be above 0, and at most 5")
    masses = _tonnes("--btrigger", b_trigger), _tonnes("--blim", b_lim), _tonnes("--tac", tac)
    options = ices.Options(fbar, recruitment_years, f_msy, *masses)
    _check_out(out, overwrite=overwrite)
    with one_thread():
        imported = ices.import_stock(Path(folder), options)
    return _finish(imported, Path(folder), out, overwrite=overwrite)


def _tonnes(flag: str, given: float | str | None) -> float | None:
    if given is None:
        return None
    try:
        tonnes = to_tonnes(given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if tonnes == 0 and flag != "--tac":
        raise InputError(f"{flag}: should be above 0")
    return float(tonnes)


def _check_out(out: str | os.PathLike[str] | None, *, overwrite: bool) -> None:
    if out is not None:
        check_folder(Path(out), _FILES, overwrite=overwrite)


def _finish(
    imported: Imported, folder: Path, out: str | os.PathLike[str] | None, *, overwrite: bool
) -> pd.DataFrame:
    """Try the study's assessment, give the warnings, and write the study and its summary."""
    with one_thread():
        imported.try_our_assessment(folder)
    for caution in imported.warned:
        warnings.warn(caution, StudyWarning, stacklevel=3)

    summary = pd.DataFrame(imported.figures).astype({"value": float, "reported": float})
    if out is not None:
        files = imported.study(folder) | {"summary.csv": to_csv(summary).encode()}
        publish(Path(out), files, overwrite=overwrite)
    summary.attrs = {"gaps": imported.gaps, "assumptions": imported.assumed}
    return summary
