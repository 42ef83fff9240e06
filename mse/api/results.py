"""Opening stored results, their metrics, and the state of a run."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.batch.checksum import verify_checksum
from mse.batch.folder import MANIFEST, RunFolder
from mse.batch.netcdf import check_format, small_cache
from mse.batch.status import read_status
from mse.batch.units import DamagedError
from mse.errors import InputError, unknown
from mse.performance.calibration import error_table
from mse.performance.comparison import Design, compare_all
from mse.performance.metric import Measure, read_measures
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year
from mse.plugin_files import PluginFile
from mse.registry import Definition, Registry
from mse.study.document import read_toml

_LOADED_WHOLE_BYTES = 200_000_000
# The metrics of this process's runs, some of which may exist only as objects.
_remembered: dict[tuple[str, ...], Mapping[str, Measure]] = {}


def _identity(results: xr.Dataset) -> tuple[str, ...]:
    return tuple(str(results.attrs.get(name)) for name in ("metrics", "plugin_hashes"))


def remember_metrics(results: xr.Dataset, measures: Mapping[str, Measure]) -> None:
    _remembered[_identity(results)] = measures


def open_results(path: Path) -> xr.Dataset:
    try:
        verify_checksum(path)
        with small_cache():
            results = xr.open_dataset(
                path, engine="netcdf4", cache=False, decode_times=False, decode_timedelta=False
            )
    except DamagedError:
        raise InputError(
            f"{path}: this file is damaged; run the study again to redo its work"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: this is not a readable results file ({error})") from None
    try:
        check_format(results.attrs.get("format_version"), path)
    except InputError:
        results.close()
        raise
    return results


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """The results in a run folder, or in a results.nc. Large ones are read lazily."""
    file = Path(path)
    if not file.is_file():
        RunFolder(file).manifest()
        file = file / "results.nc"
        if not file.exists():
            raise InputError(f"{path}: this run has not finished; see `mse status`")
    results = open_results(file)
    if results.nbytes <= _LOADED_WHOLE_BYTES:
        with results:
            results.load()
    return results


def performance_table(
    results: xr.Dataset, *, by_year: bool = False, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """The study's metrics, with the columns of metrics.csv, for the results or any part of them.

    A metric from a plugin file is loaded from the run folder; pass others as `plugins`.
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
        tables = json.loads(results.attrs["metrics"])
        registry = Registry(plugins)
        if not {table["name"] for table in tables.values()} <= set(registry.names("metric")):
            registry = Registry([*plugins, *_stored_plugins(results)])
        measures = read_measures(tables, registry.build)
    labels = {str(name): stored.attrs.get("label", "") for name, stored in results.items()}
    return {name: measure.labelled(labels) for name, measure in measures.items()}


def _stored_plugins(results: xr.Dataset) -> list[Definition]:
    folder = Path(results.encoding.get("source", "")).parent
    if "source" not in results.encoding or not (folder / MANIFEST).exists():
        return []
    files = [
        PluginFile.read(folder / name)
        for name in read_toml(folder / "study.toml").get("plugins", [])
    ]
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
