"""Opening stored results, their metrics, and the state of a run."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.batch.folder import MANIFEST, RunFolder
from mse.batch.measured import load_measured
from mse.batch.reading import read_results
from mse.batch.status import read_status
from mse.batch.units import DamagedError
from mse.common.errors import InputError, unknown, warn
from mse.loop.guards import same_directory
from mse.performance.calibration import error_table
from mse.performance.comparison import Design, compare_all
from mse.performance.metric import Measure, Metric, read_measures
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year
from mse.study.document import read_toml
from mse.study.plugin_files import PluginFile
from mse.study.registry import Definition, Registry

# The metrics of this process's runs, some of which may exist only as objects.
_remembered: dict[tuple[str, ...], Mapping[str, Measure]] = {}


def _identity(results: xr.Dataset) -> tuple[str, ...]:
    return tuple(str(results.attrs.get(name)) for name in ("metrics", "plugin_hashes"))


def remember_metrics(results: xr.Dataset, measures: Mapping[str, Measure]) -> None:
    _remembered[_identity(results)] = measures


def open_stored(
    path: str | os.PathLike[str], *, with_history: bool = False
) -> tuple[xr.Dataset, xr.Dataset]:
    """The results and their history, with any fault put as one message for the user."""
    file = Path(path)
    if not file.is_file():
        RunFolder(file).manifest()
        file = file / "results.nc"
        if not file.exists():
            raise InputError(f"{path}: this run has not finished; see `mse status`")
    try:
        return read_results(file, with_history=with_history)
    except DamagedError:
        raise InputError(
            f"{file}: this is not a readable results file. If a run wrote it, it is damaged; "
            "run the study again to redo its work"
        ) from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror or error}") from None


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """The results in a run folder, or in a results.nc. The file is not held open.

    Large results are read lazily, and raise an `InputError` if the file has since been replaced.
    """
    return open_stored(path)[0]


def performance_table(
    results: xr.Dataset, *, by_year: bool = False, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """The study's metrics, with the columns of metrics.csv, for the results or any part of them.

    A metric from a plugin file is loaded from the run folder. Pass others as `plugins`, or they
    have only the values that the run measured, over its own years and replicates.
    `by_year` gives each metric for each single year, in a further column `year`.
    """
    if by_year:
        return measure_by_year(results, measures_of(results, plugins))
    return measure_all(results, measures_of(results, plugins), int(results.attrs["metrics_from"]))


def compare(
    results: xr.Dataset, *, baseline: str | None = None, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """The rows of comparison.csv, for the results or any part of them, with any `baseline`."""
    measures, estimates = measures_of(results, plugins), dict[tuple[str, str, str], Estimate]()
    table = measure_all(results, measures, int(results.attrs["metrics_from"]), estimates)
    if baseline not in (None, *table["strategy"]):
        raise InputError(f"baseline: {unknown('strategy', baseline, table['strategy'].unique())}")
    design = design_of(results)
    design = design._replace(baseline=baseline or design.baseline)
    return compare_all(table, estimates, measures, design, results.sizes.get("replicate", 1))


def design_of(results: xr.Dataset) -> Design:
    alike = dict.fromkeys(results["scenario"].to_numpy().ravel().tolist(), 1.0)
    stored = json.loads(results.attrs.get("comparison", "{}"))
    return Design(stored.get("weights", alike), stored.get("baseline"))


def measures_of(results: xr.Dataset, plugins: Iterable[Definition]) -> Mapping[str, Measure]:
    if "metrics" not in results.attrs:
        raise InputError("these results have lost the attributes that mse.run gave them")
    plugins = list(plugins)
    measures = None if plugins else _remembered.get(_identity(results))
    if measures is None:
        measures = _stored_measures(results, plugins)
    labels = {str(name): stored.attrs.get("label", "") for name, stored in results.items()}
    return {name: measure.labelled(labels) for name, measure in measures.items()}


def _stored_measures(results: xr.Dataset, plugins: list[Definition]) -> dict[str, Measure]:
    tables = json.loads(results.attrs["metrics"])
    registry = Registry(plugins)

    def lacking() -> list[str]:
        known = registry.names("metric")
        return [name for name, table in tables.items() if table["name"] not in known]

    folder = Path(results.encoding.get("source", "")).parent
    stand_ins: dict[str, Metric] = {}
    if lacking() and "source" in results.encoding and (folder / MANIFEST).exists():
        registry = Registry([*plugins, *_stored_plugins(folder)])
        stand_ins = load_measured(folder, results) if lacking() else {}
    measures: dict[str, Measure] = {}
    for name, table in tables.items():
        if name not in lacking():
            measures |= read_measures({name: table}, registry.build)
        elif name in stand_ins:
            measures |= read_measures({name: table}, lambda *_, name=name: stand_ins[name])
        else:
            raise InputError(
                f"unknown metric {table['name']!r}: neither its code nor its values are stored "
                "with these results; from Python, pass it as one of the `plugins`"
            )
    return measures


@same_directory()
def _stored_plugins(folder: Path) -> list[Definition]:
    """Nothing, if the folder no longer holds the code that was run."""
    changed = [name for name in RunFolder(folder).changed_since_run() if name != "study.toml"]
    if changed:
        warn(f"{folder}: {', '.join(changed)} changed after the run, so its plugins are not used")
        return []
    paths = [folder / name for name in read_toml(folder / "study.toml").get("plugins", [])]
    files = PluginFile.read_all([path for path in paths if path.exists()])
    return [definition for file in files for definition in file.definitions()]


def calibrate(
    run: str | os.PathLike[str] | xr.Dataset,
    *,
    scenario: str | None = None,
    strategies: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """The bias, sd, autocorrelation and correlations of an estimator's errors in a run.

    Saved as a table, it is a `calibration` for the `shortcut`. By default it pools the strategies
    that did not see the truth, in the first scenario.
    """
    results, place = (
        (run, "the results") if isinstance(run, xr.Dataset) else (open_run(run), str(run))
    )
    known = {name: results[name].to_numpy().tolist() for name in ("scenario", "strategy")}
    chosen = strategies.split(",") if isinstance(strategies, str) else strategies
    if chosen is None:
        chosen = results["strategy"].to_numpy()[~results["saw_truth"].to_numpy()].tolist()
    for what, names in (("scenario", [scenario] if scenario else []), ("strategy", chosen)):
        if missing := [name for name in names if name not in known[what]]:
            raise InputError(f"{place}: {unknown(what, missing[0], known[what])}")
    results = results.sel(scenario=scenario or known["scenario"][0], strategy=list(chosen))
    try:
        if not chosen:
            raise InputError("every strategy saw the truth; run one with the `assessment`")
        if len(used := sorted(set(results["estimator"].to_numpy()))) > 1:
            raise InputError(f"it mixes the estimators {', '.join(used)}; choose with --strategies")
        return error_table(results)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def status(path: str | os.PathLike[str]) -> pd.DataFrame:
    """For each scenario and strategy: replicates done, missing and failed, and seconds of work."""
    return read_status(RunFolder(Path(path)))
