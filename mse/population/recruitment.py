"""How recruitment is drawn in projected years."""

from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PlainValidator, field_validator

from mse.arrays import Array
from mse.errors import InputError
from mse.population.currency import Currency
from mse.population.stock_recruit import CURVES
from mse.settings import Positive, Settings, YearSpan, one_of
from mse.streams import Streams


class RecruitmentProcess(Settings):
    """`years` is the part of the history that it draws on; by default all of it."""

    name: ClassVar[str]
    years: YearSpan | None = None

    def check(self, pool: Array) -> None:
        """Refuse a history that the process cannot draw on."""

    @abstractmethod
    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        """This year's recruits, from the history's `pool` and the (replicate, year) drawn since."""


class Resample(RecruitmentProcess):
    """One of the pool's years, each as likely as another."""

    name = "resample"

    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        return np.asarray(pool[(streams.uniform("recruitment", year) * len(pool)).astype(int)])


class Lognormal(RecruitmentProcess):
    """ln R is normal, with the pool's mean and sample sd. With `updating`, draws join the pool."""

    name = "lognormal"
    updating: bool = False

    def check(self, pool: Array) -> None:
        if len(pool) < 2 or pool.min() <= 0:
            raise InputError("lognormal recruitment needs two or more years, all above 0")

    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        logs = np.tile(np.log(pool), (len(projected), 1))
        if self.updating:
            logs = np.concatenate([logs, np.log(projected)], axis=1)
        deviate = streams.normal("recruitment", year)
        return np.asarray(np.exp(logs.mean(axis=1) + logs.std(axis=1, ddof=1) * deviate))


class StockRecruit(RecruitmentProcess):
    """A curve through (B0, R0), times an error with mean 1: lognormal, or else as in the pool."""

    steepness: float
    unfished_recruitment: Positive | None = None
    currency: Currency | None = None
    lag: Annotated[int, Field(ge=1, le=100)] = 1
    sd: Annotated[float, Field(ge=0, le=5)] | None = None

    @field_validator("steepness")
    @classmethod
    def _suits_the_curve(cls, steepness: float) -> float:
        CURVES[cls.name].check(steepness)
        return steepness

    def check(self, pool: Array) -> None:
        if not pool.any() and None in (self.sd, self.unfished_recruitment):
            raise InputError("the history has no recruits; give unfished_recruitment and sd")

    def unfished(self, pool: Array) -> float:
        return self.unfished_recruitment or float(pool.mean())

    def share(self, depletion: Array) -> Array:
        """Of unfished recruitment, at a share of unfished spawning biomass."""
        curve = CURVES[self.name]
        return np.asarray(curve.recruits(depletion, curve.tau(self.steepness)))

    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        """As if the stock were unfished."""
        if self.sd is None:
            error = Resample().draw(pool, projected, year, streams) / pool.mean()
        else:
            error = np.exp(self.sd * streams.normal("recruitment", year) - self.sd**2 / 2)
        return np.asarray(self.unfished(pool) * error)


class BevertonHolt(StockRecruit):
    name = "beverton_holt"


class Ricker(StockRecruit):
    name = "ricker"


_PROCESSES: dict[str, type[RecruitmentProcess]] = {
    own.name: own for own in (Resample, Lognormal, BevertonHolt, Ricker)
}
FutureRecruitment = Annotated[
    RecruitmentProcess, PlainValidator(lambda given: one_of(given, _PROCESSES, "process"))
]
