"""The operating model of one pool of commercial biomass, managed from a survey.

See docs/reference/biomass-pool.md.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array, Mass, SettingError, Variable
from mse.population import Plausible, implausible, warn_of_implausible
from mse_operating_models.pool import variables
from mse_operating_models.pool.risk import risk_below
from mse_operating_models.pool.settings import PoolErrors, PoolRecruitment, PoolReference


@dataclass(frozen=True)
class State:
    """The pool at the start of a year, in each replicate."""

    biomass: Array  # what last year's fishery left, with the recruits that followed it
    residual: Array  # what last year's fishery left
    recruitment: Array  # (replicate, year): from the last historical year to this one

    def surveyed(self) -> dict[str, Array]:
        """Return the true value of each thing that the survey measures."""
        return {
            "commercial_biomass": self.biomass,
            "recruitment": self.recruitment[:, -2],
            "next_recruitment": self.recruitment[:, -1],
        }


class BiomassPool(mse.OperatingModel):
    """Commercial biomass that loses a share and its catch each year, and gains recruits.

    Attributes:
        last_year: The year of the last survey. The projection starts in the next.
        biomass: The commercial biomass in that survey, in tonnes or with a unit. It has no error.
        last_catch: That year's catch, in tonnes or with a unit, for limits on the first TAC's
            change.
        loss: The share of the biomass that dies or leaves in a year, apart from the catch.
        recruitment: The biomass that recruits in each year.
        reference: The reference points, which are given and never change.
        errors: The errors of the survey, and the variation of the loss.
    """

    last_year: Annotated[int, Field(ge=0, le=9999)]
    biomass: Mass
    last_catch: Mass = 0.0
    loss: Annotated[float, Field(ge=0, lt=1)]
    recruitment: PoolRecruitment
    reference: PoolReference
    errors: PoolErrors = PoolErrors()

    # The simulated year

    def start_year(self) -> int:
        return self.last_year + 1

    def start(self, replicates: int) -> State:
        last_recruits = self._given_recruits(self.last_year)
        coming_recruits = self._given_recruits(self.start_year())
        biomass = np.full(replicates, self.biomass)
        recruitment = np.tile([last_recruits, coming_recruits], (replicates, 1))
        return State(biomass, biomass - last_recruits, recruitment)

    def truth(self, state: State, year: int) -> mse.SimpleView:
        return mse.SimpleView(state.surveyed() | {"ssb": state.residual}, dict(self.reference))

    def advance(
        self, state: State, advice: mse.Advice, year: int, streams: mse.Streams
    ) -> tuple[State, Mapping[str, Array]]:
        """Take the year's losses and then its catch, and add its recruits."""
        # residual[y] = biomass[y - 1] (1 - loss) - catch[y]
        # biomass[y] = residual[y] + recruitment[y]
        tac = np.asarray(advice.tac)
        available = self._after_losses(state, year, streams)
        catch = np.minimum(tac, available)
        residual = available - catch
        biomass = residual + state.recruitment[:, -1]
        record = {
            "retained_catch": catch,
            "opening_biomass": state.biomass,
            "residual_biomass": residual,
            "exploitation_rate": mse.ratio(catch, state.biomass),
            "risk": self._risk(state, tac, residual, year),
            "stopped_at_max_f": catch < tac,
        }
        coming_recruits = self._recruits(state, year + 1, streams)
        recruitment = np.column_stack([state.recruitment, coming_recruits])
        return State(biomass, residual, recruitment), record

    def _after_losses(self, state: State, year: int, streams: mse.Streams) -> Array:
        """Return the biomass that survives the year's losses other than fishing."""
        sd = self.errors.loss if self.errors.drawn else 0.0
        loss = self.loss + sd * streams.normal("loss", year)
        return np.asarray(state.biomass * (1 - loss.clip(max=1)))

    def _risk(self, state: State, tac: Array, residual: Array, year: int) -> Array:
        """Return the chance that the year's fishery leaves the pool at or below its limit.

        With drawn errors, each replicate either does or does not: the answer is 1 or 0.
        """
        limit = self.reference.b_lim
        if self.errors.drawn:
            return 1.0 * (residual <= limit)
        biomass_sd = self._survey_sd(year - 1)
        return risk_below(limit + tac, state.biomass, self.loss, biomass_sd, self.errors.loss)

    def _recruits(self, state: State, year: int, streams: mse.Streams) -> Array:
        """Return a later year's recruitment: drawn if there is a `future`, or else as given."""
        future = self.recruitment.future
        if not future:
            return np.full(len(state.biomass), self._given_recruits(year))
        drawn_so_far = state.recruitment[:, 2:]  # the first two years are always given
        return future.draw(self._modelled_recruits, drawn_so_far, year, streams)

    def catch_at(self, state: State, advice: mse.Advice, year: int, streams: mse.Streams) -> Array:
        """Return the catch at the advised rate: 1 - exp(-f) of what survives the other losses."""
        share_caught = -np.expm1(-np.asarray(advice.f))
        return np.asarray(share_caught * self._after_losses(state, year, streams))

    def observe(
        self, state: State, year: int, streams: mse.Streams, needs: Collection[str]
    ) -> Mapping[str, Array]:
        """Return last year's survey. Its errors are lognormal, with the truth as their mean."""
        log_sds = {
            "commercial_biomass": self._survey_sd(year - 1),
            "recruitment": self.errors.recruitment,
            "next_recruitment": self.errors.forecast,
        }
        observed = {}
        for name, value in state.surveyed().items():
            if name in needs:
                sd = log_sds[name] if self.errors.drawn else 0.0
                observed[name] = value * np.exp(sd * streams.normal(name, year) - sd**2 / 2)
        return observed

    def _survey_sd(self, year: int) -> float:
        """Return the log sd of the commercial biomass in a year's survey."""
        return self.errors.biomass.in_year(year, np.nan)

    def emptied(self, state: State) -> State:
        return replace(state, biomass=0 * state.biomass, residual=0 * state.residual)

    # What the model declares

    def provides(self) -> Sequence[Variable]:
        return (*variables.SURVEYED, variables.SSB, *variables.REFERENCE_POINTS)

    def records(self) -> Sequence[Variable]:
        return list(variables.RECORDED)

    def drifting_points(self) -> Sequence[str]:
        """Name no reference point, since the pool's are given and never change."""
        return ()

    def series(self) -> Mapping[str, mse.DataSeries]:
        survey = mse.DataSeries("survey", survey=True)
        return {variable.name: survey for variable in variables.SURVEYED}

    def history(self) -> mse.History:
        """Return the last year's catch, and its survey, which gives the start with no error."""
        first_survey = self.start(replicates=1).surveyed()
        return mse.History(
            data={name: {self.last_year: values[0]} for name, values in first_survey.items()},
            records={"retained_catch": {self.last_year: self.last_catch}},
        )

    def assumptions(self) -> mse.SimpleView:
        """Return the reference points, and a blank for each value that the survey must give."""
        return mse.SimpleView(dict.fromkeys(self.series(), np.nan), dict(self.reference))

    # The given series of recruitment

    @cached_property
    def _recruits_by_year(self) -> dict[int, float]:
        """The series by year, which is empty if one number was given for all years."""
        return self.recruitment.series.by_year()

    def _given_recruits(self, year: int) -> float:
        """Return the series' value for a year, or NaN if it has none."""
        if not self._recruits_by_year:
            return self.recruitment.series.values[0]
        return self._recruits_by_year.get(year, np.nan)

    @property
    def _modelled_years(self) -> range:
        """The years on which drawn recruitment is modelled: by default, the whole series."""
        future = self.recruitment.future
        if future and future.years:
            first, last = future.years
        else:
            given_years = list(self._recruits_by_year) or [self.last_year]
            first, last = min(given_years), max(given_years)
        return range(first, last + 1)

    @cached_property
    def _modelled_recruits(self) -> Array:
        """The recruitments on which drawn ones are modelled."""
        return np.array([self._given_recruits(year) for year in self._modelled_years])

    # Checks before a run

    @model_validator(mode="after")
    def _require_a_start(self) -> Self:
        """Refuse settings from which the first year cannot be set up."""
        self._require_recruits(range(self.last_year, self.start_year() + 1))
        if self._given_recruits(self.last_year) > self.biomass:
            cause = f"is less than its own part, the recruitment of {self.last_year}"
            raise SettingError(["biomass"], cause)
        years_of_sds = self.errors.biomass.labels
        if years_of_sds and years_of_sds[0] > self.last_year:
            raise SettingError(["errors", "biomass"], f"give a value from {self.last_year} too")
        if future := self.recruitment.future:
            self._require_recruits(self._modelled_years)
            future.check(self._modelled_recruits)
        return self

    def check(self, years: range) -> None:
        """Refuse `years` that have no recruitment, and warn of settings that look wrong."""
        if self.recruitment.future is None:
            hint = '; run fewer years, or draw them with future = "resample"'
            self._require_recruits(years, hint)
        warn_of_implausible(implausible(self, self._plausible_ranges()), "model")

    def _require_recruits(self, years: range, hint: str = "") -> None:
        """Refuse a series that lacks any of `years`. The `hint` ends the message."""
        for year in years:
            if np.isnan(self._given_recruits(year)):
                raise SettingError(["recruitment", "series"], f"has no value for {year}{hint}")

    def _plausible_ranges(self) -> Iterator[Plausible]:
        """Yield the ranges outside which a setting looks like a percentage, or another unit."""
        yield Plausible("errors.* recruitment.future.sd", "write 20% as 0.2", high=2)
        a_factor = "it is a factor, so write 60% as 0.6"
        yield Plausible("recruitment.future.*multiplier", a_factor, high=10)
        if self.biomass:
            # Even a collapsed stock's masses differ by less than a slip from t to kt or kg.
            masses = "last_catch recruitment.series recruitment.future.mean reference.b_*"
            hint = f"masses are in tonnes, and the biomass is {self.biomass:g}"
            yield Plausible(masses, hint, self.biomass / 300, self.biomass * 100, typical=True)
