"""A structured stock as it is, or as an estimator believes it to be."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mse.advice import Advice
from mse.arrays import Array, ratio
from mse.errors import InputError
from mse.population.currency import Currency
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.view import NumbersView
from mse.population.year import YearPath, mortality_of, per_cell, run_year
from mse.reference.conditions import Conditions
from mse.reference.harvest import Harvest
from mse.reference.tier3 import Tier3, tier3


class Outlook(Protocol):
    """How an operating model moves its own view through a year in which nothing is observed."""

    def year_on(self, view: "StockView", advice: Advice) -> "StockView": ...


@dataclass(frozen=True, eq=False)
class StockView(NumbersView):
    """The stock at the start of `year`, with the dynamics that reference points need.

    A view of the truth has an `outlook`. An estimated one knows only what its `history` does.
    """

    year: int
    conditions: Conditions
    last_year_rates: Rates
    last_moments: Sequence[Array]  # the start of each of last year's seasons, then of this year
    mean_recruitment: Array
    history: "Trajectory"
    scale: Array | None = None
    outlook: Outlook | None = None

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
        reference = self.conditions.reference
        if reference.tier4:
            mean = self.history.mean_spawning(reference.tier4.years, reference.currency)
            return np.full(len(self.numbers), mean)
        per_recruit = reference.spr * self.conditions.unfished_per_recruit
        return np.asarray(per_recruit * self.mean_recruitment * np.ones(len(self.numbers)))

    @property
    def unfished_ssb(self) -> Array:
        """B0 of the stock-recruit curve; with no curve, the same sum at mean recruitment."""
        if self.population.stock.recruitment.curve:
            return np.full(len(self.numbers), self.history.unfished_ssb)
        return np.asarray(self.conditions.unfished_per_recruit * self.mean_recruitment)

    @cached_property
    def tier3(self) -> Tier3:
        return tier3(self.harvest, self.bmsy)

    def under(self, **changes: Any) -> "StockView":
        """With other settings of the `reference`, such as `spr` and `currency`, for Tier 3."""
        own, history = self.conditions.reference, self.history
        reference, mean = own.model_copy(update=changes), self.mean_recruitment
        reference.currency.check(self.structure)
        if reference.spawners != own.spawners:
            # Only the history's sex ratios differ from today's.
            known = min(self.year, history.end)
            span = own.recruitment_span(known)
            old, new = (
                history.equivalent_recruitment(span, known, each.currency)
                for each in (own, reference)
            )
            joined = (self.year - known) * (own.recruitment_until is None)
            mean = mean + (new - old).sum() / (len(old) + joined)
        return replace(self, conditions=self.conditions.under(reference), mean_recruitment=mean)

    def scaled(self, multiplier: Array) -> "StockView":
        return replace(self, scale=multiplier if self.scale is None else self.scale * multiplier)

    def projected(self, advice: Advice) -> "StockView":
        """An estimate goes on with mean recruitment, into next year's gear and parameters."""
        if self.outlook:
            return self.outlook.year_on(self, advice)
        numbers = self.numbers * per_cell(np.ones_like(advice.tac))
        f = Harvest(self.conditions, numbers, self.mean_recruitment).effort(advice).f
        path = self.conditions.year(numbers, f, self.mean_recruitment)
        return replace(
            self,
            year=self.year + 1,
            conditions=self._next_conditions(),
            last_year_rates=self.conditions.rates,
            last_moments=path.moments,
            scale=None,
        )

    def past_years(self) -> range:
        first_year = self.population.stock.first_year
        return range(first_year + 1, min(self.year, self.history.end) + 1)

    def _next_conditions(self) -> Conditions:
        period_of, next_year = self.population.period_of, self.year + 1
        if period_of(next_year) == period_of(self.year):
            return self.conditions  # so that F35 need not be found again
        return self.conditions.with_rates(self.history.rates_in(next_year))

    def as_of(self, year: int) -> "StockView":
        past = self.history.past_view(year)
        if self.outlook and year < self.history.end:
            return replace(past, outlook=self.outlook)
        return past


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A stock's past, true or estimated, from its first year."""

    population: Population
    values: Array  # the parameter vector
    numbers: Array  # (year, sex, stage, size) at each year's start, and after the last
    capture_rates: Array  # (year, fleet)
    recruitment: Array
    unfished_recruitment: float | None = None  # R0 of a stock-recruit curve; only the truth has it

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

    def rows(self, span: tuple[int, int], year: int) -> slice:
        """Those of a span's years that lie before `year`; if none does, all years before it."""
        first_year = self.population.stock.first_year
        first, end = span[0] - first_year, min(span[1] + 1, year) - first_year
        return slice(max(first, 0) if first < end else 0, end)

    def recent_rates(self, year: int) -> Array:
        span = self.population.stock.reference.bycatch_span(year)
        return np.asarray(self.capture_rates[self.rows(span, year)].mean(axis=0))

    @property
    def end(self) -> int:
        """The year after the last."""
        return self.population.stock.first_year + len(self.recruitment)

    def equivalent_recruitment(
        self, span: tuple[int, int], year: int, currency: Currency | None = None
    ) -> Array:
        """The recruitments that, at the sex ratio of `year`, give the span's recruited spawners."""
        population, rows = self.population, self.rows(span, year)
        spawners = (currency or population.stock.reference.currency).spawners
        if spawners is None or len(population.stock.recruitment.male_share.values) == 1:
            return self.recruitment[rows]
        years = np.append(population.stock.first_year + np.arange(rows.start, rows.stop), year)
        cells = population.recruit_shares(self.values, years) * population.structure.cells(spawners)
        shares = cells.sum(axis=(1, 2, 3)) * np.ones(len(years))
        return np.asarray(self.recruitment[rows] * ratio(shares[:-1], shares[-1]))

    def reference_recruitment(self, year: int) -> Array:
        """The recruitments before `year` whose mean sets B35."""
        span = self.population.stock.reference.recruitment_span(year)
        return self.equivalent_recruitment(span, year)

    def future_pool(self, year: int) -> Array:
        """The past recruitments that the future draws on, at the sex ratio of `year`."""
        stock = self.population.stock
        span = stock.recruitment.future.years or (stock.first_year, stock.last_year)
        return self.equivalent_recruitment(span, year)

    @cached_property
    def unfished(self) -> Conditions:
        """No fishing, at the rates of the first projected year, before any scenario's changes."""
        rates = self.rates_in(self.population.stock.start_year())
        return Conditions(self.population, rates, np.zeros(len(self.population.fleets)))

    @cached_property
    def unfished_ssb(self) -> float:
        """B0 = R0 x unfished spawning biomass per recruit.

        An estimate takes R0 from the history alone. Later recruitments fall with the stock, so
        they would pull B0 down after it.
        """
        recruits = self.unfished_recruitment
        if recruits is None:
            recruits = float(self.future_pool(self.population.stock.start_year()).mean())
        return recruits * self.unfished.unfished_per_recruit

    @cached_property
    def path(self) -> tuple[Rates, YearPath]:
        """Every ended year's rates and seasons, with years as the leading axis."""
        population = self.population
        years = population.stock.first_year + np.arange(len(self.recruitment))
        rates = population.rates(self.values, years)
        mortality = mortality_of(population, rates, self.capture_rates)
        return rates, run_year(population, rates, self.numbers[:-1], mortality, self.recruitment)

    def spawning_in(self, currency: Currency | None) -> Array:
        rates, path = self.path
        return self.population.spawning(rates, currency)(path.moments[self.population.mating])

    @cached_property
    def spawning(self) -> Array:
        """Spawning biomass at mating, by year."""
        return self.spawning_in(None)

    def mean_spawning(self, span: tuple[int, int], currency: Currency) -> float:
        return float(self.spawning_in(currency)[self.rows(span, self.end)].mean())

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
