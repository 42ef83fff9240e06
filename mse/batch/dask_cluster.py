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
    """A task, and how often Dask has given it up because the workers that held it died."""

    task: Task
    times_lost: int = 0

    def most_in_flight(self, threads: int) -> int:
        """Return how many tasks, counting this, a cluster may hold once this one is sent to it."""
        if self.times_lost >= 2:  # it gets a thread to itself, in case a neighbour was the cause
            return max(threads, 1)
        return _SPARE_UNITS + _UNITS_PER_THREAD * threads


class _ClusterMonitor:
    """Follows the cluster's size, says what a run waits for, and ends one that cannot go on."""

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._threads: int | None = None  # at the last count
        self._most_threads = 1
        self._deaths = 0  # since a unit last ended, summed over the units that they hit
        now = time.monotonic()
        self._counted_at = now
        self._had_workers_at = now
        self._unit_ended_at = now
        self._last_news_at = now  # when a unit last ended, or the user was last told something

    def count_threads(self) -> int:
        """Return how many threads the workers have in all, asking the scheduler only now and then.

        Raises `RunError` if there has been no worker for too long.
        """
        now = time.monotonic()
        if self._threads is not None and now - self._counted_at < _SECONDS_BETWEEN_COUNTS:
            return self._threads
        threads: int = sum(self._client.nthreads().values())
        if threads:
            self._had_workers_at = now
        elif now - self._had_workers_at > _MOST_SECONDS_WITHOUT_WORKERS:
            waited = duration(now - self._had_workers_at)
            raise RunError(f"the cluster has had no worker for {waited}. {GO_ON}")
        if notice := self._notice(threads, now):
            self._say(notice)
            self._last_news_at = now
        self._threads, self._counted_at = threads, now
        self._most_threads = max(self._most_threads, threads)
        return threads

    def _notice(self, threads: int, now: float) -> str | None:
        """Return what the user should be told, if anything, now that there are `threads`."""
        had_no_workers = self._threads == 0
        is_overdue = now - self._last_news_at > _SECONDS_BETWEEN_NOTICES
        if threads == 0 and (not had_no_workers or is_overdue):
            return "Waiting for workers: the cluster has none."
        if threads > 0 and had_no_workers:
            return "The cluster has workers now."
        if is_overdue:
            return (
                f"No unit has ended for {duration(now - self._unit_ended_at)}. "
                "A unit that takes longer than a worker lives is started again and again."
            )
        return None

    def unit_ended(self) -> None:
        """Note that the run has made progress, so that earlier deaths no longer count."""
        self._deaths = 0
        self._unit_ended_at = self._last_news_at = time.monotonic()

    def workers_died(self, deaths: int, units_left: int) -> None:
        """Count the `deaths` that hit one unit, and raise `RunError` if there are too many.

        A unit that kills its worker looks like one that was only unlucky, so none is blamed. The
        run ends only if workers die again and again while no unit at all ends.
        """
        self._deaths += deaths
        units_at_risk = min(units_left, _UNITS_HELD_BY_A_THREAD * self._most_threads)
        if self._deaths >= _MOST_DEATHS_IN_A_ROW * units_at_risk:
            raise RunError(
                f"workers keep dying, and no unit ends ({units_left:,} left); they may run out "
                f"of memory, or of time before a unit is done. {GO_ON}"
            )


def run_on_cluster(
    client: Any, options: Mapping[str, Any], tasks: Sequence[Task], say: Callable[[str], None]
) -> Generator[Unit, None, None]:
    """Run the `tasks` through a Dask `client`, and yield each one's unit as it ends.

    `options` go to `client.submit`, and `say` is told of long waits. A task whose workers die is
    sent again. Raises `RunError` if the cluster is lost or the run makes no headway.
    """
    monitor = _ClusterMonitor(client, say)
    waiting = deque(_Attempt(task) for task in tasks)
    in_flight: dict[Any, _Attempt] = {}  # by Dask's future
    submitted = 0
    try:
        while waiting or in_flight:
            threads = monitor.count_threads()
            while waiting and len(in_flight) < waiting[0].most_in_flight(threads):
                attempt = waiting.popleft()
                submitted += 1
                # Each task has a lower priority than the last, so that they start in order.
                task_options = {"priority": -submitted, **options, "pure": False}
                in_flight[client.submit(work, attempt.task, **task_options)] = attempt
            ended = next((future for future in in_flight if future.done()), None)
            if ended is None:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
                continue
            try:
                unit = ended.result()
            except KilledWorker as error:
                # Dask gives a unit up after a few deaths. It goes last, so that if it is their
                # cause, the rest of the study is saved first.
                units_left = len(waiting) + len(in_flight)
                monitor.workers_died(error.allowed_failures + 1, units_left)
                lost = in_flight[ended]
                waiting.append(_Attempt(lost.task, lost.times_lost + 1))
            else:
                monitor.unit_ended()
                yield unit
            del in_flight[ended]
            ended.release()
    except Exception as error:
        cluster_is_lost = client.status != "running" or isinstance(error, CancelledError | OSError)
        if not cluster_is_lost:
            raise
        raise RunError(
            f"the cluster was lost ({type(error).__name__}: {error}). {GO_ON}"
        ) from error
    finally:
        for future in in_flight:
            future.release()
