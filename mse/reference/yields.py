"""Yield and biomass at equilibrium for each recruit, and the rates that they lead to."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.population.currency import Currency, SpawningBiomass
from mse.population.stock_recruit import Curve
from mse.population.structure import total
from mse.population.year import YearPath
from mse.reference.conditions import Conditions

VULNERABLE = "vulnerable"


class PerRecruit(NamedTuple):
    """Grams for each recruit of either sex, by directed rate. The bycatch fleets fish on."""

    retained: Array
    biomass: dict[str, Array]  # at mating: each currency, and what the directed fleets would keep
    unfished: dict[str, float]  # the same with no fishing by any fleet

    def ratio(self, name: str) -> Array:
        """The named biomass at each directed rate, as a share of its unfished value."""
        return ratio(self.biomass[name], self.unfished[name])

    def relative_yield(self, name: str, curve: Curve, steepness: float) -> Array:
        """Steady retained yield at each directed rate, for each recruit of the unfished stock.

        Recruitment follows this stock-recruit curve, with the named biomass as its spawners.
        """
        recruitment = curve.equilibrium(self.ratio(name), curve.tau(steepness))
        return self.retained * recruitment


def per_recruit(conditions: Conditions, f: Array, currencies: Mapping[str, Currency]) -> PerRecruit:
    """Retained yield and biomass for each recruit, at equilibrium at each directed rate in `f`.

    Biomass is measured at mating in each of the named `currencies`, and as "vulnerable": what
    the directed fleets would keep.
    """
    population = conditions.population
    measures = {
        name: currency.biomass(population.structure, conditions.rates)
        for name, currency in currencies.items()
    }
    kept = np.asarray(sum(fishing.retained_weight for fishing in conditions.fishing.values()))
    measures[VULNERABLE] = SpawningBiomass((kept,))
    paths = [conditions.steady_year(rate) for rate in f]
    retained_per_f = np.array([_retained_per_f(conditions, path) for path in paths])
    at_mating = np.stack([path.moments[population.mating] for path in paths])
    unfished = conditions.steady_year(None).moments[population.mating]
    return PerRecruit(
        retained=f * retained_per_f,
        biomass={name: measure(at_mating) for name, measure in measures.items()},
        unfished={name: float(measure(unfished)) for name, measure in measures.items()},
    )


def _retained_per_f(conditions: Conditions, path: YearPath) -> Array:
    """The weight that the directed fleets keep in this year, divided by their rate."""
    by_season = []
    for season in conditions.directed_seasons:
        exposed = path.moments[season] * path.mortality[season].exposure
        by_season.append(total(exposed, conditions.fishing[season].retained_weight))
    return np.asarray(sum(by_season))


def maximin(yields: Array) -> tuple[int, Array]:
    """Find the fishing rate that does best under the hypothesis that is worst for it.

    `yields` is (hypothesis, rate), and each counts as a share of its hypothesis's highest yield.
    Returns the position of the first best rate, and the worst share at every rate.
    """
    share_of_peak = ratio(yields, yields.max(axis=1, keepdims=True))
    worst_share = share_of_peak.min(axis=0)
    return int(worst_share.argmax()), worst_share
