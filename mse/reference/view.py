"""A structured stock as it is, or as an estimator believes it to be."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mse.advice import Advice
from mse.arrays import Array
from mse.errors import InputError
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.view import NumbersView
from mse.population.year import mortality_of, per_cell, run_year
from mse.reference.conditions import Conditions
from mse.reference.harvest import Harvest
from mse.reference.tier3 import Tier3, tier3


@dataclass(frozen=True, eq=False)
class StockView(NumbersView):
    """The stock at the start of `year`, with the dynamics that reference points need."""

    year: int
    conditions: Conditions
    last_year_rates: Rates
    last_moments: Sequence[Array]  # the start of each of last year's seasons, then of this year
    mean_recruitment: Array
    history: "Trajectory"
    scale: Array | None = None

    @property
    def population(self) -> Population:
        return self.conditions.population

    @property
    def rates(self) -> Rates:
        return self.conditions.rates

    @property
    def last_rates(self) -> Rates:
        return self.last_year_rates

    @cached_property
    def numbers(self) -> Array:
        return self.moment(-1)

    def moment(self, index: int) -> Array:
        numbers = self.last_moments[index]
        return numbers if self.scale is None else numbers * per_cell(self.scale)

    @cached_property
    def harvest(self) -> Harvest:
        return Harvest(self.conditions, self.numbers, self.mean_recruitment)

    @cached_property
    def bmsy(self) -> Array:
        """B35 = 0.35 x unfished spawning biomass per recruit x mean recruitment."""
        per_recruit = self.population.stock.reference.spr * self.conditions.unfished_per_recruit
        return np.asarray(per_recruit * self.mean_recruitment * np.ones(len(self.numbers)))

    @cached_property
    def tier3(self) -> Tier3:
        return tier3(self.harvest, self.bmsy)

    def scaled(self, multiplier: Array) -> "StockView":
        return replace(self, scale=multiplier if self.scale is None else self.scale * multiplier)

    def projected(self, advice: Advice) -> "StockView":
        """With mean recruitment, and with this year's rates held."""
        numbers = self.numbers * per_cell(np.ones_like(advice.tac))
        f = Harvest(self.conditions, numbers, self.mean_recruitment).effort(advice).f
        path = self.conditions.year(numbers, f, self.mean_recruitment)
        return replace(
            self,
            year=self.year + 1,
            last_year_rates=self.conditions.rates,
            last_moments=path.moments,
            scale=None,
        )

    def as_of(self, year: int) -> "StockView":
        return self.history.past_view(year)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A stock's past, true or estimated, from its first year."""

    population: Population
    values: Array  # the parameter vector
    numbers: Array  # (year, sex, stage, size) at each year's start, and after the last
    capture_rates: Array  # (year, fleet)
    recruitment: Array

    @cached_property
    def _rates(self) -> dict[int, Rates]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {own.name: getattr(self, own.name) for own in fields(self)}  # without the caches

    def rates_in(self, year: int) -> Rates:
        period = self.population.period_of(year)
        if period not in self._rates:
            self._rates[period] = self.population.rates_in(self.values, period)
        return self._rates[period]

    def recent_rates(self, year: int) -> Array:
        stock = self.population.stock
        done = year - stock.first_year
        return np.asarray(self.capture_rates[:done][-stock.reference.bycatch_years :].mean(axis=0))

    def reference_recruitment(self, year: int) -> Array:
        """The recruitments before `year` whose mean sets B35."""
        stock = self.population.stock
        done = year - stock.first_year
        first = (stock.reference.recruitment_from or stock.first_year) - stock.first_year
        return self.recruitment[first if first < done else 0 : done]

    @cached_property
    def _views(self) -> dict[int, StockView]:
        return {}

    def past_view(self, year: int) -> StockView:
        """Kept, because every long-term average of every replicate asks for the same years."""
        if year not in self._views:
            self._views[year] = self.view(year)
        return self._views[year]

    def view(self, year: int) -> StockView:
        population, first_year = self.population, self.population.stock.first_year
        last = year - 1 - first_year
        if not 0 <= last < len(self.recruitment):
            known = f"{first_year}-{first_year + len(self.recruitment) - 1}"
            raise InputError(f"{year - 1} is outside the history, {known}")
        last_rates = self.rates_in(year - 1)
        mortality = mortality_of(population, last_rates, self.capture_rates[last])
        start, recruitment = self.numbers[last][None], self.recruitment[last : last + 1]
        return StockView(
            year=year,
            conditions=Conditions(population, self.rates_in(year), self.recent_rates(year)),
            last_year_rates=last_rates,
            last_moments=run_year(population, last_rates, start, mortality, recruitment).moments,
            mean_recruitment=self.reference_recruitment(year).mean(keepdims=True),
            history=self,
        )
