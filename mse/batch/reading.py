"""results.nc as a Dataset that holds no file open, and never reads another file's numbers."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr
from xarray.backends import BackendArray, NetCDF4DataStore
from xarray.core import indexing

from mse.batch.checksum import last_line, verify_checksum
from mse.batch.netcdf import HDF5_ERRORS, check_format, small_cache, unreadable
from mse.common.arrays import Array
from mse.common.errors import InputError

_LOADED_WHOLE_BYTES = 200_000_000


class ReplacedError(InputError):
    """The file is no longer the one that was opened."""


def _identity(file: BinaryIO) -> tuple[object, ...]:
    about = os.fstat(file.fileno())
    return about.st_size, about.st_mtime_ns, last_line(file)


@dataclass(frozen=True)
class _Source:
    path: Path
    identity: tuple[object, ...]

    def open(self) -> BinaryIO:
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
    """Opens the file for each read, with h5py, which does so far faster than netCDF."""

    def __init__(self, source: _Source, name: str, variable: xr.Variable) -> None:
        self.source, self.name = source, name
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        import h5py

        with self.source.open() as file, h5py.File(file, "r") as content:
            values: Array = content[self.name][key]
        return values


def _dataset(source: _Source) -> xr.Dataset:
    with small_cache(), NetCDF4DataStore.open(str(source.path)) as store:  # type: ignore[no-untyped-call]
        variables, attributes = store.load()
        check_format(attributes.get("format_version"), source.path)
        is_large = sum(each.nbytes for each in variables.values()) > _LOADED_WHOLE_BYTES
        for name, variable in variables.items():
            if is_large and variable.ndim >= 4 and store.format.startswith("NETCDF4"):
                lazy = indexing.LazilyIndexedArray(_StoredArray(source, name, variable))
                variable.data = indexing.CopyOnWriteArray(lazy)  # type: ignore[arg-type]
            else:
                variable.load()
    stored = xr.Dataset(variables, attrs=attributes)
    results = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)
    results.encoding["source"] = str(source.path)
    return results if is_large else results.load()


def read_results(path: Path, *, with_history: bool = False) -> tuple[xr.Dataset, xr.Dataset]:
    """The results, which are lazy if large, and the history, which is empty unless asked for."""
    with path.open("rb") as file:
        source = _Source(path.absolute(), _identity(file))
    has_checksum = verify_checksum(path)
    history = xr.Dataset()
    try:
        results = _dataset(source)
        if with_history:
            history = xr.load_dataset(
                path, group="history", decode_times=False, decode_timedelta=False
            )
    except InputError:
        raise
    except HDF5_ERRORS as error:
        source.open().close()
        raise unreadable(path, error, has_checksum=has_checksum) from error
    source.open().close()  # so all that was read came from one file
    return results, history
