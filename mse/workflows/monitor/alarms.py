"""The limits on each cell, and how often simulated futures pass them.

A cell is one indicator in one year. The method follows Blue Matter's ECP package, but follows
whole replicates, and so does not take years to be independent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, weighted_quantiles

_HALVINGS = 30
_LARGEST_ALPHA = 0.5


class Sample(NamedTuple):
    """Simulated values as (replicate, cell), with weights for the replicates that sum to 1."""

    values: Array
    weights: Array

    def of_cells(self, cells: Array) -> "Sample":
        return Sample(self.values[:, cells], self.weights)

    def percentiles(self, observed: Array) -> Array:
        """Return the percentage of the weight below each observation; a tie counts half."""
        below = (self.values < observed) + (self.values == observed) / 2
        has_value = self.weights @ ~np.isnan(self.values)
        share = self.weights @ below / np.where(has_value > 0, has_value, np.nan)
        return np.where(np.isnan(observed), np.nan, 100 * share)


class Limits(NamedTuple):
    """Each cell's limits. One on a side that is not watched is infinite."""

    low: Array
    high: Array

    def passed_by(self, values: Array) -> Array:
        """Return which values lie strictly outside their limits. A missing one does not."""
        return np.asarray((values < self.low) | (values > self.high))


@dataclass(frozen=True)
class CellTest:
    """Raises an alarm when any one cell is outside its limits."""

    null: Sample  # the replicates that set the limits
    years: Array  # by cell
    watches_low: Array  # by cell
    watches_high: Array

    def tail_shares(self, alpha: float) -> Array:
        """Return the share of the null beyond a limit: alpha / 2 with two tails, or else alpha."""
        return np.where(self.watches_low & self.watches_high, alpha / 2, alpha)

    def limits(self, alpha: float) -> Limits:
        values, weights = self.null
        is_two_sided = self.watches_low & self.watches_high

        def lower_limits(values: Array) -> Array:
            of_two_tails, of_one_tail = weighted_quantiles(values, weights, [alpha / 2, alpha])
            return np.asarray(np.where(is_two_sided, of_two_tails, of_one_tail))

        # The upper limits are the lower ones of the negated values, so both tails are cut alike.
        low, high = lower_limits(values), -lower_limits(-values)
        return Limits(
            np.where(self.watches_low, low, -np.inf), np.where(self.watches_high, high, np.inf)
        )

    def first_alarms(self, values: Array, alpha: float) -> Array:
        """Return the year of the first alarm in each row of `values`; infinite if it has none."""
        alarms = self.limits(alpha).passed_by(values)
        return np.asarray(np.where(alarms, self.years, np.inf).min(axis=1, initial=np.inf))


@dataclass(frozen=True)
class JointTest:
    """Raises an alarm when all the cells so far are together too far from the null's mean."""

    null: Sample
    years: Array  # by cell

    def distances(self, values: Array, year: int) -> Array:
        """D = (x - mean)' S+ (x - mean), over the cells up to `year`, in logs where positive."""
        # A cell that some replicates lack, as when a fishery is closed, has no covariance.
        cells = (self.years <= year) & ~np.isnan(self.null.values).any(axis=0)
        null, values = self.null.values[:, cells], values[:, cells]
        is_positive = np.asarray((null > 0).all(axis=0))
        null, values = (_logged(one, is_positive) for one in (null, values))
        mean = self.null.weights @ null
        # Each cell is scaled first, lest the pseudo-inverse drop one for its unit alone.
        scale = np.sqrt(self.null.weights @ (null - mean) ** 2)
        null, values = (null - mean) / scale, np.nan_to_num((values - mean) / scale)
        covariance = (null.T * self.null.weights) @ null
        inverse = np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)
        return np.asarray(((values @ inverse) * values).sum(axis=1))

    def limit(self, year: int, alpha: float) -> float:
        """Return the null's 1 - alpha quantile of the distance."""
        distances = self.distances(self.null.values, year)
        return float(-weighted_quantiles(-distances[:, None], self.null.weights, [alpha]).item())

    def first_alarms(self, values: Array, alpha: float) -> Array:
        first = np.full(len(values), np.inf)
        for year in np.unique(self.years)[::-1].tolist():
            first[self.distances(values, year) > self.limit(year, alpha)] = year
        return first


def _logged(values: Array, is_positive: Array) -> Array:
    """Return the logs of the `is_positive` columns. A 0 there lies very far out, as it should."""
    return np.where(is_positive, np.log(np.maximum(values, 1e-30)), values)


def share_alarmed(first_alarms: Array, weights: Array, by_year: float) -> float:
    """Return the share of replicates that have had an alarm by a year."""
    return float(weights @ (first_alarms <= by_year))


def median_year(first_alarms: Array, weights: Array) -> float:
    """Return the year by which half of the replicates have had an alarm; NaN if they never do."""
    year = weighted_quantiles(first_alarms[:, None], weights, [0.5]).item()
    return float(year) if np.isfinite(year) else np.nan


def calibrated_alpha(false_alarms_at: Callable[[float], float], target: float) -> float:
    """Return the largest alpha whose false alarm rate is at most the target; 0 if none is."""
    low, high = 0.0, _LARGEST_ALPHA
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if false_alarms_at(middle) <= target else (low, middle)
    return low
