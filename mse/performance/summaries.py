"""Pooled values with Monte Carlo standard errors. Replicates are independent; years are not."""

from dataclasses import dataclass, field

import numpy as np

from mse.arrays import Array

_NORMAL_975 = 1.96


@dataclass
class Pool:
    """Gathers one metric's values, a block of replicates at a time."""

    summary: str
    sums: list[Array] = field(default_factory=list)
    counts: list[Array] = field(default_factory=list)
    kept: list[Array] = field(default_factory=list)  # only a median needs the values themselves

    def add(self, values: Array, counted: Array) -> None:
        self.sums.append(np.where(counted, values, 0.0).sum(axis=1))
        self.counts.append(counted.sum(axis=1))
        if self.summary == "median":
            self.kept.append(values[counted])

    @property
    def is_empty(self) -> bool:
        return not any(counts.any() for counts in self.counts)

    def result(self) -> tuple[float, float]:
        if self.is_empty:
            return np.nan, np.nan
        sums, counts = np.concatenate(self.sums), np.concatenate(self.counts)
        if not np.isfinite(sums).all():
            return np.nan, np.nan
        if self.summary == "mean":
            return _pooled_mean(sums, counts)
        # Woodruff's method: the error in the share below the median, read back through the
        # quantiles.
        values = np.concatenate(self.kept)
        median = float(np.median(values))
        owners = np.repeat(np.arange(len(counts)), counts)
        below = np.bincount(owners, (values < median) + (values == median) / 2, len(counts))
        error = _pooled_mean(below, counts)[1]
        if np.isnan(error):
            return median, np.nan
        reach = min(_NORMAL_975 * error, 0.5)
        low, high = np.quantile(values, [0.5 - reach, 0.5 + reach])
        return median, float(high - low) / (2 * _NORMAL_975)


def _pooled_mean(sums: Array, counts: Array) -> tuple[float, float]:
    """The ratio estimator; with equal counts, the usual error of the replicates' means."""
    mean = float(sums.sum() / counts.sum())
    if len(sums) < 2:
        return mean, np.nan
    return mean, float((sums - mean * counts).std(ddof=1) / np.sqrt(len(sums)) / counts.mean())
