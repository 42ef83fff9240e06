"""The agency's own GMACS assessments: fitted from cold, refitted in the loop, and drawn from."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mse
from benchmarks.commands import timed_command
from benchmarks.real_data import RUNS, present


class Published(NamedTuple):
    unit: str
    version: str
    log_sd: float | None  # GMACS's standard error of the last year's ln SSB, if it printed one


PUBLISHED = {
    "smbkc_2024": Published("t", "2.20.17", 0.10939),
    "snow_2025": Published("kt", "2.20.34", 0.077764),
    "wag_2025": Published("t", "2.20.17", None),
    "bbrkc_2024": Published("t", "2.20.14", 0.069819),
    "tanner_2025": Published("kt", "2.20.19", None),
}
_CLOSED = range(5, 15)  # years of the projection


def _each_run() -> Iterator[tuple[str, Published, Path]]:
    """Yield each run with a scratch folder."""
    warnings.simplefilter("ignore", mse.StudyWarning)
    for name, published in PUBLISHED.items() if present() else ():
        with tempfile.TemporaryDirectory() as folder:
            yield name, published, Path(folder)


def cold_fits() -> None:
    """mse import gmacs --fit on each run's input files alone, with 8 starts, by the clock"""
    for name, (unit, version, _), folder in _each_run():
        outputs = shutil.ignore_patterns("Gmacsall.out", "gmacs.par", "gmacs.std")
        shutil.copytree(RUNS / name, folder / "in", ignore=outputs, copy_function=shutil.copyfile)
        (folder / "in").chmod(0o700)
        options = ["--unit", unit, "--fit", "--gmacs-version", version, "--out", folder / "fit"]
        seconds = timed_command("import", "gmacs", folder / "in", *options)
        ours = pd.read_csv(folder / "fit" / "summary.csv", index_col="quantity")["value"]
        theirs = mse.import_gmacs(RUNS / name, unit=unit).set_index("quantity")["reported"]
        gaps = pd.read_csv(folder / "fit" / "starts.csv")["objective"] - theirs["objective"]
        print(
            f"{name}: {seconds:.0f} s; objective {ours['objective'] - theirs['objective']:+.3f}, "
            f"last MMB {ours['mmb'] / theirs['mmb'] - 1:+.3%}; starts {gaps.round(1).tolist()}"
        )


@mse.rule
def closed_for_a_time(year: int, ofl_retained: Any, first_year: int = 0) -> Any:
    """The federal rule, but for ten years in which the fishery is closed."""
    return 0.8 * ofl_retained * (year - first_year not in _CLOSED)


def _refitted(
    folder: Path, rule: Any, audit_share: float, replicates: int = 20
) -> tuple[Any, float]:
    """Run 30 years. Return the results, and the ms of a year with its refit."""
    out = Path(tempfile.mkdtemp(dir=folder), "run")
    settings = {"estimator.audit_share": audit_share, "strategies.federal.rule": rule}
    options: Any = {
        "replicates": replicates,
        "years": 30,
        "strategies": "federal",
        "progress": False,
    }
    options |= {"estimator": "assessment", "plugins": [closed_for_a_time], "jobs": 1}
    results = mse.run(folder, out=out, settings=settings, **options)
    return results.squeeze(), 1000 * mse.status(out)["seconds"].sum() / results["converged"].size


def in_the_loop() -> None:
    """each run's own assessment refitted for 20 x 30 years, and through ten closed years"""
    for name, (unit, *_), folder in _each_run():
        summary = mse.import_gmacs(RUNS / name, unit=unit, out=folder).set_index("quantity")
        results, year_ms = _refitted(folder, "tier3", audit_share=0.001)
        first = results.isel(year=0, replicate=0)
        gaps = [
            float(first[f"{key}_seen"]) / summary["reported"][key] - 1 for key in ("mmb", "ofl")
        ]
        print(
            f"{name}: first refit {gaps[0]:+.0e} in MMB and {gaps[1]:+.0e} in OFL; "
            f"{float(results['converged'].mean()):.1%} converged, "
            f"{float(results['evaluations'].mean()):.0f} evaluations, {year_ms:.0f} ms a year"
        )
        rule = {"name": "closed_for_a_time", "first_year": int(first["year"])}
        results, _ = _refitted(folder, rule, audit_share=0.1)
        print(
            f"  with the closure: {float(results['converged'].mean()):.1%} converged; "
            f"{int(results['audit_ssb'].count())} audits, at worst "
            f"{float(results['audit_ssb'].max()):.3%} in MMB and "
            f"{float(results['audit_ofl'].max()):.3%} in OFL"
        )


