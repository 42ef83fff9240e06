"""The assessment in the loop, on one thread."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.batch.packing import fit_history
from mse.batch.store import cut_at_multiples
from mse.batch.worker import one_thread
from mse.loop.simulation import simulate
from mse.loop.trial import Trial
from mse.study.study import load_study


@dataclass
class Timed:
    """Stands in for an estimator, and keeps each refit's CPU time by year."""

    estimator: Any
    seconds: dict[int, list[float]] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.estimator, name)

    def estimate(self, memory: Any, seen: Any, year: int, streams: Any) -> Any:
        started = time.process_time()
        estimate = self.estimator.estimate(memory, seen, year, streams)
        self.seconds.setdefault(year, []).append(time.process_time() - started)
        return estimate


def fitted_trial(**settings: Any) -> Trial:
    study = load_study("tanner-published", strategies="HCR4_1", settings=settings)
    return fit_history(study.trials["base", "HCR4_1"], study.assumed["base", "HCR4_1"])


def _timed_run(trial: Trial, replicates: int) -> tuple[Any, dict[str, Any]]:
    """The ms of each refit, as (year, replicate), and the results."""
    timed = Timed(trial.strategy.estimator)
    trial = replace(trial, strategy=replace(trial.strategy, estimator=timed))  # type: ignore[arg-type]
    with one_thread():
        started = time.process_time()
        blocks = cut_at_multiples(range(replicates), trial.block_size)
        outcomes = [simulate(trial, block).arrays for block in blocks]
        whole_year = (time.process_time() - started) / replicates / len(trial.years)
    refits = 1000 * np.array([timed.seconds[year] for year in trial.years[1:]])
    arrays = {name: np.concatenate([outcome[name] for outcome in outcomes]) for name in outcomes[0]}
    print(
        f"mean refit: {refits.mean():.1f} ms, {arrays['evaluations'][:, 1:].mean():.1f} evaluations"
    )
    print(f"a whole simulated year: {1000 * whole_year:.1f} ms")
    return refits, arrays


def refit_cost(replicates: int = 20) -> None:
    """rule 4_1 of tanner-published, 20 replicates x 100 years, CPU time"""
    started = time.process_time()
    trial = fitted_trial()
    print(f"loading and fitting the history: {time.process_time() - started:.0f} s")
    refits, arrays = _timed_run(trial, replicates)
    for years, rows in ((70, slice(0, 5)), (120, slice(47, 52)), (170, slice(94, 99))):
        print(f"  near {years} years of data: {refits[rows].mean():.1f} ms")
    error = abs(arrays["mmb_seen"][:, 1:] / arrays["mmb"][:, :-1] - 1)
    print(
        f"error in MMB: median {np.median(error):.1%}, 90th "
        f"percentile {np.quantile(error, 0.9):.1%}"
    )


def finfish_refit(replicates: int = 20) -> None:
    """strategy f40 of finfish, 20 replicates x 30 years, CPU time"""
    study = load_study("finfish", strategies="f40")
    trial = fit_history(study.trials["base", "f40"], study.assumed["base", "f40"])
    _, arrays = _timed_run(trial, replicates)
    error = abs(arrays["ssb_seen"][:, 1:] / arrays["ssb"][:, :-1] - 1)
    print(
        f"converged: {arrays['converged'].mean():.1%}; median error in SSB: {np.median(error):.1%}"
    )
