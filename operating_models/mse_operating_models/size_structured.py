"""The structured operating model. A stock is its settings (docs/stock.md)."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator

import mse
from mse import Array
from mse.population import (
    ONLY_FOR_SIZES,
    GearChange,
    Population,
    Stock,
    Values,
    YearPath,
    present_gear,
    taken_in,
    total,
    warn_of_implausible,
)
from mse.reference import StockView
from mse_operating_models.structured import blind_spots, labels, records, sampling, yardsticks
from mse_operating_models.structured.draws import read_draws
from mse_operating_models.structured.dynamics import Truth, World, described
from mse_operating_models.structured.plausibility import implausible_settings
from mse_operating_models.structured.recent import Recent, warn_of_misfit
from mse_operating_models.structured.robustness import (
    Change,
    Event,
    Implementation,
    ObservationError,
)
from mse_operating_models.structured.state import State
from mse_operating_models.structured.today import Today
from mse_operating_models.structured.unreached import unreached_settings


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
    recent: Recent | None = None
    today: Today | None = None

    @cached_property
    def population(self) -> Population:
        return Population(self)

    def _world_of(self, truth: Truth, streams: mse.Streams | None = None) -> World:
        recent = self.recent or Recent()
        return World(
            self.population, truth, self.changes, recent, self.today, self.implementation, streams
        )

    @cached_property
    def _world(self) -> World:
        try:
            (self.recent or Recent()).check(self.population)
        except mse.SettingError as error:
            raise error.under("recent") from None
        return self._world_of(described(self.population))

    @cached_property
    def _draws(self) -> list[Truth]:
        own = described(self.population)
        return [own] if self.draws is None else read_draws(self.draws, self.population, own)

    @cached_property
    def _history(self) -> mse.History:
        population, replayed, recent = self.population, self._world.replayed, self.recent
        years = range(self.first_year, self.start_year())
        record = records.of_year(population, *replayed) | {
            "recruitment": self._world.past.recruitment
        }
        by_year = {
            name: dict(zip(years, values.tolist(), strict=False)) for name, values in record.items()
        }
        data = sampling.history(population, *replayed, self.history_seed, exact=self.exact_data)
        if recent:
            for name, reported in recent.reported_catches(population, replayed):
                data[name] |= reported
            for name in recent.data:
                data[name] |= recent.observations(population, name)
            by_year |= {"tac": recent.tac.by_year()} if recent.tac else {}
        return mse.History(data, by_year, replaced_start=self._world.jump is not None)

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
        self._check_latest_surveys()
        warn_of_implausible(implausible_settings(self), "model")
        warn_of_implausible(unreached_settings(self, years))

    def _check_latest_surveys(self) -> None:
        """Those that the stock was not fitted to, or that its new numbers may contradict."""
        for name in self.data if self.today else (self.recent or Recent()).data:
            latest = self._world.latest_survey(name)
            if latest and (latest[0] == self.start_year() or not self.today):
                warn_of_misfit(self.population, name, *latest, self._world.replayed)

    def runs_alone(self) -> bool:
        return self.draws is not None or any(own.walk_sd for own in self.changes.values())

    def has_stock_recruit_curve(self) -> bool:
        return self.recruitment.curve is not None

    def with_draws_of(self, scenario: Self) -> Self:
        """If the scenario draws parameters that this stock lacks, only it can give their points."""
        if scenario.draws is None or scenario.draws == self.draws:
            return self
        drawing = self._with(draws=scenario.draws)
        try:
            _ = drawing._draws
        except mse.InputError:
            return scenario
        return drawing

    def _with(self, **changes: Any) -> Self:
        """Unlike `model_copy`, it keeps nothing that was worked out from the old settings."""
        settings = {name: getattr(self, name) for name in type(self).model_fields}
        return self.model_construct(**(settings | changes))

    def cautions_for(
        self, estimator: mse.EstimationMethod, first_data: mse.Data, read: Collection[str]
    ) -> Iterator[str]:
        yield from blind_spots.of_replaced_start(self._world, estimator, first_data)
        yield from blind_spots.of_unfished_biomass(self._world, read)

    def misleads(self) -> bool:
        of_surveys = any(own.parameter.startswith("surveys.") for own in self.changes.values())
        distorted = any(own != ObservationError() for own in self.observation.values())
        return of_surveys or distorted or self.implementation.unreported > 0

    def start_year(self) -> int:
        return self.last_year + 1 + (len(self.recent.catches) if self.recent else 0)

    def provides(self) -> Sequence[type[mse.View]]:
        return [StockView]

    def reported(self) -> Sequence[str]:
        by_sex = {"male": ["mmb", "mmb_ave", "elm"], "female": ["mfb", "mfb_ave"]}
        own = [name for sex in self.sexes for name in by_sex[sex]]
        own = ["unfished_ssb"] if self.classes.ages else own
        return [*own, "ssb", "bmsy", "fmsy", "f_ofl", "ofl", "abc"]

    def label_variable(self, variable: mse.Variable) -> mse.Variable:
        return labels.labelled(variable, self)

    def present_gear(self, keys: Sequence[str]) -> float:
        return present_gear(self, keys)

    def records(self) -> Sequence[mse.Variable]:
        variables = records.variables(self.population)
        if self.events:
            variables.append(records.DIE_OFF)
        if self.implementation != Implementation():
            variables.append(records.IMPLEMENTATION_ERROR)
        return variables

    def series(self) -> Mapping[str, mse.DataSeries]:
        return self._series

    @cached_property
    def _series(self) -> Mapping[str, mse.DataSeries]:
        return {name: sampling.declare(self.population, name) for name in self.data}

    def history(self) -> mse.History:
        return self._history

    def assumptions(self) -> Stock:
        """Without its observations, recruitments, or the capture rates of years with catch data."""
        fleets, years = {}, range(self.first_year, self.last_year + 1)
        for index, (name, fleet) in enumerate(self.fleets.items()):
            totals = [data for data in self.data.values() if data.source == name and data.cv]
            known = np.ones(len(years), bool)
            for data in totals:
                known &= ~taken_in(self.population, data, np.array(years))
            rates = self._world.past.capture_rates[: len(years), index] * known
            fleets[name] = fleet.model_copy(
                update={"capture_rate": Values(tuple(rates.tolist()), tuple(years))}
            )
        unknown = self.recruitment.model_copy(update={"history": Values((1.0,))})
        settings = {name: getattr(self, name) for name in Stock.model_fields}
        settings.update(fleets=fleets, recruitment=unknown)
        recent = self.recent or Recent()
        settings["data"] = {name: recent.design(self.population, name) for name in self.data}
        if self.gear:
            first = self.gear.from_year or self.start_year()
            settings["gear"] = self.gear.model_copy(update={"from_year": first})
        return Stock.model_construct(**settings)

    def start(self, replicates: int) -> State:
        return State.first(self._world, replicates)

    def start_with(self, streams: mse.Streams) -> State:
        if not self.runs_alone():
            return self.start(len(streams))
        chosen = int(streams.uniform("parameters", self.start_year()).item() * len(self._draws))
        return State.first(self._world_of(self._draws[chosen], streams), 1)

    def emptied(self, state: State) -> State:
        moments = [0 * numbers for numbers in state.view.last_moments]
        return replace(
            state, view=replace(state.view, last_moments=moments), parents=0 * state.parents
        )

    def truth(self, state: State, year: int) -> StockView:
        return state.view

    def catch_at(self, state: State, advice: mse.Advice, year: int, streams: mse.Streams) -> Array:
        """Even above `max_f`: the fishery then falls short of that TAC, and says so."""
        outcome = state.harvest(streams).at(np.asarray(advice.f))
        return outcome.dead if advice.counts == "total" else outcome.retained

    def advance(
        self, state: State, advice: mse.Advice, year: int, streams: mse.Streams
    ) -> tuple[State, Mapping[str, Array]]:
        aim = self.implementation.taken(advice, year, streams)
        effort = state.harvest(streams).effort(aim)
        after, rates = state.after(effort.f, self.events, streams), state.view.rates
        assert after.last_path is not None
        assert after.last_capture_rates is not None
        record = records.of_year(self.population, rates, after.last_path, after.last_capture_rates)
        counted = record["total_catch" if advice.counts == "total" else "retained_catch"]
        record |= {
            "recruitment": after.recruitment[:, -1],
            "stopped_at_ofl": effort.stopped_at_limit,
            "stopped_at_max_f": effort.stopped_at_max_f,
            "bycatch_above_tac": (effort.f == 0) & (counted > np.asarray(aim.tac)),
            "implementation_error": np.asarray(aim.tac) - np.asarray(advice.tac),
            "numbers": state.view.numbers,
        }
        if self.events:
            ends = (after.last_path.moments[-1], after.view.numbers)
            before, left = (total(own, rates.weight) for own in ends)
            record["die_off"] = mse.ratio(before - left, before)
        return after, record

    def yardsticks(self) -> Sequence[mse.Variable]:
        return yardsticks.VARIABLES

    @cached_property
    def _by_bycatch(self) -> dict[float, Self]:
        """The model with no strategy's gear, and with its bycatch on or off."""
        return {factor: self._with(gear=GearChange(bycatch=factor)) for factor in (0.0, 1.0)}

    def yardstick(self, name: str, years: range, streams: mse.Streams) -> Array:
        _, bycatch, share = yardsticks.YARDSTICKS[name]
        state, spawning = self._by_bycatch[bycatch].start_with(streams), []
        for _ in years:
            f = share * state.view.tier3.f_ofl if share else np.zeros(len(streams))
            conditions = state.view.conditions
            state = state.after(np.minimum(f, self.max_f), self.events, streams)
            spawning.append(conditions.spawning(state.view.last_year()))
        return np.column_stack(spawning)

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


class AgeStructured(SizeStructured):
    """The same model, with classes that are ages."""

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        return {key: own for key, own in super().parameters().items() if key not in ONLY_FOR_SIZES}

    @field_validator("classes")
    @classmethod
    def _are_ages(cls, classes: Any) -> Any:
        if classes.ages is None:
            raise mse.InputError("give the first and last ages, as { ages = [1, 20] }")
        return classes
