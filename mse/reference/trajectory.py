"""A structured stock through its past: the truth, or what an estimator believes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.population.currency import Currency
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.year import YearPath, mortality_of, replay, run_year
from mse.population.yearly import factors_of, male_shares, with_factors
from mse.reference.conditions import Conditions
from mse.reference.never_fished import NeverFished, never_fished
from mse.reference.view import StockView


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A stock's past, true or estimated, from its first year."""

    population: Population
    values: Array  # the parameter vector
    numbers: Array  # (year, sex, stage, size) at each year's start, and after the last
    capture_rates: Array  # (year, fleet)
    recruitment: Array  # millions, by year
    unfished_recruitment: Any = None  # R0 of a stock-recruit curve; only the truth has it
    factors: Array | None = None  # (year, factor), on either sex; by default the stock's own

    @classmethod
    def of_stock(cls, population: Population) -> "Trajectory":
        """The history that follows from a stock's own parameters and yearly values."""
        stock = population.stock
        recruitment = population.history_series(stock.recruitment.history)
        by_fleet = [population.history_series(one.capture_rate) for one in stock.fleets.values()]
        capture_rates = np.column_stack(by_fleet)
        _, path = replay(population, population.values, capture_rates, recruitment)
        numbers = np.concatenate([path.moments[0], path.moments[-1][-1:]])
        return cls(population, population.values, numbers, capture_rates, recruitment)

    @property
    def yearly(self) -> Array:
        """The values by year, as (year, column) in the order of `yearly_keys`."""
        return np.column_stack([self.recruitment, self.capture_rates, self._factors])

    @property
    def _factors(self) -> Array:
        if self.factors is None:
            return factors_of(self.population.stock, len(self.recruitment))
        return self.factors

    @cached_property
    def _rates(self) -> dict[int, Rates]:
        """The rates worked out so far, by the first year of their period."""
        return {}

    def __getstate__(self) -> dict[str, object]:
        """Pickle the fields alone, without the caches."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def rates_in(self, year: int) -> Rates:
        """The rates of a year, past or future, at this trajectory's parameters and factors."""
        stock, rates = self.population.stock, self.usual_rates_in(year)
        if not stock.first_year <= year < self.end:
            return rates
        return with_factors(stock, rates, self._factors[year - stock.first_year])

    def usual_rates_in(self, year: int) -> Rates:
        """The rates of a year without its factors, which are not known when it starts."""
        period = self.population.period_of(year)
        if period not in self._rates:
            self._rates[period] = self._rates_of_period(period)
        return self._rates[period]

    def _rates_of_period(self, period: int) -> Rates:
        population = self.population
        stock = population.stock
        if not stock.first_year <= period < population.period_of(stock.last_year):
            return population.rates_in(self.values, period)
        # A long-term average asks for every past period, and they are far quicker all at once.
        return self._rates_by_year.of_year(period - stock.first_year)

    @cached_property
    def _rates_by_year(self) -> Rates:
        """The usual rates of every year of the stock's history."""
        stock = self.population.stock
        return self.population.rates(self.values, np.arange(stock.first_year, stock.last_year + 1))

    def conditions(self, year: int, recent_rates: Array) -> Conditions:
        """The conditions of a year at this trajectory's parameters, with these recent rates."""
        return Conditions(self.population, self.usual_rates_in(year), recent_rates)

    def rows(self, span: tuple[int, int], year: int) -> slice:
        """The rows, in arrays by year, of those of a span's years that lie before `year`.

        `span` is a first and a last year. If it starts too late, all years before `year` are used.
        """
        span_first, span_last = span
        first_year = self.population.stock.first_year
        start = span_first - first_year
        stop = min(span_last + 1, year) - first_year
        if start >= stop:
            return slice(0, stop)
        return slice(max(start, 0), stop)

    def recent_rates(self, year: int) -> Array:
        """Each fleet's mean capture rate over the `bycatch_years`, as seen in `year`.

        A fleet's `future_rate` takes the place of its mean.
        """
        stock = self.population.stock
        span = stock.reference.bycatch_span(year)
        rates = np.array(self._mean(self.capture_rates[self.rows(span, year)]))
        for position, fleet in enumerate(stock.fleets.values()):
            if fleet.future_rate is not None:
                rates[..., position] = fleet.future_rate
        return rates

    @staticmethod
    def _mean(by_year: Array) -> Any:
        return by_year.mean(axis=0)

    @property
    def start(self) -> int:
        """The first year for which it has numbers."""
        return self.population.stock.first_year

    @property
    def end(self) -> int:
        """The year after the trajectory's last."""
        return self.population.stock.first_year + len(self.recruitment)

    def equivalent_recruitment(
        self, span: tuple[int, int], year: int, currency: Currency | None = None
    ) -> Array:
        """The recruitments of a span's years before `year`, restated at the sex ratio of `year`.

        Each is the total that would now bring as many recruits of the spawning sex as entered
        then. If both sexes count, or the ratio never changes, they are the recruitments themselves.
        Years are the last axis.
        """
        stock = self.population.stock
        rows = self.rows(span, year)
        spawners = (currency or stock.reference.currency).spawners
        ratio_is_constant = len(stock.recruitment.male_share.values) == 1
        has_sex_factor = stock.recruitment.sex_factor is not None
        if spawners is None or len(stock.sexes) == 1 or (ratio_is_constant and not has_sex_factor):
            return np.ascontiguousarray(self.recruitment[rows].T)
        past_years = stock.first_year + np.arange(rows.start, rows.stop)
        sex_factors = np.ones((len(past_years) + 1, *self.recruitment.shape[1:]))
        if has_sex_factor:
            sex_factors[:-1] = self._factors[rows, ..., 0]
        male_share = male_shares(self._usual_male_shares(np.append(past_years, year)), sex_factors)
        spawner_share = male_share if spawners == "male" else 1 - male_share
        share_then, share_now = spawner_share[:-1], spawner_share[-1]
        return np.ascontiguousarray((self.recruitment[rows] * ratio(share_then, share_now)).T)

    def _usual_male_shares(self, years: Array) -> Array:
        """The males' share of recruits in these years, before any year's own factor."""
        return np.ravel(self.population.process("recruitment.male_share", self.values, years))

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
        """The conditions with no fishing, at the first projected year's rates.

        Those are the rates before any scenario's changes.
        """
        no_fishing = np.zeros(len(self.population.fleets))
        return self.conditions(self.population.stock.start_year(), no_fishing)

    @cached_property
    def recruitment_level(self) -> Any:
        """R0: that of the truth, or the curve's own parameter, or else a mean of the history.

        An estimate takes that mean from the history alone. Later recruitments fall with the stock,
        so they would pull B0 down after it.
        """
        if self.unfished_recruitment is not None:
            return self.unfished_recruitment
        stated = self.population.unfished_recruitment(self.values)
        if stated is not None:
            return stated
        return self.future_pool(self.population.stock.start_year()).mean(axis=-1)

    @cached_property
    def unfished_ssb(self) -> Any:
        """B0 = R0 x unfished spawning biomass per recruit."""
        return self.recruitment_level * self._unfished_per_recruit()

    @cached_property
    def curve_per_recruit(self) -> Any:
        """Unfished spawning biomass per recruit, in the stock-recruit curve's currency."""
        population, curve = self.population, self.population.stock.recruitment.curve
        if not (curve and curve.currency):
            return self._unfished_per_recruit()
        at_mating = self.unfished.steady_year(None).moments[population.mating]
        return population.spawning(self.unfished.rates, curve.currency)(at_mating)

    def _unfished_per_recruit(self) -> Any:
        return self.unfished.unfished_per_recruit

    @cached_property
    def path(self) -> tuple[Rates, YearPath]:
        """Every ended year's rates and seasons, with years as the leading axis."""
        population = self.population
        years = population.stock.first_year + np.arange(len(self.recruitment))
        rates = with_factors(population.stock, population.rates(self.values, years), self._factors)
        mortality = mortality_of(population, rates, self.capture_rates)
        return rates, run_year(population, rates, self.numbers[:-1], mortality, self.recruitment)

    def spawning_in(self, currency: Currency | None) -> Array:
        """Tonnes of spawning biomass at mating, by year. A currency of None is the stock's."""
        rates, path = self.path
        return self.population.spawning(rates, currency)(path.moments[self.population.mating])

    @cached_property
    def spawning(self) -> Array:
        """Spawning biomass at mating, by year."""
        return self.spawning_in(None)

    @cached_property
    def never_fished(self) -> NeverFished:
        """The same years, had no fleet ever fished."""
        return never_fished(self, until=self.end)

    def mean_spawning(self, span: tuple[int, int], currency: Currency) -> Any:
        """Mean spawning biomass in a currency, from the first year of a span to its last."""
        if (span, currency) not in self._mean_spawnings:
            by_year = self.spawning_in(currency)[self.rows(span, self.end)]
            self._mean_spawnings[span, currency] = self._mean(by_year)
        return self._mean_spawnings[span, currency]

    @cached_property
    def _mean_spawnings(self) -> dict[tuple[tuple[int, int], Currency], Any]:
        """Those found so far. Under Tier 4, every projected year asks for the same one."""
        return {}

    @cached_property
    def _views(self) -> dict[int, StockView]:
        """The views built so far, by year."""
        return {}

    def past_view(self, year: int) -> StockView:
        """The view at the start of `year`. It is kept, as every long-term average asks for it."""
        if year not in self._views:
            self._views[year] = self.view(year)
        return self._views[year]

    def _year(self, row: int) -> tuple[Rates, Sequence[Array]]:
        """Run the year in this row. Return its rates, and the numbers at each of its moments."""
        population = self.population
        rates = self.rates_in(population.stock.first_year + row)
        mortality = mortality_of(population, rates, self.capture_rates[row])
        # A view has an axis of replicates, if only of length 1.
        numbers = self.numbers[row].reshape(-1, *population.structure.shape)
        recruitment = np.atleast_1d(self.recruitment[row])
        return rates, run_year(population, rates, numbers, mortality, recruitment).moments

    def view(self, year: int) -> StockView:
        """Build the view at the start of `year`, by running the year before."""
        if not self.start < year <= self.end:
            raise InputError(f"{year - 1} is outside the history, {self.start}-{self.end - 1}")
        row = year - 1 - self.population.stock.first_year  # of the year before
        last_rates, last_moments = self._year(row)
        return StockView(
            year=year,
            conditions=self.conditions(year, self.recent_rates(year)),
            last_year_rates=last_rates,
            last_moments=last_moments,
            mean_recruitment=np.atleast_1d(self.reference_recruitment(year).mean(axis=-1)),
            history=self,
            last_capture_rates=np.atleast_2d(self.capture_rates[row]),
        )
