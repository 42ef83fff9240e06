"""results.nc: written and read a block of replicates at a time (docs/run-folder.md)."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# HDF5 reads this as it starts. Its locks fail on some file systems, and we need none, because a
# results file is never changed once it has its name.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import netCDF4
import numpy as np

from mse.batch.checksum import add_checksum, verify_checksum
from mse.batch.chunks import chunk_writer
from mse.batch.units import DamagedError, Unit
from mse.common.arrays import Array
from mse.common.errors import InputError, RunError
from mse.interfaces.variables import Variable

FORMAT_VERSION = 1
BLOCK = 100  # replicates to a chunk
_TRIAL = ("scenario", "strategy")
HDF5_ERRORS = (OSError, RuntimeError, LookupError, ValueError, AttributeError, TypeError)
HDF5_LOCK_ADVICE = (
    "if this file system cannot lock, set HDF5_USE_FILE_LOCKING=FALSE before Python starts"
)


def unreadable(path: Path, error: Exception, *, has_checksum: bool) -> Exception:
    """What to raise when HDF5 fails on a file. One that passed its checksum is not to blame."""
    if has_checksum:
        return RunError(f"{path}: it is whole, but cannot be read ({error}); {HDF5_LOCK_ADVICE}")
    return DamagedError(path)


def can_write(path: Path) -> bool:
    """It cannot where locks fail, if netCDF4 was imported too early to be told to do without."""
    try:
        netCDF4.Dataset(path, "w").close()
    except OSError:
        return False
    return True


def check_format(version: object, place: Path) -> None:
    if not isinstance(version, int | np.integer):
        raise InputError(f"{place}: this was not written by mse run; it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place}: it has format version {version}, but this release reads only up to "
            f"{FORMAT_VERSION}; upgrade fishery-mse"
        )


@contextmanager
def small_cache() -> Iterator[None]:
    """Chunks are used once, and by default each of dozens of variables would keep 16 MB or more."""
    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1024)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)


@dataclass(frozen=True)
class Layout:
    scenarios: Sequence[str]
    strategies: Sequence[str]
    replicates: int
    years: range
    keys: Mapping[tuple[str, str], str]
    variables: Mapping[str, Variable]
    estimators: Sequence[str]
    saw_truth: Sequence[bool]
    swept: Mapping[str, Sequence[Any]]  # by setting: its value in each strategy
    attributes: Mapping[str, Any]
    history: Mapping[str, Mapping[str, Mapping[int, float]]]  # by scenario, variable and year
    generation: str


def _labels(
    file: Any, name: str, dimension: str, values: Sequence[Any], long_name: str, unit: str = "1"
) -> Any:
    if dimension not in file.dimensions:
        file.createDimension(dimension, len(values))
    text = isinstance(values[0], str)
    variable = file.createVariable(
        name, str if text else "f8" if isinstance(values[0], float) else "i4", dimension
    )
    variable[:] = np.array(values, object if text else None)
    variable.setncatts({"units": unit, "long_name": long_name})
    return variable


def _create(file: Any, about: Variable, layout: Layout) -> None:
    for axis, labels in about.axes.items():
        if axis not in file.dimensions:
            _labels(file, axis, axis, labels, axis.replace("_", " "))
    rows = min(layout.replicates, 1 if about.axes else BLOCK)
    variable = file.createVariable(
        about.name,
        about.dtype,
        (*_TRIAL, "replicate", "year", *about.axes),
        compression="zlib",
        complevel=1,
        shuffle=True,
        chunksizes=(1, 1, rows, len(layout.years), *about.shape),
        fill_value=False if about.dtype == "int8" else np.nan,
    )
    variable.setncatts({"units": about.unit, "long_name": about.long_name})
    if about.label:
        variable.label = about.label
    if about.role:
        variable.role = about.role
    if about.describes != "this_year":
        variable.describes = about.describes
    if about.flag:
        variable.setncattr("dtype", "bool")  # xarray then opens it as true and false
    if about.codes:
        variable.flag_values = np.arange(len(about.codes), dtype="int8")
        variable.flag_meanings = " ".join(about.codes)


def write_results(
    path: Path, layout: Layout, blocks: Iterable[tuple[tuple[str, str], Unit]]
) -> None:
    with small_cache(), netCDF4.Dataset(path, "w") as file:
        file.setncatts({"format_version": np.int32(FORMAT_VERSION), **layout.attributes})
        _labels(file, "scenario", "scenario", layout.scenarios, "Scenario")
        _labels(file, "strategy", "strategy", layout.strategies, "Strategy")
        _labels(file, "replicate", "replicate", range(1, layout.replicates + 1), "Replicate")
        _labels(file, "year", "year", layout.years, "Model year", "year")
        _labels(file, "estimator", "strategy", layout.estimators, "The strategy's estimator")
        saw_truth = file.createVariable("saw_truth", "int8", "strategy")
        saw_truth.setncatts(
            {"units": "1", "long_name": "Its estimator saw the truth", "dtype": "bool"}
        )
        saw_truth[:] = layout.saw_truth
        for name, values in layout.swept.items():
            _labels(
                file,
                name,
                "strategy",
                values,
                "A swept setting; NaN or empty where it is not swept",
            )
        file.setncattr("coordinates", " ".join(["estimator", "saw_truth", *layout.swept]))
        for about in layout.variables.values():
            _create(file, about, layout)
        _write_history(file.createGroup("history"), layout)
    scenarios, strategies = (
        {name: at for at, name in enumerate(names)}
        for names in (layout.scenarios, layout.strategies)
    )
    seconds = np.zeros((len(scenarios), len(strategies), layout.replicates), "f4")
    errors: list[tuple[int, int, int, str]] = []
    with chunk_writer(path) as chunks:
        for (scenario, strategy), unit in blocks:
            trial, span = (scenarios[scenario], strategies[strategy]), unit.replicates
            for name, about in layout.variables.items():
                if name in unit.arrays:
                    chunks.write(name, trial, span.start, unit.arrays[name])
                elif about.dtype == "int8":  # a float that is never written reads as NaN
                    chunks.write(
                        name,
                        trial,
                        span.start,
                        np.zeros((len(span), len(layout.years), *about.shape)),
                    )
            seconds[*trial, span.start : span.stop] = unit.seconds
            errors += [(*trial, *error) for error in unit.errors.items()]
    with netCDF4.Dataset(path, "a") as file:
        _write_work(file.createGroup("work"), layout, seconds, errors)
    add_checksum(path)


def _write_work(
    group: Any, layout: Layout, seconds: Array, errors: list[tuple[int, int, int, str]]
) -> None:
    """What a later run needs in order to reuse these results."""
    keys = [
        [layout.keys[scenario, own] for own in layout.strategies] for scenario in layout.scenarios
    ]
    if layout.generation:
        group.generation = layout.generation
    group.createDimension("failure", len(errors))
    columns = list(zip(*errors, strict=True)) or [()] * 4
    for name, dimensions, kind, values, unit, long_name in (
        ("key", _TRIAL, str, keys, "1", "Digest of the settings that decided the numbers"),
        ("seconds", (*_TRIAL, "replicate"), "f4", seconds, "s", "Time spent"),
        ("error_scenario", "failure", "i4", columns[0], "1", "Position of the scenario, from 0"),
        ("error_strategy", "failure", "i4", columns[1], "1", "Position of the strategy, from 0"),
        ("error_replicate", "failure", "i4", columns[2], "1", "Position of the replicate, from 0"),
        ("error", "failure", str, columns[3], "1", "Why the replicate failed"),
    ):
        variable = group.createVariable(name, kind, dimensions)
        variable.setncatts({"units": unit, "long_name": long_name})
        if len(values):
            variable[:] = np.array(values, object if kind is str else kind)


def _write_history(group: Any, layout: Layout) -> None:
    known = [series for own in layout.history.values() for series in own.values()]
    if not (years := sorted({year for series in known for year in series})):
        return
    _labels(group, "history_year", "history_year", years, "Model year", "year")
    for name, about in layout.variables.items():
        if any(name in own for own in layout.history.values()):
            variable = group.createVariable(name, "f8", ("scenario", "history_year"))
            variable.setncatts({"units": about.unit, "long_name": about.long_name})
            by_scenario = [layout.history[scenario].get(name, {}) for scenario in layout.scenarios]
            variable[:] = [[own.get(year, np.nan) for year in years] for own in by_scenario]


class ResultsFile:
    """An open results.nc, as a store of finished work."""

    def __init__(self, path: Path, generation: str) -> None:
        self.path = path
        self.has_checksum = verify_checksum(path)
        try:
            with small_cache():
                self._file: Any = netCDF4.Dataset(path)
        except (FileNotFoundError, PermissionError):
            raise
        except HDF5_ERRORS as error:
            raise unreadable(path, error, has_checksum=self.has_checksum) from error
        try:
            check_format(getattr(self._file, "format_version", FORMAT_VERSION), path)
            self._file.set_auto_maskandscale(False)
            work = self._file["work"]
            self.replicates = range(len(self._file.dimensions["replicate"]))
            self.places = {key: place for place, key in np.ndenumerate(work["key"][:])}
            self._errors: dict[tuple[int, ...], dict[int, str]] = {}
            columns = [
                work[name][:].tolist()
                for name in ("error_scenario", "error_strategy", "error_replicate", "error")
            ]
            for scenario, strategy, replicate, cause in zip(*columns, strict=True):
                self._errors.setdefault((scenario, strategy), {})[replicate] = cause
        except HDF5_ERRORS as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise DamagedError(path) from error
        if generation and getattr(work, "generation", "") != generation:
            self.close()
            raise DamagedError(path)

    def attribute(self, name: str) -> Any:
        return getattr(self._file, name, None)

    def read(self, key: str, replicates: range, names: Iterable[str] | None = None) -> Unit:
        place = self.places[key]
        where = (*place, slice(replicates.start, replicates.stop))
        stored = {name: own for name, own in self._file.variables.items() if own.ndim >= 4}
        try:
            arrays = {
                name: stored[name][where]
                for name in (stored if names is None else names)
                if name in stored
            }
            seconds = self._file["work"]["seconds"][where].astype(float)
        except (OSError, RuntimeError) as error:
            raise DamagedError(self.path) from error
        errors = {
            at: error for at, error in self._errors.get(place, {}).items() if at in replicates
        }
        return Unit(key, replicates, arrays, errors, seconds)

    def close(self) -> None:
        self._file.close()
