"""The size-structured operating model. A stock is its settings (docs/stock.md)."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mse
from mse import Array
from mse.population import Population, Stock, StockRecruit, Values, YearPath, replay, taken_in
from mse.reference import Conditions, Harvest, StockView, Trajectory
from mse_operating_models import records, sampling


@dataclass(frozen=True)
class State:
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

    @cached_property
    def population(self) -> Population:
        return Population(self)

    @cached_property
    def _past(self) -> tuple[Trajectory, mse.History]:
        population = self.population
        recruitment = population.history_series(self.recruitment.history, "recruitment", "history")
        capture_rates = np.column_stack(
            [
                population.history_series(fleet.capture_rate, "fleets", name, "capture_rate")
                for name, fleet in self.fleets.items()
            ]
        )
        # One year more, unfished, for the survey with which the first projected year opens.
        more_rates = np.pad(capture_rates, ((0, 1), (0, 0)))
        rates, path = replay(population, population.values, more_rates, np.append(recruitment, 0))
        trajectory = Trajectory(
            population, population.values, path.moments[0], capture_rates, recruitment
        )
        years = range(self.first_year, self.last_year + 1)
        record = records.of_year(population, rates, path, more_rates) | {"recruitment": recruitment}
        return trajectory, mse.History(
            sampling.history(
                population, rates, path, more_rates, self.history_seed, exact=self.exact_data
            ),
            {
                name: dict(zip(years, values.tolist(), strict=False))
                for name, values in record.items()
            },
        )

    @cached_property
    def _pool(self) -> Array:
        span = self.recruitment.future.years or (self.first_year, self.last_year)
        pool = self._past[0].equivalent_recruitment(span, self.start_year())
        self.recruitment.future.check(pool)
        return pool

    @cached_property
    def _reference_recruitment(self) -> Array:
        return self._past[0].reference_recruitment(self.start_year())

    @cached_property
    def _conditions(self) -> dict[int, Conditions]:
        """By the year in which each set of rates takes effect."""
        population, start = self.population, self.start_year()
        past = self._past[0]
        changes = {
            population.period_of(max(year, start)) for year in population.parameters.change_years
        }
        return {
            year: Conditions(population, past.rates_in(year), past.recent_rates(start))
            for year in changes
        }

    def _conditions_in(self, year: int) -> Conditions:
        return self._conditions[self.population.period_of(year)]

    def start_year(self) -> int:
        return self.last_year + 1

    def provides(self) -> Sequence[type[mse.View]]:
        return [StockView]

    def reported(self) -> Sequence[str]:
        by_sex = {"male": ["mmb", "mmb_ave", "elm"], "female": ["mfb", "mfb_ave"]}
        own = [name for sex in self.sexes for name in by_sex[sex]]
        return [*own, "ssb", "bmsy", "fmsy", "f_ofl", "ofl", "abc"]

    def records(self) -> Sequence[mse.Variable]:
        return records.variables(self.population)

    def series(self) -> Mapping[str, mse.DataSeries]:
        return self._series

    @cached_property
    def _series(self) -> Mapping[str, mse.DataSeries]:
        return {name: sampling.declare(self.population, name) for name in self.data}

    def history(self) -> mse.History:
        return self._past[1]

    def assumptions(self) -> Stock:
        """Without its observations, recruitments, or the capture rates of years with catch data."""
        fleets = {}
        for index, (name, fleet) in enumerate(self.fleets.items()):
            totals = [data for data in self.data.values() if data.source == name and data.cv]
            years = range(self.first_year, self.start_year())
            known = np.ones(len(years), bool)
            for data in totals:
                known &= ~taken_in(self.population, data, np.array(years))
            rates = self._past[0].capture_rates[:, index] * known
            fleets[name] = fleet.model_copy(
                update={"capture_rate": Values(tuple(rates.tolist()), tuple(years))}
            )
        settings = {name: getattr(self, name) for name in Stock.model_fields}
        unknown = self.recruitment.model_copy(update={"history": Values((1.0,))})
        settings.update(fleets=fleets, recruitment=unknown)
        settings["data"] = {name: data.design() for name, data in self.data.items()}
        return Stock.model_construct(**settings)

    def start(self, replicates: int) -> State:
        _ = self._pool
        view = self._past[0].view(self.start_year())
        view = replace(
            view,
            conditions=self._conditions_in(view.year),
            last_moments=[numbers.repeat(replicates, axis=0) for numbers in view.last_moments],
            mean_recruitment=view.mean_recruitment.repeat(replicates),
        )
        parents, future = np.empty(0), self.recruitment.future
        if isinstance(future, StockRecruit):
            past = self._past[0].spawning_in(future.currency)
            parents = np.pad(past, (future.lag, 0), "edge")[-future.lag :]
        return State(view, np.empty((replicates, 0)), np.tile(parents, (replicates, 1)))

    def emptied(self, state: State) -> State:
        moments = [0 * numbers for numbers in state.view.last_moments]
        return replace(
            state, view=replace(state.view, last_moments=moments), parents=0 * state.parents
        )

    def truth(self, state: State, year: int) -> StockView:
        return state.view

    def _recruits(self, state: State, year: int, streams: mse.Streams) -> Array:
        future = self.recruitment.future
        recruits = future.draw(self._pool, state.recruitment, year, streams)
        if isinstance(future, StockRecruit):
            return recruits * future.share(mse.ratio(state.parents[:, 0], self._unfished_parents))
        return recruits

    @cached_property
    def _unfished_parents(self) -> float:
        """B0 of the stock-recruit curve, at the rates of the first projected year."""
        future, conditions = self.recruitment.future, self._conditions_in(self.start_year())
        assert isinstance(future, StockRecruit)
        at_mating = conditions.steady_year(None).moments[self.population.mating]
        per_recruit = self.population.spawning(conditions.rates, future.currency)(at_mating)
        return float(per_recruit * future.unfished(self._pool))

    def _parents(self, state: State, path: YearPath) -> Array:
        if not isinstance(future := self.recruitment.future, StockRecruit):
            return state.parents
        spawning = self.population.spawning(state.view.rates, future.currency)
        return np.column_stack(
            [state.parents[:, 1:], spawning(path.moments[self.population.mating])]
        )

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
        effort = Harvest(conditions, view.numbers, recruits).effort(advice)
        path = conditions.year(view.numbers, effort.f, recruits)
        capture_rates = conditions.capture_rates(effort.f)

        projected = np.column_stack([state.recruitment, recruits])
        past = self._reference_recruitment
        joining = projected if self.reference.recruitment_until is None else projected[:, :0]
        next_view = StockView(
            year=year + 1,
            conditions=self._conditions_in(year + 1),
            last_year_rates=conditions.rates,
            last_moments=path.moments,
            mean_recruitment=(past.sum() + joining.sum(axis=1)) / (len(past) + joining.shape[1]),
            history=view.history,
        )
        record = records.of_year(self.population, conditions.rates, path, capture_rates) | {
            "recruitment": recruits,
            "stopped_at_ofl": effort.stopped_at_limit,
            "stopped_at_max_f": effort.stopped_at_max_f,
            "numbers": view.numbers,
        }
        return State(next_view, projected, self._parents(state, path), path, capture_rates), record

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
                observed[name] = sampling.observe(
                    self.population,
                    name,
                    sources[delay],
                    year,
                    None if self.exact_data else streams,
                )
        return observed
