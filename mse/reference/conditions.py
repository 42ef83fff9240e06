"""One year's rates and bycatch, with the directed fishing rate left free.

Throughout, `f` is the capture rate of all the directed fleets together.
"""

import itertools
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.population.currency import SpawningBiomass
from mse.population.fishing import Fishing, fishing_of
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.stock_tables import Reference
from mse.population.year import (
    Mortality,
    YearPath,
    equilibrium,
    molt_matrix,
    mortality_of,
    per_cell,
    pope_mortality,
    run_year,
    season_mortality,
    steady_at_mating,
)
from mse.reference.roots import rising_root

if TYPE_CHECKING:
    from mse.autodiff import RowFunction

_HIGHEST_F = 1000.0  # an F35 of 36 is real, where few mature males are large enough to be caught


class SeasonFishing(NamedTuple):
    """A season's fishing rates by cell: of the bycatch fleets, and of the directed at F = 1."""

    bycatch_death: Array
    directed_death: Array
    bycatch_capture: Array
    directed_capture: Array
    # The same as tonnes for each million animals exposed.
    bycatch_dead_weight: Array
    directed_dead_weight: Array
    retained_weight: Array


class Conditions:
    """A year's rates and bycatch, from which follow its course at any directed rate, and F35.

    What does not depend on the numbers is worked out once, for all replicates and years.
    """

    def __init__(self, population: Population, rates: Rates, recent_rates: Array) -> None:
        """`recent_rates` are mean capture rates by fleet.

        The bycatch fleets go on at theirs. The directed fleets share F in proportion to theirs, or
        equally if none of them fished.
        """
        self.population = population
        self.rates = rates
        self.reference = population.stock.reference
        self._recent_rates = recent_rates
        self._by_reference: dict[Reference, Conditions] = {}
        self.at_msy: dict[float, Any] = {}  # what views have found, by the factor on recruitment
        is_directed = population.directed
        self.bycatch = np.where(is_directed, 0.0, recent_rates)
        directed_rates = recent_rates * is_directed
        has_fished = directed_rates.any(axis=-1, keepdims=True)
        directed_rates = np.where(has_fished, directed_rates, is_directed)
        self.directed_shares = directed_rates / directed_rates.sum(axis=-1, keepdims=True)
        seasons = itertools.compress(population.seasons_of_fleet, is_directed)
        self.directed_seasons: list[int] = sorted(set().union(*seasons))

    @staticmethod
    def _number(value: Any) -> Any:
        """A result that all replicates share, as a plain number."""
        return float(np.asarray(value).item())

    def _like(self, rates: Rates, recent_rates: Array) -> "Conditions":
        """Other conditions of the same stock, with its own definitions of the reference points."""
        return Conditions(self.population, rates, recent_rates)

    def under(self, reference: Reference) -> "Conditions":
        """The same year, with other definitions of the reference points. It is kept for reuse."""
        if reference not in self._by_reference:
            recent_rates = self.bycatch + self.directed_shares
            other = self._like(self.rates, recent_rates)
            other.reference = reference
            self._by_reference[reference] = other
        return self._by_reference[reference]

    def with_rates(self, rates: Rates) -> "Conditions":
        """The same bycatch and definitions, in a year with other gear or parameters."""
        other = self._like(rates, self._recent_rates)
        other.reference = self.reference
        return other

    @cached_property
    def without_bycatch(self) -> "Conditions":
        return self._like(self.rates, 0 * self._recent_rates)

    def sharing(self, shares: Array | None) -> "Conditions":
        """The same year, but with these shares of F as (replicate, fleet), if any are given.

        It serves to run the year. Reference points keep the usual shares.
        """
        if shares is None:
            return self
        other = self._like(self.rates, self._recent_rates)
        other.reference, other.directed_shares = self.reference, shares
        return other

    def capture_rates(self, f: Array) -> Any:
        """Each fleet's capture rate, (..., fleet), when the directed fleets' rates sum to `f`."""
        return self.bycatch + f[..., None] * self.directed_shares

    @cached_property
    def fishing(self) -> dict[int, SeasonFishing]:
        """The fishing rates of each season that has a fleet, by the season's position."""
        all_fishing = fishing_of(self.population, self.rates)
        return {
            season: self._summed([one for one in all_fishing if one.season == season])
            for season in self.population.fished_seasons
        }

    def _summed(self, fishing: list[Fishing]) -> SeasonFishing:
        """Sum, by cell, the rates of the fleets that fish in one season."""

        def over_fleets(capture_rates: Array, curves: list[Array]) -> Any:
            rates = [per_cell(capture_rates[..., one.fleet]) for one in fishing]
            return sum(rate * curve for rate, curve in zip(rates, curves, strict=True))

        deaths = [one.gear.death for one in fishing]
        captures = [one.gear.capture for one in fishing]
        dead_tonnes = [self._in_every_cell(one.dead_tonnes) for one in fishing]
        kept_tonnes = [self._in_every_cell(one.kept_tonnes) for one in fishing]
        return SeasonFishing(
            bycatch_death=over_fleets(self.bycatch, deaths),
            directed_death=over_fleets(self.directed_shares, deaths),
            bycatch_capture=over_fleets(self.bycatch, captures),
            directed_capture=over_fleets(self.directed_shares, captures),
            bycatch_dead_weight=over_fleets(self.bycatch, dead_tonnes),
            directed_dead_weight=over_fleets(self.directed_shares, dead_tonnes),
            retained_weight=over_fleets(self.directed_shares, kept_tonnes),
        )

    def _in_every_cell(self, values: Array) -> Array:
        """Spread values over the whole of (sex, stage, size)."""
        return np.asarray(values * np.ones(self.population.structure.shape))

    def mortality(self, season: int, f: Array) -> Mortality:
        """Survival and exposure in the season at this position, at the directed rate `f`."""
        if season not in self.directed_seasons:
            return self._without_directed[season]
        fishing = self.fishing[season]
        deaths = fishing.bycatch_death + per_cell(f) * fishing.directed_death
        natural = self.rates.natural_by_season[season]
        kind = self.population.stock.seasons[season].fishing
        if kind == "pope":
            return pope_mortality(natural, deaths, np)
        captures = None
        if kind == "pulse_on_captures":
            captures = fishing.bycatch_capture + per_cell(f) * fishing.directed_capture
        return season_mortality(natural, deaths, captures, np)

    @cached_property
    def _without_directed(self) -> list[Mortality]:
        """Every season's mortality when only the bycatch fleets fish."""
        # Filled out over the cells, because NumPy broadcasts along a short last axis slowly.
        return [
            Mortality(None if survival is None else self._in_every_cell(survival), exposure)
            for survival, exposure in mortality_of(self.population, self.rates, self.bycatch)
        ]

    def _mortality_by_season(self, f: Array) -> list[Mortality]:
        season_count = len(self.population.stock.seasons)
        return [self.mortality(season, f) for season in range(season_count)]

    def year(self, numbers: Array, f: Array, recruitment: Array) -> YearPath:
        """Run a year from these numbers, with the bycatch and the directed rate `f`."""
        mortality = self._mortality_by_season(f)
        return run_year(self.population, self.rates, numbers, mortality, recruitment)

    def unfished_year(self, numbers: Array, recruitment: Array) -> YearPath:
        """Run a year from these numbers, with no fishing by any fleet."""
        return run_year(self.population, self.rates, numbers, self.no_fishing, recruitment)

    @cached_property
    def spawning(self) -> SpawningBiomass:
        """The function from numbers to tonnes of spawning biomass, in the reference's currency."""
        return self.population.spawning(self.rates, self.reference.currency)

    @cached_property
    def _molting(self) -> Array:
        return np.ascontiguousarray(molt_matrix(self.population, self.rates))

    @property
    def _steady_at_mating(self) -> Callable[[Array], Array]:
        """The function from capture rates to the numbers at mating for each recruit."""
        molting, sex = self._molting, self.reference.spawners
        return partial(steady_at_mating, self.population, self.rates, molting=molting, sex=sex)

    @cached_property
    def harvest_sums(self) -> tuple["RowFunction", Array]:
        """The recorded year that `Harvest` runs, and its memory under these conditions."""
        return self._recorded_year(by_fleet=False)

    @cached_property
    def sums_by_fleet(self) -> tuple["RowFunction", Array]:
        """The same for `FleetHarvest`."""
        return self._recorded_year(by_fleet=True)

    def _recorded_year(self, *, by_fleet: bool) -> tuple["RowFunction", Array]:
        from mse.reference.recorded import harvest_sums  # Numba is slow to import

        known = (self.bycatch, self.directed_shares, self.spawning.weights)
        return harvest_sums(self.population, self.rates, *known, by_fleet=by_fleet)

    def steady_year(self, f: Array | float | None) -> YearPath:
        """A year at equilibrium with one recruit a year, at the directed rate `f`.

        At 0 the bycatch fleets still fish. With None, no fleet does.
        """
        mortality = self.no_fishing if f is None else self._mortality_by_season(np.array(f))
        steady = equilibrium(self.population, self.rates, mortality, self._molting)
        return run_year(self.population, self.rates, steady, mortality, np.array(1.0))

    @cached_property
    def no_fishing(self) -> list[Mortality]:
        """Every season's mortality when no fleet fishes."""
        return mortality_of(self.population, self.rates, np.zeros_like(self.bycatch))

    @cached_property
    def unfished_numbers(self) -> Array:
        """The numbers at the start of a year at equilibrium with no fishing, for each recruit."""
        return np.asarray(equilibrium(self.population, self.rates, self.no_fishing, self._molting))

    @cached_property
    def unfished_per_recruit(self) -> Any:
        """Spawning biomass for each recruit with no fishing by any fleet."""
        at_mating = self._steady_at_mating(np.zeros_like(self.bycatch))
        return self._number(self.spawning(at_mating))

    @cached_property
    def fmsy(self) -> Any:
        """The proxy for F_MSY: F35, or under Tier 4 gamma x natural mortality.

        F35 is the directed rate that leaves the share `spr` of unfished spawning biomass per
        recruit, while the bycatch fleets fish on, except those in `spr_without`.
        """
        tier4 = self.reference.tier4
        if tier4:
            mortality: Any = tier4.natural_mortality
            if not isinstance(mortality, float):
                mortality = np.ravel(np.asarray(self.rates.tier4_mortality))
            return self._number(tier4.gamma * mortality)
        target = self.reference.spr * self.unfished_per_recruit
        left_out = np.isin(self.population.fleets, self.reference.spr_without)
        fishery = self
        if left_out.any():
            fleet_rates = np.where(left_out, 0.0, self._recent_rates)
            fishery = self._like(self.rates, fleet_rates)
        steady_at_mating = self._steady_at_mating

        def excess(f: Array) -> Array:
            per_recruit = self.spawning(steady_at_mating(fishery.capture_rates(f)))
            # The reciprocal of spawning biomass is nearly linear in F.
            return np.asarray(ratio(target, per_recruit) - 1)

        at_zero = excess(np.zeros(np.shape(target)))
        return self._number(rising_root(excess, at_zero, guess=np.array(0.5), most=_HIGHEST_F))

    @property
    def fmsy_is_at_a_bound(self) -> bool:
        """Whether no directed rate leaves the target share, so that F35 is an end of its search."""
        return self.reference.tier4 is None and not 0 < self.fmsy < _HIGHEST_F
