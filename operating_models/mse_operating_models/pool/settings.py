"""The tables of a biomass pool's settings: its reference points, errors and recruitment."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mse import Mass, SettingError, Settings
from mse.population import FutureRecruitment, Reads, Values

Fraction = Annotated[float, Field(ge=0, le=1)]
LogSd = Annotated[float, Field(ge=0, le=5)]


class PoolReference(Settings):
    """The reference points, which are given and never change."""

    b_lim: Mass  # the limit
    b_usr: Mass  # the upper stock reference
    b_msy: Mass
    f_lim: Fraction  # an exploitation rate

    @model_validator(mode="after")
    def _require_points_in_order(self) -> Self:
        if self.b_usr <= self.b_lim:
            raise SettingError(["b_usr"], "should be above b_lim")
        return self


class PoolErrors(Settings):
    """The standard deviations of the survey's three values, and of the yearly loss.

    Unless they are `drawn`, the pool follows one exact path, and they enter only its risk.
    """

    drawn: bool = True
    biomass: Annotated[Values, Reads("log")] = Values((0.0,))  # a log sd, which may step by year
    recruitment: LogSd = 0.0
    forecast: LogSd = 0.0  # of the coming recruitment
    loss: Fraction = 0.0  # a plain sd


class PoolRecruitment(Settings):
    """The biomass that recruits: a `series` by year, or draws that are modelled on that series."""

    series: Annotated[Values, Reads("log", unit="t")]
    future: FutureRecruitment | None = None
