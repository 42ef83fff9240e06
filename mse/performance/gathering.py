"""Feeds one trial's results to its metrics, reading one block of replicates at a time."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mse.common.arrays import Array, read_only
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.guards import raise_if_out_of_memory, same_directory
from mse.loop.trial import of_draw
from mse.performance.beliefs import ADVICE_LAG, advice_lags
from mse.performance.labelled_inputs import PAST, Labels, past_needs
from mse.performance.metric import Measure
from mse.performance.recalled import Recall, RecalledMetric
from mse.performance.summaries import Pool, Whole

# A pool collects one metric's values, or its inputs, and then gives its `result()`.
AnyPool = Pool | Whole | Recall
MetricCall = Callable[[Mapping[str, Array]], Any]
_VALUES_AT_ONCE = 200_000  # of each variable


class Gathered(NamedTuple):
    """What has been read of one trial."""

    pools: dict[str, AnyPool]  # by metric
    failed: Array  # by replicate: whether a plugin failed in it
    failed_fits: Array  # by replicate: how many assessments did not converge


def gather(
    results: xr.Dataset,
    position: Mapping[str, int],
    measures: Mapping[str, Measure],
    windows: Mapping[str, Array],
    errors: dict[str, str],
) -> Gathered:
    """Fill a pool for each metric from one trial's replicates, except those that failed.

    `position` holds the trial's index along "scenario" and "strategy". `windows` holds each
    metric's mask of years. A metric that raises is added to `errors`, and those in it are skipped.
    """
    scenario = str(results["scenario"].to_numpy()[position["scenario"]])
    calls: dict[str, MetricCall] = {name: one.metric.call for name, one in measures.items()}
    for name, measure in measures.items():
        if name not in errors and _may_read_labels(measure, results):
            with recording_error(errors, name, measure):
                call = measure.metric.call
                calls[name] = Labels.in_results(call, results, scenario).around(call)
    pools = {name: _pool_for(measure, calls[name]) for name, measure in measures.items()}
    failed_by_block, failed_fits_by_block = [], []
    for block in _blocks(results, position, _variables_to_read(results, measures)):
        failed = np.asarray(block["failed"].any(axis=1))
        failed_by_block.append(failed)
        failed_fits_by_block.append((block["converged"] == 0).sum(axis=1))
        for name, measure in measures.items():
            if name in errors or failed.all() or not windows[name].any():
                continue
            with recording_error(errors, name, measure):
                inputs = _inputs(measure, block, ~failed, windows[name])
                _add_to_pool(pools[name], calls[name], inputs, failed)
    return Gathered(pools, np.concatenate(failed_by_block), np.concatenate(failed_fits_by_block))


@contextlib.contextmanager
def recording_error(errors: dict[str, str], name: str, measure: Measure) -> Iterator[None]:
    """Catch whatever the metric called `name` raises, and put its explanation in `errors`."""
    try:
        with same_directory():
            yield
    except PLUGIN_ERRORS as error:
        raise_if_out_of_memory(error)
        errors[name] = explain(error, measure.metric)


def _may_read_labels(measure: Measure, results: xr.Dataset) -> bool:
    """Whether a metric's code is at hand, and reads a variable with classes or the history."""
    if isinstance(measure.metric, RecalledMetric):
        return False
    stored = results.variables
    return any(
        stored[name].ndim > stored["failed"].ndim if name in stored else name.startswith(PAST)
        for name in measure.metric.needs()
    )


def _pool_for(measure: Measure, call: MetricCall) -> AnyPool:
    """Return an empty pool of the kind that suits the metric's summary."""
    metric = measure.metric
    if isinstance(metric, RecalledMetric):
        return Recall(metric)
    return Whole(call) if metric.summary == "whole" else Pool(metric.summary)


def _variables_to_read(results: xr.Dataset, measures: Mapping[str, Measure]) -> set[str]:
    """Return the stored variables that the metrics, and the counts of failures, need."""
    needed = {"failed", "converged"}
    for measure in measures.values():
        needed.update(measure.metric.needs())
        needed.update(of_draw(point) for point in measure.fixed)
    return needed & set(map(str, results.data_vars))


def _blocks(
    results: xr.Dataset, position: Mapping[str, int], names: set[str]
) -> Iterator[dict[str, Array]]:
    """Yield a trial's named variables and "year", as (replicate, year), a block at a time."""
    block_size = max(_VALUES_AT_ONCE // results.sizes["year"], 1)
    for first in range(0, results.sizes["replicate"], block_size):
        where = {**position, "replicate": slice(first, first + block_size)}
        block = {
            name: results.variables[name].isel(where).transpose("replicate", "year", ...).to_numpy()
            for name in names
        }
        block["year"] = np.broadcast_to(results["year"].to_numpy(), block["failed"].shape)
        lag = advice_lags(results)[position["strategy"]]
        block.setdefault(ADVICE_LAG, np.full(block["failed"].shape, lag))
        yield block


def _inputs(
    measure: Measure, block: Mapping[str, Array], replicates: Array, years: Array
) -> dict[str, Array]:
    """Return what a metric reads of a block, within the masks `replicates` and `years`.

    A reference point that the measure holds fixed takes the place of the stored one.
    """
    cells = np.ix_(replicates, years)
    needs = measure.metric.needs()
    past = past_needs(measure.metric.call, block)  # which `Labels` adds
    inputs = {need: read_only(block[need][cells]) for need in needs if need not in past}
    for point, value in measure.fixed.items():
        fixed = np.full(inputs[point].shape, value)
        if measure.display.reference_by_draw:
            drawn = block[of_draw(point)][cells]  # NaN in a scenario with no draws
            fixed = np.where(np.isnan(drawn), fixed, drawn)
        inputs[point] = read_only(fixed)
    return inputs


def _add_to_pool(pool: AnyPool, call: MetricCall, inputs: dict[str, Array], failed: Array) -> None:
    """Add a block to a metric's pool. `inputs` leave out the replicates that `failed`."""
    if isinstance(pool, Whole):
        pool.blocks.append(inputs)
    elif isinstance(pool, Recall):
        pool.add(inputs, failed)
    else:
        answer = _call_metric(call, inputs, replicates=int((~failed).sum()))
        pool.add(answer.values, answer.counted)


class _Answer(NamedTuple):
    values: Array  # (replicate, year), or (replicate, 1)
    counted: Array  # false where the metric masked a value


def _call_metric(call: MetricCall, inputs: Mapping[str, Array], replicates: int) -> _Answer:
    """Call a metric, and check that it gives numbers for each of so many `replicates`."""
    answer = call(inputs)
    values = np.asarray(np.ma.getdata(answer))
    are_numbers = values.dtype.kind in "fiub"
    if not are_numbers or values.ndim not in (1, 2) or len(values) != replicates:
        raise ValueError("a metric should return numbers by replicate, or by replicate and year")
    is_comparison = values.dtype.kind == "b" and not np.ma.isMaskedArray(answer)
    counted = ~np.ma.getmaskarray(answer).reshape(replicates, -1)
    values = values.astype(float).reshape(replicates, -1)
    # A comparison with NaN is quietly false, so a missing input must show in the answer itself.
    if is_comparison:
        for given in inputs.values():
            values[np.isnan(given).reshape(replicates, -1).any(axis=1)] = np.nan
    return _Answer(values, counted)
