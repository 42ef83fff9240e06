"""Finds the metrics of the study behind a set of results, so that they can be measured again."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from mse.batch.folder import MANIFEST, RunFolder
from mse.batch.measured import load_measured
from mse.common.errors import InputError, warn
from mse.loop.guards import same_directory
from mse.performance.metric import Measure, Metric, read_measures
from mse.study.document import read_toml
from mse.study.plugin_files import PluginFile
from mse.study.registry import Definition, Registry

# The metrics of this process's runs, some of which may exist only as Python objects.
_remembered: dict[tuple[str, ...], Mapping[str, Measure]] = {}


def _memory_key(results: xr.Dataset) -> tuple[str, ...]:
    """Return a key that is equal for results whose metrics have the same settings and code."""
    return tuple(str(results.attrs.get(name)) for name in ("metrics", "plugin_hashes"))


def remember_metrics(results: xr.Dataset, measures: Mapping[str, Measure]) -> None:
    """Keep a run's metrics for `measures_of`, so that users need not pass their plugins again."""
    _remembered[_memory_key(results)] = measures


def first_measured_year(results: xr.Dataset) -> int:
    """Return the first year after the burn-in."""
    return int(results.attrs["metrics_from"])


def measures_of(results: xr.Dataset, plugins: Iterable[Definition] = ()) -> Mapping[str, Measure]:
    """Return the study's metrics with their settings, by the study's name for each.

    They are those remembered from a run in this process, unless `plugins` are given. Otherwise
    they are built again from the results' attributes.
    """
    if "metrics" not in results.attrs:
        raise InputError("these results have lost the attributes that mse.run gave them")
    plugins = list(plugins)
    measures = None if plugins else _remembered.get(_memory_key(results))
    if measures is None:
        measures = _rebuild_measures(results, plugins)
    labels = {str(name): variable.attrs.get("label", "") for name, variable in results.items()}
    return {name: measure.labelled(labels) for name, measure in measures.items()}


def metrics_without_code(metric_tables: Mapping[str, Any], registry: Registry) -> list[str]:
    """Return the study's names for those of its metrics whose plugin the registry lacks."""
    known = registry.names("metric")
    return [name for name, table in metric_tables.items() if table["name"] not in known]


def _rebuild_measures(results: xr.Dataset, plugins: list[Definition]) -> dict[str, Measure]:
    """Build each metric from its settings, which the results store.

    Its code comes from `plugins` or an installed package, or else from the run folder's plugin
    files. If there is no code, the values that the run measured stand in for it.
    """
    metric_tables = json.loads(results.attrs["metrics"])
    registry = Registry(plugins)
    stand_ins: dict[str, Metric] = {}
    if metrics_without_code(metric_tables, registry) and (folder := _run_folder_of(results)):
        registry = Registry([*plugins, *_stored_plugins(folder)])
        if metrics_without_code(metric_tables, registry):
            stand_ins = load_measured(folder, results)

    without_code = metrics_without_code(metric_tables, registry)
    measures: dict[str, Measure] = {}
    for name, table in metric_tables.items():
        if name not in without_code:
            measures |= read_measures({name: table}, registry.build)
        elif name in stand_ins:
            measures |= _measure_with(stand_ins[name], name, table)
        else:
            raise InputError(
                f"unknown metric {table['name']!r}: neither its code nor its values are stored "
                "with these results; from Python, pass it as one of the `plugins`"
            )
    return measures


def _measure_with(metric: Metric, name: str, table: Mapping[str, Any]) -> dict[str, Measure]:
    """Read one metric's table, with `metric` in the place of the plugin that the table names."""
    return read_measures({name: table}, lambda *_: metric)


def _run_folder_of(results: xr.Dataset) -> Path | None:
    """Return the run folder from which the results were read, if they came from one."""
    if "source" not in results.encoding:
        return None
    folder = Path(results.encoding["source"]).parent
    return folder if (folder / MANIFEST).exists() else None


@same_directory()
def _stored_plugins(folder: Path) -> list[Definition]:
    """Load the plugin files of a run folder, unless it no longer holds the code that was run."""
    changed = [name for name in RunFolder(folder).changed_since_run() if name != "study.toml"]
    if changed:
        warn(f"{folder}: {', '.join(changed)} changed after the run, so its plugins are not used")
        return []
    paths = [folder / name for name in read_toml(folder / "study.toml").get("plugins", [])]
    files = PluginFile.read_all([path for path in paths if path.exists()])
    return [definition for file in files for definition in file.definitions()]
