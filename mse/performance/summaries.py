"""Pooled values with Monte Carlo standard errors. Replicates are independent; years are not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array

_NORMAL_975 = 1.96
_RESAMPLES = 100


class Estimate(NamedTuple):
    """The root of the summed squares of `deviations` is the standard error.

    There is one for each replicate, or each resample, so those of paired trials can be combined.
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

    def result(self) -> Estimate:
        if self.is_empty:
            return UNKNOWN
        sums, counts = np.concatenate(self.sums), np.concatenate(self.counts)
        if not np.isfinite(sums).all():
            return UNKNOWN
        if self.summary == "mean":
            return _pooled_mean(sums, counts)
        # Woodruff's method: the error in the share below the median, read back through the
        # quantiles.
        values = np.concatenate(self.kept)
        median = float(np.median(values))
        owners = np.repeat(np.arange(len(counts)), counts)
        below = np.bincount(owners, (values < median) + (values == median) / 2, len(counts))
        share = _pooled_mean(below, counts)
        if not share.se > 0:
            return Estimate(median, share.deviations)
        reach = min(_NORMAL_975 * share.se, 0.5)
        low, high = np.quantile(values, [0.5 - reach, 0.5 + reach])
        return Estimate(median, -share.deviations / share.se * (high - low) / (2 * _NORMAL_975))


@dataclass
class Whole:
    """Gathers the inputs of a metric that needs all the replicates at once."""

    function: Callable[[Mapping[str, Array]], Any]
    blocks: list[Mapping[str, Array]] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not self.blocks

    def result(self) -> Estimate:
        """The error is from resampling the replicates, with the same draws every time."""
        if self.is_empty:
            return UNKNOWN
        inputs = {
            name: np.concatenate([own[name] for own in self.blocks]) for name in self.blocks[0]
        }
        if any(np.isnan(values).any() for values in inputs.values()):
            return UNKNOWN
        count, random = len(next(iter(inputs.values()))), np.random.default_rng(0)

        def value_of(rows: Array) -> float:
            answer = np.asarray(self.function({name: own[rows] for name, own in inputs.items()}))
            if answer.dtype.kind not in "fiub" or answer.ndim:
                raise ValueError('a metric with summary="whole" should return one number')
            return float(answer) if np.isfinite(answer) else np.nan

        value = value_of(np.arange(count))
        if count < 2:
            return Estimate(value, UNKNOWN.deviations)
        again = [value_of(random.integers(count, size=count)) for _ in range(_RESAMPLES)]
        return Estimate(value, (np.array(again) - np.mean(again)) / np.sqrt(_RESAMPLES - 1))


def _pooled_mean(sums: Array, counts: Array) -> Estimate:
    """The ratio estimator; with equal counts, the usual error of the replicates' means."""
    mean = float(sums.sum() / counts.sum())
    if len(sums) < 2:
        return Estimate(mean, UNKNOWN.deviations)
    residuals, count = sums - mean * counts, len(sums)
    return Estimate(
        mean, (residuals - residuals.mean()) / (np.sqrt(count * (count - 1)) * counts.mean())
    )
