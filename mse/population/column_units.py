"""The unit in which each of a stock's settings reads a table's column.

Many settings share a curve or a type, so the unit follows from their keys.
"""

import re
from collections.abc import Mapping
from typing import Any

from mse.population.values import InUnit
from mse.tables.conversion import AS_THE_CLASSES, MILLIONS, PER_YEAR

_GROUP = r"\.\w+(\.values?)?"
_UNITS = {
    rf"(initial_numbers|initial_old_shells|today\.numbers|today\.old_shells){_GROUP}": MILLIONS,
    r"recruitment\.history|initial_recruitment|recent\.recruitment": MILLIONS,
    rf"natural_mortality{_GROUP}": PER_YEAR,
    r".*\.(midpoint|width|gap|full_size|kink|intercept|small_after|large_after)": AS_THE_CLASSES,
}


def with_units(stock: Mapping[str, Any]) -> dict[str, Any]:
    """A stock as a study writes it, with its settings marked by their units."""
    units = dict(_UNITS)
    data = stock.get("data")
    for name, series in data.items() if isinstance(data, Mapping) else ():
        if isinstance(series, Mapping) and series.get("measure") == "numbers":
            key = re.escape(str(name))
            units[rf"(recent\.)?data\.{key}(\.observed)?"] = MILLIONS
    return {key: _marked(part, str(key), units) for key, part in stock.items()}


def _marked(given: object, key: str, units: Mapping[str, str]) -> object:
    if not isinstance(given, Mapping):
        return given
    if "file" in given or all(str(name)[:1].isdigit() for name in given):
        for pattern, unit in units.items():
            if re.fullmatch(pattern, key):
                return InUnit(given, unit)
    return {name: _marked(part, f"{key}.{name}", units) for name, part in given.items()}
