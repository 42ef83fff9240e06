"""What runs in a worker. All that it needs comes with the task, so it needs no shared disk."""

import contextlib
import functools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import threadpoolctl

from mse.batch.units import Unit
from mse.common.errors import RunError
from mse.common.version import NUMERICS
from mse.loop.simulation import simulate
from mse.study.plugin_files import PluginFile
from mse.study.user_modules import is_users


@dataclass(frozen=True)
class Task:
    """A block of replicates of one trial, with all that a worker needs to run it."""

    key: str  # names the trial's stored work
    replicates: range
    # These three are pickled apart, so that a worker unpacks a model only once.
    trial: bytes
    model: bytes
    memories: Mapping[int, bytes]  # what the estimator kept from its fit to each history
    plugin_files: tuple[PluginFile, ...]
    numerics: int  # the version of the numerics, which the worker must have too
    code: str  # a digest of all the study's plugins
    parent: int  # the id of the process that made the task


@functools.cache
def _thread_controller() -> Any:
    """Return the object that sets how many threads the linear algebra libraries use."""
    import scipy.linalg.blas  # noqa: F401  # SciPy has its own BLAS, which must be loaded to be limited

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit linear algebra to one thread, so that rounding does not vary with the machine."""
    with _thread_controller().limit(limits=1):
        yield


@functools.cache
def _exit_with_parent(parent: int) -> None:
    """Make a local worker leave Ctrl-C to the process `parent`, and exit if that is killed.

    The cache makes this happen only once in each worker.
    """
    is_child = os.getppid() == parent
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (is_child and in_main_thread):
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_when_orphaned() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=exit_when_orphaned, daemon=True).start()


@functools.lru_cache(maxsize=8)
def _unpack_model(packed: bytes) -> Any:
    """Unpickle a model, or reuse the one from an earlier task with the same bytes."""
    return pickle.loads(packed)


def _unpack_memories(memories: Mapping[int, bytes]) -> dict[int, Any]:
    """Unpickle each history's memory. Equal ones become one object, which a block can share."""
    unpacked = {packed: pickle.loads(packed) for packed in set(memories.values())}
    return {history: unpacked[packed] for history, packed in memories.items()}


class _LoadedCode:
    """Keeps a worker's copy of the user's code up to date.

    A worker outlives a run, and must not serve the next with modules that were edited since.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._code: str | None = None  # the digest of the last task's plugins
        self._modules_at_start: set[str] = set()

    def renew(self, task: Task) -> None:
        """Load the task's plugin files, after unloading the user's modules if the code differs."""
        with self._lock:
            if self._code is None:
                self._modules_at_start = set(sys.modules)
            elif task.code != self._code and os.getpid() != task.parent:
                self._unload(task)  # only in a worker: the user's process keeps its modules
            self._code = task.code
            for file in task.plugin_files:
                file.load()

    def _unload(self, task: Task) -> None:
        """Forget the user's modules that earlier tasks imported, and the models made from them."""
        imported_by_tasks = sys.modules.keys() - self._modules_at_start
        stale = [
            name
            for name in imported_by_tasks
            if getattr(sys.modules[name], "__file__", None) and is_users(name)
        ]
        for name in stale:
            del sys.modules[name]
        for file in task.plugin_files:
            file.folder.forget()
        _unpack_model.cache_clear()


_LOADED = _LoadedCode()


def work(task: Task) -> Unit:
    """Simulate a task's replicates, and return their results, errors and times."""
    _exit_with_parent(task.parent)
    if task.numerics != NUMERICS:
        raise RunError(
            f"a worker's fishery-mse has version {NUMERICS} of the numerics, but this run needs "
            f"version {task.numerics}; install the same release everywhere"
        )
    _LOADED.renew(task)
    bare_trial = pickle.loads(task.trial)
    memories = _unpack_memories(task.memories)
    trial = replace(bare_trial, model=_unpack_model(task.model), memories=memories)
    with one_thread():
        started = time.perf_counter()
        outcome = simulate(trial, task.replicates)
    seconds_per_replicate = (time.perf_counter() - started) / len(task.replicates)
    seconds = np.full(len(task.replicates), seconds_per_replicate)
    return Unit(
        task.key, task.replicates, outcome.arrays, outcome.errors, seconds, outcome.failed_fits
    )
