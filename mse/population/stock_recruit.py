"""Stock-recruit curves, with recruitment and spawning biomass as shares of their unfished values.

Tau is the share of unfished spawning per recruit below which the stock dies out. Steepness is the
share of recruitment at a fifth of the biomass.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.arrays import Array
from mse.common.errors import SettingError
from mse.interfaces.settings import Settings
from mse.population.currency import Currency

CurveName = Literal["beverton_holt", "ricker"]
_TINY = 1e-100


class Curve(NamedTuple):
    """The formulas of one kind of stock-recruit curve. Depletion is a share of unfished biomass."""

    max_steepness: float
    tau: Callable[[Any], Any]  # from steepness
    recruits: Callable[[Any, Any], Any]  # from depletion and tau
    steady_recruits: Callable[[Any, Any], Any]  # from spr and tau: solves R = recruits(R spr, tau)

    def equilibrium(self, spr: Array, tau: Array | float) -> Array:
        """Steady recruitment as a share of the unfished, or 0 where the stock dies out.

        `spr` is spawning biomass per recruit, as a share of the unfished.
        """
        recruits = self.steady_recruits(np.maximum(spr, _TINY), tau)
        return np.asarray(np.maximum(recruits, 0))

    def check(self, steepness: float) -> None:
        """Refuse a steepness that this kind of curve cannot have."""
        if not 0.2 < steepness <= self.max_steepness:
            cause = f"should be above 0.2, and at most {self.max_steepness:g}"
            raise SettingError(["steepness"], cause)


CURVES: dict[str, Curve] = {
    # R = 4 h d / ((1 - h) + (5 h - 1) d), with steepness h and depletion d
    "beverton_holt": Curve(
        max_steepness=1.0,
        tau=lambda steepness: (1 - steepness) / (4 * steepness),
        recruits=lambda depletion, tau: depletion / (tau + (1 - tau) * depletion + _TINY),
        steady_recruits=lambda spr, tau: (1 - tau / spr) / (1 - tau),
    ),
    # R = d (5 h)^(1.25 (1 - d))
    "ricker": Curve(
        max_steepness=5.0,
        tau=lambda steepness: (5 * steepness) ** -1.25,
        recruits=lambda depletion, tau: depletion * tau ** (depletion - 1),
        steady_recruits=lambda spr, tau: np.log(spr / tau) / (-spr * np.log(tau)),
    ),
}


class StockRecruit(Settings):
    """A stock's curve. Recruitment is drawn as for an unfished stock, and multiplied by it."""

    name: CurveName
    steepness: float
    currency: Currency | None = None
    lag: Annotated[int, Field(ge=0, le=100)] | None = None

    @model_validator(mode="after")
    def _can_be_so_steep(self) -> Self:
        CURVES[self.name].check(self.steepness)
        return self

    def share(self, depletion: Array) -> Array:
        """The share of unfished recruitment at this share of unfished spawning biomass."""
        curve = CURVES[self.name]
        return np.asarray(curve.recruits(depletion, curve.tau(self.steepness)))
