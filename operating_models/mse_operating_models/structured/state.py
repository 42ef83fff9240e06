"""The true stock of a block of replicates, and its step from one year to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

import mse
from mse import Array
from mse.population import YearPath
from mse.reference import Harvest, StockView
from mse_operating_models.structured.dynamics import World
from mse_operating_models.structured.robustness import Event


@dataclass(frozen=True)
class State:
    world: World
    view: StockView
    recruitment: Array  # (replicate, projected year)
    parents: Array  # (replicate, year): spawning biomass whose recruits are yet to come
    last_path: YearPath | None = None
    last_capture_rates: Array | None = None

    @classmethod
    def first(cls, world: World, replicates: int) -> "State":
        """At the start of the first projected year."""
        _ = world.pool  # a history that cannot be drawn on is refused before any year is run
        view = world.first_view
        recruitment = np.empty((replicates, 0))
        parents = world.first_parents().repeat(replicates, axis=0)
        view = replace(
            view,
            conditions=world.conditions(view.year),
            last_moments=[numbers.repeat(replicates, axis=0) for numbers in view.last_moments],
            mean_recruitment=view.mean_recruitment.repeat(replicates),
            outlook=Expectation(world, recruitment, parents, seen_in=view.year),
        )
        return cls(world, view, recruitment, parents)

    def _draw(self, streams: mse.Streams | None) -> Array:
        """This year's recruitment before any stock-recruit curve; with no streams, its mean."""
        year, future = self.view.year, self.world.population.stock.recruitment.future
        if streams is None:
            return np.full(len(self.parents), self.world.expected_draw(year))
        return future.draw(self.world.pool, self.recruitment, year, streams)

    def _recruits(self, f: Array, streams: mse.Streams | None) -> Array:
        view = self.view
        return self.world.recruits(
            self._draw(streams), self.parents, view.conditions, view.numbers, f
        )

    def harvest(self, streams: mse.Streams | None) -> Harvest:
        """Recruits that enter in time to be caught never depend on the year's own fishing."""
        recruits = self._recruits(np.zeros(len(self.parents)), streams)
        return Harvest(self.view.conditions, self.view.numbers, recruits)

    def after(
        self,
        f: Array,
        events: Mapping[str, Event],
        streams: mse.Streams | None,
        seen_in: int | None = None,
    ) -> "State":
        """A year on, at a directed rate.

        With no `streams` it is the year that was to be expected when the stock was last `seen_in`.
        """
        view, world, conditions = self.view, self.world, self.view.conditions
        next_year, recruits = view.year + 1, self._recruits(f, streams)
        path = conditions.year(view.numbers, f, recruits)
        survivors = path.moments[-1]
        if streams is not None:
            survivors = self._after_events(survivors, events, streams)
        recruitment = np.column_stack([self.recruitment, recruits])
        parents = world.next_parents(self.parents, conditions, path)
        next_view = StockView(
            year=next_year,
            conditions=world.conditions(next_year, seen_in),
            last_year_rates=view.rates,
            last_moments=[*path.moments[:-1], survivors],
            mean_recruitment=self._mean_recruitment(recruitment),
            history=view.history,
            outlook=Expectation(world, recruitment, parents, seen_in or next_year),
        )
        return State(world, next_view, recruitment, parents, path, conditions.capture_rates(f))

    def _after_events(
        self, numbers: Array, events: Mapping[str, Event], streams: mse.Streams
    ) -> Array:
        view = self.view
        for name, event in events.items():
            dying = event.mortality * event.struck(view.population, view.rates.mature)
            happens = event.happens(name, view.year, streams)[:, None, None, None]
            numbers = numbers * (1 - happens * dying)
        return numbers

    def _mean_recruitment(self, projected: Array) -> Array:
        """The mean that sets B35. Projected years join it, unless `recruitment_until` ends it."""
        past = self.world.reference_recruitment
        is_closed = self.world.population.stock.reference.recruitment_until is not None
        joining = projected[:, :0] if is_closed else projected
        return np.asarray((past.sum() + joining.sum(axis=1)) / (len(past) + joining.shape[1]))


class Expectation:
    """Moves a late view of the truth on by the truth's own step, so that it misses only luck.

    It has each year's gear, parameters and expected recruitment. It does not have the draws of
    recruitment and of the catch, a die-off, or a random walk's steps since the year `seen_in`.
    """

    def __init__(self, world: World, recruitment: Array, parents: Array, seen_in: int) -> None:
        self._world, self._seen_in = world, seen_in
        self._recruitment, self._parents = recruitment, parents

    def year_on(self, view: StockView, advice: mse.Advice) -> StockView:
        if view.year < self._world.past.end:
            return self._through_history(view)
        state = State(self._world, view, self._recruitment, self._parents)
        taken = self._world.implementation.taken(advice, view.year, streams=None)
        f = state.harvest(streams=None).effort(taken).f
        return state.after(f, events={}, streams=None, seen_in=self._seen_in).view

    def _through_history(self, view: StockView) -> StockView:
        """The past holds no luck: it is replayed as it was, up to the start that `today` sets."""
        next_year = view.year + 1
        if next_year == self._world.past.end:
            following = State.first(self._world, len(self._parents)).view
        else:
            following = view.as_of(next_year)
        return following if view.scale is None else following.scaled(view.scale)
