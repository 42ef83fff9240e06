"""The rules of Chaput et al. (2014), as one family (docs/gulf.md)."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import mse
from mse import Array, Mass
from mse_hcrs.shapes import NonNegative, Share

_TREND = ("recruitment", "next_recruitment")
_HIGHEST_RATES = {"step": 0.3979, "proportional": 0.45}


class ByTrend(mse.Settings):
    """A value for when the coming recruitment is above the last, and one for when it is not."""

    rising: NonNegative
    falling: NonNegative

    def __float__(self) -> float:
        return self.rising if self.rising == self.falling else np.nan

    def __repr__(self) -> str:
        return (
            f"{self.rising:g}"
            if self.rising == self.falling
            else f"[{self.rising:g}, {self.falling:g}]"
        )


class Precautionary(mse.HarvestControlRule):
    """An exploitation rate that rises from 0 at alpha x b_lim to f_lim at beta x b_usr.

    Giving `b_crit` makes a threshold rule, and `b_low` with `er_low` an intermediate one.
    """

    alpha: ByTrend = ByTrend(rising=1, falling=1)
    beta: ByTrend = ByTrend(rising=1, falling=1)
    b_crit: Mass | None = None
    b_low: Mass | None = None
    er_low: Share | None = None
    er_crit: Share = 0.0
    healthy: Literal["constant", "step", "proportional"] = "constant"
    er_max: Share | None = None
    gamma: Annotated[float, Field(gt=0)] = 1.0
    er_step: ByTrend = ByTrend(rising=0.382, falling=0.362)
    b_step: Mass = 61_700.0
    b_lim: Mass | None = None
    b_usr: Mass | None = None
    b_msy: Mass | None = None
    f_lim: Share | None = None
    biomass: str = "commercial_biomass"

    @field_validator("alpha", "beta", "er_step", mode="before")
    @classmethod
    def _one_or_two(cls, given: object) -> object:
        if isinstance(given, Mapping | ByTrend):
            return given
        pair = given if isinstance(given, list | tuple) else (given, given)
        if len(pair) != 2:
            raise ValueError("needs one value, or two: for rising and for falling recruitment")
        return {"rising": pair[0], "falling": pair[1]}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if (self.b_low is None) != (self.er_low is None):
            raise ValueError("an intermediate rule needs both b_low and er_low")
        return self

    @property
    def _points(self) -> tuple[str, ...]:
        return ("b_lim", "b_usr", "f_lim", *("b_msy",) * (self.healthy != "constant"))

    def _follows_trend(self) -> bool:
        used = (self.alpha, self.beta, *(self.er_step,) * (self.healthy == "step"))
        return any(own.rising != own.falling for own in used)

    def needs(self) -> Collection[str]:
        points = [name for name in self._points if getattr(self, name) is None]
        return [self.biomass, *_TREND * self._follows_trend(), *points]

    def units(self) -> Mapping[str, str]:
        return {name: "t" for name in self.needs() if name not in ("f_lim", *_TREND)}

    def cases(self) -> Mapping[str, Mapping[str, float]]:
        if not self._follows_trend():
            return super().cases()
        return {
            case: dict(zip(_TREND, own, strict=True))
            for case, own in (("up", (1, 2)), ("down", (2, 1)))
        }

    def _reference(self, status: Mapping[str, Any]) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self._points}
        return {name: status[name] if value is None else value for name, value in own.items()}

    def check(self, fixed: Mapping[str, Any]) -> None:
        if any(getattr(self, name) is None and name not in fixed for name in self._points):
            return
        points = self._reference(fixed)
        for trend in ("rising", "falling"):
            order = {
                "alpha x b_lim": getattr(self.alpha, trend) * points["b_lim"],
                "b_low": self.b_low,
                "beta x b_usr": getattr(self.beta, trend) * points["b_usr"],
            }
            if self.healthy == "proportional":
                order["gamma x 2 b_msy"] = self.gamma * 2 * points["b_msy"]
            given = [(name, value) for name, value in order.items() if value is not None]
            for (lower, low), (upper, high) in zip(given, given[1:], strict=False):  # noqa: RUF007
                if np.any(low >= high):
                    raise mse.InputError(
                        f"{lower} ({np.max(low):,.0f} t) should be below {upper} "
                        f"({np.min(high):,.0f} t)"
                    )

    def advise(self, status: Mapping[str, Any]) -> Array:
        self.check(status)
        biomass, points = status[self.biomass], self._reference(status)
        up = self._follows_trend() and status["next_recruitment"] > status["recruitment"]

        def now(own: ByTrend) -> Array:
            return np.where(up, own.rising, own.falling)

        def line(start: Any, low: Any, end: Any, high: Any) -> Any:
            return low + (high - low) * np.clip((biomass - start) / (end - start), 0, 1)

        foot, top, f_lim = (
            now(self.alpha) * points["b_lim"],
            now(self.beta) * points["b_usr"],
            points["f_lim"],
        )
        cautious = line(foot, self.er_crit, top, f_lim)
        if self.b_low is not None:
            below, above = (
                line(foot, self.er_crit, self.b_low, self.er_low),
                line(self.b_low, self.er_low, top, f_lim),
            )
            cautious = np.where(biomass <= self.b_low, below, above)
        healthy, most = (
            f_lim,
            _HIGHEST_RATES.get(self.healthy) if self.er_max is None else self.er_max,
        )
        if self.healthy == "step":
            above_msy = np.where(biomass <= self.b_step, now(self.er_step), most or 0.0)
            healthy = np.where(biomass <= points["b_msy"], f_lim, above_msy)
        elif self.healthy == "proportional":
            healthy = line(top, f_lim, self.gamma * 2 * points["b_msy"], most)
        rate = np.where(biomass <= top, cautious, healthy)
        if self.b_crit is not None:
            rate = np.where(biomass <= self.b_crit, self.er_crit, rate)
        return np.asarray(rate * biomass)
