"""Ways in which the projected truth departs from the stock's description (docs/robustness.md).

No estimator is told of them, and none touches the history.
"""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array
from mse.population import Population, Reads, Values

Share = Annotated[float, Field(ge=0, le=1)]
Relative = Annotated[float, Field(gt=-1, le=100)]
Spread = Annotated[float, Field(ge=0, le=5)]
Yearly = Annotated[float, Field(ge=-0.5, le=0.5)]


class Change(mse.Settings):
    """A factor on some parameters: `times` x (1 + `trend`)^years x exp(a random walk)."""

    parameter: str
    times: Annotated[Values, Reads("log")] = Values((1.0,))
    trend: Yearly = 0.0
    walk_sd: Annotated[float, Field(ge=0, le=1)] = 0.0
    autocorrelation: Annotated[float, Field(gt=-1, le=1)] = 1.0
    years: tuple[int, int] | None = None  # of the trend and the walk, which then hold

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.years and self.years[0] > self.years[1]:
            raise mse.SettingError(["years"], "needs [first, last], in that order")
        return self

    def factor(
        self,
        name: str,
        start: int,
        year: int,
        streams: mse.Streams | None,
        seen_in: int | None = None,
    ) -> float:
        """With `seen_in`, the walk stays where it was in that earlier year."""
        walk = 0.0
        if self.walk_sd and streams is not None:
            for moving_year in self._moving_years(start, seen_in or year):
                step = self.walk_sd * streams.normal(f"change/{name}", moving_year)[0]
                walk = self.autocorrelation * walk + step
        trend = (1 + self.trend) ** len(self._moving_years(start, year))
        return float(self.times.in_year(year, 1.0) * trend * np.exp(walk))

    def _moving_years(self, start: int, year: int) -> range:
        """Trends and walks start at 1, as the first year's survey is part of the history."""
        first, last = self.years or (start, year)
        return range(max(first, start + 1), min(last, year) + 1)


class Event(mse.Settings):
    """A share of some animals dies at the end of a year, before the next survey."""

    mortality: Share
    probability: Share = 0.0
    years: list[int] = []
    sex: Literal["male", "female"] | None = None
    maturity: Literal["immature", "mature"] | None = None
    shell: Literal["new", "old"] | None = None
    min_size: float = 0.0
    max_size: float | None = None

    @model_validator(mode="after")
    def _can_happen(self) -> Self:
        if not {"probability", "years"} & self.model_fields_set:
            raise mse.InputError("give its yearly probability, or its years")
        return self

    def struck(self, population: Population, mature: Array) -> Array:
        """The share of each cell that it touches."""
        structure = population.structure
        sized = (structure.sizes >= self.min_size) & (structure.sizes <= (self.max_size or np.inf))
        staged = {None: 1.0, "mature": mature, "immature": 1 - mature}[self.maturity]
        return np.asarray(structure.cells(self.sex, shell=self.shell) * sized * staged)

    def happens(self, name: str, year: int, streams: mse.Streams) -> Array:
        return (streams.uniform(f"event/{name}", year) < self.probability) | (year in self.years)


class ObservationError(mse.Settings):
    """Of one series, or of all of a fleet's or survey's. Compositions take only overdispersion."""

    bias: Relative = 0.0
    drift: Yearly = 0.0
    power: Annotated[float, Field(gt=0, le=5)] = 1.0
    overdispersion: Annotated[float, Field(ge=1, le=1000)] = 1.0

    @property
    def distorts_totals(self) -> bool:
        return (self.bias, self.drift, self.power) != (0, 0, 1)

    def distorted(self, expected: Array, latest: float, years: int) -> Array:
        """Hyperstability is about `latest`, the last expected value of the history."""
        if self.power != 1:
            expected = latest * (expected / latest) ** self.power
        return expected * (1 + self.bias) * (1 + self.drift) ** years


class Implementation(mse.Settings):
    """The fishery aims at the TAC x (1 + `bias`) x an error with mean 1, and reports that."""

    bias: Relative = 0.0
    sd: Spread = 0.0
    unreported: Annotated[float, Field(ge=0, le=100)] = 0.0  # more, as a share of what is reported

    def taken(self, advice: mse.Advice, year: int, streams: mse.Streams | None) -> mse.Advice:
        """What the fishery aims at; with no `streams`, on average."""
        if not (self.bias or self.sd or self.unreported):
            return advice
        error: Array | float = 1.0
        if streams is not None:
            error = np.exp(self.sd * streams.normal("implementation", year) - self.sd**2 / 2)
        factor, limit = (1 + self.bias) * (1 + self.unreported) * error, advice.catch_limit
        # A manager who stops the fishery at a limit is as far out as one who stops it at the TAC.
        return replace(
            advice,
            tac=np.asarray(advice.tac) * factor,
            catch_limit=None if limit is None else limit * factor,
        )
