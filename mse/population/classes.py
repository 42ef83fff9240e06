"""A stock's classes, which are sizes or ages."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError
from mse.common.input_limits import MAX_CLASSES
from mse.interfaces.settings import NonNegative, Positive, Settings

Age = Annotated[int, Field(ge=0, le=1000)]
Edges = Annotated[list[NonNegative], Field(min_length=2, max_length=MAX_CLASSES + 1)]


class Classes(Settings):
    """The classes of a stock, given in one of three ways.

    `first`, `width` and `count` give size classes of equal width. Otherwise give `edges` alone, or
    `ages` alone. The sizes in the stock's curves are in the same unit as the classes.

    Attributes:
        first: The midpoint of the smallest size class.
        width: The width of each size class.
        count: The number of size classes.
        edges: The edges of size classes of any width, from the lowest up.
        ages: The first age and the last, in years. The last is a plus group.
    """

    first: Positive | None = None
    width: Positive | None = None
    count: Annotated[int, Field(ge=1, le=MAX_CLASSES)] | None = None
    edges: Edges | None = None
    ages: tuple[Age, Age] | None = None

    def all_edges(self) -> Array:
        """The edges of the classes, from the lowest up. An age is the midpoint of its class."""
        given = {name for name, value in self if value is not None}
        if self.ages and len(given) == 1:
            first_age, last_age = self.ages
            if not 0 < last_age - first_age < MAX_CLASSES:
                cause = f"needs [first, last], in that order, for 2 to {MAX_CLASSES} ages"
                raise SettingError(["ages"], cause)
            edges = np.arange(first_age, last_age + 2) - 0.5
        elif self.edges and len(given) == 1:
            edges = np.array(self.edges)
        elif self.first and self.width and self.count and len(given) == 3:
            edges = self.first + self.width * (np.arange(self.count + 1) - 0.5)
        else:
            raise InputError("give either ages, or edges, or first, width and count")
        if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise InputError("each edge should be above the one before")
        return edges

    @model_validator(mode="after")
    def _are_complete(self) -> Self:
        self.all_edges()  # refuses classes that have no sound edges
        return self
