"""A structured stock at the start of one year: the truth, or what an estimator believes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mse.common.arrays import Array, ratio, rows_at
from mse.interfaces.advice import Advice
from mse.interfaces.forecast import Expected, ForecastView
from mse.population.currency import Currency
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.view import NumbersView
from mse.population.year import per_cell
from mse.reference.conditions import Conditions
from mse.reference.fbar import rate_for_fbar
from mse.reference.harvest import Harvest
from mse.reference.msy import Steady, at_msy
from mse.reference.never_fished import never_fished
from mse.reference.tier3 import Tier3, tier3

if TYPE_CHECKING:
    from mse.reference.trajectory import Trajectory


class Outlook(Protocol):
    """How an operating model moves its own view through a year in which nothing is observed."""

    def year_on(self, view: "StockView", advice: Advice) -> "StockView": ...

    def of_replicates(self, positions: Array) -> "Outlook": ...

    def productivity(self, year: int) -> float:
        """The factor on the recruits of the stock-recruit curve."""

    def never_fished_spawning(self) -> Array:
        """Last year's spawning biomass, had the stock never been fished."""


@dataclass(frozen=True, eq=False)
class StockView(NumbersView, ForecastView):
    """The stock at the start of `year`, with the dynamics that reference points need.

    A view of the truth has an `outlook`. An estimated one knows only what its `history` does.
    """

    year: int
    conditions: Conditions
    last_year_rates: Rates
    last_moments: Sequence[Array]  # the start of each of last year's seasons, then of this year
    mean_recruitment: Array  # millions: the mean that sets B35, by replicate or one for all
    history: "Trajectory"
    scale: Array | None = None  # by replicate: a factor on the numbers, for an estimator's error
    outlook: Outlook | None = None
    last_capture_rates: Array | None = None  # (replicate or 1, fleet)
    assumed_recruits: Array | None = None  # by replicate, if a rule's forecast has its own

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
        """This year's catch and spawning biomass at any directed rate, with mean recruitment."""
        return Harvest(self.conditions, self.numbers, self.coming_recruits)

    @cached_property
    def bmsy(self) -> Array:
        """The proxy for B_MSY, in tonnes for each replicate.

        B35 = spr x unfished spawning biomass per recruit x mean recruitment, where spr is 0.35 by
        default. Under Tier 4 it is the mean spawning biomass of the given years.
        """
        reference = self.conditions.reference
        if reference.tier4:
            mean = self.history.mean_spawning(reference.tier4.years, reference.currency)
            return np.full(len(self.numbers), mean)
        per_recruit = reference.spr * self.conditions.unfished_per_recruit
        return np.asarray(per_recruit * self.mean_recruitment * np.ones(len(self.numbers)))

    @property
    def unfished_ssb(self) -> Array:
        """Unfished spawning biomass, B0, in tonnes for each replicate.

        It is the stock-recruit curve's. With no curve, it is that at mean recruitment.
        """
        if self.population.stock.recruitment.curve:
            return np.full(len(self.numbers), self.history.unfished_ssb)
        return np.asarray(self.conditions.unfished_per_recruit * self.mean_recruitment)

    @property
    def at_msy(self) -> Steady:
        """The equilibrium at true MSY under this year's conditions; NaN if there is none."""
        productivity = 1.0
        if self.outlook and self.year >= self.history.end:
            productivity = self.outlook.productivity(self.year)
        known = self.conditions.at_msy
        if productivity not in known:
            known[productivity] = at_msy(self.conditions, self.history, productivity)
        steady: Steady = known[productivity]
        return steady

    def never_fished_spawning(self) -> Array:
        """Last year's spawning biomass had no fleet ever fished: the dynamic B0."""
        history = self.history
        if self.year <= history.end:
            return history.never_fished.spawning[self.year - 1 - history.start]
        if self.outlook:
            return self.outlook.never_fished_spawning()
        return never_fished(history, until=self.year).spawning[-1]

    @cached_property
    def tier3(self) -> Tier3:
        """The overfishing rate of the federal control rule, and the catches that follow from it."""
        return tier3(self.harvest, self.bmsy)

    def under(self, **changes: Any) -> "StockView":
        """The same view with other settings of the `reference`, such as `spr` or `currency`."""
        present = self.conditions.reference
        changed = present.model_copy(update=changes)
        changed.currency.check(self.structure)
        mean_recruitment = self.mean_recruitment
        if changed.spawners != present.spawners:
            mean_recruitment = mean_recruitment + self._change_in_mean_recruitment(changed.currency)
        conditions = self.conditions.under(changed)
        return replace(self, conditions=conditions, mean_recruitment=mean_recruitment)

    def _change_in_mean_recruitment(self, currency: Currency) -> Array:
        """How far the mean recruitment behind B35 moves if `currency` says which sex spawns.

        Past recruitments are counted by their spawning sex, so they change where the sex ratio
        differed from today's. Projected ones have today's ratio, and only add to the count.
        """
        present, history = self.conditions.reference, self.history
        history_end = min(self.year, history.end)
        span = present.recruitment_span(history_end)
        old = history.equivalent_recruitment(span, history_end, present.currency)
        new = history.equivalent_recruitment(span, history_end, currency)
        projected_years = self.year - history_end if present.recruitment_until is None else 0
        return np.asarray((new - old).sum(axis=-1) / (old.shape[-1] + projected_years))

    def scaled(self, multiplier: Array) -> "StockView":
        """A copy with the numbers multiplied, but not the mean recruitment or the history."""
        return replace(self, scale=multiplier if self.scale is None else self.scale * multiplier)

    def of_replicates(self, positions: Array) -> "StockView":
        """A copy with only these replicates. They must share their rates with the others."""

        def if_given(values: Array | None) -> Array | None:
            return None if values is None else rows_at(values, positions)

        return replace(
            self,
            last_moments=[rows_at(numbers, positions) for numbers in self.last_moments],
            mean_recruitment=rows_at(self.mean_recruitment, positions),
            scale=if_given(self.scale),
            outlook=self.outlook and self.outlook.of_replicates(positions),
            last_capture_rates=if_given(self.last_capture_rates),
            assumed_recruits=if_given(self.assumed_recruits),
        )

    def expected(self, advice: Advice) -> Expected:
        return self._harvest_for(advice).expected(advice)

    def catch_by_fleet(self, advice: Advice) -> dict[str, Array]:
        return self._harvest_for(advice).catch_by_fleet(advice)

    @property
    def last_fleet_rates(self) -> Array:
        """Last year's capture rates. Where the numbers are too high, its catch implies lower."""
        rates = self.last_capture_rates
        if rates is None:
            raise ValueError("this view was made without its last_capture_rates")
        return rates if self.scale is None else ratio(rates, self.scale[:, None])

    def last_fishing_rate(self) -> Array:
        return np.asarray((self.last_fleet_rates * self.population.directed).sum(axis=-1))

    def rate_for_fbar(self, fbar: Array) -> Array:
        return rate_for_fbar(self.conditions, fbar)

    def with_recruits(self, millions: Array) -> "StockView":
        return replace(self, assumed_recruits=millions)

    @property
    def coming_recruits(self) -> Array:
        """The recruits that a forecast expects this year, in millions."""
        return self.mean_recruitment if self.assumed_recruits is None else self.assumed_recruits

    def _harvest_for(self, advice: Advice) -> Harvest:
        numbers = self._numbers_for(advice)
        if numbers is self.numbers:
            return self.harvest
        return Harvest(self.conditions, numbers, self.coming_recruits)

    def _numbers_for(self, advice: Advice) -> Array:
        """The numbers. A view that all replicates share gets a copy for each one's advice."""
        amount = np.asarray(advice.f if advice.tac is None else advice.tac)
        if amount.size <= len(self.numbers):
            return self.numbers
        return np.asarray(self.numbers * per_cell(np.ones_like(amount)))

    def projected(self, advice: Advice) -> "StockView":
        """The view a year on, with this advice followed and no new data.

        The truth is moved by its operating model. An estimate goes on with mean recruitment, into
        next year's gear and parameters.
        """
        if self.outlook:
            following = self.outlook.year_on(self, advice)
            if self.assumed_recruits is None:
                return following
            return following.with_recruits(self.assumed_recruits)
        effort = self._harvest_for(advice).effort(advice)
        conditions = self.conditions.sharing(effort.shares)
        path = conditions.year(self._numbers_for(advice), effort.f, self.coming_recruits)
        return replace(
            self,
            year=self.year + 1,
            conditions=self._next_conditions(),
            last_year_rates=self.conditions.rates,
            last_moments=path.moments,
            scale=None,
            last_capture_rates=conditions.capture_rates(effort.f),
        )

    def past_years(self) -> range:
        """The years, up to this one, at whose start the history can give a view."""
        return range(self.history.start + 1, min(self.year, self.history.end) + 1)

    def _next_conditions(self) -> Conditions:
        """Next year's conditions: this year's bycatch, with any new gear or parameters."""
        period_of, next_year = self.population.period_of, self.year + 1
        if period_of(next_year) == period_of(self.year):
            return self.conditions  # so that F35 need not be found again
        return self.conditions.with_rates(self.history.usual_rates_in(next_year))

    def as_of(self, year: int) -> "StockView":
        """The view at the start of a year of the history."""
        past = self.history.past_view(year)
        if self.outlook and year < self.history.end:
            return replace(past, outlook=self.outlook)
        return past
