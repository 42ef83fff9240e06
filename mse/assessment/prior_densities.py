"""The distributions that a prior can have: one class for each (docs/methods/assessment.md).

To add one, write its class, and let `priors._density` choose it. It needs no derivative.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.common.arrays import Array, Backend
from mse.population.links import from_scale, on_scale

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


class Density(ABC):
    """A prior's distribution. Its methods take and give values in the parameter's usual units."""

    @abstractmethod
    def value(self, x: Any, xp: Backend = np) -> Any:
        """Return the negative log density at x, less its constant."""

    @abstractmethod
    def constant(self) -> Any:
        """Return what the objective adds to `value`."""

    @abstractmethod
    def residual(self, x: Any, xp: Backend = np) -> Any:
        """Return how far x lies above the prior's centre, in standard deviations."""

    @abstractmethod
    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Return so many random values."""

    def term(self, x: Any, xp: Backend = np) -> Any:
        """Return the prior's whole term of the objective."""
        return self.value(x, xp) + self.constant()


@dataclass(frozen=True)
class Normal(Density):
    """x is normal on a `scale`, which is "identity", "log" or "logit". The mean is on it too."""

    mean: Any
    sd: Any
    scale: str = "identity"

    def value(self, x: Any, xp: Backend = np) -> Any:
        return self.residual(x, xp) ** 2 / 2

    def constant(self) -> Any:
        return np.log(self.sd) + LOG_ROOT_2_PI

    def residual(self, x: Any, xp: Backend = np) -> Any:
        scaled = x if self.scale == "identity" else on_scale(x, self.scale, xp)
        return (scaled - self.mean) / self.sd

    def draw(self, random: np.random.Generator, count: int) -> Array:
        return np.asarray(from_scale(random.normal(self.mean, self.sd, count), self.scale))


@dataclass(frozen=True)
class Lognormal(Normal):
    """The density of x itself, when ln x is normal. Unlike `Normal` on logs, it adds ln x."""

    scale: str = "log"

    def value(self, x: Any, xp: Backend = np) -> Any:
        return super().value(x, xp) + xp.log(x)


@dataclass(frozen=True)
class Flat(Density):
    """Every value between two bounds is as likely. The fit's coordinates keep x within them."""

    low: float
    high: float

    def value(self, x: Any, xp: Backend = np) -> Any:
        return 0.0 * x

    def constant(self) -> float:
        """Return 0: bounds add nothing to the objective, so wider ones do not change it."""
        return 0.0

    def residual(self, x: Any, xp: Backend = np) -> Any:
        sd = (self.high - self.low) / math.sqrt(12)
        return (x - (self.low + self.high) / 2) / sd

    def draw(self, random: np.random.Generator, count: int) -> Array:
        return random.uniform(self.low, self.high, count)
