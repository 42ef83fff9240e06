"""The true stock of a block of replicates, and its step from one year to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import mse
from mse import Array
from mse.reference import Conditions, Effort, Harvest, StockView
from mse_operating_models.structured.dynamics import Dynamics
from mse_operating_models.structured.fished_year import FishedYear
from mse_operating_models.structured.robustness import Event
from mse_operating_models.structured.shadow import Shadow

_ROUNDS_FOR_RECRUITS = 6


@dataclass(frozen=True)
class State:
    """The true stock at the start of a year."""

    dynamics: Dynamics
    view: StockView  # the year, its numbers and its rates
    recruitment: Array  # (replicate, projected year so far)
    parents: Array  # (replicate, year): spawning biomass whose recruits are yet to come
    shadow: Shadow | None  # None in the shadow itself
    last_year: FishedYear | None = None  # None in the first projected year

    @classmethod
    def first(cls, dynamics: Dynamics, replicates: int) -> "State":
        """Return the state of so many replicates at the start of the first projected year.

        They start from the end of the history, which they share unless each has its own.
        """
        # Gathering the past recruitments that the future draws on raises an error if they cannot
        # serve. Do it now, so that the study is refused before any year is run.
        _ = dynamics.recruits.pool
        view = dynamics.first_view
        recruitment = np.empty((replicates, 0))  # no year has been projected yet
        # The spawning biomass of the last historical years, whose offspring have yet to recruit.
        parents = _for_each(dynamics.recruits.parents_after(dynamics.past), replicates)
        shadow = Shadow(partial(cls._first_never_fished, dynamics, replicates))
        view = replace(
            view,
            conditions=dynamics.conditions(view.year),
            # The numbers at the start of each of last year's seasons, and then of this year.
            last_moments=[_for_each(numbers, replicates) for numbers in view.last_moments],
            mean_recruitment=_for_each(view.mean_recruitment, replicates),
            # What moves this view on a year, for an estimator that sees the truth late.
            outlook=Expectation(dynamics, recruitment, parents, view.year, shadow),
        )
        return cls(dynamics, view, recruitment, parents, shadow)

    @classmethod
    def _first_never_fished(cls, dynamics: Dynamics, replicates: int) -> "State":
        """Return the first state of the stock's shadow."""
        fished, unfished = cls.first(dynamics, replicates), dynamics.past.never_fished
        numbers = _for_each(unfished.numbers[None], replicates)
        parents = dynamics.recruits.still_to_recruit(np.array(unfished.parents))
        view = replace(fished.view, last_moments=[numbers])
        return replace(fished, view=view, parents=_for_each(parents, replicates), shadow=None)

    @property
    def replicates(self) -> int:
        return len(self.parents)

    def harvest(self, streams: mse.Streams | None, effort: Effort | None = None) -> Harvest:
        """Return the means to find this year's catch at any rate, or the rate for any catch.

        It has the recruits that follow from this `effort`, or else from no directed fishing.
        """
        f, shares = (effort.f, effort.shares) if effort else (np.zeros(self.replicates), None)
        recruits = self._recruits(self.view.conditions.sharing(shares), f, streams)
        return Harvest(self.view.conditions, self.view.numbers, recruits)

    def harvest_under(self, advice: mse.Advice, streams: mse.Streams) -> Harvest:
        """Return the same, with the recruits that there will be if the advice is followed."""
        recruits_follow = self.view.population.stock.recruits_follow_own_fishing
        effort = self.effort(advice, streams) if recruits_follow else None
        return self.harvest(streams, effort)

    def effort(self, advice: mse.Advice, streams: mse.Streams | None) -> Effort:
        """Return the directed rate that follows from the advice."""
        effort = self.harvest(streams).effort(advice)
        if self.view.population.stock.recruits_follow_own_fishing:
            # Recruits are a small part of their first year's catch, so this settles quickly.
            for _ in range(_ROUNDS_FOR_RECRUITS):
                effort = self.harvest(streams, effort).effort(advice)
        return effort

    def after(
        self,
        f: Array,
        events: Mapping[str, Event],
        streams: mse.Streams | None,
        seen_in: int | None = None,
        shares: Array | None = None,
    ) -> "State":
        """Return the state a year on, after fishing at the directed rate `f` and any die-offs.

        With no `streams` it is the year that was to be expected when the stock was last `seen_in`.
        `shares` are the fleets' parts of `f`, if they are not the usual ones.
        """
        view, dynamics = self.view, self.dynamics
        conditions = view.conditions.sharing(shares)
        shadow = None
        if self.shadow is None:
            conditions = conditions.without_bycatch
        else:
            step = partial(_unfished_year, events=events, streams=streams, seen_in=seen_in)
            shadow = Shadow(step, before=self.shadow)
        capture_rates = conditions.capture_rates(f)
        recruits = self._recruits(conditions, f, streams)
        path = conditions.year(view.numbers, f, recruits)
        *earlier_moments, survivors = path.moments
        if streams is not None:
            survivors = self._with_process_error(survivors, streams)
            path = path._replace(moments=[*earlier_moments, survivors])
            survivors = self._after_events(survivors, events, streams)

        next_year = view.year + 1
        recruitment = np.column_stack([self.recruitment, recruits])
        parents = dynamics.recruits.next_parents(self.parents, conditions, path)
        next_view = StockView(
            year=next_year,
            conditions=dynamics.conditions(next_year, seen_in),
            last_year_rates=view.rates,
            last_moments=[*earlier_moments, survivors],
            mean_recruitment=self._mean_recruitment(recruitment),
            history=view.history,
            outlook=Expectation(dynamics, recruitment, parents, seen_in or next_year, shadow),
            last_capture_rates=capture_rates,
        )
        fished = FishedYear(view.rates, path, capture_rates, view.year)
        return State(dynamics, next_view, recruitment, parents, shadow, fished)

    def _recruits(self, conditions: Conditions, f: Array, streams: mse.Streams | None) -> Array:
        """Draw this year's recruits, under the directed rate `f`; with no `streams`, their mean."""
        view, recruits = self.view, self.dynamics.recruits
        if view.assumed_recruits is not None:
            return view.assumed_recruits
        if streams is None:
            drawn = np.full(self.replicates, recruits.expected_draw(view.year))
        else:
            drawn = recruits.draw(self.recruitment, view.year, streams)
        return recruits.allowed(drawn, self.parents, conditions, view.numbers, f)

    def _with_process_error(self, numbers: Array, streams: mse.Streams) -> Array:
        """Return the numbers at the year's end, each class of them times exp(sd z).

        By age the first is spared, since its animals are the recruits, who have had their luck.
        """
        population = self.view.population
        error = population.stock.process_error
        if not (error and error.sd):
            return numbers
        log_errors = error.sd * streams.normal("process_error", self.view.year, numbers.shape[-1:])
        if population.structure.axis == "age":
            log_errors[:, 0] = 0
        return np.asarray(numbers * np.exp(log_errors)[:, None, None, :])

    def _after_events(
        self, numbers: Array, events: Mapping[str, Event], streams: mse.Streams
    ) -> Array:
        """Return the `numbers` that are left after the die-offs that happen this year."""
        view = self.view
        for name, event in events.items():
            share_dying = event.mortality * event.share_exposed(view.population, view.rates.mature)
            happens = event.happens(name, view.year, streams)[:, None, None, None]
            numbers = numbers * (1 - happens * share_dying)
        return numbers

    def _mean_recruitment(self, projected: Array) -> Array:
        """Return the mean that sets B35, of past recruitments and those `projected` so far.

        Projected years are left out if the stock's `recruitment_until` ends the period.
        """
        past = self.dynamics.reference_recruitment
        if self.dynamics.population.stock.reference.recruitment_until is not None:
            projected = projected[:, :0]
        years = past.shape[-1] + projected.shape[1]
        return np.asarray((past.sum(axis=-1) + projected.sum(axis=1)) / years)


