"""How recruitment is drawn in projected years."""

from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PlainValidator

from mse.arrays import Array
from mse.errors import InputError
from mse.population.values import ONE, ZeroOrMore
from mse.settings import NonNegative, Positive, Settings, YearSpan, one_of
from mse.streams import Streams


class Regime(Settings):
    multiplier: NonNegative
    duration: Annotated[float, Field(ge=1)]  # on average


class RecruitmentProcess(Settings):
    """`years` is the part of the history that it draws on; by default all of it.

    The first of the `regimes` holds at the start. Each gives way to the next at random.
    """

    name: ClassVar[str]
    years: YearSpan | None = None
    multiplier: ZeroOrMore = ONE
    regimes: Annotated[list[Regime], Field(max_length=20)] = []

    def check(self, pool: Array) -> None:
        """Refuse a history that the process cannot draw on."""

    def level(self, pool: Array) -> float:
        """The mean of its draws, before the multiplier and regimes."""
        return float(pool.mean())

    @abstractmethod
    def _plain(self, pool: Array, projected: Array, years: range, streams: Streams) -> Array:
        """The draw for the last of the `years`."""

    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        """This year's recruits, from the history's `pool` and the (replicate, year) drawn since."""
        years = range(year - projected.shape[1], year + 1)
        recruits = self._plain(pool, projected, years, streams) * self.multiplier.in_year(year, 1.0)
        if not self.regimes:
            return recruits
        levels, durations = np.array([[own.multiplier, own.duration] for own in self.regimes]).T
        regime = np.zeros(len(projected), int)
        for each in years[1:]:
            ends = streams.uniform("regime", each) * durations[regime] < 1
            regime = (regime + ends) % len(levels)
        return np.asarray(recruits * levels[regime])


class Resample(RecruitmentProcess):
    """Runs of `block` years from the pool. They wrap round its end, so each year is as likely."""

    name = "resample"
    block: Annotated[int, Field(ge=1)] = 1

    def check(self, pool: Array) -> None:
        if self.block > len(pool):
            raise InputError(f"a block of {self.block} recruitments needs as many years to draw on")

    def _plain(self, pool: Array, projected: Array, years: range, streams: Streams) -> Array:
        along = (len(years) - 1) % self.block
        first = (streams.uniform("recruitment", years[-1] - along) * len(pool)).astype(int)
        return np.asarray(pool[(first + along) % len(pool)])


class Lognormal(RecruitmentProcess):
    """ln R is normal, with the pool's mean and sample sd. With `updating`, draws join the pool.

    Another `sd` leaves the mean of R as it was, unless `mean` is given too.
    """

    name = "lognormal"
    updating: bool = False
    mean: Positive | None = None
    sd: Annotated[float, Field(ge=0, le=5)] | None = None
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0

    @property
    def _is_given(self) -> bool:
        return self.mean is not None or self.sd is not None

    def check(self, pool: Array) -> None:
        if None in (self.mean, self.sd) and (len(pool) < 2 or pool.min() <= 0):
            raise InputError("lognormal recruitment needs two or more years, all above 0")
        if self.updating and (self._is_given or self.regimes or self.multiplier != ONE):
            raise InputError("updating recruitment takes no mean, sd, multiplier or regimes")

    def level(self, pool: Array) -> float:
        return self.mean or float(np.exp(np.log(pool).mean() + np.log(pool).var(ddof=1) / 2))

    def _plain(self, pool: Array, projected: Array, years: range, streams: Streams) -> Array:
        # z = rho z + sqrt(1 - rho^2) e, which has a variance of 1 from the first year.
        rho = self.autocorrelation
        first, *later = years if rho else years[-1:]
        deviate = streams.normal("recruitment", first)
        for year in later:
            deviate = rho * deviate + np.sqrt(1 - rho**2) * streams.normal("recruitment", year)
        if self._is_given:
            sd = np.log(pool).std(ddof=1) if self.sd is None else self.sd
            return np.asarray(self.level(pool) * np.exp(sd * deviate - sd**2 / 2))
        logs = np.tile(np.log(pool), (len(projected), 1))
        if self.updating:
            logs = np.concatenate([logs, np.log(projected)], axis=1)
        return np.asarray(np.exp(logs.mean(axis=1) + logs.std(axis=1, ddof=1) * deviate))


_PROCESSES: dict[str, type[RecruitmentProcess]] = {own.name: own for own in (Resample, Lognormal)}


def _read_process(given: object) -> RecruitmentProcess:
    named = {"name": Resample.name, **given} if isinstance(given, dict) else given
    return one_of(named, _PROCESSES, "process")


FutureRecruitment = Annotated[RecruitmentProcess, PlainValidator(_read_process)]
