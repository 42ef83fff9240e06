"""Imports from Stock Synthesis and ICES: their time, and that of the studies that they write."""

import tempfile
import warnings
from pathlib import Path

import pandas as pd

import mse
from benchmarks.commands import timed_command
from benchmarks.real_data import RUNS, present


def each_import() -> None:
    """each import, and its 100 x 30 years with the shortcut, by the clock; 4 x 15 with refits"""
    warnings.simplefilter("ignore", mse.StudyWarning)
    for program in ("ss3", "ices") if present() else ():
        for source in sorted((RUNS.parent / program).iterdir()):
            if source.is_dir() and not source.name.startswith("refused_"):
                with tempfile.TemporaryDirectory() as folder:
                    print(f"{source.name}: {_measured(program, source, Path(folder))}", flush=True)


def _measured(program: str, source: Path, folder: Path) -> str:
    to_import = timed_command("import", program, source, "--out", folder)
    first = pd.read_csv(folder / "summary.csv", index_col="quantity").loc["ssb_first_refit"]
    to_run = timed_command("run", folder / "study.toml", "--out", folder / "shortcut")
    failed = int(mse.open_run(folder / "shortcut")["failed"].sum())
    out = folder / "refits"
    results = mse.run(
        folder, out=out, estimator="assessment", replicates=4, years=15, jobs=1, progress=False
    )
    converged = results["converged"].where(results["assessed"] == 1)
    refit_ms = 1000 * mse.status(out)["seconds"].sum() / int(converged.count())
    return (
        f"import {to_import:.1f} s; shortcut {to_run:.1f} s, {failed} failed; "
        f"{float(converged.mean()):.1%} of {int(converged.count())} refits converged, "
        f"{refit_ms:.0f} ms each; first refit {first['value'] / first['reported'] - 1:+.1%}"
    )
