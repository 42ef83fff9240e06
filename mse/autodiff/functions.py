"""The functions of one number that can be recorded, each with its slope."""

import math

import numpy as np

from mse.autodiff import kinds
from mse.autodiff.compiling import subroutine

_ROOT_2 = math.sqrt(2)
_ROOT_2_PI = math.sqrt(2 * math.pi)


@subroutine
def value_and_slope(kind: np.int64, x: float) -> tuple[float, float]:
    """Return f(x) and f'(x), for the function of this kind.

    The kind has one type of integer in all callers, since each type would be compiled anew.
    """
    if kind == kinds.LOG:
        return math.log(x), 1 / x
    if kind == kinds.RECIPROCAL:
        reciprocal = 1 / x
        return reciprocal, -reciprocal * reciprocal
    if kind == kinds.EXP:
        value = math.exp(x)
        return value, value
    if kind == kinds.EXPM1:
        value = math.expm1(x)
        return value, value + 1
    if kind == kinds.LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if kind == kinds.SINE:
        return math.sin(x), math.cos(x)
    if kind == kinds.NORMAL_CDF:
        return math.erfc(-x / _ROOT_2) / 2, math.exp(-x * x / 2) / _ROOT_2_PI
    if kind == kinds.LOG_GAMMA:
        return math.lgamma(x), _digamma(x)
    if kind == kinds.LOGISTIC:
        value = 1 / (1 + math.exp(-x))
        return value, value * (1 - value)
    if kind == kinds.UNIT_STEP:
        return (1.0 if x > 0 else 0.0 if x < 0 else 0.5), 0.0
    return math.nan, math.nan


@subroutine
def _digamma(x: float) -> float:
    """Return the slope of ln Gamma(x), for x above 0."""
    if not x > 0:
        return math.nan
    # psi(x) = psi(x + 1) - 1 / x moves x up to where the series below is exact to rounding.
    shifts = 0.0
    while x < 12:
        shifts -= 1 / x
        x += 1
    # psi(x) = ln x - 1 / (2 x) - q / 12 + q^2 / 120 - q^3 / 252 + ..., with q = 1 / x^2
    q = 1 / (x * x)
    series = q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q / 132))))
    return shifts + math.log(x) - 0.5 / x - series
