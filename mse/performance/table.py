"""Makes the table of metrics from a run's results, and warns of any value that is missing."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array
from mse.common.errors import InputError, StudyWarning
from mse.performance.clusters import clusters_of, renumbered
from mse.performance.comparison import ACROSS, over_scenarios
from mse.performance.gathering import AnyPool, Gathered, gather, recording_error
from mse.performance.metric import Measure
from mse.performance.recalled import Recall, RecalledMetric, describe, recalled
from mse.performance.summaries import UNKNOWN, Estimate, Whole

COLUMNS = ["scenario", "strategy", "metric", "value", "se", "unit"]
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
    """Return each metric's value and standard error in each trial, in `COLUMNS`.

    `first_year` is the first after the burn-in. A replicate that failed is left out whole, and
    counted. The frame's `attrs["errors"]` holds the first error of each metric that raised one. If
    `estimates` is given it is filled, for comparisons, by scenario, strategy and metric.
    """
    for dimension in ("scenario", "strategy", "replicate", "year"):
        if dimension not in results.dims:
            results = results.expand_dims(dimension)
    measurer = _Measurer(measures, _windows(results, measures, first_year), first_year)
    clusters = clusters_of(results)
    rows: list[tuple[Any, ...]] = []
    for scenario, strategy, position in _trials(results):
        gathered = gather(results, position, measures, measurer.windows, measurer.errors)
        for name, estimate in measurer.estimates(gathered, strategy, clusters).items():
            unit = _unit(measures[name], results)
            rows.append((scenario, strategy, name, estimate.value, estimate.se, unit))
            if estimates is not None:
                aligned = _aligned(estimate, gathered.pools[name], gathered.failed, clusters)
                estimates[scenario, strategy, name] = aligned
        failures = {"failed_replicates": gathered.failed, "failed_fits": gathered.failed_fits}
        for name, counts in failures.items():
            total, se = float(counts.sum()), _se_of_total(counts, clusters)
            rows.append((scenario, strategy, name, total, se, "count"))
    for text in measurer.warnings():
        warnings.warn(text, StudyWarning, stacklevel=3)
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["errors"] = measurer.errors
    return table


def weighted_rows(
    table: pd.DataFrame,
    estimates: dict[tuple[str, str, str], Estimate],
    measures: Mapping[str, Measure],
    shares: Mapping[str, float],
) -> pd.DataFrame:
    """Return each metric over the scenarios that have `shares`, under the scenario `ACROSS`.

    `table` and `estimates` are those of `measure_all`. The new estimates are added to the latter.
    """
    units = dict(zip(table["metric"], table["unit"], strict=True))
    rows = []
    for strategy in table["strategy"].unique():
        for name, measure in measures.items():
            terms = [(share, estimates[key, strategy, name]) for key, share in shares.items()]
            mean = estimates[ACROSS, strategy, name] = over_scenarios(measure, terms)
            rows.append((ACROSS, strategy, name, mean.value, mean.se, units[name]))
    return pd.DataFrame(rows, columns=COLUMNS)


def measure_by_year(
    results: xr.Dataset, measures: Mapping[str, Measure], shares: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Return each metric over each single year, in `COLUMNS` and a column `year`.

    With `shares` of the scenarios, their `weighted_rows` follow the others.
    """
    refuse_recalled(measures, "single years")
    years = np.atleast_1d(results["year"]).tolist()
    # Each metric in each year is measured as a metric of its own, under a label.
    yearly_measures, year_of, name_of = {}, {}, {}
    for name, measure in measures.items():
        for year in years:
            label = f"{year} {name}"
            yearly_measures[label] = measure.over((year, year))
            year_of[label], name_of[label] = int(year), name
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these metrics are NaN", StudyWarning)  # as is usual here
        estimates: dict[tuple[str, str, str], Estimate] = {}  # measure_all fills it
        table = measure_all(results, yearly_measures, years[0], estimates if shares else None)
    if shares:
        table = pd.concat([table, weighted_rows(table, estimates, yearly_measures, shares)])
    is_yearly = table["metric"].isin(list(yearly_measures))  # the counts of failures are not
    table = table[is_yearly].reset_index(drop=True)
    table.insert(2, "year", [year_of[label] for label in table["metric"]])
    return table.assign(metric=[name_of[label] for label in table["metric"]])


def input_digests(
    results: xr.Dataset, measures: Mapping[str, Measure]
) -> dict[tuple[str, str, str], str]:
    """Return the digest of each metric's inputs, by scenario, strategy and metric.

    A `RecalledMetric` will seek the metric's stored value under that digest.
    """
    stand_ins = {
        name: replace(measure, metric=recalled(describe(measure.metric)))
        for name, measure in measures.items()
    }
    windows = _windows(results, measures, int(results.attrs["metrics_from"]))
    digests = {}
    for scenario, strategy, position in _trials(results):
        gathered = gather(results, position, stand_ins, windows, errors={})
        for name, pool in gathered.pools.items():
            if isinstance(pool, Recall) and not pool.is_empty:
                digests[scenario, strategy, name] = pool.digest
    return digests


def recalled_names(measures: Mapping[str, Measure]) -> list[str]:
    """Return the names of the metrics that have only stored values, as their code is absent."""
    return [
        name for name, measure in measures.items() if isinstance(measure.metric, RecalledMetric)
    ]


