"""Finds the capture rates of a year whose catches are known."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

import mse
from mse import Array
from mse.reference import Conditions, Harvest
from mse_operating_models.structured import records
from mse_operating_models.structured.fished_year import FishedYear

_MOST_ROUNDS = 300
_TOLERANCE = 1e-11  # relative, of each fleet's bycatch
_FIRST_GUESS = 0.01  # of a bycatch fleet's rate
_TOO_MUCH = "the stock cannot give so much, at any rate up to max_f"


class AddedYear(NamedTuple):
    """What a year needs in order to join the stock's history."""

    recruitment: Array  # (1)
    capture_rates: Array  # (1, fleet)


def year_with_catches(
    retained: float,
    bycatch: Mapping[str, float],
    year: int,
    usual: Conditions,
    numbers: Array,
    recruits_at: Callable[[Conditions, Array], Array],
) -> AddedYear:
    """Find the rates at which the fleets take these catches from the year's opening `numbers`.

    The directed fleets land `retained`, and each fleet named in `bycatch` kills that mass. Other
    fleets keep their `usual` rates. `recruits_at` gives the year's recruits at a directed rate.
    """
    population, stock = usual.population, usual.population.stock
    bycatch_fleets = [population.fleets.index(name) for name in bycatch]
    wanted = list(bycatch.values())
    fleet_rates = usual.bycatch + usual.directed_shares
    fleet_rates[bycatch_fleets] = _FIRST_GUESS
    f = np.zeros(1)

    # Fleets compete for the same animals, so the directed and other rates are corrected in turn.
    for _ in range(_MOST_ROUNDS):
        conditions = Conditions(population, usual.rates, fleet_rates)
        harvest = Harvest(conditions, numbers, recruits_at(conditions, f))
        effort = harvest.effort(mse.Advice(tac=retained))
        rate_has_moved = not np.isclose(effort.f, f, rtol=_TOLERANCE, atol=0).all()
        f = effort.f
        recruits, capture_rates = recruits_at(conditions, f), conditions.capture_rates(f)
        fished = FishedYear(usual.rates, conditions.year(numbers, f, recruits), capture_rates, year)
        record = records.of_year(population, fished)
        killed = [records.killed_by(population, record, name).item() for name in bycatch]
        is_missed = ~np.isclose(killed, wanted, rtol=_TOLERANCE, atol=0)
        recruits_may_move = rate_has_moved and stock.recruits_follow_own_fishing
        if not (is_missed.any() or recruits_may_move):
            break
        corrected = fleet_rates[bycatch_fleets] * mse.ratio(wanted, killed)
        fleet_rates[bycatch_fleets] = np.minimum(corrected, stock.max_f)

    if is_missed.any():
        first_missed = list(bycatch)[is_missed.argmax()]
        raise mse.SettingError(["bycatch", first_missed], _TOO_MUCH)
    if effort.stopped_at_max_f.any():
        raise mse.SettingError(["retained_catch"], _TOO_MUCH)
    return AddedYear(recruits, capture_rates)
