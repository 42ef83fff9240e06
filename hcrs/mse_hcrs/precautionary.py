"""The precautionary rules of Chaput et al. (2014) (docs/reference/biomass-pool.md)."""

import itertools
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import mse
from mse import Array, Mass
from mse_hcrs.precautionary_words import PrecautionaryWords
from mse_hcrs.shapes import NonNegative, Share

_TREND = ("recruitment", "next_recruitment")
_HIGHEST_RATES = {"step": 0.3979, "proportional": 0.45}  # the defaults of `er_max`


class _Corner(NamedTuple):
    """A point on the graph of exploitation rate against biomass."""

    biomass: Array | float
    rate: Array | float


class ByTrend(mse.Settings):
    """A value for when the coming recruitment is above the last, and one for when it is not.

    Attributes:
        rising: The value when the coming recruitment is above the last.
        falling: The value when it is the same or lower.
    """

    rising: NonNegative
    falling: NonNegative

    def chosen(self, is_rising: Array | bool) -> Array:
        """Return the value that holds in each replicate."""
        return np.where(is_rising, self.rising, self.falling)

    def __float__(self) -> float:
        """Return the one value, or NaN if there are two."""
        return self.rising if self.rising == self.falling else np.nan

    def __repr__(self) -> str:
        if self.rising == self.falling:
            return f"{self.rising:g}"
        return f"[{self.rising:g}, {self.falling:g}]"


