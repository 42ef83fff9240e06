"""One year's rates and bycatch, with the directed fishing rate left free."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array, ratio
from mse.population.description import Reference
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.year import (
    Mortality,
    YearPath,
    equilibrium,
    molt_matrix,
    mortality_of,
    per_cell,
    run_year,
    season_mortality,
)
from mse.reference.roots import rising_root

_HIGHEST_F = 1000.0  # an F35 of 36 is real, where few mature males are large enough to be caught


class SeasonFishing(NamedTuple):
    """Rates by cell: of the bycatch fleets, and of the directed fleets for each unit of F."""

    bycatch_death: Array
    directed_death: Array
    bycatch_capture: Array
    directed_capture: Array
    # The same as tonnes for each million animals exposed.
    bycatch_dead_weight: Array
    directed_dead_weight: Array
    retained_weight: Array


class Conditions:
    """What follows from the rates alone is worked out once, for every replicate and year."""

    def __init__(self, population: Population, rates: Rates, recent_rates: Array) -> None:
        """`recent_rates` are mean capture rates by fleet: bycatch goes on at them."""
        self.population, self.rates, self._recent_rates = population, rates, recent_rates
        self.reference = population.stock.reference
        self._others: dict[Reference, Conditions] = {}
        directed = population.directed
        self.bycatch = np.where(directed, 0.0, recent_rates)
        shares = recent_rates * directed if (recent_rates * directed).any() else directed * 1.0
        self.directed_shares = shares / shares.sum()
        self.directed_seasons = sorted(set(np.array(population.fleet_seasons)[directed].tolist()))

    def under(self, reference: Reference) -> "Conditions":
        """The same year, with other definitions of the reference points."""
        if reference not in self._others:
            recent = self.bycatch + self.directed_shares
            self._others[reference] = other = Conditions(self.population, self.rates, recent)
            other.reference = reference
        return self._others[reference]

    def with_rates(self, rates: Rates) -> "Conditions":
        """The same bycatch and definitions, in a year with other gear or parameters."""
        other = Conditions(self.population, rates, self._recent_rates)
        other.reference = self.reference
        return other

    def capture_rates(self, f: Array) -> Any:
        return self.bycatch + f[..., None] * self.directed_shares

    @cached_property
    def fishing(self) -> dict[int, SeasonFishing]:
        seasons = np.array(self.population.fleet_seasons)
        return {season: self._fishing(seasons == season) for season in set(seasons.tolist())}

    def _fishing(self, present: Array) -> SeasonFishing:
        def summed(fleet_rates: Array, curves: list[Array]) -> Any:
            return sum(
                rate * curve for rate, curve in zip(fleet_rates * present, curves, strict=True)
            )

        gears, weight = self.rates.gears, self._filled(self.rates.weight)
        deaths, captures = [gear.death for gear in gears], [gear.capture for gear in gears]
        kept = [gear.capture * gear.retention for gear in gears]
        bycatch, directed = summed(self.bycatch, deaths), summed(self.directed_shares, deaths)
        return SeasonFishing(
            bycatch,
            directed,
            summed(self.bycatch, captures),
            summed(self.directed_shares, captures),
            bycatch * weight,
            directed * weight,
            summed(self.directed_shares, kept) * weight,
        )

    def _filled(self, values: Array) -> Array:
        return np.asarray(values * np.ones(self.population.structure.shape))

    def mortality(self, season: int, f: Array) -> Mortality:
        if season not in self.directed_seasons:
            return self._without_directed[season]
        fishing, about = self.fishing[season], self.population.stock.seasons[season]
        deaths = fishing.bycatch_death + per_cell(f) * fishing.directed_death
        captures = None
        if about.fishing == "pulse_on_captures":
            captures = fishing.bycatch_capture + per_cell(f) * fishing.directed_capture
        return season_mortality(self.rates.natural_by_season[season], deaths, captures, np)

    @cached_property
    def _without_directed(self) -> list[Mortality]:
        # Filled out over the cells, because NumPy broadcasts along a short last axis slowly.
        return [
            Mortality(None if survival is None else self._filled(survival), exposure)
            for survival, exposure in mortality_of(self.population, self.rates, self.bycatch)
        ]

    def _seasons(self, f: Array) -> list[Mortality]:
        return [self.mortality(at, f) for at in range(len(self.population.stock.seasons))]

    def year(self, numbers: Array, f: Array, recruitment: Array) -> YearPath:
        return run_year(self.population, self.rates, numbers, self._seasons(f), recruitment)

    def unfished_year(self, numbers: Array, recruitment: Array) -> YearPath:
        return run_year(self.population, self.rates, numbers, self._no_fishing, recruitment)

    @cached_property
    def spawning(self) -> Callable[[Array], Array]:
        return self.population.spawning(self.rates, self.reference.currency)

    @cached_property
    def _molting(self) -> Array:
        return np.ascontiguousarray(molt_matrix(self.population, self.rates))

    def _spawning_per_recruit(self, mortality: list[Mortality]) -> float:
        spawners, sexes = self.reference.spawners, self.population.structure.sexes
        own = (
            slice(None)
            if spawners is None
            else slice(sexes.index(spawners), sexes.index(spawners) + 1)
        )
        steady = np.zeros(self.population.structure.shape)
        steady[own] = equilibrium(self.population, self.rates, mortality, self._molting, sexes=own)
        path = run_year(self.population, self.rates, steady, mortality, np.array(1.0))
        return float(self.spawning(path.moments[self.population.mating]))

    def steady_year(self, f: float | None) -> YearPath:
        """At equilibrium, for each recruit. With no rate, the bycatch fleets stop too."""
        mortality = self._no_fishing if f is None else self._seasons(np.array(f))
        steady = equilibrium(self.population, self.rates, mortality, self._molting)
        return run_year(self.population, self.rates, steady, mortality, np.array(1.0))

    @cached_property
    def _no_fishing(self) -> list[Mortality]:
        return mortality_of(self.population, self.rates, np.zeros_like(self.bycatch))

    @cached_property
    def unfished_numbers(self) -> Array:
        """At the start of the year, for each recruit."""
        return np.asarray(equilibrium(self.population, self.rates, self._no_fishing, self._molting))

    @cached_property
    def unfished_per_recruit(self) -> float:
        """Spawning biomass for each recruit with no fishing by any fleet."""
        return self._spawning_per_recruit(self._no_fishing)

    @cached_property
    def fmsy(self) -> float:
        """F35: the directed rate that leaves the target share, with the bycatch fleets fishing."""
        if tier4 := self.reference.tier4:
            return tier4.gamma * tier4.natural_mortality
        target = self.reference.spr * self.unfished_per_recruit
        left_out = np.isin(self.population.fleets, self.reference.spr_without)
        counted = self
        if left_out.any():
            fleet_rates = np.where(left_out, 0.0, self._recent_rates)
            counted = Conditions(self.population, self.rates, fleet_rates)

        def excess(f: Array) -> Array:
            # The reciprocal of spawning biomass is nearly linear in F.
            return np.asarray(ratio(target, self._spawning_per_recruit(counted._seasons(f))) - 1)

        return float(rising_root(excess, excess(np.array(0.0)), np.array(0.5), _HIGHEST_F))

    @property
    def fmsy_is_at_a_bound(self) -> bool:
        """No directed rate leaves the target share, so the nearest end of the search stands in."""
        return self.reference.tier4 is None and not 0 < self.fmsy < _HIGHEST_F
