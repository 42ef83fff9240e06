"""ICES's MSY advice rule, as in its evaluation for North Sea cod. It is not ICES's own text."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

import mse
from mse import Array
from mse_hcrs.words import amount, percent

_MOST_ROUNDS = 30  # of finding the F that agrees with its own SSB
_HALVINGS = 40


class IcesMsy(mse.HarvestControlRule):
    """ICES's advice: the catch at Fbar = F_MSY x min(1, SSB / B_trigger), in the fishery's year.

    The forecast steps through any intermediate year at the last Fbar, or under its TAC.

    The limits on change lapse when the forecast SSB is below `b_trigger`, and after a TAC of 0.

    Attributes:
        f_msy: The target fishing mortality, as an Fbar a year.
        b_trigger: The spawning biomass below which Fbar falls in proportion, in tonnes or with a
            unit.
        intermediate_year: How the forecast fishes any year before the fishery's: at the
            "last_fbar", or under its "tac".
        recruits: The forecast's recruits, in millions a year. Without it, they are the estimator's
            own.
        max_decrease: A plan's limit on the fall in TAC, as a share of the last TAC.
        max_increase: A plan's limit on the rise in TAC, as a share of the last TAC.
        b_lim: The spawning biomass that the advice must leave for the next year, in tonnes or with
            a unit. The advice is lowered, to 0 if need be, until it does.
    """

    name = "ices_msy"
    f_msy: Annotated[float, Field(gt=0, le=5)]  # an Fbar
    b_trigger: mse.Mass
    intermediate_year: Literal["last_fbar", "tac"] = "last_fbar"
    recruits: Annotated[float, Field(gt=0)] | None = None  # millions a year, in the forecast
    # A plan's limits on the change in TAC. They hold only from B_trigger up.
    max_decrease: Annotated[float, Field(ge=0, le=1)] | None = None
    max_increase: Annotated[float, Field(ge=0)] | None = None
    b_lim: mse.Mass | None = None  # the advice must leave at least this SSB for the next year

    def needs(self) -> Collection[str]:
        return ("forecast", "year", "last_tac", "fbar")

    def is_vectorized(self) -> bool:
        return True

    def advise(self, status: Mapping[str, Any]) -> mse.Advice:
        fishery_year = self._forecast_to(status["year"], status["forecast"], status["fbar"])
        fbar, expected = self._on_the_ramp(fishery_year)
        is_below = expected.ssb < self.b_trigger
        tac = self._within_limits(expected.catch, status["last_tac"], lapse=is_below)
        reason = np.where(is_below, "SSB is below B_trigger", "F_MSY")
        reason = np.where(tac == expected.catch, reason, "the change is limited")
        cap = self._most_that_leaves_b_lim(fishery_year, tac)
        return mse.Advice(
            tac=tac,
            cap=cap,
            reason=np.where(cap < tac, "to reach B_lim", reason),
            notes={"forecast_ssb": expected.ssb, "fbar": fbar, "advice": expected.catch},
        )

    def in_plain_words(self, term: Callable[[str], mse.Term]) -> mse.Explanation:
        ssb = mse.Term("the forecast spawning biomass", "note_forecast_ssb", unit="t", truth="ssb")
        text = (
            f"Aims at a fishing mortality of {self.f_msy:.3g} a year, and less in proportion when "
            f"{ssb} is below {amount(self.b_trigger)}."
        )
        for change, most in (("fall", self.max_decrease), ("rise", self.max_increase)):
            if most is not None:
                text += f" Above that level the TAC may {change} by at most {percent(most)} a year."
        cap = ""
        if self.b_lim is not None:
            cap = f"what should leave {amount(self.b_lim)} to spawn in the next year"
        return mse.Explanation(text, [mse.Threshold(ssb, self.b_trigger)], cap)

    def _forecast_to(self, year: int, forecast: mse.Forecast, last_fbar: Array) -> mse.Forecast:
        if self.recruits:
            forecast = forecast.with_recruits(self.recruits)
        if self.intermediate_year == "tac":
            return forecast.to(year)
        while forecast.year < year:
            forecast = forecast.to(forecast.year + 1, f=forecast.f_for(fbar=last_fbar))
        return forecast

    def _on_the_ramp(self, forecast: mse.Forecast) -> tuple[Array, mse.Expected]:
        """Return the Fbar that agrees with its own SSB, for fishing may precede spawning."""
        fbar = np.full(forecast.replicates or 1, self.f_msy)
        for _ in range(_MOST_ROUNDS):
            expected = forecast.at(f=forecast.f_for(fbar=fbar))
            is_below = expected.ssb < self.b_trigger
            allowed = self.f_msy * np.where(is_below, mse.ratio(expected.ssb, self.b_trigger), 1.0)
            has_settled = abs(allowed - fbar) <= 1e-10 * self.f_msy
            if has_settled.all():
                break
            fbar = np.where(has_settled, fbar, allowed)
        return fbar, expected

    def _within_limits(self, advice: Array, last_tac: Array, lapse: Array) -> Array:
        tac = advice
        if self.max_decrease is not None:
            tac = np.maximum(tac, (1 - self.max_decrease) * last_tac)
        if self.max_increase is not None:
            tac = np.minimum(tac, (1 + self.max_increase) * last_tac)
        return np.where(lapse | (last_tac == 0), advice, tac)

    def _most_that_leaves_b_lim(self, forecast: mse.Forecast, tac: Array) -> Array:
        """Return the largest catch that leaves B_lim, or 0; infinite where the `tac` does so."""

        def leaves_b_lim(catch: Array) -> Array:
            next_year = forecast.to(forecast.year + 1, tac=catch)
            return np.asarray(next_year.at(f=0).ssb >= self.b_lim)

        is_safe = np.full(tac.shape, True) if self.b_lim is None else leaves_b_lim(tac)
        low, high = 0 * tac, tac
        for _ in range(0 if is_safe.all() else _HALVINGS):
            middle = (low + high) / 2
            leaves_it = leaves_b_lim(middle)
            low, high = np.where(leaves_it, middle, low), np.where(leaves_it, high, middle)
        return np.where(is_safe, np.inf, low)
