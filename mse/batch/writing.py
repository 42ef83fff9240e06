"""Writing results.nc, a block of replicates at a time (docs/reference/run-folder.md)."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.batch.checksum import add_checksum
from mse.batch.chunks import ChunkWriter, chunk_writer
from mse.batch.netcdf import (
    FORMAT_VERSION,
    FORMAT_WITH_HISTORIES,
    REPLICATES_IN_CHUNK,
    RESULT_DIMENSIONS,
    TRIAL_DIMENSIONS,
    open_netcdf,
    small_cache,
)
from mse.batch.said import Said
from mse.batch.units import Unit
from mse.common.arrays import Array
from mse.interfaces.variables import Variable
from mse.loop.remarks import REASON


@dataclass(frozen=True)
class Layout:
    """All that results.nc holds, apart from the results of the replicates."""

    scenarios: Sequence[str]
    strategies: Sequence[str]
    replicates: int
    years: range
    keys: Mapping[tuple[str, str], str]  # of each trial's stored work, by scenario and strategy
    variables: Mapping[str, Variable]
    estimators: Sequence[str]  # by strategy
    saw_truth: Sequence[bool]  # by strategy
    swept: Mapping[str, Sequence[Any]]  # by setting: its value in each strategy
    attributes: Mapping[str, Any]
    history: Mapping[str, Mapping[str, Mapping[int, float]]]  # by scenario, variable and year
    generation: str  # the run folder's mark of its latest overwrite
    said: Said  # the rules' notes and reasons


class Block(NamedTuple):
    """Some replicates of one trial, of which the first starts a chunk of the file."""

    scenario: str
    strategy: str
    unit: Unit


class _Failure(NamedTuple):
    """A failed replicate: its positions in the file, from 0, and why it failed."""

    scenario: int
    strategy: int
    replicate: int
    message: str


def write_results(path: Path, layout: Layout, blocks: Iterable[Block]) -> None:
    """Write a results file at `path`. The `blocks` must cover every replicate of the `layout`."""
    _create_file(path, layout)
    scenario_position = {name: index for index, name in enumerate(layout.scenarios)}
    strategy_position = {name: index for index, name in enumerate(layout.strategies)}
    seconds = np.zeros((len(layout.scenarios), len(layout.strategies), layout.replicates), "f4")
    failures: list[_Failure] = []
    with chunk_writer(path) as writer:
        for block in blocks:
            scenario = scenario_position[block.scenario]
            strategy = strategy_position[block.strategy]
            unit = block.unit
            _write_unit(writer, layout, (scenario, strategy), unit)
            seconds[scenario, strategy, unit.replicates.start : unit.replicates.stop] = unit.seconds
            for replicate, message in unit.errors.items():
                failures.append(_Failure(scenario, strategy, replicate, message))
    with open_netcdf(path, "a") as file:
        work = file.createGroup("work")
        _write_work(work, layout, seconds)
        _write_failures(work, failures)
    add_checksum(path)


def _create_file(path: Path, layout: Layout) -> None:
    """Write the attributes, the coordinates and the history, and leave the results empty."""
    version = FORMAT_WITH_HISTORIES if layout.attributes["histories"] > 1 else FORMAT_VERSION
    with small_cache(), open_netcdf(path, "w") as file:
        file.setncatts({"format_version": np.int32(version), **layout.attributes})
        _add_coordinate(file, "scenario", layout.scenarios, "Scenario")
        _add_coordinate(file, "strategy", layout.strategies, "Strategy")
        _add_coordinate(file, "replicate", range(1, layout.replicates + 1), "Replicate")
        _add_coordinate(file, "year", layout.years, "Model year", unit="year")
        _describe_strategies(file, layout)
        for variable in layout.variables.values():
            _add_empty_variable(file, variable, layout)
        _add_remarks(file, layout)
        _write_history(file.createGroup("history"), layout)


def _add_coordinate(
    group: Any,
    name: str,
    values: Sequence[Any],
    long_name: str,
    *,
    unit: str = "1",
    along: str | None = None,
) -> None:
    """Store `values` as the labels of a new dimension `name`, or `along` one that exists."""
    if along is None:
        group.createDimension(name, len(values))
    dimension = along or name
    if isinstance(values[0], str):
        stored = group.createVariable(name, str, dimension)
        stored[:] = np.array(values, object)
    else:
        stored = group.createVariable(
            name, "f8" if isinstance(values[0], float) else "i4", dimension
        )
        stored[:] = np.array(values)
    stored.setncatts({"units": unit, "long_name": long_name})


def _describe_strategies(file: Any, layout: Layout) -> None:
    """Store each strategy's estimator, whether that saw the truth, and its swept settings."""
    _add_coordinate(
        file, "estimator", layout.estimators, "The strategy's estimator", along="strategy"
    )
    saw_truth = file.createVariable("saw_truth", "int8", "strategy")
    saw_truth.setncatts({"units": "1", "long_name": "Its estimator saw the truth", "dtype": "bool"})
    saw_truth[:] = layout.saw_truth
    for name, values in layout.swept.items():
        long_name = "A swept setting; NaN or empty where it is not swept"
        _add_coordinate(file, name, values, long_name, along="strategy")
    file.setncattr("coordinates", " ".join(["estimator", "saw_truth", *layout.swept]))


