"""What the rule families share."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from mse import Array, Unit

Share = Annotated[float, Field(ge=0, le=1)]
Threshold = Annotated[float, Field(ge=0, lt=1)]
NonNegative = Annotated[float, Field(ge=0)]

# Of arguments that read quantities.
Tonnes = Annotated[Array, Unit("t")]
LikeLevel = Annotated[Array, Unit(like="level")]


def ramp(level: Array, foot: float, top: float = 1.0) -> Array:
    """0 up to the foot, 1 from the top, and a straight line between."""
    return np.asarray((np.minimum(np.maximum(level, foot), top) - foot) / (top - foot))


def _rising(blocks: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if (np.diff([level for level, _ in blocks]) <= 0).any():
        raise ValueError("each block should start above the one before")
    return blocks


Blocks = Annotated[
    tuple[tuple[NonNegative, Share], ...], Field(min_length=1), AfterValidator(_rising)
]


def block_rate(level: Array, blocks: Blocks, below: float) -> Array:
    """The rate of the highest block that the level has reached."""
    starts, rates = zip(*blocks, strict=True)
    return np.asarray(np.array([below, *rates])[np.searchsorted(starts, level, side="right")])
