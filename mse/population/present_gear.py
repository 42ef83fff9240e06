"""The value that each setting of `gear` has for a stock, whether or not a strategy gives it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mse.population.curves import ConstantShare
from mse.population.description import Stock
from mse.population.gear_change import FleetChange, GearChange
from mse.population.values import Values


def present_gear(stock: Stock, keys: Sequence[str]) -> float:
    """The number in force for the setting at `keys` under `gear`, such as ["legal_size"].

    It is the strategy's value if it gives one, and otherwise the stock's. It is NaN if the setting
    is not a single number.
    """
    gear = stock.gear or GearChange()
    year = gear.from_year or stock.start_year()
    fleets = {}
    for name, fleet in stock.fleets.items():
        change = gear.fleets.get(name, FleetChange())
        handling = change.handling_mortality or fleet.handling_mortality
        fleets[name] = dict(change) | {"handling_mortality": handling}
    in_force = {
        "from_year": year,
        "legal_size": gear.legal_size or stock.reference.legal_size,
        "bycatch": gear.bycatch,
        "fleets": fleets,
    }
    value: Any = in_force
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else getattr(value, key, None)
    if isinstance(value, ConstantShare):
        value = value.value
    if isinstance(value, Values):
        value = value.in_year(year, before=value.values[0])
    return float(value) if isinstance(value, int | float) else math.nan
