"""Stock-recruit curves, with recruitment and spawning biomass as shares of their unfished values.

Tau is the share of unfished spawning per recruit below which the stock dies out. Steepness is the
share of recruitment at a fifth of the biomass.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.arrays import Array, Backend
from mse.common.errors import SettingError
from mse.common.mass import Mass
from mse.interfaces.settings import Positive, Settings
from mse.population.currency import Currency
from mse.population.values import ONE, Share

CurveName = Literal["beverton_holt", "ricker"]
CURVE = "recruitment.curve"
_TINY = 1e-100
_ROUNDING_OF_BREAK = 0.02  # in a fit, as a share of the break point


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
# R = min(1, d / tau), where tau is the break point's share of unfished biomass
_HOCKEY_STICK = Curve(
    max_steepness=1.0,
    tau=lambda steepness: 0.2 / steepness,
    recruits=lambda depletion, tau: np.minimum(depletion / tau, 1.0),
    steady_recruits=lambda spr, tau: 1.0 * (spr >= tau),
)


class StockRecruit(Settings):
    """A stock's curve. Recruitment is drawn as for an unfished stock, and multiplied by it.

    A hockey stick has a `break_point`, and the others a `steepness`; that is its *shape*. With
    `unfished_recruitment`, those two are parameters of the stock. With an `sd` as well, an
    assessment holds its recruitments about the curve.

    Attributes:
        name: The kind of curve.
        steepness: The share of unfished recruitment at a fifth of unfished spawning biomass, for a
            Beverton-Holt or Ricker curve.
        currency: What counts as spawning biomass for the curve. If left out, it is the stock's own.
        lag: The years from spawning to the year at whose end the recruits join. If left out, it is
            1 for a stock by size, and follows from the first age for a stock by age.
        break_point: The spawning biomass below which a hockey stick falls in a line to 0, in tonnes
            or with a unit.
        unfished_recruitment: The mean recruitment of the unfished stock, in millions. If left out,
            it is the mean of the future draws.
        sd: The sd of log recruitment about the curve, in a fit.
        bias_correction: The share of sd^2 / 2 that a fit takes from the curve's log recruitment:
            one number, or steps by the recruits' year.
    """

    name: Literal["beverton_holt", "ricker", "hockey_stick"]
    steepness: float | None = None
    currency: Currency | None = None
    lag: Annotated[int, Field(ge=0, le=100)] | None = None
    break_point: Annotated[Mass, Field(gt=0)] | None = None
    unfished_recruitment: Positive | None = None
    sd: Annotated[float, Field(gt=0, le=5)] | None = None
    bias_correction: Share = ONE

    @model_validator(mode="after")
    def _has_its_shape(self) -> Self:
        for key in ("steepness", "break_point"):
            if key == self.shape_key and getattr(self, key) is None:
                raise SettingError([key], "is needed, but was not given")
            if key != self.shape_key and getattr(self, key) is not None:
                raise SettingError([key], f"does not apply to this curve; give {self.shape_key}")
        if self.steepness is not None:
            self.formulas.check(self.steepness)
        if self.bias_correction.formulas:
            raise SettingError(["bias_correction"], "takes numbers, and no formula")
        if self.sd and not self.unfished_recruitment:
            raise SettingError(["sd"], "needs unfished_recruitment, the curve's level in a fit")
        return self

    @property
    def shape_key(self) -> str:
        return "break_point" if self.name == "hockey_stick" else "steepness"

    @property
    def formulas(self) -> Curve:
        return _HOCKEY_STICK if self.name == "hockey_stick" else CURVES[self.name]

    def parameters(self) -> dict[str, float]:
        """Return those of its numbers that are parameters of the stock, by their keys."""
        names = (self.shape_key, "unfished_recruitment") if self.unfished_recruitment else ()
        return {f"{CURVE}.{name}": getattr(self, name) for name in names}

    def tau(self, shape: Any, unfished_spawning: Any) -> Any:
        """Return tau, at this steepness or break point and this unfished spawning biomass."""
        return shape / unfished_spawning if self.break_point else self.formulas.tau(shape)

    def share(self, depletion: Array) -> Array:
        """The share of unfished recruitment at this share of unfished spawning biomass."""
        if self.steepness is None:
            raise ValueError("a hockey stick's share depends on the unfished biomass too")
        return np.asarray(self.formulas.recruits(depletion, self.formulas.tau(self.steepness)))

    def share_in_a_fit(self, depletion: Any, tau: Any, xp: Backend) -> Any:
        """The same for any tau, in a form that can be recorded, and that has no corner."""
        if self.name != "hockey_stick":
            return self.formulas.recruits(depletion, tau)
        # min(x, 1) = (x + 1 - |x - 1|) / 2. The root rounds that off, and is still 0 at x = 0.
        x, rounding = depletion / tau, _ROUNDING_OF_BREAK**2
        return (x + (1 + rounding) ** 0.5 - xp.sqrt((x - 1) ** 2 + rounding)) / 2
