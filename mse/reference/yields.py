"""Yield and biomass at equilibrium for each recruit, and the rates that they lead to."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, ratio
from mse.population.currency import Currency
from mse.population.stock_recruit import Curve
from mse.population.structure import total
from mse.reference.conditions import Conditions

VULNERABLE = "vulnerable"


class PerRecruit(NamedTuple):
    """Grams for each recruit of either sex, by directed rate. The bycatch fleets fish on."""

    retained: Array
    biomass: dict[str, Array]  # at mating: each currency, and what the directed fleets would keep
    unfished: dict[str, float]  # the same with no fishing by any fleet

    def ratio(self, name: str) -> Array:
        return ratio(self.biomass[name], self.unfished[name])

    def relative_yield(self, name: str, curve: Curve, steepness: float) -> Array:
        """For each unfished recruit, if this currency drives recruitment."""
        return self.retained * curve.equilibrium(self.ratio(name), curve.tau(steepness))


def per_recruit(conditions: Conditions, f: Array, currencies: Mapping[str, Currency]) -> PerRecruit:
    population, fishing = conditions.population, conditions.fishing
    measures = {
        name: currency.biomass(population.structure, conditions.rates)
        for name, currency in currencies.items()
    }
    kept = np.asarray(sum(own.retained_weight for own in fishing.values()))
    measures[VULNERABLE] = lambda numbers: total(numbers, kept)
    paths = [conditions.steady_year(rate) for rate in f]
    retained = [
        sum(
            total(path.moments[at] * path.mortality[at].exposure, fishing[at].retained_weight)
            for at in conditions.directed_seasons
        )
        for path in paths
    ]
    at_mating = np.stack([path.moments[population.mating] for path in paths])
    unfished = conditions.steady_year(None).moments[population.mating]
    return PerRecruit(
        f * np.array(retained),
        {name: measure(at_mating) for name, measure in measures.items()},
        {name: float(measure(unfished)) for name, measure in measures.items()},
    )


def maximin(yields: Array) -> tuple[int, Array]:
    """From (hypothesis, rate): the first rate whose worst share of a curve's own peak is highest.

    Returns its position, and that worst share at every rate.
    """
    worst = ratio(yields, yields.max(axis=1, keepdims=True)).min(axis=0)
    return int(worst.argmax()), worst
