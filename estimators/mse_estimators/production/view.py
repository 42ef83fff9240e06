"""A stock as a surplus-production model sees it: one biomass, and the curve of its growth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

import mse
from mse import Array

_HIGHEST_RATE = 0.95  # share of the biomass that a forecast lets a year's fishing take
_LEAST_LEFT = 0.01  # share of the biomass, below which a forecast never falls in a year


@dataclass(frozen=True, eq=False)
class ProductionView(mse.ForecastView):
    """One replicate's biomass at the start of a year. A rate is the share of it that is caught."""

    biomass: Array  # tonnes
    last_rate: Array
    r: float
    k: float
    power: float  # p, the shape less 1

    def named(self) -> Mapping[str, Array | float]:
        # Production is (r / p) B (1 - (B / K)^p), which is highest where (B / K)^p = 1 / (1 + p).
        bmsy = self.k * math.exp(-math.log1p(self.power) / self.power)
        fmsy = self.r / (1 + self.power)
        return {
            "biomass": self.biomass,
            "ssb": self.biomass,
            "bmsy": bmsy,
            "unfished_ssb": self.k,
            "fmsy": fmsy,
            "msy": fmsy * bmsy,
            "c_msy": fmsy * self.biomass,
        }

    def expected(self, advice: mse.Advice) -> mse.Expected:
        asked = advice.f if advice.tac is None else mse.ratio(advice.tac, self.biomass)
        rate = np.minimum(np.asarray(asked), _HIGHEST_RATE)
        catch = rate * self.biomass
        crowding = np.expm1(self.power * np.log(self.biomass / self.k))  # (B / K)^p - 1
        production = -self.r * self.biomass * crowding / self.power
        left = np.maximum(self.biomass + production - catch, _LEAST_LEFT * self.biomass)
        return mse.Expected(rate, catch, retained=catch, dead=catch, ssb=left)

    def projected(self, advice: mse.Advice) -> "ProductionView":
        expected = self.expected(advice)
        return replace(self, biomass=expected.ssb, last_rate=expected.f)

    def last_fishing_rate(self) -> Array:
        return self.last_rate
