"""Pools a metric's values into one, with its Monte Carlo standard error.

The errors treat clusters of replicates as independent, but not the replicates or years within one.
A cluster is a single replicate, unless several share a history (`clusters.py`).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array

_NORMAL_975 = 1.96  # the 97.5% quantile of the standard normal
_RESAMPLES = 100


class Estimate(NamedTuple):
    """A metric's value, with each cluster's or resample's part in its Monte Carlo error.

    The standard error is the root of the summed squares of `deviations`. They are kept apart so
    that trials with the same draws can be combined, cluster by cluster.
    """

    value: float
    deviations: Array

    @property
    def se(self) -> float:
        return float(np.sqrt(np.square(self.deviations).sum()))


UNKNOWN = Estimate(np.nan, np.array([np.nan]))


@dataclass
class Pool:
    """Gathers one metric's values, a block of replicates at a time."""

    summary: str  # "mean" or "median"
    # For each block: each replicate's sum of the values that count, and their number.
    sums: list[Array] = field(default_factory=list)
    counts: list[Array] = field(default_factory=list)
    kept: list[Array] = field(default_factory=list)  # only a median needs the values themselves

    def add(self, values: Array, counted: Array) -> None:
        """Add a block's (replicate, year) values; `counted` is true for those that count."""
        self.sums.append(np.where(counted, values, 0.0).sum(axis=1))
        self.counts.append(counted.sum(axis=1))
        if self.summary == "median":
            self.kept.append(values[counted])

    @property
    def is_empty(self) -> bool:
        return not any(counts.any() for counts in self.counts)

    def result(self, clusters: Array | None = None) -> Estimate:
        """Return the mean or median of all values; `UNKNOWN` with none, or one not finite.

        `clusters` numbers each replicate's cluster from 0, with no gaps. By default each is alone.
        """
        if self.is_empty:
            return UNKNOWN
        sums, counts = np.concatenate(self.sums), np.concatenate(self.counts)
        if not np.isfinite(sums).all():
            return UNKNOWN
        if clusters is None:
            clusters = np.arange(len(sums))
        if self.summary == "mean":
            return _pooled_mean(sums, counts, clusters)
        return _pooled_median(np.concatenate(self.kept), counts, clusters)


@dataclass
class Whole:
    """Gathers the inputs of a metric that needs all the replicates at once."""

    function: Callable[[Mapping[str, Array]], Any]
    blocks: list[Mapping[str, Array]] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not self.blocks

    def result(self, clusters: Array) -> Estimate:
        """Return the metric's value, or `UNKNOWN` if an input is missing.

        Its error is from resampling whole clusters (a bootstrap), with the same draws every time.
        `clusters` is as in `Pool.result`.
        """
        if self.is_empty:
            return UNKNOWN
        names = list(self.blocks[0])
        inputs = {name: np.concatenate([block[name] for block in self.blocks]) for name in names}
        if any(np.isnan(values).any() for values in inputs.values()):
            return UNKNOWN
        value = self._value_over(np.arange(len(clusters)), inputs)
        if not clusters.any():  # there is only one
            return Estimate(value, UNKNOWN.deviations)
        resampled = [self._value_over(replicates, inputs) for replicates in _resamples(clusters)]
        return Estimate(value, (np.array(resampled) - np.mean(resampled)) / np.sqrt(_RESAMPLES - 1))

    def _value_over(self, replicates: Array, inputs: Mapping[str, Array]) -> float:
        """Return the metric of the replicates at these positions, or NaN if it is not finite."""
        chosen = {name: values[replicates] for name, values in inputs.items()}
        answer = np.asarray(self.function(chosen))
        is_one_number = answer.dtype.kind in "fiub" and answer.ndim == 0
        if not is_one_number:
            raise ValueError('a metric with summary="whole" should return one number')
        return float(answer) if np.isfinite(answer) else np.nan


def _resamples(clusters: Array) -> Iterator[Array]:
    """Yield the positions of the replicates in each resample of the clusters."""
    sizes = np.bincount(clusters)
    # A row of members for each cluster, padded with -1 where it is smaller than the largest.
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(clusters, kind="stable")
    generator = np.random.default_rng(0)
    for _ in range(_RESAMPLES):
        drawn = members[generator.integers(len(sizes), size=len(sizes))]
        yield drawn[drawn >= 0]


def _pooled_mean(sums: Array, counts: Array, clusters: Array) -> Estimate:
    """Return the mean of all values, from each replicate's sum and count of them.

    Its error is that of a ratio estimator: with equal counts, the usual one of clusters' means.
    """
    mean = float(sums.sum() / counts.sum())
    sums, counts = np.bincount(clusters, sums), np.bincount(clusters, counts)
    cluster_count = len(sums)
    if cluster_count < 2:
        return Estimate(mean, UNKNOWN.deviations)
    # se^2 = sum((sums - mean x counts)^2) / (n (n - 1) x mean(counts)^2), for n clusters
    residuals = sums - mean * counts
    scale = np.sqrt(cluster_count * (cluster_count - 1)) * counts.mean()
    return Estimate(mean, (residuals - residuals.mean()) / scale)


def _pooled_median(values: Array, counts: Array, clusters: Array) -> Estimate:
    """Return the median of `values`, which come replicate after replicate, `counts` from each.

    Its error is by Woodruff's method: a 95% interval for the share of values below the median is
    read back through the quantiles.
    """
    median = float(np.median(values))
    replicate_of_value = np.repeat(np.arange(len(counts)), counts)
    is_below = (values < median) + (values == median) / 2  # a tie counts as half
    count_below = np.bincount(replicate_of_value, weights=is_below, minlength=len(counts))
    share = _pooled_mean(count_below, counts, clusters)
    if not share.se > 0:  # it is 0 or NaN
        return Estimate(median, share.deviations)
    half_width = min(_NORMAL_975 * share.se, 0.5)
    low, high = np.quantile(values, [0.5 - half_width, 0.5 + half_width])
    # A cluster with more values below the median pulls it down, hence the minus.
    return Estimate(median, -share.deviations / share.se * (high - low) / (2 * _NORMAL_975))
