"""One pool of commercial biomass, managed from a survey (docs/gulf.md)."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array, Mass, SettingError, Settings, Variable
from mse.population import (
    FutureRecruitment,
    Plausible,
    Reads,
    Values,
    implausible,
    warn_of_implausible,
)
from mse_operating_models.pool.risk import risk_below

Fraction = Annotated[float, Field(ge=0, le=1)]
Spread = Annotated[float, Field(ge=0, le=5)]

_SURVEYED = (
    Variable(
        "commercial_biomass",
        "t",
        "Commercial biomass after the fishery and recruitment",
        describes="last_year",
    ),
    Variable("recruitment", "t", "Biomass that recruits after the fishery", describes="last_year"),
    Variable("next_recruitment", "t", "Biomass that will recruit after this year's fishery"),
)
_SSB = Variable(
    "ssb", "t", "Biomass left by the fishery, to which the limit applies", describes="last_year"
)
_REFERENCE = (
    Variable("b_lim", "t", "Limit reference point", describes="fixed"),
    Variable("b_usr", "t", "Upper stock reference point", describes="fixed"),
    Variable("b_msy", "t", "Commercial biomass at MSY", describes="fixed", label="B_MSY"),
    Variable("f_lim", "1", "Reference exploitation rate", describes="fixed", label="F_lim"),
)


class PoolReference(Settings):
    b_lim: Mass
    b_usr: Mass
    b_msy: Mass
    f_lim: Fraction

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.b_usr <= self.b_lim:
            raise SettingError(["b_usr"], "should be above b_lim")
        return self


class PoolErrors(Settings):
    """Log sds, but a plain sd for the loss. Unless `drawn`, they enter only the risk."""

    drawn: bool = True
    biomass: Annotated[Values, Reads("log")] = Values((0.0,))
    recruitment: Spread = 0.0
    forecast: Spread = 0.0
    loss: Fraction = 0.0


class PoolRecruitment(Settings):
    series: Annotated[Values, Reads("log", unit="t")]
    future: FutureRecruitment | None = None


@dataclass(frozen=True)
class State:
    biomass: Array
    residual: Array
    recruitment: Array  # (replicate, year): the last historical year's to the coming year's


class BiomassPool(mse.OperatingModel):
    """Commercial biomass that loses a share and its catch each year, and gains recruits."""

    last_year: Annotated[int, Field(ge=0, le=9999)]
    biomass: Mass
    last_catch: Mass = 0.0
    loss: Annotated[float, Field(ge=0, lt=1)]
    recruitment: PoolRecruitment
    reference: PoolReference
    errors: PoolErrors = PoolErrors()

    @model_validator(mode="after")
    def _has_a_start(self) -> Self:
        self._require(range(self.last_year, self.last_year + 2))
        if self._given(self.last_year) > self.biomass:
            raise SettingError(
                ["biomass"], f"is less than its own part, the recruitment of {self.last_year}"
            )
        if (self.errors.biomass.labels or [0])[0] > self.last_year:
            raise SettingError(["errors", "biomass"], f"give a value from {self.last_year} too")
        if future := self.recruitment.future:
            self._require(self._pool_years)
            future.check(self._pool)
        return self

    @cached_property
    def _series(self) -> dict[int, float]:
        return self.recruitment.series.by_year()

    def _given(self, year: int) -> float:
        return self._series.get(year, np.nan) if self._series else self.recruitment.series.values[0]

    def _require(self, years: range, advice: str = "") -> None:
        if missing := [year for year in years if np.isnan(self._given(year))]:
            raise SettingError(["recruitment", "series"], f"has no value for {missing[0]}{advice}")

    @property
    def _pool_years(self) -> range:
        known = self._series or [self.last_year]
        future = self.recruitment.future
        first, last = (future and future.years) or (min(known), max(known))
        return range(first, last + 1)

    @cached_property
    def _pool(self) -> Array:
        return np.array([self._given(year) for year in self._pool_years])

    def check(self, years: range) -> None:
        if self.recruitment.future is None:
            self._require(years, '; run fewer years, or draw them with future = "resample"')
        warn_of_implausible(implausible(self, self._plausible()), "model")

    def _plausible(self) -> Iterator[Plausible]:
        yield Plausible("errors.* recruitment.future.sd", "write 20% as 0.2", high=2)
        a_factor = "it is a factor, so write 60% as 0.6"
        yield Plausible("recruitment.future.*multiplier", a_factor, high=10)
        if self.biomass:
            # Even a collapsed stock's masses differ by less than a slip from t to kt or kg.
            masses = "last_catch recruitment.series recruitment.future.mean reference.b_*"
            hint = f"masses are in tonnes, and the biomass is {self.biomass:g}"
            yield Plausible(masses, hint, self.biomass / 300, self.biomass * 100, typical=True)

    def start_year(self) -> int:
        return self.last_year + 1

    def provides(self) -> Sequence[Variable]:
        return (*_SURVEYED, _SSB, *_REFERENCE)

    def records(self) -> Sequence[Variable]:
        return [
            Variable(
                "opening_biomass", "t", "Commercial biomass before the losses and the fishery"
            ),
            Variable("residual_biomass", "t", "Biomass left after the losses and the fishery"),
            Variable("exploitation_rate", "1", "Catch over the opening biomass"),
            Variable(
                "risk", "probability", "Chance that the residual biomass is at or below the limit"
            ),
            Variable("stopped_at_max_f", "1", "The TAC was more than all that was left", flag=True),
        ]

    def series(self) -> Mapping[str, mse.DataSeries]:
        return {own.name: mse.DataSeries("survey", survey=True) for own in _SURVEYED}

    def history(self) -> mse.History:
        """The first survey is the starting biomass itself, so it has no error."""
        first = self._surveyed(self.start(1))
        return mse.History(
            {name: {self.last_year: value[0]} for name, value in first.items()},
            {"retained_catch": {self.last_year: self.last_catch}},
        )

    def assumptions(self) -> mse.SimpleView:
        return mse.SimpleView(dict.fromkeys(self.series(), np.nan), dict(self.reference))

    def start(self, replicates: int) -> State:
        recruits = [self._given(year) for year in (self.last_year, self.start_year())]
        biomass = np.full(replicates, self.biomass)
        return State(biomass, biomass - recruits[0], np.tile(recruits, (replicates, 1)))

    def emptied(self, state: State) -> State:
        return replace(state, biomass=0 * state.biomass, residual=0 * state.residual)

    def _surveyed(self, state: State) -> dict[str, Array]:
        values = (state.biomass, *state.recruitment[:, -2:].T)
        return {own.name: value for own, value in zip(_SURVEYED, values, strict=True)}

    def truth(self, state: State, year: int) -> mse.SimpleView:
        return mse.SimpleView(self._surveyed(state) | {"ssb": state.residual}, dict(self.reference))

    def _survey_sd(self, year: int) -> float:
        return self.errors.biomass.in_year(year, np.nan)

    def observe(
        self, state: State, year: int, streams: mse.Streams, needs: Collection[str]
    ) -> Mapping[str, Array]:
        sds = (self._survey_sd(year - 1), self.errors.recruitment, self.errors.forecast)
        observed = {}
        for (name, value), spread in zip(self._surveyed(state).items(), sds, strict=True):
            if name in needs:
                sd = spread * self.errors.drawn  # lognormal, with the truth as its mean
                observed[name] = value * np.exp(sd * streams.normal(name, year) - sd**2 / 2)
        return observed

    def catch_at(self, state: State, advice: mse.Advice, year: int, streams: mse.Streams) -> Array:
        return np.asarray(-np.expm1(-np.asarray(advice.f)) * self._available(state, year, streams))

    def _available(self, state: State, year: int, streams: mse.Streams) -> Array:
        loss = self.loss + self.errors.loss * self.errors.drawn * streams.normal("loss", year)
        return np.asarray(state.biomass * (1 - loss.clip(max=1)))

    def advance(
        self, state: State, advice: mse.Advice, year: int, streams: mse.Streams
    ) -> tuple[State, Mapping[str, Array]]:
        # ResB[y] = CB[y-1] (1 - Loss) - TAC[y], and CB[y] = ResB[y] + Rec[y]
        available, limit = self._available(state, year, streams), self.reference.b_lim
        catch = np.minimum(np.asarray(advice.tac), available)
        residual = available - catch
        if self.errors.drawn:
            risk = 1.0 * (residual <= limit)
        else:
            sds = self._survey_sd(year - 1), self.errors.loss
            risk = risk_below(limit + np.asarray(advice.tac), state.biomass, self.loss, *sds)
        if future := self.recruitment.future:
            following = future.draw(self._pool, state.recruitment[:, 2:], year + 1, streams)
        else:
            following = np.full(len(catch), self._given(year + 1))
        record = {
            "retained_catch": catch,
            "opening_biomass": state.biomass,
            "residual_biomass": residual,
            "exploitation_rate": mse.ratio(catch, state.biomass),
            "risk": risk,
            "stopped_at_max_f": catch < advice.tac,
        }
        recruitment = np.column_stack([state.recruitment, following])
        return State(residual + state.recruitment[:, -1], residual, recruitment), record
