"""The cohort of Siddeek et al. (2004), followed by size and shell age (docs/mating-ratios.md).

It is not the shared year: maturity is settled before the molt, and mortality rises with shell age.
"""

import math
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from mse.arrays import Array, ratio
from mse.errors import InputError, SettingError
from mse.population.classes import Classes
from mse.population.currency import MatingRatio, effective
from mse.population.curves import Form, ShareCurve, WeightCurve
from mse.population.growth import GrowthForm
from mse.population.parameters import Parameters
from mse.population.structure import Stage, Structure
from mse.settings import Fraction, NonNegative, Positive, Settings

_OLDEST = 60
Age = Annotated[float, Field(ge=0, le=_OLDEST)]
ShellAge = Annotated[int, Field(ge=0)]


class CohortSex(Settings):
    recruits: Positive
    ages: tuple[Age, Age]
    classes: Classes
    entry_below: Positive
    weight: WeightCurve
    growth: GrowthForm
    maturity: ShareCurve | None = None
    molt_probability: ShareCurve | None = None
    old_shell_mortality: NonNegative = 0.0
    old_shell_after: ShellAge = 0

    @cached_property
    def structure(self) -> Structure:
        return Structure(("male",), (Stage(None, None),), self.classes.all_edges())

    def by_size(self, key: str, form: Form | None = None) -> Array:
        """One of its own curves, or another at its sizes; 1 for one that is not given."""
        form, ones = form or getattr(self, key), np.ones(len(self.structure.sizes))
        if form is None:
            return ones
        parameters = Parameters(self.structure, 0)
        process = parameters.single(key, form)
        values = process.evaluate(self.structure, np.array(parameters.values), np.array([0]), np)
        return np.asarray(values[0, 0, 0] * ones)

    def entering(self) -> Array:
        """By size: a normal curve that spans the entry range with six sds."""
        edges = self.structure.edges
        spread = 6 * (edges - edges[0]) / (self.entry_below - edges[0]) - 3
        shares = np.diff(ndtr(spread)) * (self.structure.sizes < self.entry_below)
        return np.asarray(self.recruits * shares / shares.sum())

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if self.ages[0] > self.ages[1]:
            raise SettingError(["ages"], "needs [entry age, oldest age], in that order")
        if not self.structure.sizes[0] < self.entry_below <= self.structure.edges[-1]:
            raise SettingError(["entry_below"], "should lie within the classes, past the first")
        for key in ("weight", "growth", "maturity", "molt_probability"):
            self.by_size(key)
        return self


class Lifetime(NamedTuple):
    """Sums over a cohort's life, by effort."""

    mature: Array  # average numbers: (effort, shell age, size)
    exposed: Array
    caught: Array
    landed: Array  # kg


class CohortYield(NamedTuple):
    """By effort. Masses are grams for each recruit of either sex."""

    harvest_rate: Array
    retained: Array
    demand: Array
    esb: Array
    ssb: Array
    spawners: Array


class Cohort(Settings):
    male: CohortSex
    female: CohortSex
    natural_mortality: Positive
    entry_mortality: Positive | None = None
    bycatch_mortality: NonNegative = 0.0
    capture_size: NonNegative
    selectivity: ShareCurve
    handling_mortality: Annotated[float, Field(ge=0, lt=1)]
    season_start: Fraction
    season_length: Annotated[float, Field(gt=0, le=1)]
    counted_shell_ages: tuple[ShellAge, ShellAge] = (0, _OLDEST)
    count_immature: bool = True
    release_uncounted: bool = False
    mating_ratio: MatingRatio
    spawners: Literal["combined", "female"] = "combined"

    def _lifetime(self, sex: CohortSex, effort: Array) -> Lifetime:
        """Numbers are (effort, maturity, shell age, size)."""
        sizes, years = sex.structure.sizes, math.floor(sex.ages[1] - sex.ages[0] + 1e-9) + 1
        shell_age, is_mature = np.arange(years)[:, None], np.array([False, True])[:, None, None]
        entry = self.entry_mortality or self.natural_mortality
        natural = np.where(sizes < sex.entry_below, entry, self.natural_mortality)
        natural = natural + sex.old_shell_mortality * np.maximum(shell_age - sex.old_shell_after, 0)
        other = natural + self.bycatch_mortality
        first, last = self.counted_shell_ages
        in_window = (first <= shell_age) & (shell_age <= last)
        legal = (sizes > self.capture_size) & (sex is self.male)
        counted = legal & np.where(is_mature, in_window, self.count_immature)
        fishing = effort[:, None, None, None] * sex.by_size("selectivity", self.selectivity)
        # Z = M + BYM + E s if kept, and M + BYM - ln(1 - h (1 - exp(-E s))) if put back.
        handled = -np.log1p(self.handling_mortality * np.expm1(-fishing))
        z = other + np.where(counted if self.release_uncounted else legal, fishing, handled)

        maturing, molting = sex.by_size("maturity"), sex.by_size("molt_probability")
        molting = molting * (~is_mature if sex.maturity else 1)  # maturity ends molting
        growth, destination = sex.by_size("growth"), np.stack([1 - maturing, maturing])
        numbers = np.zeros((len(effort), 2, years, len(sizes)))
        numbers[:, :, 0] = sex.entering() * destination
        summed = np.zeros_like(numbers)
        for _ in range(years):
            summed += numbers
            numbers = numbers * np.exp(-z)
            molters = (numbers * molting).sum(axis=(1, 2))
            numbers = np.roll(numbers * (1 - molting), 1, axis=2)
            numbers[:, :, 0] = (molters[:, None] * destination) @ growth
        # X = N exp(-M T), and the catch is X E s (1 - exp(-Zs)) / Zs, with Zs = E s + (M + BYM) d.
        exposed = summed * counted * np.exp(-natural * self.season_start)
        in_season = fishing + other * self.season_length
        caught, cells = exposed * fishing * -np.expm1(-in_season) / in_season, (1, 2, 3)
        landed = (caught * sex.by_size("weight")).sum(axis=cells)
        mature = (summed * -np.expm1(-z) / z)[:, 1]
        return Lifetime(mature, exposed.sum(axis=cells), caught.sum(axis=cells), landed)

    def per_recruit(self, effort: Array) -> CohortYield:
        """`effort` is F x the season's length."""
        male, female = self._lifetime(self.male, effort), self._lifetime(self.female, effort)
        if not male.exposed.all():
            raise InputError("no male is ever caught; check capture_size and counted_shell_ages")
        mating = male.mature[:, int(not self.mating_ratio.new_shell_males) :].sum(axis=1)
        large = self.male.structure.sizes > self.mating_ratio.large_size
        by_shell_age = female.mature.sum(axis=2)
        demand = self.mating_ratio.demand(
            (mating @ ~large, mating @ large), (by_shell_age[:, 0], by_shell_age[:, 1:].sum(axis=1))
        )
        grams = 1000 / (self.male.recruits + self.female.recruits)
        male_weight = self.male.by_size("weight") * grams
        males = mating @ male_weight
        females = female.mature.sum(axis=1) @ self.female.by_size("weight") * grams
        return CohortYield(
            ratio(male.caught, male.exposed),
            male.landed * grams,
            demand,
            effective(males, females, demand, "both"),
            male.mature.sum(axis=1) @ male_weight + females,
            effective(males, females, demand, "female" if self.spawners == "female" else "both"),
        )
