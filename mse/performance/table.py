"""From results to the table of metrics, reading one block of replicates at a time."""

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array, read_only
from mse.common.errors import InputError, StudyWarning
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.guards import raise_if_out_of_memory, same_directory
from mse.loop.trial import of_draw
from mse.performance.metric import Measure
from mse.performance.recalled import Recall, RecalledMetric, describe, recalled
from mse.performance.summaries import UNKNOWN, Estimate, Pool, Whole

COLUMNS = ["scenario", "strategy", "metric", "value", "se", "unit"]
_AnyPool = Pool | Whole | Recall
_VALUES_AT_ONCE = 200_000  # of each variable
_NOT_RECALLED = (
    "these metrics are NaN, because their code is not at hand and the run measured them only over "
    "its own years and replicates; from Python, pass them as `plugins`"
)


def measure_all(
    results: xr.Dataset,
    measures: Mapping[str, Measure],
    first_year: int,
    estimates: dict[tuple[str, str, str], Estimate] | None = None,
) -> pd.DataFrame:
    """`first_year` ends the burn-in. A replicate that failed is left out whole, and counted.

    The frame's `attrs["errors"]` holds the first error of each metric that raised one. If
    `estimates` is given it is filled, for comparisons, by scenario, strategy and metric.
    """
    for dimension in ("scenario", "strategy", "replicate", "year"):
        if dimension not in results.dims:
            results = results.expand_dims(dimension)
    windows = _windows(results, measures, first_year)
    rows: list[tuple[Any, ...]] = []
    errors = {
        name: measure.metric.stored_error
        for name, measure in measures.items()
        if isinstance(measure.metric, RecalledMetric) and measure.metric.stored_error
    }
    notes: dict[str, dict[str, None]] = defaultdict(dict)
    for at, scenario in enumerate(results["scenario"].to_numpy().tolist()):
        for own, strategy in enumerate(results["strategy"].to_numpy().tolist()):
            pools, failures = _gather(
                results, {"scenario": at, "strategy": own}, measures, windows, errors
            )
            failed = failures["failed_replicates"]
            if failed.any():
                notes["metrics leave out failed replicates"][
                    f"{strategy} ({failed.sum()} of {len(failed)})"
                ] = None
            for name, measure in measures.items():
                pool, found = pools[name], None
                if name not in errors:
                    with _noting(errors, name, measure):
                        found = pool.result()
                is_unknown = found is None and not pool.is_empty
                found = found or UNKNOWN
                value, error = found.value, found.se
                if estimates is not None:
                    estimates[scenario, strategy, name] = _aligned(found, pool, failed)
                if is_unknown and name not in errors:
                    notes[_NOT_RECALLED][name] = None
                elif np.isnan(value) and name not in errors and not failed.all():
                    notes[_why_missing(pool, windows[name], first_year)][
                        f"{name} ({strategy})" if windows[name].any() else name
                    ] = None
                rows.append((scenario, strategy, name, value, error, _unit(measure, results)))
            for name, counts in failures.items():
                error = np.sqrt(len(counts)) * counts.std(ddof=1) if len(counts) > 1 else np.nan
                rows.append((scenario, strategy, name, float(counts.sum()), error, "count"))
    for note, names in notes.items():
        warnings.warn(f"{note}: {', '.join(names)}", StudyWarning, stacklevel=3)
    for name, cause in errors.items():
        warnings.warn(f"the metric {name!r} is NaN: {cause}", StudyWarning, stacklevel=3)
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["errors"] = errors
    return table


def _windows(
    results: xr.Dataset, measures: Mapping[str, Measure], first_year: int
) -> dict[str, Array]:
    """For each metric, a mask of the years that it covers."""
    years = results["year"].to_numpy()
    windows = {}
    for name, measure in measures.items():
        first, last = measure.display.years or (first_year, np.inf)
        windows[name] = ((years >= first) | measure.metric.from_start) & (years <= last)
        if measure.metric.from_start and years[0] != results.attrs.get("first_year", years[0]):
            raise InputError(f"{name} counts from the first projected year, so keep that year")
        # "By 2050" must not quietly mean "by the end of a shorter run".
        if measure.metric.from_start and measure.display.years and last > years[-1]:
            windows[name][:] = False
    return windows


def input_digests(
    results: xr.Dataset, measures: Mapping[str, Measure]
) -> dict[tuple[str, str, str], str]:
    """By scenario, strategy and metric: the digest under which a stand-in will seek its value."""
    stand_ins = {
        name: replace(measure, metric=recalled(describe(measure.metric)))
        for name, measure in measures.items()
    }
    windows = _windows(results, measures, int(results.attrs["metrics_from"]))
    digests = {}
    for row, scenario in enumerate(results["scenario"].to_numpy().tolist()):
        for column, strategy in enumerate(results["strategy"].to_numpy().tolist()):
            trial = {"scenario": row, "strategy": column}
            for name, pool in _gather(results, trial, stand_ins, windows, {})[0].items():
                if isinstance(pool, Recall) and not pool.is_empty:
                    digests[scenario, strategy, name] = pool.digest
    return digests


