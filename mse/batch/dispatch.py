"""Sending tasks to workers through joblib, on this machine or on a Dask cluster."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor

import joblib

from mse.batch.units import Unit
from mse.batch.worker import Task, one_thread, work
from mse.errors import GO_ON, InputError, RunError

_CONNECT_SECONDS = 15
_WAIT_FOR_WORKERS_SECONDS = 24 * 3600  # a queue may take long to grant the first job


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """While open, joblib sends its work to the Dask scheduler at this address."""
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
        client = Client(address, timeout=_CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error})"
        ) from None
    with client, joblib.parallel_config("dask", wait_for_workers_timeout=_WAIT_FOR_WORKERS_SECONDS):
        yield


def dispatch(tasks: Sequence[Task], jobs: int | None, finished: Callable[[Unit], None]) -> None:
    """Run the tasks on joblib's active backend, handing over each unit as it ends."""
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
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise RunError(
                f"a worker process died; it may have run out of memory. {GO_ON}"
            ) from error
        if type(error).__module__.startswith(("distributed", "concurrent.futures")):
            raise RunError(
                f"the cluster was lost ({type(error).__name__}: {error}). {GO_ON}"
            ) from error
        raise
