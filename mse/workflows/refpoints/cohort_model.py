"""Follows one cohort of crab through its life, by size and shell age, to give sums per recruit.

The method is that of Siddeek et al. (2004); see docs/methods/mating-ratios.md. It does not use the
year of the structured stock: here maturity is settled before the molt, and mortality rises with
shell age. Shell age is the years since the last molt. Effort, E, is F x the season's length.
"""

import math
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError, SettingError
from mse.interfaces.settings import Fraction, NonNegative, Positive, Settings
from mse.population.classes import Classes
from mse.population.currency import MatingRatio, effective
from mse.population.curves import Form, ShareCurve, WeightCurve
from mse.population.growth import GrowthForm
from mse.population.parameters import Parameters
from mse.population.structure import Stage, Structure

_OLDEST = 60
Age = Annotated[float, Field(ge=0, le=_OLDEST)]
ShellAge = Annotated[int, Field(ge=0)]

# Numbers of animals have the axes (effort, maturity, shell age, size).
_IS_MATURE = np.array([False, True])[:, None, None]
_MATURE = 1  # its position on the axis of maturity
_NEW_SHELL, _FIRST_OLD_SHELL = 0, 1  # positions on the axis of shell age
_ALL_BUT_EFFORT = (1, 2, 3)


class CohortSex(Settings):
    """One sex of a cohort: how many enter it and at which sizes, and how they grow and mature.

    Attributes:
        recruits: The number that enter. Only the ratio of the two sexes' numbers matters.
        ages: The age at entry and the oldest age, in years.
        classes: The size classes.
        entry_below: Recruits are spread between the smallest edge and this size.
        weight: An animal's weight by size, in kg.
        growth: How much an animal grows at a molt.
        maturity: The chance that a molt is the terminal one, by the size before it; also the share
            of recruits that are mature. If left out, all are mature and go on molting.
        molt_probability: The yearly chance of molting, by size. If left out, it is 1.
        old_shell_mortality: The natural mortality, per year, that is added for each year of shell
            age past `old_shell_after`.
        old_shell_after: The shell age, in years since the last molt, past which mortality rises.
    """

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
        """The size classes, as a stock of one sex and one stage, on which curves are evaluated."""
        return Structure(("male",), (Stage(None, None),), self.classes.all_edges())

    def shell_ages(self) -> Array:
        """Return 0, 1, 2 and so on: a shell age for each year that the cohort is followed."""
        entry_age, oldest_age = self.ages
        # The 1e-9 keeps the last year where rounding puts the span just under a whole number.
        return np.arange(math.floor(oldest_age - entry_age + 1e-9) + 1)

    def by_size(self, key: str, curve: Form | None = None) -> Array:
        """Evaluate a curve at this sex's sizes: its own setting `key`, or else the `curve` given.

        A setting that was left out gives 1 at every size. Growth gives a matrix, as (size before
        the molt, size after it).
        """
        curve = curve or getattr(self, key)
        ones = np.ones(len(self.structure.sizes))
        if curve is None:
            return ones
        parameters = Parameters(self.structure, 0)
        process = parameters.single(key, curve)
        values = process.evaluate(self.structure, np.array(parameters.values), np.array([0]), np)
        return np.asarray(values[0, 0, 0] * ones)  # the only year, sex and stage

    def recruits_by_size(self) -> Array:
        """Spread the recruits over the sizes below `entry_below`, in a normal curve.

        That range of sizes spans the curve from 3 standard deviations below its mean to 3 above.
        """
        edges = self.structure.edges
        smallest = edges[0]
        z_scores = 6 * (edges - smallest) / (self.entry_below - smallest) - 3
        is_entry_size = self.structure.sizes < self.entry_below
        shares = np.diff(ndtr(z_scores)) * is_entry_size
        return np.asarray(self.recruits * shares / shares.sum())

    def summed_over_life(self, total_mortality: Array) -> Array:
        """Follow the recruits year by year, and add up their numbers at the start of each year.

        The yearly rate `total_mortality` and the result are (effort, maturity, shell age, size).
        """
        mature_share = self.by_size("maturity")
        maturity_shares = np.stack([1 - mature_share, mature_share])  # (maturity, size)
        molt_probability = self.by_size("molt_probability")
        if self.maturity:  # maturity then ends molting
            molt_probability = molt_probability * ~_IS_MATURE
        growth = self.by_size("growth")
        year_count = len(self.shell_ages())

        numbers = np.zeros((len(total_mortality), 2, year_count, len(self.structure.sizes)))
        numbers[:, :, _NEW_SHELL] = self.recruits_by_size() * maturity_shares
        summed = np.zeros_like(numbers)
        for _ in range(year_count):
            summed += numbers
            survivors = numbers * np.exp(-total_mortality)
            molters = (survivors * molt_probability).sum(axis=(1, 2))  # (effort, size)
            # Shells that are not shed grow a year older. Molters mature by their old size.
            numbers = np.roll(survivors * (1 - molt_probability), 1, axis=2)
            numbers[:, :, _NEW_SHELL] = (molters[:, None] * maturity_shares) @ growth
        return summed

    @model_validator(mode="after")
    def _check_ages_sizes_and_curves(self) -> Self:
        entry_age, oldest_age = self.ages
        if entry_age > oldest_age:
            raise SettingError(["ages"], "needs [entry age, oldest age], in that order")
        if not self.structure.sizes[0] < self.entry_below <= self.structure.edges[-1]:
            raise SettingError(["entry_below"], "should lie within the classes, past the first")
        for key in ("weight", "growth", "maturity", "molt_probability"):
            self.by_size(key)  # a curve that does not suit the classes raises here
        return self


