"""Finding the replicates that a run folder lacks, and running them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.batch.dispatch import dispatch, worker_count
from mse.batch.failed_fits import FailedFitKeeper
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import RunFolder
from mse.batch.packing import Packer
from mse.batch.progress import Reporter
from mse.batch.store import Store, cut_at_multiples
from mse.batch.units import Unit
from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.loop.trial import Trial
from mse.study.study import Study

_MOST_VALUES_IN_A_UNIT = 5_000_000  # bounds a worker's memory when extra outputs are stored
_UNITS_FOR_EACH_WORKER = 2  # at least, so that none is long idle at the end
_LEAST_WORTH_A_WORKER = 100  # replicates, if they need no fits


@dataclass(frozen=True)
class Shard:
    """Share `number`, counted from 1, of a study whose work is split among `count` runs."""

    number: int = 1
    count: int = 1

    def takes(self, block_number: int) -> bool:
        """Return whether a block falls to this shard. The blocks are dealt out in turn, from 0."""
        return block_number % self.count == self.number - 1


class _MissingUnit(NamedTuple):
    """Consecutive replicates of one trial that have yet to be run."""

    scenario: str
    strategy: str
    key: str
    replicates: range


def check_jobs(jobs: object) -> None:
    """Refuse a number of workers that is not 1 or more, -1 (every core) or None (the default)."""
    is_valid = jobs is None or (isinstance(jobs, int) and (jobs >= 1 or jobs == -1))
    if not is_valid:
        raise InputError(f"--jobs {jobs}: should be 1 or more")


def block_size(trial: Trial) -> int:
    """Return how many replicates run together: as many as the loop takes, if memory allows."""
    values_per_year = sum(math.prod(variable.shape) for variable in trial.variables.values())
    values_per_replicate = values_per_year * len(trial.years)
    most_in_memory = _MOST_VALUES_IN_A_UNIT // values_per_replicate
    size = min(trial.block_size, most_in_memory)
    return max(size, 1)


def _fair_share(replicates: int, workers: int) -> int:
    """Return the most replicates that a unit may hold, if these workers are all to be kept busy."""
    return math.ceil(replicates / (workers * _UNITS_FOR_EACH_WORKER)) if workers > 1 else replicates


def _size_when_shared(trial: Trial, fair_share: int) -> int:
    """Return the size of a trial's blocks, if one should hold no more than this many replicates."""
    least = 1 if trial.is_assessed_separately else _LEAST_WORTH_A_WORKER
    return min(block_size(trial), max(fair_share, least))


def do_missing(
    folder: RunFolder,
    study: Study,
    fingerprint: Fingerprint,
    shard: Shard,
    jobs: int | None,
    reporter: Reporter,
) -> None:
    """Run the `shard`'s share of the replicates that the `folder` lacks, saving each unit there.

    The `fingerprint` gives the key of each trial's stored work, and `jobs` is the number of
    workers. Damaged work is discarded, and so is run again.
    """
    keys = [fingerprint.key(scenario, strategy) for scenario, strategy in study.trials]
    replicates = study.table.replicates
    with folder.locked(), Store(folder.path) as store:
        store.verify(keys)
        for path in store.damaged:
            reporter.say(folder.discard(path))
        stored = sum(int(store.done(key, replicates).sum()) for key in keys)
        missing = list(_missing_units(study, fingerprint, store, shard))
    if stored or shard.count > 1:
        reporter.say(
            f"{stored:,} of {len(keys) * replicates:,} replicates are already stored in "
            f"{folder.name}; {_what_is_left(missing, shard)}."
        )
    if not missing:
        return
    missing = list(_cut_for_workers(study, missing, worker_count(jobs)))
    # Early replicates come first, so that every strategy has some if the run is stopped.
    missing.sort(key=lambda unit: unit.replicates.start)
    packer = Packer(study, reporter.say)
    tasks = [
        packer.task(unit.scenario, unit.strategy, unit.key, unit.replicates) for unit in missing
    ]
    keeper = FailedFitKeeper(folder.path)
    trial_of = {unit.key: (unit.scenario, unit.strategy) for unit in missing}

    def save(unit: Unit) -> None:
        folder.save(unit)
        keeper.keep(unit.failed_fits, *trial_of[unit.key])
        reporter.advance()

    with reporter.counting(len(tasks)):
        dispatch(tasks, jobs, save, reporter.say)


def _missing_units(
    study: Study, fingerprint: Fingerprint, store: Store, shard: Shard
) -> Iterator[_MissingUnit]:
    """Yield the units that are not stored and that fall to this shard.

    Blocks are numbered through the whole study, stored or not. So a shard's share follows from the
    study alone, and never from what others have finished.
    """
    replicates = study.table.replicates
    fair_share = _fair_share(len(study.trials) * replicates, shard.count)
    blocks_in_earlier_trials = 0
    for (scenario, strategy), trial in study.trials.items():
        key = fingerprint.key(scenario, strategy)
        size = _size_when_shared(trial, fair_share)
        for gap in _gaps(store.done(key, replicates)):
            for span in cut_at_multiples(gap, size):
                if shard.takes(blocks_in_earlier_trials + span.start // size):
                    yield _MissingUnit(scenario, strategy, key, span)
        blocks_in_earlier_trials += math.ceil(replicates / size)


def _cut_for_workers(
    study: Study, missing: list[_MissingUnit], workers: int
) -> Iterator[_MissingUnit]:
    """Yield the same work, in smaller units if there are too few to keep the workers busy."""
    fair_share = _fair_share(sum(len(unit.replicates) for unit in missing), workers)
    for unit in missing:
        size = _size_when_shared(study.trials[unit.scenario, unit.strategy], fair_share)
        for first in range(0, len(unit.replicates), size):
            yield unit._replace(replicates=unit.replicates[first : first + size])


def _gaps(is_done: Array) -> list[range]:
    """Return each stretch of consecutive replicates that are not done."""
    # A gap starts or stops wherever the mask changes. The padding closes any gap at either end.
    changes = np.diff(is_done, prepend=True, append=True)
    edges = np.flatnonzero(changes).tolist()
    return [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _what_is_left(missing: list[_MissingUnit], shard: Shard) -> str:
    """Return a clause such as "200 are left to run by shard 1/3"."""
    count = sum(len(unit.replicates) for unit in missing)
    subject = f"{count:,} are" if count else "nothing is"
    by_shard = f" by shard {shard.number}/{shard.count}" if shard.count > 1 else ""
    return f"{subject} left to run{by_shard}"
