"""What runs in a worker. All that it needs comes with the task, so it needs no shared disk."""

import contextlib
import functools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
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
    # Pickled apart, so that a worker unpacks a model only once.
    trial: bytes
    model: bytes
    memory: bytes
    plugin_files: tuple[PluginFile, ...]
    numerics: int
    code: str  # a digest of all the study's plugins
    parent: int  # the id of the process that made the task


@functools.cache
def _controller() -> Any:
    import scipy.linalg.blas  # noqa: F401  # SciPy has its own BLAS, which must be loaded to be limited

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limits linear algebra to one thread, so that rounding does not vary with the machine."""
    with _controller().limit(limits=1):
        yield


@functools.cache
def _exit_with_parent(parent: int) -> None:
    """Makes a local worker leave Ctrl-C to its parent process, and exit if that is killed."""
    if os.getppid() != parent or threading.current_thread() is not threading.main_thread():
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@functools.lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


class _LoadedCode:
    """A worker outlives a run, and must not serve the next with modules edited since."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._code: str | None = None
        self._modules_at_start: set[str] = set()

    def renew(self, task: Task) -> None:
        """Loads the task's plugin files, after unloading the user's modules if the code differs."""
        with self._lock:
            if self._code is None:
                self._modules_at_start = set(sys.modules)
            elif task.code != self._code and os.getpid() != task.parent:
                stale = [
                    name
                    for name in sys.modules.keys() - self._modules_at_start
                    if getattr(sys.modules[name], "__file__", None) and is_users(name)
                ]
                for name in stale:
                    del sys.modules[name]
                for file in task.plugin_files:
                    file.folder.forget()
                _unpack.cache_clear()
            self._code = task.code
            for file in task.plugin_files:
                file.load()


_LOADED = _LoadedCode()


def work(task: Task) -> Unit:
    """Simulates a task's replicates, and returns their results, errors and times."""
    _exit_with_parent(task.parent)
    if task.numerics != NUMERICS:
        raise RunError(
            f"a worker's fishery-mse has version {NUMERICS} of the numerics, but this run needs "
            f"version {task.numerics}; install the same release everywhere"
        )
    _LOADED.renew(task)
    trial = replace(
        pickle.loads(task.trial), model=_unpack(task.model), memory=pickle.loads(task.memory)
    )
    with one_thread():
        started = time.perf_counter()
        outcome = simulate(trial, task.replicates)
    seconds_per_replicate = (time.perf_counter() - started) / len(task.replicates)
    seconds = np.full(len(task.replicates), seconds_per_replicate)
    return Unit(task.key, task.replicates, outcome.arrays, outcome.errors, seconds)
