"""Fbar: the plain mean, over some ages and the sexes, of a year's fishing mortality."""

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.population.fishing import fishing_of
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.structure import total
from mse.population.year import mortality_of, per_cell, total_mortality
from mse.reference.conditions import Conditions
from mse.reference.roots import rising_root

_HIGHEST_F = 1000.0


def _fishing_mortality(population: Population, rates: Rates, capture_rates: Array) -> Array:
    """Return the year's F by cell. Where fishing is no plain rate of death, F = Z - M."""
    if all(
        season.fishing in ("continuous", "pulse_on_deaths") for season in population.stock.seasons
    ):
        fishing = fishing_of(population, rates)
        return np.asarray(
            sum(per_cell(capture_rates[..., one.fleet]) * one.gear.death for one in fishing)
        )
    mortality = mortality_of(population, rates, capture_rates)
    by_season = []
    for season in sorted(population.fished_seasons):
        natural = rates.natural_by_season[season]
        by_season.append(
            total_mortality(mortality[season].survival, np) - (0 if natural is None else natural)
        )
    return np.asarray(np.maximum(sum(by_season), 0))


def mean_fishing_mortality(population: Population, rates: Rates, capture_rates: Array) -> Array:
    """Return Fbar, at capture rates given as (..., fleet)."""
    structure, ages = population.structure, population.stock.reference.fbar
    if ages is None:
        raise InputError("Fbar needs its ages; give them as model.reference.fbar = [first, last]")
    is_counted = (structure.sizes >= ages[0]) & (structure.sizes <= ages[1])
    weights = is_counted * np.ones(structure.shape)
    by_cell = _fishing_mortality(population, rates, capture_rates) * np.ones(structure.shape)
    return total(by_cell, weights / weights.sum())


def rate_for_fbar(conditions: Conditions, fbar: Array) -> Array:
    """Return the directed rate that gives this Fbar; 0 where the bycatch alone is as much."""

    def excess(f: Array) -> Array:
        rates = conditions.capture_rates(f)
        reached = mean_fishing_mortality(conditions.population, conditions.rates, rates)
        return ratio(reached - fbar, fbar)

    return rising_root(excess, excess(0 * fbar), guess=fbar, most=_HIGHEST_F)
