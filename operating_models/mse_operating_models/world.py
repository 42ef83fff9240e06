"""What follows from one set of a stock's parameters: its past, and each projected year's rates."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

import mse
from mse import Array
from mse.population import Population, replay
from mse.reference import Conditions, Trajectory
from mse_operating_models.departures import Change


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

    def __init__(
        self,
        population: Population,
        truth: Truth,
        changes: Mapping[str, Change],
        streams: mse.Streams | None = None,
    ) -> None:
        self.population, self._changes, self._streams = population, changes, streams
        self._start, self._values = population.stock.last_year + 1, truth.values
        # One year more, unfished, for the survey with which the first projected year opens.
        more = np.pad(truth.yearly, ((0, 1), (0, 0)))
        self.replayed = (*replay(population, truth.values, more[:, 1:], more[:, 0]), more[:, 1:])
        numbers = self.replayed[1].moments[0]
        self.past = Trajectory(
            population, truth.values, numbers, more[:-1, 1:].copy(), more[:-1, 0].copy()
        )
        self._conditions: dict[tuple[float, ...], Conditions] = {}

    @cached_property
    def pool(self) -> Array:
        stock = self.population.stock
        span = stock.recruitment.future.years or (stock.first_year, stock.last_year)
        pool = self.past.equivalent_recruitment(span, self._start)
        stock.recruitment.future.check(pool)
        return pool

    @cached_property
    def reference_recruitment(self) -> Array:
        return self.past.reference_recruitment(self._start)

    @cached_property
    def unfished_parents(self) -> float:
        """B0 of the stock-recruit curve, at the rates of the first projected year."""
        population, conditions = self.population, self.conditions(self._start)
        curve, future = population.stock.recruitment.curve, population.stock.recruitment.future
        at_mating = conditions.steady_year(None).moments[population.mating]
        per_recruit = population.spawning(conditions.rates, curve.currency if curve else None)
        return float(per_recruit(at_mating) * future.level(self.pool))

    @cached_property
    def _places(self) -> list[list[int]]:
        return [
            self.population.parameters.matching(own.parameter) for own in self._changes.values()
        ]

    def conditions(self, year: int) -> Conditions:
        population, period = self.population, self.population.period_of(year)
        factors = [
            own.factor(name, self._start, year, self._streams)
            for name, own in self._changes.items()
        ]
        if (key := (period, *factors)) not in self._conditions:
            values = self._values.copy()
            for places, factor in zip(self._places, factors, strict=True):
                values[places] *= factor
            shares = np.array(population.parameters.links) == "logit"
            rates = population.rates_in(np.where(shares, values.clip(max=1), values), period)
            self._conditions[key] = Conditions(
                population, rates, self.past.recent_rates(self._start)
            )
        return self._conditions[key]
