"""The ramps and steps of which rules are made, and the types of their settings."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from mse import Array, Unit

Share = Annotated[float, Field(ge=0, le=1)]
Threshold = Annotated[float, Field(ge=0, lt=1)]
NonNegative = Annotated[float, Field(ge=0)]

# The types of arguments that read quantities; a quantity in another unit is refused.
Tonnes = Annotated[Array, Unit("t")]
LikeLevel = Annotated[Array, Unit(like="level")]


def ramp(level: Array, foot: float, top: float = 1.0) -> Array:
    """Return 0 up to the `foot`, 1 from the `top`, and a straight line between."""
    within = np.minimum(np.maximum(level, foot), top)
    return np.asarray((within - foot) / (top - foot))


def _require_rising(blocks: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    starts = [start for start, _ in blocks]
    if (np.diff(starts) <= 0).any():
        raise ValueError("each block should start above the one before")
    return blocks


# Each block is a pair: the level from which it holds, and its rate.
Blocks = Annotated[
    tuple[tuple[NonNegative, Share], ...], Field(min_length=1), AfterValidator(_require_rising)
]


def block_rate(level: Array, blocks: Blocks, below: float) -> Array:
    """Return the rate of the highest block that `level` has reached, or else the rate `below`."""
    starts, rates = zip(*blocks, strict=True)
    blocks_reached = np.searchsorted(starts, level, side="right")
    return np.asarray(np.array([below, *rates])[blocks_reached])
