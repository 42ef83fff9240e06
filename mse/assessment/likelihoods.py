"""The negative log likelihoods of catches, survey indices and size compositions.

Those of the data series leave out their constants. `xp` is NumPy or JAX's version of it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.observations import DataArrays
from mse.common.arrays import Array, Backend

# A mask does not stop NaN from reaching a derivative, so no logarithm may meet a zero.
TINY = 1e-12
SHARE_FLOOR = 1e-8
OUTLIER_FLOOR = 0.01
LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


class Evaluation(NamedTuple):
    """The negative log likelihood of all the data at one point, with its gradients."""

    value: float
    stock_gradient: Array  # by the coordinates of the stock's estimated parameters
    yearly_gradient: Array  # by recruitment and capture rates, as (year, column)
    numbers: Array  # of animals at the start of each year


def negative_log_normal(x: Any, sd: Any) -> Any:
    """Return -ln of the normal density with mean 0: ln sd + ln(2 pi) / 2 + x^2 / (2 sd^2)."""
    return np.log(sd) + LOG_ROOT_2_PI + (x / sd) ** 2 / 2


def lognormal(observed: Array, expected: Array, xp: Backend) -> Any:
    """Return (ln observed - ln expected)^2 / 2, which the caller divides by the variance."""
    return xp.log(observed / (expected + TINY)) ** 2 / 2


def constant_cv(observed: Array, expected: Array, xp: Backend) -> Any:
    """Return r - 1 - ln r, with r = observed / expected, which the caller divides by cv^2.

    This quasi-likelihood is unbiased for normal errors of constant CV. A normal likelihood is
    biased low if its sd follows the observation, and misses exact data if it follows the model.
    """
    r = observed / (expected + TINY)
    return r - 1 - xp.log(r)


def multinomial(counts: Array, expected: Array, xp: Backend) -> Any:
    """Return -sum of count x ln(expected share), for counts and numbers as (year, row, size)."""
    floored = expected + TINY
    # A share is a bin's number over the year's total, so -ln share = ln total - ln number.
    sample_sizes = counts.sum(axis=(1, 2))
    log_totals = xp.log(floored.sum(axis=(1, 2)))
    return (sample_sizes * log_totals).sum() - (counts * xp.log(floored)).sum()


def _floored_shares(amounts: Array, xp: Backend) -> Any:
    """Turn amounts as (year, row, size) into shares of each year's total, none of them quite 0."""
    totals = amounts.sum(axis=(1, 2), keepdims=True)
    shares = amounts / xp.where(totals > 0, totals, 1.0)
    bins = amounts[0].size
    return (shares + SHARE_FLOOR) / (1 + bins * SHARE_FLOOR)


def robust_variance(counts: Array, xp: Backend) -> Any:
    """Return v = o (1 - o) + 0.1 / bins, for the shares o of counts given as (year, row, size)."""
    observed = _floored_shares(counts, xp)
    bins = counts[0].size
    return observed * (1 - observed) + 0.1 / bins


def robust(counts: Array, expected: Array, xp: Backend) -> Any:
    """Return the sum of -ln(exp(-n (p - o)^2 / (2 v)) + 0.01) over a size composition's bins.

    n is the year's sample size, p and o are the expected and observed shares, and v is
    `robust_variance`. The 0.01 lets a bin be an outlier. Both arrays are (year, row, size).
    """
    sample_sizes = counts.sum(axis=(1, 2), keepdims=True)
    gap = _floored_shares(expected + TINY, xp) - _floored_shares(counts, xp)
    exponent = -sample_sizes * gap**2 / (2 * robust_variance(counts, xp))
    by_bin = -xp.log(xp.exp(exponent) + OUTLIER_FLOOR)
    was_sampled = sample_sizes > 0
    return (by_bin * was_sampled).sum()


def series_terms(
    model: AssessmentModel, expected: Callable[[str], Any], data: DataArrays, xp: Backend
) -> dict[str, Any]:
    """Return each data series' weighted negative log likelihood, by name.

    `expected(name)` gives the model's values for that series in every year.
    """
    terms = {}
    for column, name in enumerate(model.totals):
        # In a year with no value, both sides are set to 1, which adds nothing.
        has_value = data.totals[:, column] > 0
        observed = xp.where(has_value, data.totals[:, column], 1.0)
        predicted = xp.where(has_value, expected(name), 1.0)
        misfit = lognormal if model.stock.data[name].distribution == "lognormal" else constant_cv
        terms[name] = (data.precision[:, column] * misfit(observed, predicted, xp)).sum()
    for name, rows in model.compositions.items():
        series = model.stock.data[name]
        size_misfit = robust if series.likelihood == "robust" else multinomial
        terms[name] = series.weight * size_misfit(data.counts[:, rows], expected(name), xp)
    return terms


def log_or_relative_error(observed: Any, expected: Any, distribution: str) -> Any:
    """Return ln(observed / expected) for a lognormal series, or else observed / expected - 1."""
    relative = observed / expected
    return np.log(relative) if distribution == "lognormal" else relative - 1
