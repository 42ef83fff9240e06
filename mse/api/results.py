"""The public functions that open a run, and measure or compare its results."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.api.run_metrics import first_measured_year, measures_of
from mse.batch.folder import RunFolder
from mse.batch.netcdf import trial_keys
from mse.batch.reading import read_results
from mse.batch.status import read_status
from mse.batch.units import DamagedError
from mse.common.errors import InputError, unknown, warn
from mse.performance.calibration import error_table
from mse.performance.comparison import compare_all, design_of
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year
from mse.study.registry import Definition


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """Return the stored results of a run, as `mse.run` returned them.

        results = mse.open_run("runs/tanner")
        print(results["tac"].mean(["replicate", "year"]))

    The file is not held open. Large results are read lazily, and raise `InputError` if the file has
    since been replaced. If a later run in the folder is unfinished, it gives a `StudyWarning`.

    Args:
        path: A run folder, or a results.nc.

    Returns:
        The results by scenario, strategy, replicate and year.

    Raises:
        InputError: The folder holds no run, the run is unfinished, or the file is damaged or cannot
            be read.
    """
    file, plan = Path(path), None
    if not file.is_file():
        plan = RunFolder(file).manifest()["plan"]  # this refuses what is not a run folder
        file = file / "results.nc"
        if not file.exists():
            raise InputError(f"{path}: this run has not finished; see `mse status`")
    try:
        results = read_results(file)
        if plan and not _are_of_plan(results, file, plan):
            warn(
                f"{path}: these are the results of an earlier run, with "
                f"{results.sizes['replicate']:,} replicates. A later run in this folder has not "
                "finished; see `mse status`"
            )
        return results
    except DamagedError:
        raise InputError(
            f"{file}: this is not a readable results file. If a run wrote it, it is damaged; "
            "run the study again to redo its work"
        ) from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror or error}") from None


def _are_of_plan(results: xr.Dataset, file: Path, plan: Mapping[str, Any]) -> bool:
    """Whether the results are of the study that was last started in their folder."""
    stored = trial_keys(file)
    if stored is None:
        return True
    planned = {key for _scenario, _strategy, key in plan["trials"]}
    return stored == planned and results.sizes["replicate"] == plan["replicates"]


def status(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Say how far a run has come. It may still be going.

    Args:
        path: A run folder.

    Returns:
        A row for each scenario and strategy. The columns count the replicates `done`, `missing` and
        `failed`, the `seconds` of work, and events such as `failed_fits`. Those done include those
        that failed.

    Raises:
        InputError: The folder holds no run.
        FileNotFoundError: A run keeps changing the folder while it is read; try again.
    """
    return read_status(RunFolder(Path(path)))


def performance_table(
    results: xr.Dataset, *, by_year: bool = False, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """Measure the study's metrics, for each scenario and strategy.

        table = mse.performance_table(mse.open_run("runs/tanner"))
        print(table[table.metric == "mean_tac"])

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it.
        by_year: Whether to give each metric for each single year, in a further column `year`.
        plugins: The code of metrics that an earlier process gave to `mse.run` as Python objects.
            Without it, they have only the values that the run measured, over its own years and
            replicates. A metric from a plugin file is loaded from the run folder.

    Returns:
        A row for each scenario, strategy and metric. The columns are those of metrics.csv:
        scenario, strategy, metric, value, se (the standard error) and unit.

    Raises:
        InputError: A metric's code and values are both missing, or the results have lost their
            attributes.
    """
    measures = measures_of(results, plugins)
    if by_year:
        return measure_by_year(results, measures)
    return measure_all(results, measures, first_measured_year(results))


def compare(
    results: xr.Dataset, *, baseline: str | None = None, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """Compare the strategies with a baseline, with the metrics' limits, and across scenarios.

        table = mse.compare(results, baseline="ramp")
        print(table[table.statistic == "difference"])

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it.
        baseline: The strategy from which the others' differences are taken; by default, the
            study's.
        plugins: The code of metrics, as in `mse.performance_table`.

    Returns:
        The rows of comparison.csv, with the columns scenario, strategy, metric, statistic, value,
        se and unit. The `statistic` says what a row holds: weighted_mean, worst, regret,
        difference, replicates_needed or passes. The scenario "(all)" holds those across scenarios.

    Raises:
        InputError: The baseline is unknown, or a metric's code and values are both missing.
    """
    measures = measures_of(results, plugins)
    estimates: dict[tuple[str, str, str], Estimate] = {}  # measure_all fills it
    metrics = measure_all(results, measures, first_measured_year(results), estimates)
    strategies = metrics["strategy"].unique().tolist()
    if baseline is not None and baseline not in strategies:
        raise InputError(f"baseline: {unknown('strategy', baseline, strategies)}")
    design = design_of(results)
    if baseline:
        design = design._replace(baseline=baseline)
    replicates = results.sizes.get("replicate", 1)
    return compare_all(metrics, estimates, measures, design, replicates)


def calibrate(
    run: str | os.PathLike[str] | xr.Dataset,
    *,
    scenario: str | None = None,
    strategies: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Measure the bias, sd, autocorrelation and correlations of an estimator's errors in a run.

        mse.calibrate("runs/refits").to_csv("errors.csv", index=False)

    Args:
        run: A run folder, or its results.
        scenario: The scenario to measure; by default, the first.
        strategies: The strategies to pool, as a list or as "a,b"; by default, all that did not see
            the truth.

    Returns:
        A row for each quantity that the manager saw. It holds the relative `bias`, the `sd` and the
        lag-1 `autocorrelation` of the log errors, and their correlation with those of each
        quantity. Saved as a table, this is a `calibration` for the estimator `shortcut`.

    Raises:
        InputError: The run cannot be opened, or a name is unknown. Or the strategies all saw the
            truth, mix estimators, or made too few assessments, or none in consecutive years.
    """
    if isinstance(run, xr.Dataset):
        results, place = run, "the results"
    else:
        results, place = open_run(run), str(run)
    try:
        return error_table(_part_to_calibrate(results, scenario, strategies))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _part_to_calibrate(
    results: xr.Dataset, scenario: str | None, strategies: str | Sequence[str] | None
) -> xr.Dataset:
    """Select one scenario and the strategies to pool, which must all use the same estimator."""
    known_scenarios = results["scenario"].to_numpy().tolist()
    if scenario and scenario not in known_scenarios:
        raise InputError(unknown("scenario", scenario, known_scenarios))

    known_strategies = results["strategy"].to_numpy()
    if strategies is None:
        saw_truth = results["saw_truth"].to_numpy()
        chosen = known_strategies[~saw_truth].tolist()
    elif isinstance(strategies, str):
        chosen = [name.strip() for name in strategies.split(",")]
    else:
        chosen = list(strategies)
    for name in chosen:
        if name not in known_strategies.tolist():
            raise InputError(unknown("strategy", name, known_strategies.tolist()))
    if not chosen:
        raise InputError("every strategy saw the truth; run one with the `assessment`")

    part = results.sel(scenario=scenario or known_scenarios[0], strategy=chosen)
    estimators = sorted(set(part["estimator"].to_numpy()))
    if len(estimators) > 1:
        raise InputError(
            f"it mixes the estimators {', '.join(estimators)}; choose with --strategies"
        )
    return part
