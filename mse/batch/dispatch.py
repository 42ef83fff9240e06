"""Sending tasks to workers: to a Dask cluster if there is one, and otherwise through joblib."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextvars import ContextVar
from typing import Any

import joblib

from mse.batch.units import Unit
from mse.batch.worker import Task, one_thread, work
from mse.common.errors import GO_ON, InputError, RunError, warn

_CONNECT_SECONDS = 15
_CLIENT: ContextVar[Any] = ContextVar("dask_client", default=None)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """While open, `dispatch` sends its work to the Dask scheduler at this address."""
    if address is None:
        yield
        return
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler: the address is empty")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "fishery-mse[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error})"
        ) from None
    token = _CLIENT.set(client)
    try:
        with client:
            yield
    finally:
        _CLIENT.reset(token)


def dispatch(
    tasks: Sequence[Task],
    jobs: int | None,
    finished: Callable[[Unit], None],
    say: Callable[[str], None],
) -> None:
    """Run the tasks, handing over each unit as it ends. `say` is told of any long wait."""
    client, options = _CLIENT.get(), {}
    backend, _ = joblib.parallel.get_active_backend()
    if client is None and type(backend).__name__ == "DaskDistributedBackend":
        # joblib would count the cluster's workers only once, and with one would run units here.
        client, options = backend.client, backend.submit_kwargs
    if client is None:
        _through_joblib(tasks, jobs, finished)
        return
    from mse.batch.dask_cluster import run_on_cluster  # Dask is optional

    if jobs not in (None, -1):
        warn(f"--jobs {jobs} is ignored: a run on a Dask cluster uses all of its workers")
    with contextlib.closing(run_on_cluster(client, options, tasks, say)) as units:
        for unit in units:
            finished(unit)


def _through_joblib(
    tasks: Sequence[Task], jobs: int | None, finished: Callable[[Unit], None]
) -> None:
    backend, configured = joblib.parallel.get_active_backend()
    count = jobs or configured or -1
    if isinstance(backend, joblib.parallel.LokyBackend):
        count = min(joblib.effective_n_jobs(count), len(tasks))
    streams = backend.supports_return_generator
    # A backend that cannot stream gets a few tasks at a time, so that little is ever unsaved.
    step = len(tasks) if streams else 4 * joblib.effective_n_jobs(count)
    returned = "generator_unordered" if streams else "list"
    try:
        with one_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*tasks (which were|have been).*")  # on an early end
            parallel = joblib.Parallel(count, return_as=returned, batch_size=1, max_nbytes=None)
            for first in range(0, len(tasks), step):
                units = parallel(joblib.delayed(work)(task) for task in tasks[first : first + step])
                with contextlib.closing(units) if streams else contextlib.nullcontext():
                    for unit in units:
                        finished(unit)
    except BrokenExecutor as error:
        raise RunError(f"a worker process died; it may have run out of memory. {GO_ON}") from error
