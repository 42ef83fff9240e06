"""Stock-recruit curves, with recruitment and spawning biomass as shares of their unfished values.

Tau is the share of unfished spawning per recruit below which the stock dies out. Steepness is the
share of recruitment at a fifth of the biomass.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array
from mse.errors import SettingError
from mse.population.currency import Currency
from mse.settings import Settings

CurveName = Literal["beverton_holt", "ricker"]
_TINY = 1e-100


class Curve(NamedTuple):
    steepest: float
    tau: Callable[[Any], Any]  # of steepness
    recruits: Callable[[Any, Any], Any]  # of depletion and tau
    balance: Callable[[Any, Any], Any]  # the R that solves R = recruits(R s, tau)

    def equilibrium(self, spr: Array, tau: Array | float) -> Array:
        """Recruitment at a share `spr` of the unfished spawning per recruit."""
        return np.asarray(np.maximum(self.balance(np.maximum(spr, _TINY), tau), 0))

    def check(self, steepness: float) -> None:
        if not 0.2 < steepness <= self.steepest:
            raise SettingError(["steepness"], f"should be above 0.2, and at most {self.steepest:g}")


CURVES: dict[str, Curve] = {
    # R = 4 h d / ((1 - h) + (5 h - 1) d)
    "beverton_holt": Curve(
        1.0,
        lambda h: (1 - h) / (4 * h),
        lambda d, tau: d / (tau + (1 - tau) * d + _TINY),
        lambda s, tau: (1 - tau / s) / (1 - tau),
    ),
    # R = d (5 h)^(1.25 (1 - d))
    "ricker": Curve(
        5.0,
        lambda h: (5 * h) ** -1.25,
        lambda d, tau: d * tau ** (d - 1),
        lambda s, tau: np.log(s / tau) / (-s * np.log(tau)),
    ),
}


class StockRecruit(Settings):
    """A factor on the recruitment that is drawn, which is that of an unfished stock."""

    name: CurveName
    steepness: float
    currency: Currency | None = None
    lag: Annotated[int, Field(ge=0, le=100)] | None = None

    @model_validator(mode="after")
    def _can_be_so_steep(self) -> Self:
        CURVES[self.name].check(self.steepness)
        return self

    def share(self, depletion: Array) -> Array:
        """At a share of unfished spawning biomass."""
        curve = CURVES[self.name]
        return np.asarray(curve.recruits(depletion, curve.tau(self.steepness)))