def _add_empty_variable(file: Any, variable: Variable, layout: Layout, dtype: str = "") -> None:
    """Declare one of the results' variables, with any further dimensions that it needs."""
    for axis, labels in variable.axes.items():
        if axis not in file.dimensions:
            _add_coordinate(file, axis, labels, axis.replace("_", " "))
    # With further dimensions, one replicate is large enough to make a chunk.
    replicates_in_chunk = min(layout.replicates, 1 if variable.axes else REPLICATES_IN_CHUNK)
    dtype = dtype or variable.dtype
    stored = file.createVariable(
        variable.name,
        dtype,
        (*RESULT_DIMENSIONS, *variable.axes),
        compression="zlib",
        complevel=1,
        shuffle=True,
        chunksizes=(1, 1, replicates_in_chunk, len(layout.years), *variable.shape),
        fill_value=np.nan if dtype == "float64" else False,
    )
    stored.setncatts({"units": variable.unit, "long_name": variable.long_name})
    if variable.label:
        stored.label = variable.label
    if variable.role:
        stored.role = variable.role
    if variable.describes != "this_year":
        stored.describes = variable.describes
    if variable.flag:
        stored.setncattr("dtype", "bool")  # xarray then opens it as true and false
    if variable.codes:
        stored.flag_values = np.arange(len(variable.codes), dtype="int8")
        stored.flag_meanings = " ".join(variable.codes)


def _add_remarks(file: Any, layout: Layout) -> None:
    """Declare the rules' notes, and their reason with the words of each of its codes."""
    for name in layout.said.notes:
        _add_empty_variable(file, Variable(name, "1", "A note of the rule's own"), layout)
    if layout.said.reasons:
        about = Variable(REASON, "1", "The rule's reason, as a position in the attribute words")
        _add_empty_variable(file, about, layout, dtype="int32")
        file[REASON].words = json.dumps([words.decode() for words in layout.said.reasons])


def _write_history(group: Any, layout: Layout) -> None:
    """Store each variable's historical years by scenario, with NaN where there is no value."""
    histories = [layout.history[scenario] for scenario in layout.scenarios]
    all_series = [series for history in histories for series in history.values()]
    years = sorted({year for series in all_series for year in series})
    if not years:
        return
    _add_coordinate(group, "history_year", years, "Model year", unit="year")
    for name, variable in layout.variables.items():
        if any(name in history for history in histories):
            stored = group.createVariable(name, "f8", ("scenario", "history_year"))
            stored.setncatts({"units": variable.unit, "long_name": variable.long_name})
            by_scenario = [history.get(name, {}) for history in histories]
            stored[:] = [[series.get(year, np.nan) for year in years] for series in by_scenario]


def _write_unit(writer: ChunkWriter, layout: Layout, trial: tuple[int, int], unit: Unit) -> None:
    """Write a unit's arrays. `trial` holds the positions of its scenario and its strategy."""
    for name, variable in layout.variables.items():
        if name in unit.arrays:
            writer.write(name, trial, unit.replicates.start, unit.arrays[name])
        elif variable.dtype == "int8":
            # A float that this trial lacks reads as NaN unwritten, but a flag or code has no NaN.
            zeros = np.zeros((len(unit.replicates), len(layout.years), *variable.shape))
            writer.write(name, trial, unit.replicates.start, zeros)
    for name in unit.arrays.keys() & layout.said.notes:
        writer.write(name, trial, unit.replicates.start, unit.arrays[name])
    if layout.said.reasons:
        no_reasons = np.zeros((len(unit.replicates), len(layout.years)), "S1")
        codes = np.searchsorted(layout.said.reasons, unit.arrays.get(REASON, no_reasons))
        writer.write(REASON, trial, unit.replicates.start, codes)


def _write_work(group: Any, layout: Layout, seconds: Array) -> None:
    """Store the generation and keys by which a later run reuses these results, and their times."""
    if layout.generation:
        group.generation = layout.generation
    keys = [
        [layout.keys[scenario, strategy] for strategy in layout.strategies]
        for scenario in layout.scenarios
    ]
    long_name = "Digest of the settings that decided the numbers"
    _add_array(group, "key", TRIAL_DIMENSIONS, np.array(keys, object), long_name)
    _add_array(group, "seconds", (*TRIAL_DIMENSIONS, "replicate"), seconds, "Time spent", unit="s")


def _write_failures(group: Any, failures: Sequence[_Failure]) -> None:
    """Store a table with a row for each failed replicate."""
    group.createDimension("failure", len(failures))
    for axis in ("scenario", "strategy", "replicate"):
        positions = np.array([getattr(failure, axis) for failure in failures], "i4")
        long_name = f"Position of the {axis}, from 0"
        _add_array(group, f"error_{axis}", ("failure",), positions, long_name)
    messages = np.array([failure.message for failure in failures], object)
    _add_array(group, "error", ("failure",), messages, "Why the replicate failed")


def _add_array(
    group: Any,
    name: str,
    dimensions: tuple[str, ...],
    values: Array,
    long_name: str,
    *,
    unit: str = "1",
) -> None:
    """Store a small array, uncompressed. An array of Python objects is stored as text."""
    stored_type = str if values.dtype == object else values.dtype
    stored = group.createVariable(name, stored_type, dimensions)
    stored.setncatts({"units": unit, "long_name": long_name})
    if len(values):
        stored[:] = values
