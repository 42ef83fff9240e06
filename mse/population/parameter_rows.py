"""A parameter vector for each replicate of a block, whose curves are worked out all together."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mse.common.arrays import Array
from mse.population.structure import Structure

if TYPE_CHECKING:
    from mse.population.parameters import Process


class ParameterRows:
    """It stands in for a parameter vector, and serves one year at a time.

    Curves and rates then have a row for each replicate, where they would have one for each year.
    As there, what is the same in all has a single row.
    """

    def __init__(self, rows: Array) -> None:
        """`rows` is (replicate, parameter)."""
        self.rows = rows
        self._curves: dict[tuple[Process, int | None], Any] = {}

    def __getitem__(self, places: Array | int) -> Array:
        """The values at the places of one period, (1, size), or at a single place."""
        values = self.rows[:, places[0] if isinstance(places, np.ndarray) else places]
        return values[:1] if (values == values[0]).all() else np.ascontiguousarray(values)

    def curves(self, process: "Process", structure: Structure, year: int) -> Any:
        """A process in one year. It is kept for the other years of its period."""
        period = max((first for first in process.period_starts if first <= year), default=None)
        if (process, period) not in self._curves:
            values: Any = self
            self._curves[process, period] = process.evaluate(
                structure, values, np.array([year]), np
            )
        return self._curves[process, period]
