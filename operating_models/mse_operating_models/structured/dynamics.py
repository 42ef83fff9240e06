"""What follows from one set of a stock's parameters: its past, and each projected year's rates."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

import mse
from mse import Array
from mse.population import Population, YearPath, observed, predict, replay, total
from mse.reference import Conditions, StockView, Trajectory
from mse_operating_models.structured.known_catch import year_with
from mse_operating_models.structured.recent import Recent, Replayed
from mse_operating_models.structured.robustness import Change, Implementation
from mse_operating_models.structured.today import Today

_NO_JUMP = 0.01  # a smaller change in the starting numbers is not worth a word


class Truth(NamedTuple):
    values: Array  # the parameter vector
    yearly: Array  # (historical year, column): recruitment, then each fleet's capture rate


def described(population: Population) -> Truth:
    stock, series = population.stock, population.history_series
    columns = [series(stock.recruitment.history, "recruitment", "history")]
    columns += [
        series(fleet.capture_rate, "fleets", name, "capture_rate")
        for name, fleet in stock.fleets.items()
    ]
    return Truth(population.values, np.column_stack(columns))


class World:
    """All replicates share one, unless parameters are drawn or wander: then it has `streams`."""

    past: Trajectory  # to the start of the first projected year, added years included
    replayed: Replayed
    jump: float | None = None  # biomass after `today` over that before it, if the data miss it

    def __init__(
        self,
        population: Population,
        truth: Truth,
        changes: Mapping[str, Change],
        recent: Recent,
        today: Today | None,
        implementation: Implementation,
        streams: mse.Streams | None = None,
    ) -> None:
        self.population, self._changes, self._streams = population, changes, streams
        self.implementation = implementation
        self._start, self._values = population.stock.start_year(), truth.values
        self._conditions: dict[tuple[float, ...], Conditions] = {}
        self._recent, yearly = recent, truth.yearly
        self._replay(yearly)
        self._fitted = self.past
        self._usual_rates = self.past.recent_rates(self.past.end)
        for year in range(self.past.end, self._start):
            self._replay(yearly := np.vstack([yearly, self._added(year)]))
        recruitment = population.stock.recruitment
        if recruitment.curve:
            level = recruitment.future.level(self.pool)
            self.past = replace(self.past, unfished_recruitment=level)
        self.first_view: StockView = self.past.view(self._start)
        if today:
            self._replace_start(today)

    def _replace_start(self, today: Today) -> None:
        before = self.first_view
        try:
            self.first_view = after = today.applied(before, self._misfit)
        except mse.SettingError as error:
            raise error.under("today") from None
        self.replayed[1].moments[0][-1] = after.numbers[0]
        # A start that is moved to meet a real survey is no news to those who have that survey.
        if not today.survey and not np.allclose(after.numbers, before.numbers, _NO_JUMP, 0):
            weight = before.rates.weight
            biomass = total(after.numbers, weight)
            self.jump = mse.ratio(biomass, total(before.numbers, weight)).item()

    def _replay(self, yearly: Array) -> None:
        # One year more, unfished, for the survey with which the next year opens.
        population, more = self.population, np.pad(yearly, ((0, 1), (0, 0)))
        rates, path = replay(population, self._values, more[:, 1:], more[:, 0])
        self.replayed = (rates, path, more[:, 1:])
        self.past = Trajectory(
            population, self._values, path.moments[0].copy(), yearly[:, 1:], yearly[:, 0]
        )

    def _added(self, year: int) -> Array:
        """The yearly values of the year after the past."""
        recent = self._recent
        usual = Conditions(self.population, self.past.rates_in(year), self._usual_rates)
        bycatch = {name: own.by_year() for name, own in recent.bycatch.items()}
        try:
            return year_with(
                recent.catches[year],
                {name: own[year] for name, own in bycatch.items() if year in own},
                usual,
                self.past.numbers[-1:],
                partial(self._added_recruits, year),
            )
        except mse.SettingError as error:
            cause = f"in {year}, {error.cause}; are the catches in tonnes?"
            raise mse.SettingError(["recent", *error.keys], cause) from None

    def _added_recruits(self, year: int, conditions: Conditions, f: Array) -> Array:
        given = self._recent.recruitment.by_year() if self._recent.recruitment else {}
        if year in given:
            return np.array([given[year]])
        mean = np.array([self.expected_draw(year)])
        return self.recruits(mean, self.first_parents(), conditions, self.past.numbers[-1:], f)

    def expected_draw(self, year: int) -> float:
        """The mean of a year's random recruitment, before any stock-recruit curve."""
        future = self.population.stock.recruitment.future
        return future.level(self.pool) * future.multiplier.in_year(year, 1.0)

    def latest_survey(self, name: str) -> tuple[int, float] | None:
        """The year and value of an index's latest real observation."""
        stock, series = self.population.stock, self.population.stock.data.get(name)
        if not (series and series.cv and series.source in stock.surveys):
            return None
        values = observed(self.population, name) if series.observed else {}
        values |= self._recent.observations(self.population, name)
        return (max(values), float(values[max(values)])) if values else None

    def _misfit(self, name: str) -> float:
        if (latest := self.latest_survey(name)) is None:
            raise mse.SettingError(["survey"], f"{name!r} is no survey index with real values")
        stock = self.population.stock
        expected = predict(self.population, stock.data[name], *self.replayed)
        return float(mse.ratio(latest[1], expected[latest[0] - stock.first_year]))

    @cached_property
    def pool(self) -> Array:
        pool = self._fitted.future_pool(self._start)
        self.population.stock.recruitment.future.check(pool)
        return pool

    @cached_property
    def reference_recruitment(self) -> Array:
        return self.past.reference_recruitment(self._start)

    @cached_property
    def _unfished_parents(self) -> float:
        """B0 of the stock-recruit curve, in the curve's own currency."""
        unfished = self._fitted.unfished
        per_recruit = self._spawned(unfished, unfished.steady_year(None))
        return float(per_recruit * self.population.stock.recruitment.future.level(self.pool))

    def _spawned(self, conditions: Conditions, path: YearPath) -> Array:
        population, curve = self.population, self.population.stock.recruitment.curve
        spawning = population.spawning(conditions.rates, curve.currency if curve else None)
        return spawning(path.moments[population.mating])

    def first_parents(self) -> Array:
        """(1, year): the spawning biomass of the past whose recruits are yet to come."""
        stock = self.population.stock
        if not (stock.recruitment.curve and (lag := stock.recruitment_lag)):
            return np.empty((1, 0))
        past = self.past.spawning_in(stock.recruitment.curve.currency)
        return np.pad(past, (lag, 0), "edge")[None, -lag:]

    def next_parents(self, parents: Array, conditions: Conditions, path: YearPath) -> Array:
        if not parents.size:
            return parents
        return np.column_stack([parents[:, 1:], self._spawned(conditions, path)])

    def recruits(
        self, drawn: Array, parents: Array, conditions: Conditions, numbers: Array, f: Array
    ) -> Array:
        """With no lag they come of this year's spawning, and so may depend on its rate `f`."""
        if not (curve := self.population.stock.recruitment.curve):
            return drawn
        spawned = (
            parents[:, 0]
            if parents.size
            else self._spawned(conditions, conditions.year(numbers, f, 0 * drawn))
        )
        return drawn * curve.share(mse.ratio(spawned, self._unfished_parents))

    @cached_property
    def _places(self) -> list[list[int]]:
        """A change reaches any curve that new gear puts in the place of the one that it names."""
        parameters, places = self.population.parameters, []
        for own in self._changes.values():
            places.append(parameters.matching(own.parameter))
            for pattern in (own.parameter, f"{own.parameter}.*"):
                with contextlib.suppress(mse.InputError):
                    places[-1] += parameters.matching(f"gear.{pattern}")
                    break
        return places

    def conditions(self, year: int, seen_in: int | None = None) -> Conditions:
        """With `seen_in`, random walks stay where they were in that earlier year."""
        population, period = self.population, self.population.period_of(year)
        factors = [
            change.factor(name, self._start, year, self._streams, seen_in)
            for name, change in self._changes.items()
        ]
        if (key := (period, *factors)) not in self._conditions:
            values = self._values.copy()
            for places, factor in zip(self._places, factors, strict=True):
                values[places] *= factor
            shares = np.array(population.parameters.links) == "logit"
            rates = population.rates_in(np.where(shares, values.clip(max=1), values), period)
            self._conditions[key] = Conditions(population, rates, self._usual_rates)
        return self._conditions[key]
