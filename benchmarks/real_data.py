"""Fits and imports of other people's files, which are read in place."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import mse
from benchmarks.commands import timed_command

_DEFAULT = Path(__file__).parent.parent.parent / "shared" / "data" / "external"
RUNS = Path(os.environ.get("MSE_EXTERNAL_DATA", _DEFAULT), "gmacs")
UNITS = {"snow_2020": "kt", "snow_2025": "kt", "bbrkc_2024": "t", "smbkc_2024": "t"}


def present() -> bool:
    if not RUNS.is_dir():
        print("skipped: the GMACS runs are absent; set MSE_EXTERNAL_DATA")
    return RUNS.is_dir()


def cold_fit() -> None:
    """mse assess snow-2020, with its 8 starts, standard errors and report"""
    for option in ("--no-diagnostics", "--diagnostics") if present() else ():
        with tempfile.TemporaryDirectory() as folder:
            command = ["assess", "snow-2020", "--data", RUNS / "snow_2020", "--out", folder, option]
            seconds = timed_command(*command)
            summary = pd.read_csv(Path(folder, "summary.csv"), index_col="quantity")["value"]
        shown = summary.filter(regex="^(mmb|ofl|bmsy|fmsy|objective|mohns.*)$")
        print(f"{option}: {seconds:.0f} s; " + ", ".join(f"{k} {v:.7g}" for k, v in shown.items()))


def imported_refits() -> None:
    """each run's idealised import: 100 x 50 years with the shortcut, and 4 x 20 with refits"""
    warnings.simplefilter("ignore", mse.StudyWarning)
    for name, unit in UNITS.items() if present() else ():
        with tempfile.TemporaryDirectory() as folder:
            mse.import_gmacs(RUNS / name, unit=unit, out=folder, idealised=True)
            started = time.perf_counter()
            failed = int(mse.run(folder, progress=False)["failed"].sum())
            seconds, out = time.perf_counter() - started, Path(folder, "refits")
            options = {"estimator": "assessment", "replicates": 4, "years": 20}
            results = mse.run(folder, out=out, jobs=1, progress=False, **options)
            year = mse.status(out)["seconds"].sum() / results["converged"].size
        print(
            f"{name}: shortcut {seconds:.1f} s, {failed} failed; refits "
            f"{float(results['converged'].mean()):.1%} converged, "
            f"{float(results['evaluations'].mean()):.1f} evaluations, {1000 * year:.0f} ms a year"
        )
