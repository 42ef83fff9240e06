"""A fitted stock's trajectory. It is the plain one, but quick enough to be made anew each year."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mse.common.arrays import Array
from mse.population.rates import Rates
from mse.reference.conditions import Conditions
from mse.reference.trajectory import Trajectory


class FittedTrajectory(Trajectory):
    """It takes its latest rates and F35 from recordings, which pay when they are used often."""

    def _rates_of_period(self, period: int) -> Rates:
        from mse.reference.recorded import recorded_rates  # Numba is slow to import

        population = self.population
        is_in_the_past = period < population.period_of(population.stock.last_year)
        if is_in_the_past:
            return super()._rates_of_period(period)
        return recorded_rates(population, self.values, period)

    @cached_property
    def _latest_conditions(self) -> dict[int, Conditions]:
        """By period."""
        return {}

    def conditions(self, year: int, recent_rates: Array) -> Conditions:
        conditions = _FittedConditions(self.population, self.usual_rates_in(year), recent_rates)
        self._latest_conditions[self.population.period_of(year)] = conditions
        return conditions

    def _unfished_per_recruit(self) -> Any:
        """It does not depend on bycatch, so this year's conditions have often found it already."""
        period = self.population.period_of(self.population.stock.start_year())
        return (self._latest_conditions.get(period) or self.unfished).unfished_per_recruit


class _FittedConditions(Conditions):
    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached function, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_steady_at_mating"}

    @cached_property
    def _steady_at_mating(self) -> Callable[[Array], Array]:
        from mse.reference.recorded import steady_numbers

        return steady_numbers(self.population, self.rates, self.reference.spawners)