def _cpu_with_shortcut(study: Path) -> float:
    """The seconds that 1,000 replicates of a study take in the loop."""
    mse.run(study, out=study / "many", replicates=1000, jobs=1, progress=False)
    return float(mse.status(study / "many")["seconds"].sum())


def draws() -> None:
    """500 draws from each run's Hessian: their spread, and what they cost"""
    for name, (unit, _, log_sd), folder in _each_run():
        costs = []
        for count in (0, 500):
            study = folder / str(count)
            summary = mse.import_gmacs(RUNS / name, unit=unit, out=study, draws=count)
            whole_command = timed_command("run", study, "--out", study / "run")
            refitted = _refitted(study, "tier3", audit_share=0, replicates=6)[1]
            costs.append((refitted, _cpu_with_shortcut(study), whole_command))
        options: Any = {"estimator": "perfect", "strategies": "no_fishing", "progress": False}
        first_years = mse.run(study, replicates=500, years=1, **options)
        spread = float(np.log(first_years["mmb_seen"]).std())
        refits, shortcut, command = np.divide(costs[1], costs[0])
        print(
            f"{name}: sd of ln MMB {spread:.4f} (GMACS {log_sd}), median "
            f"{summary.attrs['shift_of_draws']:+.1%}; with draws, a replicate costs "
            f"{refits:.2f} times as much with refits and {shortcut:.2f} with the shortcut, and "
            f"`mse run` takes {command:.2f} times as long"
        )


_CASE_METRICS = [
    *("mean_tac", "aav", "mean_mmb_over_bmsy", "p_mmb_below_msst", "p_catch_above_ofl"),
    *("mmb_bias", "mmb_error"),
]


def bristol_bay(replicates: int = 200, years: int = 30) -> None:
    """the table of docs/methods/bristol-bay.md: the federal rule under each estimator"""
    if not present():
        return
    warnings.simplefilter("ignore", mse.StudyWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        imports: dict[str, Any] = {
            "king": {},
            "simple": {"idealised": True},
            "drawn": {"draws": 500},
        }
        for name, options in imports.items():
            mse.import_gmacs(RUNS / "bbrkc_2024", unit="t", out=folder / name, **options)
        errors = {"name": "shortcut", "calibration": {"file": str(folder / "errors.csv")}}
        cases: dict[str, tuple[str, dict[str, Any]]] = {
            "real refit": ("king", {"estimator": "assessment"}),
            "perfect": ("king", {"estimator": "perfect"}),
            "calibrated shortcut": ("king", {"estimator": errors}),
            "idealised refit": ("simple", {"estimator": "assessment", "histories": 50}),
            "real refit, with draws": ("drawn", {"estimator": "assessment"}),
        }
        for case, (study, settings) in cases.items():
            out = folder / case
            settings |= {"replicates": replicates, "years": years, "metrics": _CASE_METRICS}
            results = mse.run(
                folder / study, out=out, strategies="federal", settings=settings, progress=False
            )
            if case == "real refit":
                mse.calibrate(out).to_csv(folder / "errors.csv", index=False)
            table = pd.read_csv(out / "metrics.csv")
            cells = [f"{row.metric} {row.value:.4g} ({row.se:.2g})" for row in table.itertuples()]
            if "mohns_rho" in results:
                rho = results["mohns_rho"].quantile([0.05, 0.95]).round(3).values
                cells.append(f"rho {float(results['mohns_rho'].mean()):.3f} {rho}")
            print(f"{case}: {', '.join(cells)}", flush=True)
