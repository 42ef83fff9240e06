"""The loop without refits, in this process."""

import time
from typing import Any

from mse.batch.packing import fit_history
from mse.batch.worker import one_thread
from mse.loop.simulation import simulate
from mse.study.study import load_study


def _microseconds(study: str, strategy: str, replicates: int, years: int, **settings: Any) -> float:
    loaded = load_study(
        study, estimator="shortcut", strategies=strategy, years=years, settings=settings
    )
    trial, times = (
        fit_history(loaded.trials["base", strategy], loaded.assumed["base", strategy]),
        [],
    )
    with one_thread():
        for _ in range(3):
            started = time.process_time()
            simulate(trial, range(replicates))
            times.append(time.process_time() - started)
    return 1e6 * sorted(times)[1] / replicates / years


def _classes(count: int) -> dict[str, Any]:
    edges = [70 + 110 * step / count for step in range(count + 1)]
    return {
        "model.classes.edges": edges,
        "model.maturity.all": {"name": "logistic", "midpoint": 112, "width": 20},
        "model.recruitment.sizes.all": {"name": "gamma", "mean": 12, "scale": 3},
    }


def loop_scaling() -> None:
    """the shortcut, in microseconds of CPU for each replicate-year; median of 3"""
    for replicates, years in ((1, 100), (10, 100), (100, 100), (500, 100), (100, 25), (100, 400)):
        cost = _microseconds("tanner", "HCR4_1", replicates, years)
        print(f"Tanner crab, a block of {replicates} x {years} years: {cost:.0f}")
    for count in (8, 32, 128):
        cost = _microseconds("starter", "ramp", 100, 100, **_classes(count))
        print(f"the starter stock with {count} classes, a block of 100 x 100 years: {cost:.0f}")
