"""How recruitment is drawn in projected years."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from mse.arrays import Array
from mse.errors import InputError
from mse.settings import Settings, YearSpan, one_of
from mse.streams import Streams


class RecruitmentProcess(Settings):
    """`years` is the part of the history that it draws on; by default all of it."""

    years: YearSpan | None = None

    def check(self, pool: Array) -> None:
        """Refuse a history that the process cannot draw on."""

    @abstractmethod
    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        """This year's recruits, from the history's `pool` and the (replicate, year) drawn since."""


class Resample(RecruitmentProcess):
    """One of the pool's years, each as likely as another."""

    def draw(self, pool: Array, projected: Array, year: int, streams: Streams) -> Array:
        return np.asarray(pool[(streams.uniform("recruitment", year) * len(pool)).astype(int)])


class Lognormal(RecruitmentProcess):
    """ln R is normal, with the pool's mean and sample sd. With `updating`, draws join the pool."""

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


_PROCESSES: dict[str, type[RecruitmentProcess]] = {"resample": Resample, "lognormal": Lognormal}
FutureRecruitment = Annotated[
    RecruitmentProcess, PlainValidator(lambda given: one_of(given, _PROCESSES, "process"))
]
