"""How recruitment is drawn in projected years."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.interfaces.settings import NonNegative, Positive, Settings, YearSpan, one_of
from mse.interfaces.streams import Streams
from mse.population.values import ONE, ZeroOrMore


class Regime(Settings):
    """A state of the environment, which multiplies recruitment while it lasts.

    Attributes:
        multiplier: The factor on recruitment in this regime.
        duration: How long it lasts on average, in years. Each year it ends with a chance of 1 /
            duration.
    """

    multiplier: NonNegative
    duration: Annotated[float, Field(ge=1)]


class LastDeviation(NamedTuple):
    """The last recruitment that is known, from which autocorrelation may go on."""

    year: int
    relative: Any  # to the mean that it had, for each replicate or one for all


class RecruitmentProcess(Settings):
    """A way to draw future recruitment from a pool of past recruitments.

    Attributes:
        years: The [first, last] years of the history that make the pool. If left out, all do.
        multiplier: A factor on every draw: one number, or steps by year.
        regimes: States of the environment that multiply the draws. The first holds at the start,
            and each gives way to the next at random.
    """

    name: ClassVar[str]
    years: YearSpan | None = None
    multiplier: ZeroOrMore = ONE
    regimes: Annotated[list[Regime], Field(max_length=20)] = []

    def check(self, pool: Array) -> None:
        """Refuse a history that the process cannot draw on."""

    def level(self, pool: Array) -> Any:
        """The mean of its draws, before the multiplier and regimes."""
        return pool.mean(axis=-1)

    @property
    def follows_history(self) -> bool:
        """Whether its draws depend on a `LastDeviation`."""
        return False

    def carried_over(self, pool: Array, last: LastDeviation | None, year: int) -> Any:
        """The factor by which the `last` deviation moves the mean of a later year's draws."""
        return 1.0

    @abstractmethod
    def _base_draw(
        self,
        pool: Array,
        projected: Array,
        years: range,
        streams: Streams,
        last: LastDeviation | None,
    ) -> Array:
        """Each replicate's recruits in the last of the projected `years`, before any factor."""

    def draw(
        self,
        pool: Array,
        projected: Array,
        year: int,
        streams: Streams,
        last: LastDeviation | None = None,
    ) -> Array:
        """Each replicate's recruits in `year`, with the multiplier and the regime applied.

        `pool` holds the past recruitments, by year or as (replicate, year), and `projected` those
        drawn since, (replicate, year).
        """
        years = range(year - projected.shape[1], year + 1)
        recruits = self._base_draw(pool, projected, years, streams, last)
        recruits = recruits * self.multiplier.in_year(year, before=1.0)
        if not self.regimes:
            return recruits
        return np.asarray(recruits * self._regime_multiplier(len(projected), years, streams))

    def _regime_multiplier(self, replicate_count: int, years: range, streams: Streams) -> Array:
        """The multiplier of each replicate's regime in the last of the projected `years`.

        Nothing is kept between years, so the switches are replayed from the first.
        """
        multipliers = np.array([regime.multiplier for regime in self.regimes])
        durations = np.array([regime.duration for regime in self.regimes])
        in_force = np.zeros(replicate_count, int)
        for year in years[1:]:
            # A regime ends with a chance of 1 / duration a year. The first follows the last.
            ends = streams.uniform("regime", year) * durations[in_force] < 1
            in_force = (in_force + ends) % len(self.regimes)
        return np.asarray(multipliers[in_force])


class Resample(RecruitmentProcess):
    """Draws runs of `block` years from the pool. They wrap round, so each year is as likely.

    Attributes:
        block: The number of consecutive past years in each run.
    """

    name = "resample"
    block: Annotated[int, Field(ge=1)] = 1

    def check(self, pool: Array) -> None:
        if self.block > pool.shape[-1]:
            raise InputError(f"a block of {self.block} recruitments needs as many years to draw on")

    def _base_draw(
        self,
        pool: Array,
        projected: Array,
        years: range,
        streams: Streams,
        last: LastDeviation | None,
    ) -> Array:
        """Each replicate's recruits in the last of `years`: the next in its block of the pool."""
        years_into_block = (len(years) - 1) % self.block
        # Every year of a block repeats the random number of the block's first year.
        uniform = streams.uniform("recruitment", years[-1] - years_into_block)
        pool_size = pool.shape[-1]
        position = ((uniform * pool_size).astype(int) + years_into_block) % pool_size
        return np.asarray(pool[position] if pool.ndim == 1 else pool[range(len(pool)), position])


