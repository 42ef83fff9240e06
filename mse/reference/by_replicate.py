"""The past and the conditions of a block of replicates that each have their own parameters.

Rates have a first axis of replicates, and what is otherwise one number, such as F35, is an array.
No sum may depend on how many replicates there are, so sums over years are taken year by year.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mse.common.arrays import Array
from mse.population.currency import Currency
from mse.population.parameter_rows import ParameterRows
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.year import initial_numbers, molt_matrix
from mse.reference.conditions import Conditions
from mse.reference.trajectory import Trajectory
from mse.reference.view import StockView

if TYPE_CHECKING:
    from mse.autodiff import RowFunction


class ConditionsByReplicate(Conditions):
    """Its `recent_rates` are (replicate, fleet)."""

    @staticmethod
    def _number(value: Any) -> Any:
        return value

    def _like(self, rates: Rates, recent_rates: Array) -> Conditions:
        return ConditionsByReplicate(self.population, rates, recent_rates)

    @property
    def _molting(self) -> Array:
        """It is not kept, since each year's would hold a large matrix for every replicate."""
        return np.ascontiguousarray(molt_matrix(self.population, self.rates))

    def _recorded_year(self, *, by_fleet: bool) -> tuple["RowFunction", Array]:
        """The recorded year, and its memory for each replicate."""
        from mse.reference.recorded import harvest_sums_by_replicate  # Numba is slow to import

        known = (self.bycatch, self.directed_shares, self.spawning.weights)
        return harvest_sums_by_replicate(self.population, self.rates, *known, by_fleet=by_fleet)


class TrajectoryByReplicate(Trajectory):
    """Its arrays by year have an axis of replicates next, and its `values` are `ParameterRows`."""

    @classmethod
    def replayed(
        cls,
        population: Population,
        values: ParameterRows,
        capture_rates: Array,
        recruitment: Array,
        factors: Array,
    ) -> Self:
        """Run each replicate's stock from its first year, under its own yearly values."""
        first_year, rows = population.stock.first_year, values.rows
        numbers = np.empty((len(recruitment) + 1, len(rows), *population.structure.shape))
        vector: Any = values
        past = cls(population, vector, numbers, capture_rates, recruitment, factors=factors)
        first_rates = past.usual_rates_in(first_year)
        for position, row in enumerate(rows):
            numbers[0, position] = initial_numbers(population, row, first_rates.of_year(position))
        for row in range(len(recruitment)):
            _, moments = past._year(row)
            numbers[row + 1] = moments[-1]
        return past

    @cached_property
    def _years(self) -> dict[int, tuple[Rates, Sequence[Array]]]:
        return {}

    def _year(self, row: int) -> tuple[Rates, Sequence[Array]]:
        """Each year is kept from the replay, since a long-term average asks for all of them."""
        if row not in self._years:
            self._years[row] = super()._year(row)
        return self._years[row]

    def past_view(self, year: int) -> StockView:
        """It is kept without its history: such a cycle would hold the memory after the block."""
        no_history: Any = None
        if year not in self._views:
            self._views[year] = replace(self.view(year), history=no_history)
        return replace(self._views[year], history=self)

    def _rates_of_period(self, period: int) -> Rates:
        return self.population.rates_in(self.values, period)

    def conditions(self, year: int, recent_rates: Array) -> Conditions:
        by_replicate = np.broadcast_to(recent_rates, self.capture_rates.shape[1:])
        return ConditionsByReplicate(self.population, self.usual_rates_in(year), by_replicate)

    @staticmethod
    def _mean(by_year: Array) -> Any:
        return sum(by_year) / len(by_year)

    def _usual_male_shares(self, years: Array) -> Array:
        steps = self.population.change_years("recruitment.male_share")
        by_step = np.empty((len(steps), self.recruitment.shape[1]))
        for row, first_year in enumerate(steps):
            year = np.array([first_year])
            share = self.population.process("recruitment.male_share", self.values, year)
            by_step[row] = share.ravel()
        return by_step[np.searchsorted(steps, years, side="right") - 1]

    def spawning_in(self, currency: Currency | None) -> Array:
        population = self.population
        next_years = range(population.stock.first_year + 1, self.end + 1)
        views = [self.past_view(year) for year in next_years]
        return np.array(
            [population.spawning(view.last_rates, currency)(view.last_year()) for view in views]
        )
