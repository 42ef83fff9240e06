"""A run's time and disk, scaled up from a timed sample."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from mse.batch.chunks import encode
from mse.batch.runner import block_size
from mse.loop.simulation import simulate
from mse.loop.trial import Trial

_SAMPLE_YEARS = 20
_REFIT_SAMPLE_YEARS = 100
_REFIT_SAMPLE_REPLICATES = 4


class Cost(NamedTuple):
    seconds: float
    units: int
    raw_bytes: float
    stored_bytes: float


def cost_of(trial: Trial, replicates: int) -> Cost:
    """Estimates the cost of a trial's replicates, by running the first years of a block."""
    most_in_block = min(block_size(trial), replicates)
    # A refit slows as its data grow, so it is timed over more years, but for fewer replicates.
    refits = trial.strategy.estimator.block_size == 1
    size = min(most_in_block, _REFIT_SAMPLE_REPLICATES) if refits else most_in_block
    sample_years = _REFIT_SAMPLE_YEARS if refits else _SAMPLE_YEARS
    sample = replace(trial, years=trial.years[:sample_years])
    started = time.perf_counter()
    arrays = simulate(sample, range(size)).arrays.values()
    seconds = time.perf_counter() - started
    scale = replicates / size * len(trial.years) / len(sample.years)
    stored = sum(len(encode(array)) for array in arrays)
    raw = sum(array.nbytes for array in arrays)
    units = math.ceil(replicates / most_in_block)
    return Cost(seconds * scale, units, raw * scale, stored * scale)
