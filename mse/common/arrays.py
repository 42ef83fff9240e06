"""Array types and helpers that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
# The module that does the arithmetic: numpy, or jax.numpy where derivatives are needed.
Backend: TypeAlias = Any
_LARGEST = np.finfo(float).max


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """Divide, giving 0 where the denominator is 0, as it is for an empty stock."""
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    empty = bottom == 0
    with np.errstate(over="ignore"):
        quotient = np.where(empty, 0.0, top / np.where(empty, 1.0, bottom))
    # A denominator that is all but 0 gives the largest float, and not infinity.
    return np.asarray(np.minimum(np.maximum(quotient, -_LARGEST), _LARGEST))


def read_only(values: Array) -> Array:
    """Lock an array that several replicates or strategies share."""
    values.flags.writeable = False
    return values
