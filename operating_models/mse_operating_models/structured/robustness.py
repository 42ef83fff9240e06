"""Time-varying parameters, die-offs, and errors of observation and implementation.

Scenarios use them to test a strategy's robustness (docs/how-to/robustness.md). They act only on the
projected years, and no estimator is told of them.
"""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array
from mse.population import Population, Reads, Values

Share = Annotated[float, Field(ge=0, le=1)]
Bias = Annotated[float, Field(gt=-1, le=100)]
LogSd = Annotated[float, Field(ge=0, le=5)]
YearlyTrend = Annotated[float, Field(ge=-0.5, le=0.5)]


class Change(mse.Settings):
    """A factor on some parameters: `times` x (1 + `trend`)^years x exp(a random walk).

    Attributes:
        parameter: The name or pattern of the parameters, as in a prior, such as
            "natural_mortality.*".
        times: A factor on them: one number, steps by year, or a table's `{ file, column }`.
        trend: Their yearly change from the second projected year on, as a share; 0.02 is 2% a year.
        walk_sd: The sd of each year's random step, on the log scale.
        autocorrelation: The share of the walk that carries over to the next year. Below 1, the walk
            returns towards 0.
        years: The [first, last] years in which the trend and the walk move; after them both hold.
            If left out, they never stop.
    """

    parameter: str
    times: Annotated[Values, Reads("log")] = Values((1.0,))
    trend: YearlyTrend = 0.0
    walk_sd: Annotated[float, Field(ge=0, le=1)] = 0.0
    autocorrelation: Annotated[float, Field(gt=-1, le=1)] = 1.0
    years: tuple[int, int] | None = None

    @model_validator(mode="after")
    def _require_years_in_order(self) -> Self:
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
        """Return the factor in `year`, for a projection that begins in `start`.

        The change's `name` picks its random stream, and with no `streams` there is no walk. With
        `seen_in`, the walk stays where it was in that earlier year.
        """
        walk = 0.0
        if self.walk_sd and streams is not None:
            for moving_year in self._moving_years(start, seen_in or year):
                step = self.walk_sd * streams.normal(f"change/{name}", moving_year)[0]
                walk = self.autocorrelation * walk + step
        trend = (1 + self.trend) ** len(self._moving_years(start, year))
        return float(self.times.in_year(year, 1.0) * trend * np.exp(walk))

    def _moving_years(self, start: int, year: int) -> range:
        """Return the years up to `year` in which the trend and the walk take a step.

        They take none in the year `start`, whose opening survey is part of the history.
        """
        first, last = self.years or (start, year)
        return range(max(first, start + 1), min(last, year) + 1)


class Event(mse.Settings):
    """A share of some animals dies at the end of a year, before the next survey.

    Attributes:
        mortality: The share of the chosen animals that die.
        probability: The chance that it happens in each projected year.
        years: The calendar years in which it is certain to happen.
        sex: Strikes only this sex.
        maturity: Strikes only immature or only mature animals.
        shell: Strikes only new or only old shells.
        min_size: Strikes only classes whose midpoint is at least this size or age.
        max_size: Strikes only classes whose midpoint is at most this size or age.
    """

    mortality: Share
    probability: Share = 0.0
    years: list[int] = []
    sex: Literal["male", "female"] | None = None
    maturity: Literal["immature", "mature"] | None = None
    shell: Literal["new", "old"] | None = None
    min_size: float = 0.0
    max_size: float | None = None

    @model_validator(mode="after")
    def _require_a_time(self) -> Self:
        if not {"probability", "years"} & self.model_fields_set:
            raise mse.InputError("give its yearly probability, or its years")
        return self

    def share_exposed(self, population: Population, mature: Array) -> Array:
        """Return the share of each cell that the event reaches, given each one's share `mature`."""
        structure = population.structure
        largest = self.max_size or np.inf
        is_of_size = (structure.sizes >= self.min_size) & (structure.sizes <= largest)
        of_maturity = {None: 1.0, "mature": mature, "immature": 1 - mature}[self.maturity]
        return np.asarray(structure.cells(self.sex, shell=self.shell) * is_of_size * of_maturity)

    def happens(self, name: str, year: int, streams: mse.Streams) -> Array:
        """Whether it happens in `year`, in each replicate. Its `name` picks its random stream."""
        by_chance = streams.uniform(f"event/{name}", year) < self.probability
        return by_chance | (year in self.years)


class ObservationError(mse.Settings):
    """Faults in one data series, or in all those of a fleet or survey.

    A composition can have only `overdispersion`, which multiplies the stated variance.

    Attributes:
        bias: The share by which a total is too high; -0.2 is 20% too low.
        drift: The share by which a total creeps up in each projected year, compounded.
        power: A total follows this power of the truth, about its last historical value. Below 1 it
            is hyperstable, and falls more slowly than the stock.
        overdispersion: The true variance, as a multiple of the stated one.
    """

    bias: Bias = 0.0
    drift: YearlyTrend = 0.0
    power: Annotated[float, Field(gt=0, le=5)] = 1.0
    overdispersion: Annotated[float, Field(ge=1, le=1000)] = 1.0

    @property
    def distorts_totals(self) -> bool:
        """Whether it moves a total's expected value, and not only its variance."""
        return self.bias != 0 or self.drift != 0 or self.power != 1

    def distorted(self, expected: Array, last_expected: float, years: int) -> Array:
        """Return a total's `expected` value with its faults, so many `years` into the projection.

        A `power` below 1 is hyperstability: the total stays too near `last_expected`, its expected
        value at the end of the history.
        """
        if self.power != 1:
            expected = last_expected * (expected / last_expected) ** self.power
        return expected * (1 + self.bias) * (1 + self.drift) ** years


class Implementation(mse.Settings):
    """The fishery aims at the TAC x (1 + `bias`) x an error with mean 1, and reports that.

    Attributes:
        bias: The share by which the catch is above the TAC on average; -0.1 is 10% below it.
        sd: The sd of the log of each year's error in the catch.
        unreported: The further catch that is taken but left out of the data, as a share of what is
            reported.
    """

    bias: Bias = 0.0
    sd: LogSd = 0.0
    unreported: Annotated[float, Field(ge=0, le=100)] = 0.0

    def aim(self, advice: mse.Advice, year: int, streams: mse.Streams | None) -> mse.Advice:
        """Return the advice as the fishery follows it in `year`; with no `streams`, on average."""
        if not (self.bias or self.sd or self.unreported):
            return advice
        error: Array | float = 1.0
        if streams is not None:
            error = np.exp(self.sd * streams.normal("implementation", year) - self.sd**2 / 2)
        factor = (1 + self.bias) * (1 + self.unreported) * error
        # A manager who stops the fishery at a limit is as far out as one who stops it at the TAC.
        limit = advice.catch_limit
        return replace(
            advice,
            tac=np.asarray(advice.tac) * factor,
            catch_limit=None if limit is None else limit * factor,
        )
