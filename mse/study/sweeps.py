"""The settings of a strategy that a sweep, or a search, varies."""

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

_PLUGINS = ("rule", "estimator")


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted key."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
    return flat


def points(sweep: Table, place: str = "sweep") -> Iterator[dict[str, Any]]:
    """Every combination of the swept values; with no sweep, one that is empty."""
    lists = flattened(sweep)
    for key, values in lists.items():
        if not (isinstance(values, list) and values):
            raise SettingError([place, *key.split(".")], "should be a list of one or more values")
    if math.prod(map(len, lists.values())) > MAX_STRATEGIES:
        raise SettingError([place], f"makes more than the limit of {MAX_STRATEGIES:,} combinations")
    for values in itertools.product(*lists.values()):
        yield dict(zip(lists, values, strict=True))


def with_point(strategy: Table, point: Mapping[str, Any], registry: Registry) -> Table:
    # A plugin is swapped first, so that its settings are not lost with the one that it replaces.
    for key, value in sorted(point.items(), key=lambda item: item[0] not in _PLUGINS):
        change = {"name": value} if key in _PLUGINS and isinstance(value, str) else value
        strategy = merge(strategy, nested(_path(key, strategy, registry), change))
    return strategy


def _path(key: str, strategy: Table, registry: Registry) -> list[str]:
    """A plain key is the rule's parameter if it has one of that name, or else the strategy's."""
    path = key.split(".")
    if path[0] not in _PLUGINS and (
        path[0] not in Management.model_fields or path[0] in _parameters(strategy, registry)
    ):
        return ["rule", *path]
    return path


def present_value(key: str, table: Table, built: Strategy, registry: Registry) -> float:
    """The number that a strategy has for a setting, given or by default; NaN if it has none."""
    path = _path(key, table, registry)
    value: Any = built if path[0] in _PLUGINS else built.management
    for part in path:
        if isinstance(value, FunctionPlugin):
            value = {**value.call.parameters, **value.call.constants}
        value = value.get(part) if isinstance(value, Mapping) else getattr(value, part, None)
    return float(value) if isinstance(value, SupportsFloat) else math.nan


def _parameters(strategy: Table, registry: Registry) -> Collection[str]:
    name = strategy["rule"].get("name") if isinstance(strategy.get("rule"), dict) else None
    return registry.find("rule", name).parameters() if name in registry.names("rule") else ()


def coordinates(swept: list[Mapping[str, Any]], taken: Collection[str]) -> dict[str, list[Any]]:
    """For each swept key, its value in each strategy: numbers (masses in tonnes), or else text."""
    columns: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for point in swept for key in point):
        name = re.sub(r"\W", "_", key)
        while name in taken or name in columns or not name[:1].isalpha():
            name = f"swept_{name}"
        try:
            columns[name] = [to_tonnes(point[key]) if key in point else math.nan for point in swept]
        except InputError:
            columns[name] = [str(point.get(key, "")) for point in swept]
    return columns
