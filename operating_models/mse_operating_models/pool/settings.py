"""The tables of a biomass pool's settings: its reference points, errors and recruitment."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mse import Mass, SettingError, Settings
from mse.population import FutureRecruitment, Reads, Values

Fraction = Annotated[float, Field(ge=0, le=1)]
LogSd = Annotated[float, Field(ge=0, le=5)]


class PoolReference(Settings):
    """The reference points, which are given and never change.

    Attributes:
        b_lim: The limit reference point, in tonnes or with a unit.
        b_usr: The upper stock reference, in tonnes or with a unit.
        b_msy: The biomass at MSY, in tonnes or with a unit.
        f_lim: The limit exploitation rate, as a share of the commercial biomass.
    """

    b_lim: Mass
    b_usr: Mass
    b_msy: Mass
    f_lim: Fraction

    @model_validator(mode="after")
    def _require_points_in_order(self) -> Self:
        if self.b_usr <= self.b_lim:
            raise SettingError(["b_usr"], "should be above b_lim")
        return self


class PoolErrors(Settings):
    """The standard deviations of the survey's three values, and of the yearly loss.

    Unless they are `drawn`, the pool follows one exact path, and they enter only its risk.

    Attributes:
        drawn: Whether the errors are drawn at random in each replicate.
        biomass: The sd of the log of the surveyed commercial biomass: one number, or steps by year.
        recruitment: The sd of the log of the last recruitment's estimate.
        forecast: The sd of the log of the coming recruitment's forecast.
        loss: The sd of the share that is lost in a year, on the plain scale.
    """

    drawn: bool = True
    biomass: Annotated[Values, Reads("log")] = Values((0.0,))
    recruitment: LogSd = 0.0
    forecast: LogSd = 0.0
    loss: Fraction = 0.0


class PoolRecruitment(Settings):
    """The biomass that recruits: a `series` by year, or draws that are modelled on that series.

    Attributes:
        series: The recruits in tonnes: one number, or values by year. It needs `last_year` and the
            year after it.
        future: How recruits are drawn from the second projected year on: "resample" or "lognormal".
            If left out, the series gives every year.
    """

    series: Annotated[Values, Reads("log", unit="t")]
    future: FutureRecruitment | None = None