class Lognormal(RecruitmentProcess):
    """ln R is normal, with the pool's mean and sample sd. With `updating`, draws join the pool.

    Attributes:
        updating: Whether each draw joins the pool that sets the mean and sd of later ones.
        mean: Mean recruitment, in millions, or in tonnes for a biomass pool. If left out, it comes
            from the past recruitments.
        sd: The sd of log recruitment. If left out, it is the pool's; another value leaves mean
            recruitment as it was.
        autocorrelation: The correlation of one year's log recruitment with the next one's.
        from_history: Whether the autocorrelation goes on from the last known recruitment. Otherwise
            the first draw owes nothing to it.
    """

    name = "lognormal"
    updating: bool = False
    mean: Positive | None = None
    sd: Annotated[float, Field(ge=0, le=5)] | None = None
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    from_history: bool = False

    @property
    def follows_history(self) -> bool:
        return self.from_history and self.autocorrelation != 0 and self.sd != 0

    def _sd(self, pool: Array) -> Any:
        return np.log(pool).std(axis=-1, ddof=1) if self.sd is None else self.sd

    def _last_deviate(self, pool: Array, last: LastDeviation) -> Any:
        """Solve R / mean = exp(sd z - sd^2 / 2) for z."""
        sd = self._sd(pool)
        return ratio(np.log(last.relative) + sd**2 / 2, sd)

    def carried_over(self, pool: Array, last: LastDeviation | None, year: int) -> Any:
        if last is None:
            return 1.0
        # n years on, z has the mean rho^n z0 and the variance 1 - rho^2n.
        kept = self.autocorrelation ** (year - last.year) * self._sd(pool)
        return np.exp(kept * self._last_deviate(pool, last) - kept**2 / 2)

    @property
    def _has_mean_or_sd(self) -> bool:
        return self.mean is not None or self.sd is not None

    def check(self, pool: Array) -> None:
        """Refuse a pool whose logarithms have no mean and sd, and what `updating` cannot take."""
        needs_pool = self.mean is None or self.sd is None
        if needs_pool and (pool.shape[-1] < 2 or pool.min() <= 0):
            raise InputError("lognormal recruitment needs two or more years, all above 0")
        if self.updating and (self._has_mean_or_sd or self.regimes or self.multiplier != ONE):
            raise InputError("updating recruitment takes no mean, sd, multiplier or regimes")

    def level(self, pool: Array) -> Any:
        """Mean recruitment: the given `mean`, or that of a lognormal fitted to the pool."""
        if self.mean:
            return self.mean
        # E[R] = exp(mu + sigma^2 / 2)
        logs = np.log(pool)
        return np.exp(logs.mean(axis=-1) + logs.var(axis=-1, ddof=1) / 2)

    def _base_draw(
        self,
        pool: Array,
        projected: Array,
        years: range,
        streams: Streams,
        last: LastDeviation | None,
    ) -> Array:
        """Each replicate's lognormal recruits in the last of the projected `years`."""
        deviate = self._deviate(pool, years, streams, last)
        if self._has_mean_or_sd:
            # R = mean exp(sd z - sd^2 / 2)
            sd = self._sd(pool)
            return np.asarray(self.level(pool) * np.exp(sd * deviate - sd**2 / 2))
        # R = exp(mu + sigma z), with mu and sigma from each replicate's pool
        logs = np.log(pool) * np.ones((len(projected), 1))
        if self.updating:
            logs = np.concatenate([logs, np.log(projected)], axis=1)
        return np.asarray(np.exp(logs.mean(axis=1) + logs.std(axis=1, ddof=1) * deviate))

    def _deviate(
        self, pool: Array, years: range, streams: Streams, last: LastDeviation | None
    ) -> Array:
        """Each replicate's autocorrelated standard normal deviate in the last of `years`."""
        rho = self.autocorrelation
        if not rho:
            return streams.normal("recruitment", years[-1])
        # z = rho z + sqrt(1 - rho^2) e, which has a variance of 1 from the first year.
        deviate = streams.normal("recruitment", years[0])
        if last is not None:
            kept = rho ** (years[0] - last.year)
            deviate = kept * self._last_deviate(pool, last) + np.sqrt(1 - kept**2) * deviate
        for year in years[1:]:
            deviate = rho * deviate + np.sqrt(1 - rho**2) * streams.normal("recruitment", year)
        return deviate


_PROCESSES: dict[str, type[RecruitmentProcess]] = {
    process.name: process for process in (Resample, Lognormal)
}


def _read_process(given: object) -> RecruitmentProcess:
    """Read a study's `recruitment.future`. A table that names no process is resampled."""
    named = {"name": Resample.name, **given} if isinstance(given, dict) else given
    return one_of(named, _PROCESSES, "process")


FutureRecruitment = Annotated[RecruitmentProcess, PlainValidator(_read_process)]
