"""`FishedYear`: the course of a year, from which its catches and its data are worked out."""

from typing import NamedTuple

from mse import Array
from mse.population import Population, Rates, Sampling, YearPath, predict


class FishedYear(NamedTuple):
    """The rates, numbers and fishing of one year.

    In a projection, the arrays have a row for each replicate. In a replayed history, they have a
    row for each year, from the stock's first.
    """

    rates: Rates
    path: YearPath  # the numbers of animals through the seasons
    capture_rates: Array  # (row, fleet)
    years: Array | int

    def predicted(self, population: Population, series: Sampling) -> Array:
        """Return what a data series would measure with no error, in each row."""
        values: Array = predict(
            population, series, self.rates, self.path, self.capture_rates, years=self.years
        )
        return values
