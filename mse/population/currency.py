"""Which animals count as spawning biomass."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, model_validator

from mse.arrays import Array
from mse.errors import SettingError
from mse.population.rates import Rates
from mse.population.structure import Structure, total
from mse.settings import NonNegative, Positive, Settings

_FEW = 1e-100  # with no males, demand is huge and not NaN


def _pair(given: object) -> object:
    return given if isinstance(given, list | tuple) else (given, given)


ByParity = Annotated[tuple[Positive, Positive], BeforeValidator(_pair)]


class MatingRatio(Settings):
    """The females that one male can serve: one number, or [primiparous, multiparous]."""

    small: ByParity
    large: ByParity | None = None
    large_size: NonNegative = 0.0
    new_shell_males: bool = True

    @model_validator(mode="before")
    @classmethod
    def _one_ratio(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | cls) else {"small": given}

    def demand(self, males: tuple[Array, Array], females: tuple[Array, Array]) -> Array:
        """From numbers of (small, large) mating males and (primiparous, multiparous) females."""
        # q = sum over kinds of female of their number / (r_small x small + r_large x large)
        kinds = zip(females, self.small, self.large or self.small, strict=True)
        return np.asarray(
            sum(own / (small * males[0] + large * males[1] + _FEW) for own, small, large in kinds)
        )


def effective(male: Array, female: Array, demand: Array, sex: str) -> Array:
    """Of the biomasses that could mate, the part that does: whichever sex is short sets it."""
    males, females = male * np.minimum(demand, 1), female / np.maximum(demand, 1)
    return np.asarray({"male": males, "female": females, "both": males + females}[sex])


class Currency(Settings):
    """Mature biomass of a sex, or with a `mating_ratio` the part of it that finds a mate.

    `min_size` is of males, unless only females count.
    """

    sex: Literal["male", "female", "both"]
    min_size: NonNegative = 0.0
    mating_ratio: MatingRatio | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_short_forms(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {"sex": "male" if given.get("mating_ratio") is None else "both", **given}
        return {"sex": given} if isinstance(given, str) else given

    @property
    def spawners(self) -> str | None:
        """The one sex on which it depends, or None for both."""
        return None if self.sex == "both" or self.mating_ratio else self.sex

    def check(self, structure: Structure) -> None:
        ratio = self.mating_ratio
        if self.sex not in ("both", *structure.sexes):
            raise SettingError(["sex"], f"the stock has no {self.sex}s")
        if self.min_size > structure.sizes[-1]:
            raise SettingError(["min_size"], f"is above the last midpoint, {structure.sizes[-1]:g}")
        if ratio and len(structure.sexes) < 2:
            raise SettingError(["mating_ratio"], "needs a stock with both sexes")
        if ratio and not structure.shell_condition:
            by_parity = any(own[0] != own[1] for own in (ratio.small, ratio.large or ratio.small))
            if by_parity or not ratio.new_shell_males:
                raise SettingError(["mating_ratio"], "this one needs shell_condition = true")

    def biomass(self, structure: Structure, rates: Rates) -> Callable[[Array], Array]:
        """The function from numbers to tonnes."""

        def filled(cells: Array) -> Array:
            return np.asarray(cells * np.ones(structure.shape))

        only_females = self.spawners == "female" or "male" not in structure.sexes
        sized = structure.cells("female" if only_females else "male")
        mature = rates.mature * ~(sized & (structure.sizes < self.min_size))
        ratio = self.mating_ratio
        if ratio is None:
            weights = filled(rates.weight * mature * structure.cells(self.spawners))
            return partial(total, weights=weights)
        males = mature * structure.cells("male", shell=None if ratio.new_shell_males else "old")
        large = structure.sizes > ratio.large_size
        new, old = (mature * structure.cells("female", shell=own) for own in ("new", "old"))
        parts = [males * ~large, males * large, new, old]
        parts = [filled(own) for own in (*parts, males * rates.weight, (new + old) * rates.weight)]
        return partial(self._mated, ratio, parts)

    def _mated(self, ratio: MatingRatio, parts: list[Array], numbers: Array) -> Array:
        small, large, first, later, male, female = (total(numbers, own) for own in parts)
        return effective(male, female, ratio.demand((small, large), (first, later)), self.sex)


def of_females(table: object) -> object:
    """A study's table whose `currency` counts females, unless it names a sex itself."""
    currency = table.get("currency", {}) if isinstance(table, Mapping) else None
    if not (isinstance(table, Mapping) and isinstance(currency, Mapping)):
        return table
    return {**table, "currency": {"sex": "female", **currency}}
