"""Doing whatever of a study its run folder lacks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mse.batch.dispatch import dispatch
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import RunFolder
from mse.batch.packing import Packer
from mse.batch.progress import Reporter
from mse.batch.store import Store, runs_of
from mse.batch.units import Unit
from mse.common.errors import InputError
from mse.loop.trial import Trial
from mse.study.study import Study

_MOST_VALUES_IN_A_UNIT = 5_000_000  # bounds a worker's memory when extra outputs are stored


@dataclass(frozen=True)
class Shard:
    number: int = 1
    count: int = 1


def block_size(trial: Trial) -> int:
    per_year = sum(math.prod(about.shape) for about in trial.variables.values())
    fitting = _MOST_VALUES_IN_A_UNIT // (per_year * len(trial.years))
    return max(min(trial.strategy.estimator.block_size, fitting), 1)


def _missing(
    study: Study, fingerprint: Fingerprint, store: Store, shard: Shard
) -> Iterator[tuple[tuple[str, str], str, range]]:
    """A shard's share follows from the study alone, never from what others have finished."""
    position = 0
    for names, trial in study.trials.items():
        key, size = fingerprint.key(*names), block_size(trial)
        for span in runs_of(~store.done(key, study.table.replicates), size):
            if (position + span.start // size) % shard.count == shard.number - 1:
                yield names, key, span
        position += -(-study.table.replicates // size)


def check_jobs(jobs: object) -> None:
    if jobs is not None and (not isinstance(jobs, int) or (jobs < 1 and jobs != -1)):
        raise InputError(f"--jobs {jobs}: should be 1 or more")


def do_missing(
    folder: RunFolder,
    study: Study,
    fingerprint: Fingerprint,
    shard: Shard,
    jobs: int | None,
    reporter: Reporter,
) -> None:
    keys = [fingerprint.key(*names) for names in study.trials]
    with folder.locked(), Store(folder.path) as store:
        store.verify(keys)
        for path in store.damaged:
            reporter.say(folder.discard(path))
        stored = sum(int(store.done(key, study.table.replicates).sum()) for key in keys)
        # Early replicates come first, so that every strategy has some if the run is stopped.
        missing = sorted(_missing(study, fingerprint, store, shard), key=lambda item: item[2].start)
    total, to_do = len(keys) * study.table.replicates, sum(len(span) for _, _, span in missing)
    if stored or shard.count > 1:
        whose = f" by shard {shard.number}/{shard.count}" if shard.count > 1 else ""
        left = f"{to_do:,} are left to run{whose}" if to_do else f"nothing is left to run{whose}"
        reporter.say(
            f"{stored:,} of {total:,} replicates are already stored in {folder.name}; {left}."
        )
    if not missing:
        return
    packer = Packer(study, reporter.say)
    tasks = [packer.task(*names, key, span) for names, key, span in missing]

    def finished(unit: Unit) -> None:
        folder.save(unit)
        reporter.advance()

    with reporter.counting(len(tasks)):
        dispatch(tasks, jobs, finished, reporter.say)