class Precautionary(mse.HarvestControlRule):
    """An exploitation rate that rises from 0 at alpha x b_lim to f_lim at beta x b_usr.

    Biomasses are in tonnes or have a unit, and rates are shares of `biomass`. Reference points that
    are not set here are read from the stock. `alpha`, `beta` and `er_step` each take one value, or
    a pair [rising, falling] by which they follow the trend in recruitment.

    Attributes:
        alpha: The multiple of `b_lim` from which the rate rises.
        beta: The multiple of `b_usr` at which the rate reaches `f_lim`.
        b_crit: The biomass at or below which the rate is `er_crit`. It makes a threshold rule.
        b_low: The biomass at which the line bends. With `er_low`, it makes an intermediate rule.
        er_low: The rate at `b_low`.
        er_crit: The rate at or below alpha x b_lim, and at or below any `b_crit`.
        healthy: The rate's shape above beta x b_usr. "constant" stays at `f_lim`. "step" rises to
            `er_step` above `b_msy`, and to `er_max` above `b_step`. "proportional" follows a line
            on to `er_max`.
        er_max: The highest rate. Without it, that is 0.3979 for "step" and 0.45 for "proportional".
        gamma: For "proportional", the multiple of 2 x b_msy at which the rate reaches `er_max`.
        er_step: For "step", the rate from `b_msy` to `b_step`.
        b_step: For "step", the biomass above which the rate is `er_max`.
        b_lim: The limit reference point, a biomass.
        b_usr: The upper stock reference point, a biomass.
        b_msy: The biomass at maximum sustainable yield. A "constant" rule does not use it.
        f_lim: The exploitation rate at beta x b_usr.
        biomass: The name of the quantity that decides the rate, and of which the TAC is that share.
    """

    alpha: ByTrend = ByTrend(rising=1, falling=1)
    beta: ByTrend = ByTrend(rising=1, falling=1)
    b_crit: Mass | None = None  # at or below it, the rate is `er_crit`
    b_low: Mass | None = None  # at it, the line bends through `er_low`
    er_low: Share | None = None
    er_crit: Share = 0.0
    healthy: Literal["constant", "step", "proportional"] = "constant"  # the shape above the top
    er_max: Share | None = None
    gamma: Annotated[float, Field(gt=0)] = 1.0  # a proportional rate ends at gamma x 2 b_msy
    er_step: ByTrend = ByTrend(rising=0.382, falling=0.362)  # from b_msy to `b_step`
    b_step: Mass = 61_700.0
    b_lim: Mass | None = None
    b_usr: Mass | None = None
    b_msy: Mass | None = None
    f_lim: Share | None = None
    biomass: str = "commercial_biomass"

    @field_validator("alpha", "beta", "er_step", mode="before")
    @classmethod
    def _read_one_value_or_two(cls, given: object) -> object:
        """Read a number, or a pair [rising, falling], as a `ByTrend`."""
        if isinstance(given, Mapping | ByTrend):
            return given
        pair = given if isinstance(given, list | tuple) else (given, given)
        if len(pair) != 2:
            raise ValueError("needs one value, or two: for rising and for falling recruitment")
        rising, falling = pair
        return {"rising": rising, "falling": falling}

    @model_validator(mode="after")
    def _require_whole_intermediate_point(self) -> Self:
        if (self.b_low is None) != (self.er_low is None):
            raise ValueError("an intermediate rule needs both b_low and er_low")
        return self

    def advise(self, status: Mapping[str, Any]) -> Array:
        """Return the TAC: the biomass times the exploitation rate of the zone that it is in."""
        self.check(status)
        biomass, points = status[self.biomass], self._reference_points(status)
        is_rising = self._follows_trend() and status["next_recruitment"] > status["recruitment"]
        foot = self.alpha.chosen(is_rising) * points["b_lim"]
        top = self.beta.chosen(is_rising) * points["b_usr"]

        full_rate = _Corner(top, points["f_lim"])
        cautious_rate = self._cautious_rate(biomass, _Corner(foot, self.er_crit), full_rate)
        healthy_rate = self._healthy_rate(biomass, full_rate, points, is_rising)
        rate = np.where(biomass <= top, cautious_rate, healthy_rate)
        if self.b_crit is not None:
            rate = np.where(biomass <= self.b_crit, self.er_crit, rate)
        return np.asarray(rate * biomass)

    def _cautious_rate(self, biomass: Array, foot: _Corner, top: _Corner) -> Array:
        """Return the rate on the line from `foot` to `top`, which bends at `b_low` if given."""
        if self.b_low is None or self.er_low is None:
            return _on_line(biomass, foot, top)
        bend = _Corner(self.b_low, self.er_low)
        below_bend, above_bend = _on_line(biomass, foot, bend), _on_line(biomass, bend, top)
        return np.where(biomass <= self.b_low, below_bend, above_bend)

    def _healthy_rate(
        self, biomass: Array, top: _Corner, points: Mapping[str, Any], is_rising: Array | bool
    ) -> Array | float:
        """Return the rate above the `top` of the cautious zone, in the shape set by `healthy`."""
        if self.healthy == "constant":
            return top.rate
        highest_rate = self.highest_rate
        if self.healthy == "proportional":
            return _on_line(biomass, top, _Corner(self.gamma * 2 * points["b_msy"], highest_rate))
        # Two steps up: one at B_MSY, and one at `b_step`.
        above_msy = np.where(biomass <= self.b_step, self.er_step.chosen(is_rising), highest_rate)
        return np.where(biomass <= points["b_msy"], top.rate, above_msy)

    def needs(self) -> Collection[str]:
        trend = _TREND if self._follows_trend() else ()
        return [self.biomass, *trend, *self._points_from_stock()]

    def units(self) -> Mapping[str, str]:
        return {name: "t" for name in self.needs() if name not in ("f_lim", *_TREND)}

    def cases(self) -> Mapping[str, Mapping[str, float]]:
        """Give the look-up table a branch for each trend in recruitment, if the trend matters."""
        if not self._follows_trend():
            return super().cases()
        return {
            "up": {"recruitment": 1, "next_recruitment": 2},
            "down": {"recruitment": 2, "next_recruitment": 1},
        }

    def check(self, fixed: Mapping[str, Any]) -> None:
        """Refuse corners that are out of order, if `fixed` holds all the points that are needed."""
        if any(name not in fixed for name in self._points_from_stock()):
            return
        points = self._reference_points(fixed)
        for is_rising in (True, False):
            corners: dict[str, Any] = {
                "alpha x b_lim": self.alpha.chosen(is_rising) * points["b_lim"]
            }
            if self.b_low is not None:
                corners["b_low"] = self.b_low
            corners["beta x b_usr"] = self.beta.chosen(is_rising) * points["b_usr"]
            if self.healthy == "proportional":
                corners["gamma x 2 b_msy"] = self.gamma * 2 * points["b_msy"]
            _require_ascending(corners)

    def in_plain_words(self, term: Callable[[str], mse.Term]) -> mse.Explanation:
        points = {
            name: term(name) if setting is None else mse.Term("", constant=setting)
            for name, setting in self._points_in_use().items()
        }
        recruitments = (term("next_recruitment"), term("recruitment"))
        return PrecautionaryWords(self, term(self.biomass), points, recruitments).explanation()

    @property
    def highest_rate(self) -> float:
        """The rate at which a healthy zone that is not constant ends."""
        return _HIGHEST_RATES[self.healthy] if self.er_max is None else self.er_max

    def _follows_trend(self) -> bool:
        """Whether any setting in use differs between rising and falling recruitment."""
        in_use = [self.alpha, self.beta]
        if self.healthy == "step":
            in_use.append(self.er_step)
        return any(setting.rising != setting.falling for setting in in_use)

    def _points_in_use(self) -> dict[str, float | None]:
        """Return the rule's setting for each reference point that it uses; None if it has none."""
        points = {"b_lim": self.b_lim, "b_usr": self.b_usr, "f_lim": self.f_lim}
        if self.healthy != "constant":
            points["b_msy"] = self.b_msy
        return points

    def _points_from_stock(self) -> list[str]:
        """Name the reference points that the rule does not set, and so has to read."""
        return [name for name, setting in self._points_in_use().items() if setting is None]

    def _reference_points(self, status: Mapping[str, Any]) -> dict[str, Any]:
        """Return each reference point in use: the rule's setting, or else the value in `status`."""
        return self._points_in_use() | {name: status[name] for name in self._points_from_stock()}


def _on_line(biomass: Array, start: _Corner, end: _Corner) -> Array:
    """Return the rate on the straight line between two corners, and level beyond them."""
    share_of_way = np.clip((biomass - start.biomass) / (end.biomass - start.biomass), 0, 1)
    return np.asarray(start.rate + (end.rate - start.rate) * share_of_way)


def _require_ascending(biomasses: Mapping[str, Any]) -> None:
    """Refuse named biomasses unless each is below the next, in every replicate."""
    for (lower_name, lower), (upper_name, upper) in itertools.pairwise(biomasses.items()):
        if np.any(lower >= upper):
            raise mse.InputError(
                f"{lower_name} ({np.max(lower):,.0f} t) should be below {upper_name} "
                f"({np.min(upper):,.0f} t)"
            )
