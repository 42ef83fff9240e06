"""The unit in which each of a stock's settings reads a table's column.

Many settings share a curve or a type, so the unit follows from their keys.
"""

import re
from collections.abc import Mapping
from typing import Any

from mse.population.values import InUnit
from mse.tables.conversion import AS_THE_CLASSES, MILLIONS, PER_YEAR

# The end of a key that names a group, such as `.male` or `.male.values`.
_GROUP = r"\.\w+(\.values?)?"
# Units, by the pattern that a setting's dotted key matches.
_UNITS = {
    rf"(initial_numbers|initial_old_shells|today\.numbers|today\.old_shells){_GROUP}": MILLIONS,
    r"recruitment\.history|initial_recruitment|initial_total|recent\.recruitment": MILLIONS,
    rf"natural_mortality{_GROUP}": PER_YEAR,
    r".*\.(midpoint|width|gap|full_size|kink|intercept|small_after|large_after)": AS_THE_CLASSES,
}


def with_units(stock: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a study's table of a stock, in which settings that have a unit are `InUnit`."""
    units = dict(_UNITS)
    data = stock.get("data")
    if isinstance(data, Mapping):
        for name, series in data.items():
            if isinstance(series, Mapping) and series.get("measure") == "numbers":
                escaped_name = re.escape(str(name))
                units[rf"(recent\.)?data\.{escaped_name}(\.observed)?"] = MILLIONS
    return {key: _marked_with_units(part, str(key), units) for key, part in stock.items()}


def _marked_with_units(given: object, key: str, units: Mapping[str, str]) -> object:
    """The setting at a dotted `key`, with each file or table by year in it marked by its unit.

    `units` maps patterns of keys to units. What matches no pattern stays unmarked.
    """
    if not isinstance(given, Mapping):
        return given
    is_by_year = all(str(name)[:1].isdigit() for name in given)
    if "file" in given or is_by_year:
        for pattern, unit in units.items():
            if re.fullmatch(pattern, key):
                return InUnit(given, unit)
    return {name: _marked_with_units(part, f"{key}.{name}", units) for name, part in given.items()}