class Lifetime(NamedTuple):
    """Sums over the life of one sex of a cohort, by effort."""

    mature: Array  # each year's average numbers, as (effort, shell age, size)
    exposed: Array  # numbers that would count as catch, at the opening of each season
    caught: Array  # numbers
    landed: Array  # kg


class CohortYield(NamedTuple):
    """A cohort's sums per recruit, by effort. Masses are grams for each recruit of either sex."""

    harvest_rate: Array  # the males caught over those exposed, in numbers
    retained: Array  # the mass of the catch
    demand: Array  # mature females over those that the males can serve
    esb: Array  # effective spawning biomass: that of both sexes which finds a mate
    ssb: Array  # all mature biomass
    spawners: Array  # what drives recruitment: the effective biomass of both sexes, or of females


class Cohort(Settings):
    """Both sexes of a cohort, a fishery that keeps large males, and how many females each mates.

    Attributes:
        male: The males' recruits, sizes, growth and maturity.
        female: The same for the females.
        natural_mortality: The rate of natural mortality, per year.
        entry_mortality: The rate that takes its place at sizes under `entry_below`, per year.
        bycatch_mortality: The rate of death in other fisheries, per year.
        capture_size: Males in classes with a midpoint above this size are legal.
        selectivity: The fishery's selectivity by size, for both sexes.
        handling_mortality: The share of the animals put back that die.
        season_start: The time from the start of the year to the opening of the fishery, in years.
        season_length: How long the fishery is open, in years.
        counted_shell_ages: The first and last shell ages, in years since the last molt, at which
            mature legal males count as catch.
        count_immature: Whether immature legal males count as catch.
        release_uncounted: Whether legal males that do not count as catch are put back. Otherwise
            they die.
        mating_ratio: The number of females that one male can serve.
        spawners: Whose effective spawning biomass drives recruitment: that of both sexes
            ("combined"), or the "female" alone.
    """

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

    def _natural_mortality_of(self, sex: CohortSex) -> Array:
        """Return M as (shell age, size). Entry sizes have their own, and old shells add to it."""
        entry_mortality = self.entry_mortality or self.natural_mortality
        is_entry_size = sex.structure.sizes < sex.entry_below
        by_size = np.where(is_entry_size, entry_mortality, self.natural_mortality)
        years_old_shelled = np.maximum(sex.shell_ages()[:, None] - sex.old_shell_after, 0)
        return np.asarray(by_size + sex.old_shell_mortality * years_old_shelled)

    def _counts_if_legal(self, sex: CohortSex) -> Array:
        """Flag the animals that count as catch if they are legal, as (maturity, shell age, 1)."""
        shell_age = sex.shell_ages()[:, None]
        youngest, oldest = self.counted_shell_ages
        shell_age_counts = (youngest <= shell_age) & (shell_age <= oldest)
        return np.where(_IS_MATURE, shell_age_counts, self.count_immature)

    def _lifetime(self, sex: CohortSex, effort: Array) -> Lifetime:
        """Follow one sex through its life at each effort, and sum its spawners and its catch.

        In the equations, M is natural and BYM bycatch mortality, E effort, s selectivity and h
        handling mortality. The season opens at time T of the year, and lasts d.
        """
        natural = self._natural_mortality_of(sex)
        background = natural + self.bycatch_mortality
        is_legal = (sex.structure.sizes > self.capture_size) & (sex is self.male)
        is_counted = is_legal & self._counts_if_legal(sex)
        is_kept = is_counted if self.release_uncounted else is_legal
        capture = effort[:, None, None, None] * sex.by_size("selectivity", self.selectivity)
        # Z = M + BYM + E s if kept, and M + BYM - ln(1 - h (1 - exp(-E s))) if put back.
        handling = -np.log1p(self.handling_mortality * np.expm1(-capture))
        z = background + np.where(is_kept, capture, handling)

        numbers = sex.summed_over_life(z)  # N, as (effort, maturity, shell age, size)
        # X = N exp(-M T), and the catch is X E s (1 - exp(-Zs)) / Zs, with Zs = E s + (M + BYM) d.
        exposed = numbers * is_counted * np.exp(-natural * self.season_start)
        z_in_season = capture + background * self.season_length
        caught = exposed * capture * -np.expm1(-z_in_season) / z_in_season
        # The average over a year is N (1 - exp(-Z)) / Z.
        average_numbers = numbers * -np.expm1(-z) / z
        return Lifetime(
            mature=average_numbers[:, _MATURE],
            exposed=exposed.sum(axis=_ALL_BUT_EFFORT),
            caught=caught.sum(axis=_ALL_BUT_EFFORT),
            landed=(caught * sex.by_size("weight")).sum(axis=_ALL_BUT_EFFORT),
        )

    def _mating_demand(self, mating_males: Array, mature_females: Array) -> Array:
        """Return the mature females over those that the males can serve, by effort.

        The males' numbers are (effort, size), and the females' are (effort, shell age, size).
        """
        is_large = self.male.structure.sizes > self.mating_ratio.large_size
        small_males = mating_males @ ~is_large
        large_males = mating_males @ is_large
        females_by_shell_age = mature_females.sum(axis=2)
        primiparous = females_by_shell_age[:, _NEW_SHELL]
        multiparous = females_by_shell_age[:, _FIRST_OLD_SHELL:].sum(axis=1)
        return self.mating_ratio.demand((small_males, large_males), (primiparous, multiparous))

    def per_recruit(self, effort: Array) -> CohortYield:
        """Sum the catch and the spawning biomass of a recruit's life, at each effort.

        Effort is F x the season's length.
        """
        males = self._lifetime(self.male, effort)
        females = self._lifetime(self.female, effort)
        if not males.exposed.all():
            raise InputError("no male is ever caught; check capture_size and counted_shell_ages")
        first_to_mate = _NEW_SHELL if self.mating_ratio.new_shell_males else _FIRST_OLD_SHELL
        mating_males = males.mature[:, first_to_mate:].sum(axis=1)
        demand = self._mating_demand(mating_males, females.mature)

        kg_to_grams_per_recruit = 1000 / (self.male.recruits + self.female.recruits)
        male_weight = self.male.by_size("weight") * kg_to_grams_per_recruit
        male_biomass = males.mature.sum(axis=1) @ male_weight
        mating_biomass = mating_males @ male_weight
        female_kg = females.mature.sum(axis=1) @ self.female.by_size("weight")
        female_biomass = female_kg * kg_to_grams_per_recruit
        spawning_sex = "female" if self.spawners == "female" else "both"
        return CohortYield(
            harvest_rate=ratio(males.caught, males.exposed),
            retained=males.landed * kg_to_grams_per_recruit,
            demand=demand,
            esb=effective(mating_biomass, female_biomass, demand, "both"),
            ssb=male_biomass + female_biomass,
            spawners=effective(mating_biomass, female_biomass, demand, spawning_sex),
        )
