"""The capture rates of a year whose catches are known."""

from collections.abc import Callable, Mapping

import numpy as np

import mse
from mse import Array
from mse.reference import Conditions, Harvest
from mse_operating_models.structured import records

_ROUNDS, _CLOSE, _FIRST_RATE = 300, 1e-11, 0.01


def year_with(
    retained: float,
    bycatch: Mapping[str, float],
    usual: Conditions,
    numbers: Array,
    recruits_at: Callable[[Conditions, Array], Array],
) -> Array:
    """Recruitment, then each fleet's rate. Fleets with no dead `bycatch` keep their usual one."""
    population, rates, stock = usual.population, usual.rates, usual.population.stock
    fleets, wanted = [population.fleets.index(name) for name in bycatch], [*bycatch.values()]
    fleet_rates, f = usual.bycatch + usual.directed_shares, np.zeros(1)
    fleet_rates[fleets] = _FIRST_RATE
    # Fleets compete for the same animals, so their rates are corrected in turn.
    for _ in range(_ROUNDS):
        conditions = Conditions(population, rates, fleet_rates)
        harvest = Harvest(conditions, numbers, recruits_at(conditions, f))
        f, _, too_much = harvest.effort(mse.Advice(tac=retained))
        recruits, capture_rates = recruits_at(conditions, f), conditions.capture_rates(f)
        path = conditions.year(numbers, f, recruits)
        record = records.of_year(population, rates, path, capture_rates)
        dead = [
            sum(record[f"dead_discards_{name}_{sex}"].item() for sex in stock.sexes)
            for name in bycatch
        ]
        missed = ~np.isclose(dead, wanted, rtol=_CLOSE, atol=0)
        if not missed.any():
            break
        fleet_rates[fleets] = np.minimum(fleet_rates[fleets] * mse.ratio(wanted, dead), stock.max_f)
    if missed.any() or too_much.any():
        keys = ("bycatch", list(bycatch)[missed.argmax()]) if missed.any() else ("retained_catch",)
        raise mse.SettingError(keys, "the stock cannot give so much, at any rate up to max_f")
    return np.append(recruits, capture_rates)