def _unfished_year(state: State, **luck: Any) -> State:
    return state.after(np.zeros(state.replicates), **luck)


def _for_each(values: Array, replicates: int) -> Array:
    """Return a row for each replicate, from an array with one for each or one for all."""
    return values.repeat(replicates // len(values), axis=0)


@dataclass(frozen=True, eq=False)
class Expectation:
    """Moves a late view of the truth on by the truth's own step, so that it misses only luck.

    It has each year's gear, parameters and expected recruitment. It does not have the draws of
    recruitment and of the catch, a die-off, or a random walk's steps since the year `_seen_in`.
    """

    _dynamics: Dynamics
    _recruitment: Array
    _parents: Array
    _seen_in: int
    _shadow: Shadow | None
    _rows_of_shadow: Array | None = None  # if this is of only some of its replicates

    def year_on(self, view: StockView, advice: mse.Advice) -> StockView:
        """Return the view that is to be expected a year after `view`, if `advice` is followed."""
        if view.year < self._dynamics.past.end:
            return self._year_on_in_history(view)
        state = State(self._dynamics, view, self._recruitment, self._parents, self._shadow)
        if advice.tac is not None:
            advice = self._dynamics.implementation.aim(advice, view.year, streams=None)
        effort = state.effort(advice, streams=None)
        following = state.after(effort.f, {}, None, self._seen_in, effort.shares).view
        if self._rows_of_shadow is None:
            return following
        assert isinstance(following.outlook, Expectation)
        outlook = replace(following.outlook, _rows_of_shadow=self._rows_of_shadow)
        return replace(following, outlook=outlook)

    def of_replicates(self, positions: Array) -> "Expectation":
        rows = positions if self._rows_of_shadow is None else self._rows_of_shadow[positions]
        recruitment, parents = self._recruitment[positions], self._parents[positions]
        return replace(self, _recruitment=recruitment, _parents=parents, _rows_of_shadow=rows)

    def productivity(self, year: int) -> float:
        return self._dynamics.population.stock.recruitment.future.multiplier.in_year(year, 1.0)

    def never_fished_spawning(self) -> Array:
        assert self._shadow is not None
        view = self._shadow.state().view
        spawning = view.population.spawning(view.last_rates)(view.last_year())
        return spawning if self._rows_of_shadow is None else spawning[self._rows_of_shadow]

    def _year_on_in_history(self, view: StockView) -> StockView:
        """Return the next year as it really was, up to the start that `today` sets."""
        next_year = view.year + 1
        if next_year == self._dynamics.past.end:
            following = State.first(self._dynamics, replicates=len(self._parents)).view
        else:
            following = view.as_of(next_year)
        return following if view.scale is None else following.scaled(view.scale)
