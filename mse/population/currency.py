"""Which animals count as spawning biomass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, model_validator

from mse.common.arrays import Array
from mse.common.errors import SettingError
from mse.interfaces.settings import Fraction, NonNegative, Positive, Settings
from mse.population.rates import Rates
from mse.population.structure import Structure, total

_TINY = 1e-100  # with no males, demand is huge and not NaN


def _as_pair(given: object) -> object:
    """Let one number stand for both of a pair."""
    return given if isinstance(given, list | tuple) else (given, given)


# For primiparous females, which mate for the first time, and for multiparous ones.
ByParity = Annotated[tuple[Positive, Positive], BeforeValidator(_as_pair)]


class MatingRatio(Settings):
    """The females that one male can serve: one number, or [primiparous, multiparous].

    Attributes:
        small: The females that a small male can serve. A primiparous female mates for the first
            time, and a multiparous one has mated before.
        large: The females that a large male can serve. If left out, it is the same as `small`.
        large_size: Males in classes with a midpoint above this size are large.
        new_shell_males: Whether new-shell males mate.
    """

    small: ByParity
    large: ByParity | None = None
    large_size: NonNegative = 0.0
    new_shell_males: bool = True

    @model_validator(mode="before")
    @classmethod
    def _one_ratio(cls, given: Any) -> Any:
        """Read a bare number or pair as the ratio of all males."""
        return given if isinstance(given, Mapping | cls) else {"small": given}

    def demand(self, males: tuple[Array, Array], females: tuple[Array, Array]) -> Array:
        """The males that the females need, as a multiple of the males that there are.

        `males` holds the numbers of (small, large) mating males, and `females` those of
        (primiparous, multiparous) females. Above 1, some females find no mate.
        """
        # q = sum over kinds of female of their number / (r_small x small + r_large x large)
        small_males, large_males = males
        demand: Any = 0
        kinds = zip(females, self.small, self.large or self.small, strict=True)
        for female_count, per_small_male, per_large_male in kinds:
            can_be_served = per_small_male * small_males + per_large_male * large_males
            demand = demand + female_count / (can_be_served + _TINY)
        return np.asarray(demand)

    def needs_shell_condition(self) -> bool:
        """Whether it tells new shells from old: by the parity of females, or among males."""
        ratios = (self.small, self.large or self.small)
        differs_by_parity = any(primiparous != multiparous for primiparous, multiparous in ratios)
        return differs_by_parity or not self.new_shell_males


def effective(male: Array, female: Array, demand: Array, sex: str) -> Array:
    """The biomass of `sex` ("male", "female" or "both") that finds a mate.

    `male` and `female` are the biomasses that could mate. `demand` is the males that are needed
    for each male that there is: below 1 some males are spare, and above 1 some females go unmated.
    """
    mated_males = male * np.minimum(demand, 1)
    mated_females = female / np.maximum(demand, 1)
    by_sex = {"male": mated_males, "female": mated_females, "both": mated_males + mated_females}
    return np.asarray(by_sex[sex])


@dataclass(frozen=True, eq=False)
class SpawningBiomass:
    """The function from numbers, (..., sex, stage, size), to tonnes of spawners.

    It sums the numbers with each of some `weights` by cell, and then combines those sums.
    """

    weights: tuple[Array, ...]
    of_sums: Callable[..., Array] = np.asarray  # by default there is one sum, which is the answer

    def __call__(self, numbers: Array) -> Array:
        return self.of_sums(*(total(numbers, weights) for weights in self.weights))


class Currency(Settings):
    """A definition of spawning biomass.

    Attributes:
        sex: The sex whose mature biomass counts, or "both".
        min_size: Only classes with at least this midpoint count. It applies to males, unless only
            females count.
        mating_ratio: The females that one male can serve. With it, only the biomass that finds a
            mate counts.
        male_weight: With both sexes, a share w: the total is w x the males' biomass + (1 - w) x the
            females'.
    """

    sex: Literal["male", "female", "both"]
    min_size: NonNegative = 0.0
    mating_ratio: MatingRatio | None = None
    male_weight: Fraction | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_short_forms(cls, given: Any) -> Any:
        """Fill in the sex whose animals count as spawning biomass.

        `currency = "female"` is short for `{ sex = "female" }`. A table that names no sex counts
        males, unless it has a `mating_ratio`, which needs both sexes.
        """
        if isinstance(given, str):
            return {"sex": given}
        if isinstance(given, Mapping):
            default_sex = "male" if given.get("mating_ratio") is None else "both"
            return {"sex": default_sex, **given}
        return given

    @property
    def spawners(self) -> str | None:
        """The one sex on which this spawning biomass depends, or None if it depends on both."""
        return None if self.sex == "both" or self.mating_ratio else self.sex

    def check(self, structure: Structure) -> None:
        """Refuse a currency that needs a sex, size or shell condition that the stock lacks."""
        ratio = self.mating_ratio
        if self.sex not in ("both", *structure.sexes):
            raise SettingError(["sex"], f"the stock has no {self.sex}s")
        if self.min_size > structure.sizes[-1]:
            raise SettingError(["min_size"], f"is above the last midpoint, {structure.sizes[-1]:g}")
        if self.male_weight is not None and (self.sex != "both" or ratio):
            raise SettingError(["male_weight"], 'needs sex = "both", and no mating_ratio')
        if ratio and len(structure.sexes) < 2:
            raise SettingError(["mating_ratio"], "needs a stock with both sexes")
        if ratio and ratio.needs_shell_condition() and not structure.shell_condition:
            raise SettingError(["mating_ratio"], "this one needs shell_condition = true")

    def _is_large_enough(self, structure: Structure) -> Array:
        only_females = self.spawners == "female" or "male" not in structure.sexes
        has_min_size = structure.cells("female" if only_females else "male")
        return np.asarray(~(has_min_size & (structure.sizes < self.min_size)))

    def output_by_cell(self, structure: Structure, rates: Rates) -> Any:
        """What a million animals add to spawning biomass, if all that could mate do so."""
        counted = structure.cells(self.spawners) * self._is_large_enough(structure) * 1.0
        if self.male_weight is not None:
            counted *= np.where(structure.cells("male"), self.male_weight, 1 - self.male_weight)
        output = rates.weight * rates.mature if rates.fecundity is None else rates.fecundity
        return output * counted

    def biomass(self, structure: Structure, rates: Rates) -> SpawningBiomass:
        """Build the function from numbers, (..., sex, stage, size), to tonnes of spawners."""

        def in_every_cell(factors: Array) -> Array:
            return np.asarray(factors * np.ones(structure.shape))

        ratio = self.mating_ratio
        if ratio is None:
            return SpawningBiomass((in_every_cell(self.output_by_cell(structure, rates)),))

        mature = rates.mature * self._is_large_enough(structure)
        males = mature * structure.cells("male", shell=None if ratio.new_shell_males else "old")
        is_large = structure.sizes > ratio.large_size
        primiparous = mature * structure.cells("female", shell="new")
        multiparous = mature * structure.cells("female", shell="old")
        weights_of_sums = (
            males * ~is_large,
            males * is_large,
            primiparous,
            multiparous,
            males * rates.weight,
            (primiparous + multiparous) * rates.weight,
        )
        by_cell = tuple(in_every_cell(weights) for weights in weights_of_sums)
        return SpawningBiomass(by_cell, of_sums=partial(self._mated_biomass, ratio))

    def _mated_biomass(
        self,
        ratio: MatingRatio,
        small_males: Array,
        large_males: Array,
        primiparous: Array,
        multiparous: Array,
        male_biomass: Array,
        female_biomass: Array,
    ) -> Array:
        """The tonnes of this currency's sex that find a mate, from four numbers and two masses."""
        demand = ratio.demand((small_males, large_males), (primiparous, multiparous))
        return effective(male_biomass, female_biomass, demand, self.sex)


def of_females(table: object) -> object:
    """A copy of a study's table whose `currency` counts females, unless it names a sex itself."""
    if not isinstance(table, Mapping):
        return table
    currency = table.get("currency", {})
    if not isinstance(currency, Mapping):
        return table
    return {**table, "currency": {"sex": "female", **currency}}
