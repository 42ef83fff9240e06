"""The lighter estimators: our own share of a call to a program, and a production refit."""

import subprocess
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.batch.packing import fit_history
from mse.batch.worker import one_thread
from mse.loop.simulation import simulate
from mse.reference import Trajectory
from mse.study.study import load_study

_STRATEGY = {
    "rule": {"name": "constant_rate", "biomass": "ssb", "rate": 0.05},
    "stop_at_ofl": False,
    "cap_at_abc": False,
}


@dataclass
class _Clocked:
    """Stands in for an estimator, and keeps each call's time by the clock."""

    estimator: Any
    seconds: list[float] = field(default_factory=list)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.estimator, name)

    def estimate(self, *arguments: Any) -> Any:
        started = time.perf_counter()
        estimate = self.estimator.estimate(*arguments)
        self.seconds.append(time.perf_counter() - started)
        return estimate


def _milliseconds(source: str, estimator: Any, replicates: int, years: int) -> tuple[float, Any]:
    """The mean time of a call after a first replicate, and the share of the fits that converged."""
    tables = {"extends": source, "strategies": {"own": _STRATEGY}, "metrics": ["mean_tac"]}
    study = load_study(tables | {"burn_in": 0}, strategies="own", estimator=estimator, years=years)
    trial = fit_history(study.trials["base", "own"], study.assumed["base", "own"])
    clocked = _Clocked(trial.strategy.estimator)
    trial = replace(trial, strategy=replace(trial.strategy, estimator=clocked))  # type: ignore[arg-type]
    with one_thread():
        runs = [simulate(trial, range(number, number + 1)) for number in range(replicates + 1)]
    assert not any(run.errors for run in runs)
    converged = np.mean([run.arrays["converged"] for run in runs])
    return 1000 * float(np.mean(clocked.seconds[years:])), converged


def _write_history(source: str, folder: Path) -> list[str]:
    """Write a stock's true history as a program would, and return the files' paths."""
    population = load_study(source, estimator="perfect").base.population  # type: ignore[attr-defined]
    past, structure = Trajectory.of_stock(population), population.structure
    years = range(past.start, past.end + 1)
    stages = [str(stage) for stage in structure.stages]
    cells = {"year": years, "sex": structure.sexes, "stage": stages, "bin": structure.sizes}
    fleets = {"year": years[:-1], "fleet": population.fleets}
    files = {"numbers": (cells, past.numbers), "fishing": (fleets, past.capture_rates)}
    for name, (labels, values) in files.items():
        rows = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        pd.Series(values.ravel(), rows, name="value").to_csv(folder / f"{name}.csv")
    return [str(folder / f"{name}.csv") for name in files]


def _program_alone(command: list[str], folder: str) -> float:
    """The mean milliseconds in which a program starts, copies its answer and ends."""
    started = time.perf_counter()
    for _ in range(100):
        subprocess.run(command, cwd=folder, check=True)
    return 10 * (time.perf_counter() - started)


def external_overhead() -> None:
    """a call of `external` by the clock, less the program's own time, which only copies a file"""
    for source, provides, replicates, years in (
        ("finfish", "ssb", 10, 30),
        ("tanner", "ssb", 3, 100),
        ("finfish", "numbers", 100, 1),
        ("tanner", "numbers", 100, 1),
    ):
        with tempfile.TemporaryDirectory() as answers, tempfile.TemporaryDirectory() as bare:
            estimates = Path(answers, "estimates.csv")
            estimates.write_text("quantity,value\nssb,12345.6\n")
            is_full = provides == "numbers"
            written = _write_history(source, Path(answers)) if is_full else [str(estimates)]
            command = ["cp", "--target-directory=.", *written]
            estimator = {"name": "external", "command": command, "provides": [provides]}
            whole, converged = _milliseconds(source, estimator, replicates, years)
            alone = _program_alone(command, bare)
        assert converged == 1
        print(f"{source}, {provides}, {years} years: {whole - alone:.1f} ms (program {alone:.1f})")


def production_refit() -> None:
    """a refit of `production` by the clock, with its data and its view"""
    on_males = {"name": "production", "index": "survey_mature_males"}
    for source, estimator, years in (("finfish", "production", 30), ("tanner", on_males, 100)):
        milliseconds, converged = _milliseconds(source, estimator, replicates=20, years=years)
        print(f"{source}, {years} years: {milliseconds:.2f} ms; {converged:.1%} converged")
