"""The operating model of a stock by size or age, whose settings describe it.

This file answers the loop's questions. The work is done in `structured/`: start with `state.py`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

import mse
from mse import Array
from mse.population import (
    ONLY_FOR_SIZES,
    GearChange,
    Population,
    Stock,
    YearPath,
    present_gear,
    warn_of_implausible,
)
from mse.reference import StockView
from mse_operating_models.msy import why_no_msy
from mse_operating_models.structured import (
    blind_spots,
    checks,
    labels,
    records,
    sampling,
    yardsticks,
)
from mse_operating_models.structured.assumptions import assumed_stock
from mse_operating_models.structured.by_replicate import DynamicsByReplicate
from mse_operating_models.structured.dynamics import Dynamics
from mse_operating_models.structured.fished_year import FishedYear
from mse_operating_models.structured.parameter_sets import (
    ParameterSet,
    described_parameters,
    read_draws,
    refuse_replaced_settings,
)
from mse_operating_models.structured.past import Past
from mse_operating_models.structured.plausibility import implausible_settings
from mse_operating_models.structured.recent import Recent
from mse_operating_models.structured.robustness import (
    Change,
    Event,
    Implementation,
    ObservationError,
)
from mse_operating_models.structured.state import State
from mse_operating_models.structured.today import Today
from mse_operating_models.structured.unreached import unreached_settings

_REPORTED_BY_SEX = {"male": ["mmb", "mmb_ave", "elm"], "female": ["mfb", "mfb_ave"]}
# The quantities that are in the unit of spawning biomass.
_OF_SPAWNING = (
    "ssb",
    "bmsy",
    "b_lim",
    "unfished_ssb",
    "survey_biomass",
    "ssb_at_msy",
    "dynamic_b0",
)


class SizeStructured(Stock, mse.OperatingModel):
    """A stock by sex, stage and size, with any fleets and surveys.

    Attributes:
        history_seed: The seed of the simulated past data, which do not follow the study's `seed`.
        exact_data: Whether the simulated data are free of sampling error.
        changes: Factors on parameters in the projection, by name: steps, trends or random walks.
        events: Die-offs in the projection, by name.
        observation: Faults in the projected data, under the name of a series, a fleet or a survey.
            A series' own entry comes first.
        implementation: How the catch that is taken differs from the TAC.
        draws: A table with a column for each uncertain parameter. Each replicate takes its true
            values from one row.
        draws_in_turn: Whether the replicates take those rows in order, and not at random.
        recent: The catches and data of the years since `last_year`, which bring the stock up to
            date.
        today: Other numbers to start the projection from than those that the history gives.
    """

    # Real history happened once, so its simulated data do not follow the study's seed.
    history_seed: Annotated[int, Field(ge=0)] = 1
    exact_data: bool = False
    changes: dict[str, Change] = {}
    events: dict[str, Event] = {}
    observation: dict[str, ObservationError] = {}
    implementation: Implementation = Implementation()
    draws: mse.Table | None = None
    draws_in_turn: bool = False
    recent: Recent | None = None
    today: Today | None = None

    @field_validator("draws", mode="before")
    @classmethod
    def _drop_inherited_draws(cls, given: Any) -> Any:
        return None if given is False else given

    # The simulated year

    def start_year(self) -> int:
        recent_years = len(self.recent.catches) if self.recent else 0
        return self.last_year + 1 + recent_years

    def start(self, replicates: int) -> State:
        return State.first(self._dynamics, replicates)

    def start_with(self, streams: mse.Streams) -> State:
        """Return the first state; a replicate that runs alone first draws its parameters."""
        if not self.runs_alone():
            return self.start(len(streams))
        (parameters,) = self._drawn(streams)
        return State.first(self._dynamics_under(parameters, streams), replicates=1)

    def _drawn(self, streams: mse.Streams) -> list[ParameterSet]:
        """Return the parameters that each replicate draws."""
        count = len(self._parameter_sets)
        if self.draws_in_turn:
            rows = np.array(streams.replicates) % count
        else:
            rows = (streams.uniform("parameters", self.start_year()) * count).astype(int)
        return [self._parameter_sets[row] for row in rows]

    def runs_alone(self) -> bool:
        """Whether each replicate has its own rates, from drawn parameters or each year's luck."""
        return self.draws is not None or self._has_random_years

    @property
    def _has_random_years(self) -> bool:
        return bool(self.resampled) or any(change.walk_sd for change in self.changes.values())

    def truth(self, state: State, year: int) -> StockView:
        return state.view

    def advance(
        self, state: State, advice: mse.Advice, year: int, streams: mse.Streams
    ) -> tuple[State, Mapping[str, Array]]:
        """Find the rate that takes the advised catch, run the year at it, and record the year."""
        aim = self.implementation.aim(advice, year, streams)
        effort = state.effort(aim, streams)
        next_state = state.after(effort.f, self.events, streams, shares=effort.shares)

        fished = next_state.last_year
        assert fished is not None
        record = records.of_year(self.population, fished)
        counted_catch = record["total_catch" if advice.counts == "total" else "retained_catch"]
        record |= {
            "recruitment": next_state.recruitment[:, -1],
            "stopped_at_ofl": effort.stopped_at_limit,
            "stopped_at_max_f": effort.stopped_at_max_f,
            "bycatch_above_tac": (effort.f == 0) & (counted_catch > np.asarray(aim.tac)),
            "implementation_error": np.asarray(aim.tac) - np.asarray(advice.tac),
            "numbers": state.view.numbers,
        }
        if self.events:
            record["die_off"] = records.share_lost_to_events(fished, next_state.view.numbers)
        return next_state, record

    def record_on_request(self, state: State, stored: Collection[str]) -> Mapping[str, Array]:
        """Return last year's landings by class, if the run stores them."""
        if "landings_by_class" not in stored:
            return {}
        assert state.last_year is not None
        return {"landings_by_class": records.landings_by_class(self.population, state.last_year)}

    def catch_at(self, state: State, advice: mse.Advice, year: int, streams: mse.Streams) -> Array:
        """Return the catch at the advised rate, which becomes the TAC.

        The rate may be above `max_f`. The fishery then falls short of that TAC, and says so.
        """
        return np.asarray(state.harvest_under(advice, streams).expected(advice).catch)

    def directed_fleets(self) -> Sequence[str]:
        return self.population.directed_fleets

    def catch_by_fleet(
        self, state: State, advice: mse.Advice, year: int, streams: mse.Streams
    ) -> Mapping[str, Array]:
        return state.harvest_under(advice, streams).catch_by_fleet(advice)

    def observe(
        self, state: State, year: int, streams: mse.Streams, needs: Collection[str]
    ) -> Mapping[str, Array]:
        """Simulate the values that arrive at the start of `year`, of the series in `needs`."""
        # A series with no delay is a survey of the opening numbers. The others are of last year.
        conditions = state.view.conditions
        opening = FishedYear(
            conditions.rates, YearPath([state.view.numbers], []), conditions.bycatch, year
        )
        error_streams = None if self.exact_data else streams
        observed = {}
        for name in needs:
            series, delay = self.data[name], self._series[name].delay
            if (series.first_year or 0) <= year - delay <= (series.last_year or year):
                sampled = state.last_year if delay else opening
                assert sampled is not None
                parameters = state.dynamics.values_in(year - delay)
                observer = self._observers[name]
                observed[name] = observer.observe(sampled, parameters, year, error_streams)
        return observed

    def emptied(self, state: State) -> State:
        no_animals = [0 * numbers for numbers in state.view.last_moments]
        empty_view = replace(state.view, last_moments=no_animals)
        return replace(state, view=empty_view, parents=0 * state.parents)

    def yardstick(self, name: str, years: range, streams: mse.Streams) -> Array:
        """Project spawning biomass under the set pattern of fishing that is called `name`."""
        yardstick = yardsticks.YARDSTICKS[name]
        state = self._with_bycatch_times[yardstick.bycatch].start_with(streams)
        return yardsticks.project_spawning(
            state, yardstick.share_of_f_ofl, self.events, years, streams
        )

    # What the model declares

    def provides(self) -> Sequence[type[mse.View]]:
        return [StockView]

    def reported(self) -> Sequence[str]:
        if self.classes.ages:
            biomasses = ["unfished_ssb"]
        else:
            biomasses = [name for sex in self.sexes for name in _REPORTED_BY_SEX[sex]]
        if self.reference.fbar:
            biomasses.append("fbar")
        return [*biomasses, "ssb", "bmsy", "fmsy", "f_ofl", "ofl", "abc"]

    def reported_of_truth(self) -> Sequence[str]:
        return ["msy", "ssb_at_msy", "f_at_msy"] if self._has_true_msy else []

    @cached_property
    def _has_true_msy(self) -> bool:
        return self.recruitment.curve is not None and not why_no_msy(self.start(1).view)

    def units_of_quantities(self) -> Mapping[str, str]:
        return dict.fromkeys(_OF_SPAWNING, self.spawning_unit) if self.spawning_unit else {}

    def records(self) -> Sequence[mse.Variable]:
        variables = records.variables(self.population)
        if self.events:
            variables.append(records.DIE_OFF)
        if self.implementation != Implementation():
            variables.append(records.IMPLEMENTATION_ERROR)
        return variables

    def yardsticks(self) -> Sequence[mse.Variable]:
        return yardsticks.variables(unit=self.spawning_unit or "t")

    def series(self) -> Mapping[str, mse.DataSeries]:
        return self._series

    def history(self) -> mse.History:
        return self._past.history

    def simulated_series(self) -> Collection[str]:
        """Name the series with a past value that is neither real nor exact."""
        return self._past.simulated_series

    def history_data(self, number: int) -> Mapping[str, Mapping[int, ArrayLike]]:
        """Return the past data, with the sampling errors of the history of this number."""
        return self._past.data(number) if number else self._past.history.data

    def assumptions(self) -> Stock:
        """Return the stock without its data, its recruitments or the rates that catches reveal."""
        return assumed_stock(self.population, self._dynamics.past.capture_rates, self._recent)

    def label_variable(self, variable: mse.Variable) -> mse.Variable:
        """Return the variable with its role, and with a label such as B35 if it is a target."""
        return labels.labelled(variable, self, has_true_msy=self._has_true_msy)

    def drifting_points(self) -> Sequence[str]:
        """Name the reference points that follow mean recruitment and the year's rates."""
        return ("bmsy", "b_lim", "unfished_ssb")

    def has_stock_recruit_curve(self) -> bool:
        return self.recruitment.curve is not None

    def misleads(self) -> bool:
        """Whether a survey changes, an observation has a fault, or some catch goes unreported."""
        changed = [change.parameter for change in self.changes.values()]
        surveys_change = any(parameter.startswith(("surveys.", "data.")) for parameter in changed)
        has_faults = any(error != ObservationError() for error in self.observation.values())
        return surveys_change or has_faults or self.implementation.unreported > 0

    # Other versions of the model

    @classmethod
    def settings_with_gear(
        cls, settings: Mapping[str, Any], gear: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        """Return the study's `model` table with a strategy's `gear` table in it."""
        return {**settings, "gear": gear}

    def present_gear(self, keys: Sequence[str]) -> float:
        """Return the value that the gear setting at `keys` has before any strategy changes it."""
        return present_gear(self, keys)

    def quantity_in_plain_words(self, name: str) -> str:
        return labels.ramp_within(name, self)

    def gear_in_plain_words(self) -> str:
        return self.gear.in_plain_words() if self.gear else ""

    def with_draws_of(self, scenario: Self) -> Self:
        """Return this model with the scenario's table of parameter draws.

        If the table has parameters that this stock lacks, the scenario itself is returned.
        A scenario is refused if it shares the table, and yet sets a parameter that is in it.
        """
        if (scenario.draws, scenario.draws_in_turn) == (self.draws, self.draws_in_turn):
            if self.draws is not None:
                refuse_replaced_settings(self.draws, self.population, scenario.population)
            return self
        with_draws = self._with(draws=scenario.draws, draws_in_turn=scenario.draws_in_turn)
        try:
            _ = with_draws._parameter_sets
        except mse.InputError:
            return scenario
        return with_draws

    def with_rates_by_replicate(self) -> mse.OperatingModel | None:
        """Return the model as it runs a block of drawn replicates, or None if it cannot."""
        is_built_in = type(self) in (SizeStructured, AgeStructured)  # a subclass may expect one
        if self.draws is None or self._has_random_years or not is_built_in:
            return None
        together = _DrawnTogether.model_construct()
        vars(together).update(vars(self))  # the settings, and all that was worked out from them
        vars(together).pop("_with_bycatch_times", None)
        return together

    @cached_property
    def _with_bycatch_times(self) -> dict[float, Self]:
        """The model with no strategy's gear, by the factor on its bycatch: 0 or 1."""
        return {factor: self._with(gear=GearChange(bycatch=factor)) for factor in (0.0, 1.0)}

    def _with(self, **new_settings: Any) -> Self:
        """Return a copy with some new settings. Unlike `model_copy`, it drops all cached values."""
        settings = {name: getattr(self, name) for name in type(self).model_fields}
        return self.model_construct(**(settings | new_settings))

    # Checks before a run

    def check(self, years: range) -> None:
        """Refuse settings that cannot be run over `years`, and warn of those that look wrong."""
        _ = self._past.history, self._observers  # making them checks the stock and its data
        checks.check_changes(self.changes, self.population, years)
        checks.check_events(self.events, self._dynamics, years)
        try:
            parameter_sets = self._parameter_sets
        except mse.InputError as error:
            raise mse.SettingError(["draws"], str(error)) from None
        self._warn_of_latest_surveys()
        warn_of_implausible(implausible_settings(self, self._dynamics, parameter_sets), "model")
        warn_of_implausible(unreached_settings(self.population, self.changes, self.events, years))

    def _warn_of_latest_surveys(self) -> None:
        """Warn of real surveys that contradict the new starting numbers, or the recent years."""
        if self.today:
            for name in self.data:
                checks.warn_of_misfit(self._dynamics, name, only_in=self.start_year())
        else:
            for name in self._recent.data:
                checks.warn_of_misfit(self._dynamics, name)

    def cautions_for(
        self, estimator: mse.EstimationMethod, first_data: mse.Data, read: Collection[str]
    ) -> Iterator[str]:
        """Yield a warning for each thing about the truth that the estimator's data cannot show."""
        yield from blind_spots.of_replaced_start(self._dynamics, estimator, first_data)
        yield from blind_spots.of_unfished_biomass(self._dynamics, read)

    # What is worked out once from the settings

    @cached_property
    def population(self) -> Population:
        return Population(self)

    @property
    def _recent(self) -> Recent:
        return self.recent or Recent()

    @cached_property
    def _dynamics(self) -> Dynamics:
        """The true stock's past and rates, under its parameters as the study describes them."""
        try:
            self._recent.check(self.population)
        except mse.SettingError as error:
            raise error.under("recent") from None
        return self._dynamics_under(described_parameters(self.population))

    def _dynamics_under(
        self, parameters: ParameterSet, streams: mse.Streams | None = None
    ) -> Dynamics:
        """Replay the past under these `parameters`. `streams` drive any random walks."""
        return Dynamics(
            self.population,
            parameters,
            self.changes,
            self._recent,
            self.today,
            self.implementation,
            streams,
        )

    @cached_property
    def _parameter_sets(self) -> list[ParameterSet]:
        """The sets from which a replicate takes one: the table of draws, or the described set."""
        described = described_parameters(self.population)
        if self.draws is None:
            return [described]
        return read_draws(self.draws, self.population, described)

    @cached_property
    def _series(self) -> Mapping[str, mse.DataSeries]:
        return {name: sampling.declare(self.population, name) for name in self.data}

    @cached_property
    def _observers(self) -> dict[str, sampling.Observer]:
        unreported, replayed = self.implementation.unreported, self._dynamics.replayed
        return sampling.observers(self.population, self.observation, unreported, replayed)

    @cached_property
    def _past(self) -> Past:
        years = range(self.first_year, self.start_year())
        return Past(
            self.population, self._dynamics, self._recent, years, self.history_seed, self.exact_data
        )


class _DrawnTogether(SizeStructured):
    """Its replicates each draw their parameters, and yet run as a block."""

    def start_with(self, streams: mse.Streams) -> State:
        drawn = self._drawn(streams)
        dynamics = DynamicsByReplicate(
            self.population, drawn, self.changes, self._recent, self.today, self.implementation
        )
        return State.first(dynamics, len(drawn))


class AgeStructured(SizeStructured):
    """The same model, with classes that are ages."""

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """Return each setting with its default, without those that only sizes have."""
        defaults = super().parameters()
        return {key: default for key, default in defaults.items() if key not in ONLY_FOR_SIZES}

    @field_validator("classes")
    @classmethod
    def _require_ages(cls, classes: Any) -> Any:
        if classes.ages is None:
            raise mse.InputError("give the first and last ages, as { ages = [1, 20] }")
        return classes
