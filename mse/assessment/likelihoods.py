"""Negative log likelihoods, without their constants."""

from typing import Any, NamedTuple

from mse.arrays import Array, Backend

# A mask does not stop NaN from reaching a derivative, so no logarithm may meet a zero.
TINY = 1e-12


class Evaluation(NamedTuple):
    """The likelihood of all the data, at the stock's own parameters and the yearly table."""

    value: float
    own_gradient: Array
    yearly_gradient: Array
    numbers: Array  # at the start of each year


def lognormal(observed: Array, expected: Array, log_sd: float, xp: Backend) -> Any:
    """(ln observed - ln expected)^2 / (2 sd^2)"""
    return (xp.log(observed / (expected + TINY)) / log_sd) ** 2 / 2


def constant_cv(observed: Array, expected: Array, cv: float, xp: Backend) -> Any:
    """(r - 1 - ln r) / cv^2, with r = observed / expected.

    This quasi-likelihood is unbiased for normal errors of constant CV. A normal likelihood is
    biased low if its sd follows the observation, and misses exact data if it follows the model.
    """
    share = observed / (expected + TINY)
    return (share - 1 - xp.log(share)) / cv**2


def multinomial(counts: Array, expected: Array, xp: Backend) -> Any:
    """-sum of count x ln(share), for counts and expected numbers as (year, row, size)."""
    floored = expected + TINY
    return (counts.sum(axis=(1, 2)) * xp.log(floored.sum(axis=(1, 2)))).sum() - (
        counts * xp.log(floored)
    ).sum()
