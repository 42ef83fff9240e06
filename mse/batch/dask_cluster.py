"""Running tasks on a Dask cluster whose workers come and go."""

import time
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from distributed import KilledWorker

from mse.batch.progress import duration
from mse.batch.units import Unit
from mse.batch.worker import Task, work
from mse.common.errors import GO_ON, RunError

# An adaptive cluster sizes itself by the work that its scheduler holds. So the scheduler gets
# more than the present workers can start, and the more there are, the more it gets.
_SPARE_UNITS = 200
_UNITS_PER_THREAD = 4
# Dask hands a thread its next unit early, and counts the worker's death against both.
_UNITS_HELD_BY_A_THREAD = 2
_MOST_DEATHS_IN_A_ROW = 20
_SECONDS_BETWEEN_LOOKS = 0.02
_SECONDS_BETWEEN_COUNTS = 1
_SECONDS_BETWEEN_NOTICES = 600
_MOST_SECONDS_WITHOUT_WORKERS = 24 * 3600  # a queue may take long to grant a job


class _Attempt(NamedTuple):
    task: Task
    times_lost: int = 0

    def room(self, threads: int) -> int:
        """This attempt is sent when fewer units than this are in flight."""
        if self.times_lost >= 2:  # it gets a thread to itself, in case a neighbour was the cause
            return max(threads, 1)
        return _SPARE_UNITS + _UNITS_PER_THREAD * threads


class _Watch:
    """Follows the cluster's size, says what a run waits for, and ends one that cannot go on."""

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._threads: int | None = None
        self._most_threads = 1
        self._deaths = 0  # since a unit last ended, summed over the units that they hit
        now = time.monotonic()
        self._counted = self._had_workers = self._last_unit = self._last_news = now

    def threads(self) -> int:
        now = time.monotonic()
        if self._threads is not None and now - self._counted < _SECONDS_BETWEEN_COUNTS:
            return self._threads
        threads: int = sum(self._client.nthreads().values())
        if threads:
            self._had_workers = now
        elif now - self._had_workers > _MOST_SECONDS_WITHOUT_WORKERS:
            waited = duration(now - self._had_workers)
            raise RunError(f"the cluster has had no worker for {waited}. {GO_ON}")
        self._tell(threads, now)
        self._threads, self._counted = threads, now
        self._most_threads = max(self._most_threads, threads)
        return threads

    def _tell(self, threads: int, now: float) -> None:
        overdue = now - self._last_news > _SECONDS_BETWEEN_NOTICES
        if threads == 0 and (self._threads != 0 or overdue):
            self._say("Waiting for workers: the cluster has none.")
        elif threads and self._threads == 0:
            self._say("The cluster has workers now.")
        elif overdue:
            self._say(
                f"No unit has ended for {duration(now - self._last_unit)}. "
                "A unit that takes longer than a worker lives is started again and again."
            )
        else:
            return
        self._last_news = now

    def unit_ended(self) -> None:
        self._deaths = 0
        self._last_unit = self._last_news = time.monotonic()

    def workers_died(self, deaths: int, units_left: int) -> None:
        """A unit that kills its worker looks like one that was only unlucky, so none is blamed.

        The run ends only if workers die again and again while no unit at all ends.
        """
        self._deaths += deaths
        exposed = min(units_left, _UNITS_HELD_BY_A_THREAD * self._most_threads)
        if self._deaths >= _MOST_DEATHS_IN_A_ROW * exposed:
            raise RunError(
                f"workers keep dying, and no unit ends ({units_left:,} left); they may run out "
                f"of memory, or of time before a unit is done. {GO_ON}"
            )


def run_on_cluster(
    client: Any, options: Mapping[str, Any], tasks: Sequence[Task], say: Callable[[str], None]
) -> Generator[Unit, None, None]:
    """Yield each task's unit as it ends. `options` go to `client.submit`."""
    waiting, watch = deque(map(_Attempt, tasks)), _Watch(client, say)
    in_flight: dict[Any, _Attempt] = {}
    submitted = 0
    try:
        while waiting or in_flight:
            threads = watch.threads()
            while waiting and len(in_flight) < waiting[0].room(threads):
                attempt = waiting.popleft()
                submitted += 1
                in_order = {"priority": -submitted, **options, "pure": False}
                in_flight[client.submit(work, attempt.task, **in_order)] = attempt
            future = next((future for future in in_flight if future.done()), None)
            if future is None:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
                continue
            try:
                unit = future.result()
            except KilledWorker as error:
                # Dask gives a unit up after a few deaths. It goes last, so that if it is their
                # cause, the rest of the study is saved first.
                watch.workers_died(error.allowed_failures + 1, len(waiting) + len(in_flight))
                lost = in_flight[future]
                waiting.append(_Attempt(lost.task, lost.times_lost + 1))
            else:
                watch.unit_ended()
                yield unit
            del in_flight[future]
            future.release()
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise RunError(
            f"the cluster was lost ({type(error).__name__}: {error}). {GO_ON}"
        ) from error
    finally:
        for future in in_flight:
            future.release()
