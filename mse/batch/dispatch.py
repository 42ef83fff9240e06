"""Sending tasks to workers: to a Dask cluster if there is one, and otherwise through joblib."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextvars import ContextVar
from typing import Any

import joblib

from mse.batch.surroundings import in_our_surroundings
from mse.batch.units import Unit
from mse.batch.worker import Task, one_thread, work
from mse.common.errors import GO_ON, InputError, RunError, warn

_CONNECT_SECONDS = 15
_TASKS_PER_WORKER_IN_A_BATCH = 4
_WORKERS_THAT_MAY_JOIN = 250  # a cluster's may still be waiting in a queue when the run starts
_CLIENT: ContextVar[Any] = ContextVar("dask_client", default=None)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Make `dispatch`, within the block, use the Dask scheduler at `address`, if one is given."""
    if address is None:
        yield
        return
    client = _connect(address)
    token = _CLIENT.set(client)
    try:
        with client:
            yield
    finally:
        _CLIENT.reset(token)


def _connect(address: str) -> Any:
    """Return a Dask client of the scheduler at `address`, or raise `InputError` to say why not."""
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler: the address is empty")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "fishery-mse[cluster]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error})"
        ) from None


def _dask_client() -> tuple[Any, dict[str, Any]]:
    """Return the client of the Dask cluster in use, or None, and the options for its tasks."""
    client = _CLIENT.get()
    backend, _ = joblib.parallel.get_active_backend()
    if client is None and type(backend).__name__ == "DaskDistributedBackend":
        # The user chose Dask through joblib, but we go to its client directly. joblib would count
        # the cluster's workers only once, and if it found just one would run the tasks here.
        return backend.client, backend.submit_kwargs
    return client, {}


def uses_cluster() -> bool:
    """Return whether the tasks will go to a Dask cluster, whose machines may be other ones."""
    client, _ = _dask_client()
    return client is not None


def _joblib_workers(jobs: int | None) -> int:
    _, configured_jobs = joblib.parallel.get_active_backend()
    return int(jobs or configured_jobs or -1)  # -1 is one for each core


def worker_count(jobs: int | None) -> int:
    """Return how many workers the tasks should be able to keep busy."""
    client, _ = _dask_client()
    if client is None:
        return int(joblib.effective_n_jobs(_joblib_workers(jobs)))
    return max(int(sum(client.nthreads().values())), _WORKERS_THAT_MAY_JOIN)


def dispatch(
    tasks: Sequence[Task],
    jobs: int | None,
    on_finished: Callable[[Unit], None],
    say: Callable[[str], None],
) -> None:
    """Run the `tasks`, and call `on_finished` with each one's results as soon as it ends.

    `jobs` is the number of workers, unless a Dask cluster is in use. `say` is told of long waits.
    """
    client, submit_options = _dask_client()
    if client is None:
        _run_with_joblib(tasks, jobs, on_finished)
        return
    from mse.batch.dask_cluster import run_on_cluster  # Dask is optional

    if jobs not in (None, -1):
        warn(f"--jobs {jobs} is ignored: a run on a Dask cluster uses all of its workers")
    with contextlib.closing(run_on_cluster(client, submit_options, tasks, say)) as units:
        for unit in units:
            on_finished(unit)


def _run_with_joblib(
    tasks: Sequence[Task], jobs: int | None, on_finished: Callable[[Unit], None]
) -> None:
    """Run the tasks on joblib's active backend, which by default is a pool of local processes."""
    backend, _ = joblib.parallel.get_active_backend()
    workers = _joblib_workers(jobs)
    if isinstance(backend, joblib.parallel.LokyBackend):  # start no process that would lie idle
        workers = min(joblib.effective_n_jobs(workers), len(tasks))
    run = _stream if backend.supports_return_generator else _run_in_batches
    try:
        with one_thread(), warnings.catch_warnings():
            # joblib warns of unfinished tasks when a run ends early.
            warnings.filterwarnings("ignore", ".*tasks (which were|have been).*")
            run(tasks, workers, on_finished)
    except BrokenExecutor as error:
        raise RunError(f"a worker process died; it may have run out of memory. {GO_ON}") from error


def _stream(tasks: Sequence[Task], workers: int, on_finished: Callable[[Unit], None]) -> None:
    """Give joblib all the tasks at once, and hand over each unit as it ends."""
    pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    do_task = joblib.delayed(in_our_surroundings(work))
    units = pool(do_task(task) for task in tasks)
    with contextlib.closing(units):
        for unit in units:
            on_finished(unit)


def _run_in_batches(
    tasks: Sequence[Task], workers: int, on_finished: Callable[[Unit], None]
) -> None:
    """Run a few tasks at a time, for a backend that returns nothing until all its tasks end.

    The batches are small so that little finished work is ever unsaved.
    """
    tasks_in_batch = _TASKS_PER_WORKER_IN_A_BATCH * joblib.effective_n_jobs(workers)
    pool = joblib.Parallel(workers, return_as="list", batch_size=1, max_nbytes=None)
    for start in range(0, len(tasks), tasks_in_batch):
        batch = tasks[start : start + tasks_in_batch]
        for unit in pool(joblib.delayed(work)(task) for task in batch):
            on_finished(unit)
