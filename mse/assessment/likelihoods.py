"""Negative log likelihoods. Those of the data series leave out their constants."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array, Backend
from mse.assessment.model import AssessmentModel

# A mask does not stop NaN from reaching a derivative, so no logarithm may meet a zero.
TINY = 1e-12
SHARE_FLOOR, OUTLIER_FLOOR = 1e-8, 0.01
LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


class Evaluation(NamedTuple):
    """The likelihood of all the data, at the stock's own parameters and the yearly table."""

    value: float
    own_gradient: Array
    yearly_gradient: Array
    numbers: Array  # at the start of each year


def normal_density(x: Any, sd: Any) -> Any:
    """ln sd + ln(2 pi) / 2 + x^2 / (2 sd^2)"""
    return np.log(sd) + LOG_ROOT_2_PI + (x / sd) ** 2 / 2


def lognormal(observed: Array, expected: Array, xp: Backend) -> Any:
    """(ln observed - ln expected)^2 / 2, to be divided by sd^2."""
    return xp.log(observed / (expected + TINY)) ** 2 / 2


def constant_cv(observed: Array, expected: Array, xp: Backend) -> Any:
    """r - 1 - ln r, with r = observed / expected, to be divided by cv^2.

    This quasi-likelihood is unbiased for normal errors of constant CV. A normal likelihood is
    biased low if its sd follows the observation, and misses exact data if it follows the model.
    """
    share = observed / (expected + TINY)
    return share - 1 - xp.log(share)


def multinomial(counts: Array, expected: Array, xp: Backend) -> Any:
    """-sum of count x ln(share), for counts and expected numbers as (year, row, size)."""
    floored = expected + TINY
    return (counts.sum(axis=(1, 2)) * xp.log(floored.sum(axis=(1, 2)))).sum() - (
        counts * xp.log(floored)
    ).sum()


def _floored_shares(amounts: Array, xp: Backend) -> Any:
    whole = amounts.sum(axis=(1, 2), keepdims=True)
    shares = amounts / xp.where(whole > 0, whole, 1.0)
    return (shares + SHARE_FLOOR) / (1 + amounts[0].size * SHARE_FLOOR)


def robust_variance(counts: Array, xp: Backend) -> Any:
    """v = o (1 - o) + 0.1 / bins, for observed shares o."""
    observed = _floored_shares(counts, xp)
    return observed * (1 - observed) + 0.1 / counts[0].size


def robust(counts: Array, expected: Array, xp: Backend) -> Any:
    """The sum of -ln(exp(-n (p - o)^2 / (2 v)) + 0.01), which lets a bin be an outlier."""
    sample = counts.sum(axis=(1, 2), keepdims=True)
    gap = _floored_shares(expected + TINY, xp) - _floored_shares(counts, xp)
    each = -xp.log(xp.exp(-sample * gap**2 / (2 * robust_variance(counts, xp))) + OUTLIER_FLOOR)
    return (each * (sample > 0)).sum()


def series_terms(
    model: AssessmentModel,
    expected: Callable[[str], Any],
    data: tuple[Any, Any, Any],
    xp: Backend,
) -> dict[str, Any]:
    """Each series' term, from its totals (0 where there is none), their precision, and counts."""
    (totals, precision, counts), terms = data, {}
    for column, name in enumerate(model.totals):
        usable = totals[:, column] > 0
        pair = xp.where(usable, totals[:, column], 1.0), xp.where(usable, expected(name), 1.0)
        form = lognormal if model.stock.data[name].distribution == "lognormal" else constant_cv
        terms[name] = (precision[:, column] * form(*pair, xp)).sum()
    for name, rows in model.compositions.items():
        series = model.stock.data[name]
        misfit = robust if series.likelihood == "robust" else multinomial
        terms[name] = series.weight * misfit(counts[:, rows], expected(name), xp)
    return terms
