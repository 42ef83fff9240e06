"""Array types and helpers that every layer shares."""

import importlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
"""The type of a NumPy array, for annotations."""
# The module that does the arithmetic: numpy, or for derivatives mse.autodiff.xp or jax.numpy.
Backend: TypeAlias = Any
_LARGEST = np.finfo(float).max


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """Divide, giving 0 where the denominator is 0, as it is for an empty stock.

        depletion = mse.ratio(ssb, unfished_ssb)

    Args:
        numerator: A number or an array.
        denominator: A number, or an array that NumPy can broadcast with it.

    Returns:
        The quotient, as an array. Where it would overflow, it is the largest float, and not
        infinity.
    """
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    quotient = np.zeros(np.broadcast(top, bottom).shape)
    with np.errstate(over="ignore"):
        np.divide(top, bottom, out=quotient, where=bottom != 0)
    # A denominator that is all but 0 gives the largest float, and not infinity.
    return np.asarray(np.minimum(np.maximum(quotient, -_LARGEST), _LARGEST))


def rows_at(values: ArrayLike, positions: Array) -> Array:
    """Copy the rows of some replicates. A lone number, or a single row, serves all replicates."""
    rows = np.atleast_1d(values)
    return np.asarray(rows[positions if len(rows) > 1 else np.zeros_like(positions)])


def special_functions(xp: Backend) -> Any:
    """Return the backend's version of `scipy.special`."""
    if xp is np:
        return importlib.import_module("scipy.special")
    return getattr(xp, "special", None) or importlib.import_module("jax.scipy.special")


def read_only(values: Array) -> Array:
    """Lock an array that several replicates or strategies share."""
    values.flags.writeable = False
    return values


def weighted_quantiles(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """Return, as (level, column), the least values at which each column's weight reaches a level.

    `values` are (row, column), with a weight for each row. A NaN has no weight.
    """
    order = np.argsort(values, axis=0)  # which puts any NaN last
    ascending = np.take_along_axis(values, order, axis=0)
    cumulative = np.cumsum(weights[order] * ~np.isnan(ascending), axis=0)
    wanted = np.multiply.outer(levels, cumulative[-1]) * (1 - 1e-12)  # lest rounding skip a row
    rows = (cumulative >= wanted[:, None, :]).argmax(axis=1)
    return np.take_along_axis(ascending, rows, axis=0)
