"""The size-structured operating model. A stock is its settings (docs/stock.md)."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mse
from mse import Array
from mse.population import Population, Rates, Stock, Values, YearPath, taken_in, total
from mse.reference import Harvest, StockView
from mse_operating_models import records, sampling
from mse_operating_models.departures import Change, Event, Implementation, ObservationError
from mse_operating_models.draws import read_draws
from mse_operating_models.world import Truth, World, described


@dataclass(frozen=True)
class State:
    world: World
    view: StockView
    recruitment: Array  # (replicate, projected year)
    parents: Array  # (replicate, year): spawning biomass whose recruits are yet to come
    last_path: YearPath | None = None
    last_capture_rates: Array | None = None


class SizeStructured(Stock, mse.OperatingModel):
    """A stock by sex, stage and size, with any fleets and surveys."""

    # Real history happened once, so its simulated data do not follow the study's seed.
    history_seed: Annotated[int, Field(ge=0)] = 1
    exact_data: bool = False
    changes: dict[str, Change] = {}
    events: dict[str, Event] = {}
    observation: dict[str, ObservationError] = {}
    implementation: Implementation = Implementation()
    draws: mse.Table | None = None

    @cached_property
    def population(self) -> Population:
        return Population(self)

    @cached_property
    def _world(self) -> World:
        return World(self.population, described(self.population), self.changes)

    @cached_property
    def _draws(self) -> list[Truth]:
        own = described(self.population)
        return [own] if self.draws is None else read_draws(self.draws, self.population, own)

    @cached_property
    def _history(self) -> mse.History:
        population, replayed = self.population, self._world.replayed
        years = range(self.first_year, self.last_year + 1)
        record = records.of_year(population, *replayed) | {
            "recruitment": self._world.past.recruitment
        }
        return mse.History(
            sampling.history(population, *replayed, self.history_seed, exact=self.exact_data),
            {
                name: dict(zip(years, values.tolist(), strict=False))
                for name, values in record.items()
            },
        )

    @cached_property
    def _observers(self) -> dict[str, sampling.Observer]:
        unreported = self.implementation.unreported
        return sampling.observers(
            self.population, self.observation, unreported, self._world.replayed
        )

    def check(self, years: range) -> None:
        _ = self._history, self._observers
        for name, change in self.changes.items():
            try:
                self.population.parameters.matching(change.parameter)
            except mse.InputError as error:
                raise mse.SettingError(["changes", name, "parameter"], str(error)) from None
            if (first := min(change.times.labels or years)) < years.start:
                cause = (
                    f"starts in {first}, but changes begin with the projection, in {years.start}"
                )
                raise mse.SettingError(["changes", name, "times"], cause)
        for name, event in self.events.items():
            if not event.struck(
                self.population, self._world.conditions(years.start).rates.mature
            ).any():
                raise mse.SettingError(["events", name], "the stock has no such animals")
            if min(event.years or years) < years.start:
                raise mse.SettingError(
                    ["events", name, "years"], f"should be from {years.start} on"
                )
        try:
            _ = self._draws
        except mse.InputError as error:
            raise mse.SettingError(["draws"], str(error)) from None

    def runs_alone(self) -> bool:
        return self.draws is not None or any(own.walk_sd for own in self.changes.values())

    def misleads(self) -> bool:
        of_surveys = any(own.parameter.startswith("surveys.") for own in self.changes.values())
        distorted = any(own != ObservationError() for own in self.observation.values())
        return of_surveys or distorted or self.implementation.unreported > 0

    def start_year(self) -> int:
        return self.last_year + 1

    def provides(self) -> Sequence[type[mse.View]]:
        return [StockView]

    def reported(self) -> Sequence[str]:
        by_sex = {"male": ["mmb", "mmb_ave", "elm"], "female": ["mfb", "mfb_ave"]}
        own = [name for sex in self.sexes for name in by_sex[sex]]
        return [*own, "ssb", "bmsy", "fmsy", "f_ofl", "ofl", "abc"]

    def records(self) -> Sequence[mse.Variable]:
        die_off = mse.Variable("die_off", "1", "Share of biomass killed by events as the year ends")
        return [*records.variables(self.population), *[die_off] * bool(self.events)]

    def series(self) -> Mapping[str, mse.DataSeries]:
        return self._series

    @cached_property
    def _series(self) -> Mapping[str, mse.DataSeries]:
        return {name: sampling.declare(self.population, name) for name in self.data}

    def history(self) -> mse.History:
        return self._history

    def assumptions(self) -> Stock:
        """Without its observations, recruitments, or the capture rates of years with catch data."""
        fleets = {}
        for index, (name, fleet) in enumerate(self.fleets.items()):
            totals = [data for data in self.data.values() if data.source == name and data.cv]
            years = range(self.first_year, self.start_year())
            known = np.ones(len(years), bool)
            for data in totals:
                known &= ~taken_in(self.population, data, np.array(years))
            rates = self._world.past.capture_rates[:, index] * known
            fleets[name] = fleet.model_copy(
                update={"capture_rate": Values(tuple(rates.tolist()), tuple(years))}
            )
        settings = {name: getattr(self, name) for name in Stock.model_fields}
        unknown = self.recruitment.model_copy(update={"history": Values((1.0,))})
        settings.update(fleets=fleets, recruitment=unknown)
        settings["data"] = {name: data.design() for name, data in self.data.items()}
        return Stock.model_construct(**settings)

    def start(self, replicates: int) -> State:
        return self._start(self._world, replicates)

    def start_with(self, streams: mse.Streams) -> State:
        if not self.runs_alone():
            return self.start(len(streams))
        chosen = int(streams.uniform("parameters", self.start_year()).item() * len(self._draws))
        return self._start(World(self.population, self._draws[chosen], self.changes, streams), 1)

    def _start(self, world: World, replicates: int) -> State:
        _ = world.pool
        view = world.past.view(self.start_year())
        view = replace(
            view,
            conditions=world.conditions(view.year),
            last_moments=[numbers.repeat(replicates, axis=0) for numbers in view.last_moments],
            mean_recruitment=view.mean_recruitment.repeat(replicates),
        )
        parents = np.empty(0)
        if curve := self.recruitment.curve:
            past = world.past.spawning_in(curve.currency)
            parents = np.pad(past, (curve.lag, 0), "edge")[-curve.lag :]
        return State(world, view, np.empty((replicates, 0)), np.tile(parents, (replicates, 1)))

    def emptied(self, state: State) -> State:
        moments = [0 * numbers for numbers in state.view.last_moments]
        return replace(
            state, view=replace(state.view, last_moments=moments), parents=0 * state.parents
        )

    def truth(self, state: State, year: int) -> StockView:
        return state.view

    def _recruits(self, state: State, year: int, streams: mse.Streams) -> Array:
        recruits = self.recruitment.future.draw(state.world.pool, state.recruitment, year, streams)
        if curve := self.recruitment.curve:
            return recruits * curve.share(
                mse.ratio(state.parents[:, 0], state.world.unfished_parents)
            )
        return recruits

    def _parents(self, state: State, path: YearPath) -> Array:
        if not (curve := self.recruitment.curve):
            return state.parents
        spawning = self.population.spawning(state.view.rates, curve.currency)
        return np.column_stack(
            [state.parents[:, 1:], spawning(path.moments[self.population.mating])]
        )

    def _after_events(self, numbers: Array, rates: Rates, year: int, streams: mse.Streams) -> Array:
        for name, event in self.events.items():
            dying = event.mortality * event.struck(self.population, rates.mature)
            numbers = numbers * (
                1 - event.happens(name, year, streams)[:, None, None, None] * dying
            )
        return numbers

    def catch_at(self, state: State, advice: mse.Advice, year: int, streams: mse.Streams) -> Array:
        view = state.view
        harvest = Harvest(view.conditions, view.numbers, self._recruits(state, year, streams))
        outcome = harvest.at(np.minimum(np.asarray(advice.f), self.max_f))
        return outcome.dead if advice.counts == "total" else outcome.retained

    def advance(
        self, state: State, advice: mse.Advice, year: int, streams: mse.Streams
    ) -> tuple[State, Mapping[str, Array]]:
        view, conditions = state.view, state.view.conditions
        recruits = self._recruits(state, year, streams)
        effort = Harvest(conditions, view.numbers, recruits).effort(
            self.implementation.taken(advice, year, streams)
        )
        path = conditions.year(view.numbers, effort.f, recruits)
        capture_rates = conditions.capture_rates(effort.f)

        world, rates = state.world, conditions.rates
        survivors = self._after_events(path.moments[-1], rates, year, streams)

        projected = np.column_stack([state.recruitment, recruits])
        past = world.reference_recruitment
        joining = projected if self.reference.recruitment_until is None else projected[:, :0]
        next_view = StockView(
            year=year + 1,
            conditions=world.conditions(year + 1),
            last_year_rates=conditions.rates,
            last_moments=[*path.moments[:-1], survivors],
            mean_recruitment=(past.sum() + joining.sum(axis=1)) / (len(past) + joining.shape[1]),
            history=view.history,
        )
        record = records.of_year(self.population, conditions.rates, path, capture_rates) | {
            "recruitment": recruits,
            "stopped_at_ofl": effort.stopped_at_limit,
            "stopped_at_max_f": effort.stopped_at_max_f,
            "numbers": view.numbers,
        }
        if self.events:
            before, after = (total(own, rates.weight) for own in (path.moments[-1], survivors))
            record["die_off"] = mse.ratio(before - after, before)
        return State(
            world, next_view, projected, self._parents(state, path), path, capture_rates
        ), record

    def observe(
        self, state: State, year: int, streams: mse.Streams, needs: Collection[str]
    ) -> Mapping[str, Array]:
        view, observed = state.view, {}
        sources: dict[int, Any] = {
            0: (view.conditions.rates, YearPath([view.numbers], []), view.conditions.bycatch),
            1: (view.last_rates, state.last_path, state.last_capture_rates),
        }
        for name in needs:
            delay = self._series[name].delay
            series = self.data[name]
            if (series.first_year or 0) <= year - delay <= (series.last_year or year):
                observed[name] = self._observers[name].observe(
                    sources[delay],
                    year,
                    None if self.exact_data else streams,
                )
        return observed
