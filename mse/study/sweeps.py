"""Varies a strategy's settings, for a sweep or a search.

A point is one choice of values for the varied settings, by dotted key, such as {"rate": 0.1}.
"""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, SupportsFloat

from mse.common.errors import InputError, SettingError
from mse.common.input_limits import MAX_STRATEGIES
from mse.common.mass import to_tonnes
from mse.interfaces.functions import FunctionPlugin
from mse.loop.trial import Strategy
from mse.management.management import Management
from mse.study.document import merge, nested
from mse.study.registry import Registry
from mse.study.schema import Table

_PLUGIN_KEYS = ("rule", "estimator")


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values of nested tables by dotted key: {"a": {"b": 1}} gives {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def points(sweep: Table, place: str = "sweep") -> Iterator[dict[str, Any]]:
    """Yield every combination of a sweep's values; an empty sweep gives one, which is empty.

    `place` is the key of the sweep's table, for errors.
    """
    choices = flattened(sweep)
    for key, values in choices.items():
        if not (isinstance(values, list) and values):
            raise SettingError([place, *key.split(".")], "should be a list of one or more values")
    if math.prod(len(values) for values in choices.values()) > MAX_STRATEGIES:
        raise SettingError([place], f"makes more than the limit of {MAX_STRATEGIES:,} combinations")
    for combination in itertools.product(*choices.values()):
        yield dict(zip(choices, combination, strict=True))


def with_point(strategy: Table, point: Mapping[str, Any], registry: Registry) -> Table:
    """Return a strategy's table with the values of a point set in it."""
    plugin_keys = [key for key in point if key in _PLUGIN_KEYS]
    other_keys = [key for key in point if key not in _PLUGIN_KEYS]
    # A plugin is swapped first, so that its settings are not lost with the one that it replaces.
    for key in [*plugin_keys, *other_keys]:
        value = point[key]
        if key in _PLUGIN_KEYS and isinstance(value, str):
            value = {"name": value}
        change = nested(_full_path(key, strategy, registry), value)
        strategy = merge(strategy, change)
    return strategy


def _full_path(key: str, strategy: Table, registry: Registry) -> list[str]:
    """Return the keys that lead to a varied setting in a strategy's table.

    A key such as "rate" is short for "rule.rate". One that is a setting of the management, such as
    "max_increase", is left as it is, unless the rule has a parameter of that name too.
    """
    path = key.split(".")
    first = path[0]
    if first in _PLUGIN_KEYS:
        return path
    if first in Management.model_fields and first not in _rule_parameters(strategy, registry):
        return path
    return ["rule", *path]


def _rule_parameters(strategy: Table, registry: Registry) -> Collection[str]:
    """Return the names of the parameters of a strategy's rule; none if the rule is unknown."""
    rule = strategy.get("rule")
    if not isinstance(rule, dict) or rule.get("name") not in registry.names("rule"):
        return ()
    return registry.find("rule", rule["name"]).parameters()


def present_value(key: str, table: Table, built: Strategy, registry: Registry) -> float:
    """Return the number that a strategy has for a setting, given or by default; else NaN.

    `table` is the strategy as it is written, and `built` is the same one with its plugins built.
    """
    path = _full_path(key, table, registry)
    value: Any = built if path[0] in _PLUGIN_KEYS else built.management
    for part in path:
        if isinstance(value, FunctionPlugin):
            value = {**value.call.parameters, **value.call.constants}
        value = value.get(part) if isinstance(value, Mapping) else getattr(value, part, None)
    return float(value) if isinstance(value, SupportsFloat) else math.nan


def coordinates(swept: list[Mapping[str, Any]], taken: Collection[str]) -> dict[str, list[Any]]:
    """Return each swept setting's value in each strategy, as coordinates for the results.

    `swept` holds each strategy's point. The values are numbers, with masses in tonnes, or else all
    text. A coordinate's name is its setting's key, changed so that it is not among those `taken`.
    """
    columns: dict[str, list[Any]] = {}
    keys = dict.fromkeys(key for point in swept for key in point)
    for key in keys:
        name = re.sub(r"\W", "_", key)
        while name in taken or name in columns or not name[:1].isalpha():
            name = f"swept_{name}"
        try:
            columns[name] = [to_tonnes(point[key]) if key in point else math.nan for point in swept]
        except InputError:
            columns[name] = [str(point.get(key, "")) for point in swept]
    return columns
