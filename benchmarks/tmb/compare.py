"""Our refit beside TMB's, on the same data, from the same start, on one thread."""

import hashlib
import json
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

import mse
from benchmarks.refits import fitted_trial
from benchmarks.tmb.export import tmb_data
from mse.assessment import Fit, Stopping, new_cells, refit
from mse.assessment.observations import arrange
from mse.assessment.problem import Problem
from mse.batch.worker import one_thread
from mse.loop.inbox import Inbox
from mse_operating_models.quantities import mmb

HERE = Path(__file__).parent
YEARS = (2067, 2068, 2069)  # about 120 years of data


def _r(folder: Path, *arguments: str) -> None:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = ["Rscript", str(HERE / "refit.R"), *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)


def compiled() -> Path:
    source = (HERE / "tanner.cpp").read_bytes()
    folder = (
        platformdirs.user_cache_path("fishery-mse")
        / f"tmb-{hashlib.sha256(source).hexdigest()[:8]}"
    )
    if not list(folder.glob("tanner.[sd][ol]*")):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "tanner.cpp").write_bytes(source)
        _r(folder, "compile")
    return folder


def _yearly_problems() -> Iterator[tuple[int, Fit, mse.Data]]:
    """Last year's fit and this year's data, from a loop that takes 15% of estimated MMB."""
    trial = fitted_trial()
    model, inbox, fit = trial.model, Inbox(trial, 1), trial.memory
    streams, state = mse.Streams(1, [0], range(2018, 2100)), model.start(1)
    for year in range(2018, YEARS[-1] + 1):
        data = inbox.known_by(year, {})
        if year in YEARS:
            yield year, fit, data
        fit = refit(fit, data, year, Stopping())
        state = model.advance(
            state, mse.Advice(tac=0.15 * mmb(fit.trajectory.view(year))), year, streams
        )[0]
        inbox.add(year + 1, model.observe(state, year + 1, streams, list(trial.series)))


def _cpu(function: Callable[[], Any], repeats: int) -> float:
    started = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - started) / repeats


def against_tmb() -> None:
    """a refit near 120 years of data, in CPU time; compiling is left out"""
    has_tmb = ["Rscript", "-e", "library(TMB); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(has_tmb, capture_output=True).returncode:
        print("skipped: it needs Rscript with TMB and jsonlite (see docs/methods/speed.md)")
        return
    folder, ratios = compiled(), []
    with one_thread():
        for year, earlier, data in _yearly_problems():
            ours = partial(refit, earlier, data, year, Stopping())
            fit, before = ours(), _cpu(ours, 20)
            problem = Problem(fit.model, arrange(fit.model, data, year), earlier.cells)
            kept = np.ones(len(earlier.optimum.point), bool)
            start = new_cells.start(problem, earlier.optimum, earlier.trajectory, kept).point
            given = {
                "data": tmb_data(problem),
                "start": start.tolist(),
                "optimum": fit.optimum.point.tolist(),
            }
            (folder / "input.json").write_text(json.dumps(given))
            _r(folder, "input.json", "output.json")
            peer = json.loads((folder / "output.json").read_text())
            seconds = (before + _cpu(ours, 20)) / 2  # on both sides of the peer's run
            gradient = _cpu(partial(problem, fit.optimum.point), 100)
            ratios.append((peer["taping"] + peer["fitting"]) / seconds)
            print(
                f"{year - 1948} years, {problem.size} parameters\n"
                f"  ours {1000 * seconds:.1f} ms ({fit.evaluations} "
                f"gradients); TMB {peer['fitting']:.2f} s "
                f"({peer['gradients']} gradients; {peer['message']}) "
                f"+ {peer['taping']:.2f} s to tape: "
                f"{ratios[-1]:.0f} times, or {peer['fitting'] / seconds:.0f} without taping\n"
                f"  a gradient: ours {1000 * gradient:.2f} ms, TMB "
                f"{1000 * peer['gradient']:.2f} ms: "
                f"{peer['gradient'] / gradient:.1f} times\n"
                "  relative difference: objective at our optimum "
                f"{abs(peer['objective_at_ours'] / fit.optimum.value - 1):.1e}; "
                "MMB at the two optima "
                f"{abs(peer['mmb'] / mmb(fit.trajectory.view(year))[0] - 1):.4%}",
                flush=True,
            )
    print(f"median: {statistics.median(ratios):.0f} times faster")
