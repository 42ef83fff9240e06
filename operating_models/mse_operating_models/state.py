"""The true stock of a block of replicates, and its step from one year to the next."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import mse
from mse import Array
from mse.population import YearPath
from mse.reference import Harvest, StockView
from mse_operating_models.departures import Event
from mse_operating_models.world import World


@dataclass(frozen=True)
class State:
    world: World
    view: StockView
    recruitment: Array  # (replicate, projected year)
    parents: Array  # (replicate, year): spawning biomass whose recruits are yet to come
    last_path: YearPath | None = None
    last_capture_rates: Array | None = None

    def _recruits(self, f: Array, streams: mse.Streams) -> Array:
        view, world = self.view, self.world
        future = view.population.stock.recruitment.future
        drawn = future.draw(world.pool, self.recruitment, view.year, streams)
        return world.recruits(drawn, self.parents, view.conditions, view.numbers, f)

    def harvest(self, streams: mse.Streams) -> Harvest:
        """Recruits that enter in time to be caught never depend on the year's own fishing."""
        recruits = self._recruits(np.zeros(len(self.parents)), streams)
        return Harvest(self.view.conditions, self.view.numbers, recruits)

    def after(self, f: Array, events: Mapping[str, Event], streams: mse.Streams) -> "State":
        """A year on, at a directed rate."""
        view, world, conditions = self.view, self.world, self.view.conditions
        population, recruits = view.population, self._recruits(f, streams)
        path = conditions.year(view.numbers, f, recruits)
        survivors = path.moments[-1]
        for name, event in events.items():
            dying = event.mortality * event.struck(population, view.rates.mature)
            happens = event.happens(name, view.year, streams)[:, None, None, None]
            survivors = survivors * (1 - happens * dying)

        projected, past = np.column_stack([self.recruitment, recruits]), world.reference_recruitment
        is_closed = population.stock.reference.recruitment_until is not None
        joining = projected[:, :0] if is_closed else projected
        next_view = StockView(
            year=view.year + 1,
            conditions=world.conditions(view.year + 1),
            last_year_rates=view.rates,
            last_moments=[*path.moments[:-1], survivors],
            mean_recruitment=(past.sum() + joining.sum(axis=1)) / (len(past) + joining.shape[1]),
            history=view.history,
        )
        parents = world.next_parents(self.parents, conditions, path)
        return State(world, next_view, projected, parents, path, conditions.capture_rates(f))
