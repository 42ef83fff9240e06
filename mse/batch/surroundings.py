"""Keeps local workers in the same surroundings as the process that gives them work.

joblib reuses its workers from one run to the next. Left alone, they would keep the folder, import
path and environment of the first run, and a plugin could then read another folder's file.
"""

import functools
import importlib
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import joblib


def _shared_variables() -> dict[str, str]:
    """Return the environment, but for the limits on threads that joblib sets in each worker."""
    return {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}


@dataclass(frozen=True)
class _Surroundings:
    """A process's working folder, import path and environment variables."""

    process_id: int
    folder: Path
    import_path: tuple[str, ...]
    variables: Mapping[str, str]

    @classmethod
    def of_this_process(cls) -> Self:
        """Return the surroundings as they are now."""
        return cls(os.getpid(), Path.cwd(), tuple(sys.path), _shared_variables())

    def adopt(self) -> None:
        """Make these the surroundings of this process, unless they came from it."""
        if os.getpid() == self.process_id:
            return
        os.chdir(self.folder)
        sys.path[:] = self.import_path
        importlib.invalidate_caches()  # they list the files of folders, which may have changed
        for name in _shared_variables().keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update(self.variables)


def in_our_surroundings(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function`, made so that a local worker first takes this process's surroundings.

    Under any other backend of joblib it is unchanged, as the workers may be on other machines.
    """
    backend, _ = joblib.parallel.get_active_backend()
    if not isinstance(backend, joblib.parallel.LokyBackend):
        return function
    return functools.partial(_call_in, _Surroundings.of_this_process(), function)


def _call_in(surroundings: _Surroundings, function: Callable[..., Any], *arguments: Any) -> Any:
    surroundings.adopt()
    return function(*arguments)
