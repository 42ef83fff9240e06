"""Opening results.nc as an xarray Dataset.

The Dataset holds no file open, so a later run can replace the file. Large results are read as they
are needed, and each read first checks that the file is still the same one.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import xarray as xr
from xarray.backends import BackendArray, NetCDF4DataStore
from xarray.core import indexing

from mse.batch.checksum import last_line, verify_checksum
from mse.batch.netcdf import HDF5_ERRORS, RESULT_DIMENSIONS, check_format, small_cache, unreadable
from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.performance.labelled_inputs import keep_history

_LOADED_WHOLE_BYTES = 200_000_000


class ReplacedError(InputError):
    """The file is no longer the one that was opened."""


class _Identity(NamedTuple):
    """What tells a results file from any that later takes its name."""

    size: int
    modified_ns: int
    checksum_line: bytes


def _identity(file: BinaryIO) -> _Identity:
    status = os.fstat(file.fileno())
    return _Identity(status.st_size, status.st_mtime_ns, last_line(file))


@dataclass(frozen=True)
class _Source:
    """The file from which a Dataset came, as it then was."""

    path: Path
    identity: _Identity

    def check_unchanged(self) -> None:
        """Raise `ReplacedError` if the path no longer leads to the same file."""
        self.open().close()

    def open(self) -> BinaryIO:
        """Open the file, or raise `ReplacedError` if it is gone or is no longer the same."""
        if self.path.exists():
            file = self.path.open("rb")
            if _identity(file) == self.identity:
                return file
            file.close()
        raise ReplacedError(
            f"{self.path}: this file was replaced, changed or moved after it was opened; open it "
            "again. To keep results across a later run, call their .load() first"
        )


class _StoredArray(BackendArray):
    """A variable that stays on disk until xarray asks for part of it.

    Each read opens the file anew, with h5py, which does so far faster than netCDF.
    """

    def __init__(self, source: _Source, name: str, variable: xr.Variable) -> None:
        self.source, self.name = source, name
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> Any:
        # xarray reduces any indexing to what h5py can do: slices, and at most one list.
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        import h5py

        with self.source.open() as file, h5py.File(file, "r") as content:
            values: Array = content[self.name][key]
        return values


def _open_dataset(source: _Source) -> xr.Dataset:
    """Return the file's results: in memory if they are small, and otherwise left on disk."""
    with small_cache(), NetCDF4DataStore.open(str(source.path)) as store:  # type: ignore[no-untyped-call]
        variables, attributes = store.load()
        check_format(attributes.get("format_version"), source.path)
        total_bytes = sum(variable.nbytes for variable in variables.values())
        is_large = total_bytes > _LOADED_WHOLE_BYTES
        is_hdf5 = store.format.startswith("NETCDF4")  # h5py cannot read the older formats
        for name, variable in variables.items():
            if is_large and is_hdf5 and variable.ndim >= len(RESULT_DIMENSIONS):
                lazy = indexing.LazilyIndexedArray(_StoredArray(source, name, variable))
                variable.data = indexing.CopyOnWriteArray(lazy)  # type: ignore[arg-type]
            else:
                variable.load()
    stored = xr.Dataset(variables, attrs=attributes)
    results = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)
    results.encoding["source"] = str(source.path)
    return results if is_large else results.load()


def _read_history(path: Path) -> xr.Dataset:
    """Return the file's historical years. One that another program has saved may have none."""
    with NetCDF4DataStore.open(str(path)) as store:  # type: ignore[no-untyped-call]
        if "history" not in store.ds.groups:
            return xr.Dataset()
    return xr.load_dataset(path, group="history", decode_times=False, decode_timedelta=False)


def read_results(path: Path) -> xr.Dataset:
    """Return the results in the file at `path`. They carry their history, for `past_of`.

    Raises `DamagedError` if the file is damaged, and `ReplacedError` if another run replaces it
    meanwhile.
    """
    with path.open("rb") as file:
        source = _Source(path.absolute(), _identity(file))
    has_checksum = verify_checksum(path)
    try:
        results = _open_dataset(source)
        if history := _read_history(path):
            keep_history(results, history)
    except InputError:
        raise
    except HDF5_ERRORS as error:
        source.check_unchanged()  # which would explain the error
        raise unreadable(path, error, has_checksum=has_checksum) from error
    source.check_unchanged()  # so all that was read came from one file
    return results
