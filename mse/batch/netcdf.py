"""Opening results.nc with netCDF, and reading finished work back from it.

See docs/reference/run-folder.md.
"""

import json
import os
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

# HDF5 reads this as it starts. Its locks fail on some file systems, and we need none, because a
# results file is never changed once it has its name.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import netCDF4
import numpy as np

from mse.batch.checksum import verify_checksum
from mse.batch.units import DamagedError, Unit
from mse.common.errors import InputError, RunError

FORMAT_VERSION = 1
# Results with several histories. A release from before those would get their errors too small.
FORMAT_WITH_HISTORIES = 2
REPLICATES_IN_CHUNK = 100
TRIAL_DIMENSIONS = ("scenario", "strategy")
RESULT_DIMENSIONS = (*TRIAL_DIMENSIONS, "replicate", "year")  # some variables have more
HDF5_ERRORS = (OSError, RuntimeError, LookupError, ValueError, AttributeError, TypeError)
HDF5_LOCK_ADVICE = (
    "if this file system cannot lock, set HDF5_USE_FILE_LOCKING=FALSE before Python starts"
)


def open_netcdf(path: Path, mode: Literal["r", "w", "a"] = "r") -> Any:
    """Open a netCDF file. Other modules call this, so that none imports netCDF4 with locks on."""
    return netCDF4.Dataset(path, mode)


def unreadable(path: Path, error: Exception, *, has_checksum: bool) -> Exception:
    """Return the exception to raise when HDF5 fails with `error` on the file at `path`.

    A file that has a checksum, and passed it, is not to blame. Any other counts as damaged.
    """
    if has_checksum:
        return RunError(f"{path}: it is whole, but cannot be read ({error}); {HDF5_LOCK_ADVICE}")
    return DamagedError(path)


def can_write(path: Path) -> bool:
    """Try to create an empty netCDF file at `path`, and return whether that worked.

    It fails where files cannot be locked, if netCDF4 was imported before its locks were turned off.
    """
    try:
        open_netcdf(path, "w").close()
    except OSError:
        return False
    return True


def check_format(version: object, path: Path) -> None:
    """Refuse the file at `path` if its format `version` is missing, or too new for this release."""
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path}: this was not written by mse run; it has no format version")
    if version > FORMAT_WITH_HISTORIES:
        raise InputError(
            f"{path}: it has format version {version}, but this release reads only up to "
            f"{FORMAT_WITH_HISTORIES}; upgrade fishery-mse"
        )


@contextmanager
def small_cache() -> Iterator[None]:
    """Shrink netCDF's cache of chunks for the files that are opened within the block.

    We use each chunk once, and by default each of dozens of variables would keep 16 MB or more.
    """
    usual_cache = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1024)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual_cache)


def trial_keys(path: Path) -> set[str] | None:
    """Return the keys of the trials in a results file; None if another program has saved it."""
    with open_netcdf(path) as file:
        return set(file["work"]["key"][:].flat) if "work" in file.groups else None


class ResultsFile:
    """An open results.nc, from which finished work can be read back as units.

    Opening raises `DamagedError` if the file fails its checksum, cannot be understood, or lacks
    the folder's `generation`, which means that it dates from before an overwrite.
    """

    def __init__(self, path: Path, generation: str) -> None:
        self.path = path
        self.has_checksum = verify_checksum(path)
        self._file = self._open()
        try:
            check_format(getattr(self._file, "format_version", FORMAT_VERSION), path)
            self._file.set_auto_maskandscale(False)
            work = self._file["work"]
            self.replicates = range(len(self._file.dimensions["replicate"]))
            # Each trial's positions along the scenario and strategy dimensions, by its key.
            self.positions = {key: position for position, key in np.ndenumerate(work["key"][:])}
            self._errors = _errors_by_position(work)
        except HDF5_ERRORS as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise DamagedError(path) from error
        if generation and getattr(work, "generation", "") != generation:
            self.close()
            raise DamagedError(path)

    def _open(self) -> Any:
        try:
            with small_cache():
                return open_netcdf(self.path)
        except (FileNotFoundError, PermissionError):
            raise
        except HDF5_ERRORS as error:
            raise unreadable(self.path, error, has_checksum=self.has_checksum) from error

    def attribute(self, name: str) -> Any:
        """Return one of the file's global attributes, or None if it has no such attribute."""
        return getattr(self._file, name, None)

    def read(self, key: str, replicates: range, names: Container[str] | None = None) -> Unit:
        """Return these `replicates` of the trial with this `key`.

        The unit holds every stored variable, or only those that are among `names`.
        """
        position = self.positions[key]
        rows = (*position, slice(replicates.start, replicates.stop))
        stored = {
            name: variable
            for name, variable in self._file.variables.items()
            if variable.ndim >= len(RESULT_DIMENSIONS)
        }
        wanted = [name for name in stored if names is None or name in names]
        try:
            arrays = {name: _as_in_units(stored[name], rows) for name in wanted}
            seconds = self._file["work"]["seconds"][rows].astype(float)
        except (OSError, RuntimeError) as error:
            raise DamagedError(self.path) from error
        trial_errors = self._errors.get(position, {})
        errors = {index: error for index, error in trial_errors.items() if index in replicates}
        return Unit(key, replicates, arrays, errors, seconds)

    def close(self) -> None:
        self._file.close()


def _as_in_units(variable: Any, rows: tuple[Any, ...]) -> Any:
    """Read some rows of a variable. Reasons get their words back, as their codes may change."""
    if "words" not in variable.ncattrs():
        return variable[rows]
    return np.array([words.encode() for words in json.loads(variable.words)])[variable[rows]]


def _errors_by_position(work: Any) -> dict[tuple[int, ...], dict[int, str]]:
    """Read why replicates failed from the group `work`: by trial's position, then by replicate."""
    names = ("error_scenario", "error_strategy", "error_replicate", "error")
    columns = [work[name][:].tolist() for name in names]
    errors: dict[tuple[int, ...], dict[int, str]] = {}
    for scenario, strategy, replicate, message in zip(*columns, strict=True):
        errors.setdefault((scenario, strategy), {})[replicate] = message
    return errors