def refuse_recalled(measures: Mapping[str, Measure], wanted: str) -> None:
    """Refuse metrics that have only stored values. `wanted` words the years that were asked for."""
    if names := recalled_names(measures):
        raise InputError(
            f"{', '.join(names)} cannot be measured over {wanted}: the run folder lacks the code "
            "that was run, and holds only the values for the study's own years. Choose other "
            "metrics with --metrics or, from Python, pass the code as `plugins`"
        )


class _Measurer:
    """Turns each trial's pools into estimates, and keeps the reasons why any is missing."""

    def __init__(
        self, measures: Mapping[str, Measure], windows: Mapping[str, Array], first_year: int
    ) -> None:
        self._measures, self._first_year = measures, first_year
        self.windows = windows  # by metric: a mask of the years that it covers
        # By metric: the first error that it raised, here or in the run that stored its values.
        self.errors = {
            name: measure.metric.stored_error
            for name, measure in measures.items()
            if isinstance(measure.metric, RecalledMetric) and measure.metric.stored_error
        }
        self._notes: dict[str, list[str]] = defaultdict(list)  # by warning: what it applies to

    def estimates(self, gathered: Gathered, strategy: str, clusters: Array) -> dict[str, Estimate]:
        """Return each metric's estimate in one trial of `strategy`; `UNKNOWN` if it has none."""
        failed = gathered.failed
        if failed.any():
            subject = f"{strategy} ({failed.sum()} of {len(failed)})"
            self._notes["metrics leave out failed replicates"].append(subject)
        surviving_clusters = renumbered(clusters[~failed])
        estimates = {}
        for name, pool in gathered.pools.items():
            result = None
            if name not in self.errors:
                with recording_error(self.errors, name, self._measures[name]):
                    result = pool.result(surviving_clusters)
            estimates[name] = UNKNOWN if result is None else result
            if name in self.errors:  # it gets a warning of its own
                continue
            if result is None and not pool.is_empty:
                self._notes[_NOT_RECALLED].append(name)
            elif np.isnan(estimates[name].value) and not failed.all():
                window = self.windows[name]
                subject = f"{name} ({strategy})" if window.any() else name
                self._notes[_why_missing(pool, window, self._first_year)].append(subject)
        return estimates

    def warnings(self) -> Iterator[str]:
        """Yield the text of each warning, once for all the trials so far."""
        for note, subjects in self._notes.items():
            yield f"{note}: {', '.join(dict.fromkeys(subjects))}"
        for name, cause in self.errors.items():
            yield f"the metric {name!r} is NaN: {cause}"


class _Trial(NamedTuple):
    scenario: str
    strategy: str
    position: dict[str, int]  # its index along each of those two dimensions of the results


def _trials(results: xr.Dataset) -> Iterator[_Trial]:
    """Yield each pair of a scenario and a strategy in the results."""
    for row, scenario in enumerate(results["scenario"].to_numpy().tolist()):
        for column, strategy in enumerate(results["strategy"].to_numpy().tolist()):
            yield _Trial(scenario, strategy, {"scenario": row, "strategy": column})


def _windows(
    results: xr.Dataset, measures: Mapping[str, Measure], first_year: int
) -> dict[str, Array]:
    """Return, for each metric, a mask of the years that it covers.

    By default those are all from `first_year` on. A metric that counts from the start of the
    projection, such as a time to rebuild, covers the burn-in too.
    """
    years = results["year"].to_numpy()
    windows = {}
    for name, measure in measures.items():
        first, last = measure.display.years or (first_year, np.inf)
        if not measure.metric.from_start:
            windows[name] = (years >= first) & (years <= last)
        elif years[0] != results.attrs.get("first_year", years[0]):
            raise InputError(f"{name} counts from the first projected year, so keep that year")
        elif measure.display.years and last > years[-1]:
            # "By 2050" must not quietly mean "by the end of a shorter run".
            windows[name] = np.zeros(len(years), bool)
        else:
            windows[name] = years <= last
    return windows


def _aligned(estimate: Estimate, pool: AnyPool, failed: Array, clusters: Array) -> Estimate:
    """Return the estimate with a deviation for every cluster, even if all its replicates `failed`.

    Trials can then be paired cluster by cluster, though they lost different ones.
    """
    if not failed.any() or isinstance(pool, Recall):  # which was aligned before it was stored
        return estimate
    if isinstance(pool, Whole):  # its resamples were of other replicates, so they cannot be paired
        return estimate._replace(deviations=UNKNOWN.deviations)
    no_deviation = 0 * estimate.se  # NaN if the error is unknown, and otherwise 0
    deviations = np.full(clusters.max() + 1, no_deviation)
    deviations[np.unique(clusters[~failed])] = estimate.deviations
    return estimate._replace(deviations=deviations)


def _se_of_total(counts: Array, clusters: Array) -> float:
    """Return the standard error of the sum of the replicates' counts.

    It is sqrt(n) x the sd, over n clusters, of how far each is above the mean for its size.
    """
    excesses = np.bincount(clusters, counts - counts.mean())
    if len(excesses) < 2:
        return np.nan
    return float(np.sqrt(len(excesses)) * excesses.std(ddof=1))


def _why_missing(pool: AnyPool, window: Array, first_year: int) -> str:
    """Return the warning that says why a metric is NaN. `window` masks the years that it covers."""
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
    """Return the unit that a metric declares, or else that of its first input, or else "1"."""
    if measure.metric.unit is not None:
        return measure.metric.unit
    needs = measure.metric.needs()
    if needs and needs[0] in results:
        return str(results[needs[0]].attrs.get("units", "1"))
    return "1"
