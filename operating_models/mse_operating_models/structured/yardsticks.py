"""The projections from which rebuilding times are measured, which no strategy affects."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import mse
from mse import Array
from mse_operating_models.structured.robustness import Event
from mse_operating_models.structured.state import State


class Yardstick(NamedTuple):
    """A projection under a set pattern of fishing, against which strategies are compared."""

    meaning: str
    bycatch: float  # a factor on the rates of the fleets that are not directed
    share_of_f_ofl: float  # the directed rate


YARDSTICKS = {
    "ssb_no_fishing": Yardstick("with no fishing by any fleet", 0.0, 0.0),
    "ssb_bycatch_only": Yardstick("with only the bycatch fleets fishing", 1.0, 0.0),
    "ssb_at_75_percent": Yardstick("with fishing at 75% of F_OFL", 1.0, 0.75),
}


def variables(unit: str) -> list[mse.Variable]:
    """Declare the yardsticks, for a stock whose spawning biomass is in this unit."""
    return [
        mse.Variable(
            name, unit, f"Spawning biomass {one.meaning}, from the first projected year on"
        )
        for name, one in YARDSTICKS.items()
    ]


def project_spawning(
    state: State,
    share_of_f_ofl: float,
    events: Mapping[str, Event],
    years: range,
    streams: mse.Streams,
) -> Array:
    """Fish `state` at a share of each year's F_OFL, and return spawning as (replicate, year)."""
    max_f = state.dynamics.population.stock.max_f
    spawning = []
    for _ in years:
        # F_OFL is slow to find, so it is not asked for when there is no directed fishing.
        f = share_of_f_ofl * state.view.tier3.f_ofl if share_of_f_ofl else np.zeros(len(streams))
        conditions = state.view.conditions
        state = state.after(np.minimum(f, max_f), events, streams)
        spawning.append(conditions.spawning(state.view.last_year()))
    return np.column_stack(spawning)