def measure_by_year(results: xr.Dataset, measures: Mapping[str, Measure]) -> pd.DataFrame:
    """Each metric over each single year, in the columns of metrics.csv and `year`."""
    refuse_recalled(measures, "single years")
    years = np.atleast_1d(results["year"]).tolist()
    single = {
        f"{year} {name}": own.over((year, year)) for name, own in measures.items() for year in years
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these metrics are NaN", StudyWarning)  # as is usual here
        table = measure_all(results, single, years[0])
    table = table[table["metric"].isin(list(single))].reset_index(drop=True)
    parts = [own.partition(" ") for own in table["metric"]]
    table.insert(2, "year", [int(own[0]) for own in parts])
    return table.assign(metric=[own[2] for own in parts])


def recalled_names(measures: Mapping[str, Measure]) -> list[str]:
    return [name for name, each in measures.items() if isinstance(each.metric, RecalledMetric)]


def refuse_recalled(measures: Mapping[str, Measure], wanted: str) -> None:
    if names := recalled_names(measures):
        raise InputError(
            f"{', '.join(names)} cannot be measured over {wanted}: the run folder lacks the code "
            "that was run, and holds only the values for the study's own years. Choose other "
            "metrics with --metrics or, from Python, pass the code as `plugins`"
        )


def _aligned(found: Estimate, pool: _AnyPool, failed: Array) -> Estimate:
    """With a place for every replicate, so that trials pair up though some have failed."""
    if not failed.any() or isinstance(pool, Recall):  # which was aligned before it was stored
        return found
    if isinstance(pool, Whole):
        return found._replace(deviations=UNKNOWN.deviations)
    deviations = np.full(len(failed), 0 * found.se)
    deviations[~failed] = found.deviations
    return found._replace(deviations=deviations)


@contextlib.contextmanager
def _noting(errors: dict[str, str], name: str, measure: Measure) -> Iterator[None]:
    try:
        with same_directory():
            yield
    except PLUGIN_ERRORS as error:
        raise_if_out_of_memory(error)
        errors[name] = explain(error, measure.metric)


def _why_missing(pool: _AnyPool, window: Array, first_year: int) -> str:
    if not window.any():
        return (
            f"these metrics are NaN, with no years to cover (the burn-in lasts until {first_year})"
        )
    if pool.is_empty:
        return "these metrics are NaN where they have no years to cover"
    if isinstance(pool, Whole):
        return "these metrics are NaN where they have no value within the run's years"
    return "these metrics are NaN where some of their values are not finite"


def _unit(measure: Measure, results: xr.Dataset) -> str:
    if measure.metric.unit is not None:
        return measure.metric.unit
    first = next(iter(measure.metric.needs()), None)
    return str(results[first].attrs.get("units", "1")) if first in results else "1"


def _pool_for(measure: Measure) -> _AnyPool:
    metric = measure.metric
    if isinstance(metric, RecalledMetric):
        return Recall(metric)
    return Whole(metric.call) if metric.summary == "whole" else Pool(metric.summary)


def _gather(
    results: xr.Dataset,
    trial: Mapping[str, int],
    measures: Mapping[str, Measure],
    windows: Mapping[str, Array],
    errors: dict[str, str],
) -> tuple[dict[str, _AnyPool], dict[str, Array]]:
    pools = {name: _pool_for(measure) for name, measure in measures.items()}
    needed = {name for measure in measures.values() for name in measure.metric.needs()}
    needed |= {of_draw(name) for measure in measures.values() for name in measure.fixed}
    needed = (needed | {"failed", "converged"}) & set(map(str, results.data_vars))
    step = max(_VALUES_AT_ONCE // results.sizes["year"], 1)
    failed, failed_fits = [], []
    for first in range(0, results.sizes["replicate"], step):
        where = {**trial, "replicate": slice(first, first + step)}
        block = {
            name: results.variables[name].isel(where).transpose("replicate", "year").to_numpy()
            for name in needed
        }
        block["year"] = np.broadcast_to(results["year"].to_numpy(), block["failed"].shape)
        failed.append(block["failed"].any(axis=1))
        failed_fits.append((block["converged"] == 0).sum(axis=1))
        for name, measure in measures.items():
            if name in errors or failed[-1].all() or not windows[name].any():
                continue
            with _noting(errors, name, measure):
                cells = np.ix_(~failed[-1], windows[name])
                inputs = {need: read_only(block[need][cells]) for need in measure.metric.needs()}
                for need, value in measure.fixed.items():
                    fixed = np.full(inputs[need].shape, value)
                    if measure.display.reference_by_draw:
                        drawn = block[of_draw(need)][cells]  # NaN in a scenario with no draws
                        fixed = np.where(np.isnan(drawn), fixed, drawn)
                    inputs[need] = read_only(fixed)
                if isinstance(pool := pools[name], Whole):
                    pool.blocks.append(inputs)
                elif isinstance(pool, Recall):
                    pool.add(inputs, np.asarray(failed[-1]))
                else:
                    pool.add(*_values(measure, inputs, int((~failed[-1]).sum())))
    return pools, {
        "failed_replicates": np.concatenate(failed),
        "failed_fits": np.concatenate(failed_fits),
    }


def _values(measure: Measure, inputs: Mapping[str, Array], replicates: int) -> tuple[Array, Array]:
    answer = measure.metric.call(inputs)
    values = np.asarray(np.ma.getdata(answer))
    if values.dtype.kind not in "fiub" or values.ndim not in (1, 2) or len(values) != replicates:
        raise ValueError("a metric should return numbers by replicate, or by replicate and year")
    counted = ~np.ma.getmaskarray(answer).reshape(replicates, -1)
    values = values.astype(float).reshape(replicates, -1)
    # A comparison with NaN is quietly false, so a missing input must show in the answer itself.
    if not np.ma.isMaskedArray(answer) and np.asarray(answer).dtype.kind == "b":
        for given in inputs.values():
            values[np.isnan(given).any(axis=1)] = np.nan
    return values, counted
