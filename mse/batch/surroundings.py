"""Keeps local workers in the same surroundings as the process that gives them work.

joblib reuses its workers from one run to the next. Left alone, they would keep the folder, import
path and environment of the first run, and a plugin could then read another folder's file.
"""

import importlib
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self


def _shared_variables() -> dict[str, str]:
    """Return the environment, but for the limits on threads that joblib sets in each worker."""
    return {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}


@dataclass(frozen=True)
class Surroundings:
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
