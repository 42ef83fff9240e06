"""Finds plugins by name: installed ones, those in a study's files, and objects passed in."""

import difflib
import functools
import importlib.metadata
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces.functions import PluginFunction
from mse.interfaces.plugins import Kind, Plugin
from mse.loop.failures import PLUGIN_ERRORS, explain, place_of

Definition = PluginFunction | type[Plugin]

ENTRY_POINT_GROUPS: dict[Kind, str] = {
    "rule": "mse.hcrs",
    "estimator": "mse.estimators",
    "operating model": "mse.operating_models",
    "quantity": "mse.quantities",
    "metric": "mse.metrics",
}

# The built-ins that the first release lacked. Users may have had plugins of these names already,
# so theirs win.
LATER_BUILT_INS: set[tuple[Kind, str]] = {
    ("estimator", "external"),
    ("estimator", "none"),
    ("estimator", "production"),
    ("metric", "mean_revenue"),
    ("metric", "discounted_revenue"),
    ("metric", "mean_cpue"),
    ("metric", "mean_effort"),
    ("metric", "discounted_profit"),
    ("metric", "mohns_rho"),
    ("metric", "p_kobe_green"),
    ("metric", "p_kobe_orange"),
    ("metric", "p_kobe_yellow"),
    ("metric", "p_kobe_red"),
    ("metric", "lowest_biomass"),
    ("metric", "biomass_percentile"),
    ("quantity", "abc_retained"),
    ("quantity", "ofl_at_fmsy"),
    ("quantity", "fbar"),
    ("quantity", "msy"),
    ("quantity", "ssb_at_msy"),
    ("quantity", "f_at_msy"),
    ("quantity", "dynamic_b0"),
    ("rule", "ramp_on_numbers"),
    ("rule", "bristol_bay_state"),
    ("rule", "golden_east_state"),
    ("rule", "golden_west_state"),
    ("rule", "st_matthew_state"),
    ("rule", "tanner_state"),
    ("rule", "rfb"),
    ("rule", "ices_msy"),
    ("rule", "p_star_forty_ten"),
}
_OUR_PACKAGE = "fishery-mse"


def is_definition(candidate: object) -> TypeGuard[Definition]:
    """Whether something defines a plugin: a decorated function, or a class of some kind."""
    if inspect.isclass(candidate):
        return issubclass(candidate, Plugin) and hasattr(candidate, "kind")
    return isinstance(candidate, PluginFunction)


def source_of(definition: Definition) -> Any:
    """The function or class that the plugin's author wrote."""
    return definition.function if isinstance(definition, PluginFunction) else definition


@dataclass(frozen=True)
class _Entry:
    """A plugin, or an installed package's pointer to one. `origin` places it in messages."""

    origin: str
    target: Definition | importlib.metadata.EntryPoint
    gives_way: bool = False  # to any other plugin of its name

    def load(self, kind: Kind) -> Definition:
        """Return the plugin. One in a package is imported now, and must be of this `kind`."""
        # Not a test for EntryPoint: where its backport is installed, that class is another.
        if isinstance(self.target, PluginFunction | type):
            return self.target
        try:
            loaded: Definition = self.target.load()
        except PLUGIN_ERRORS as error:
            raise InputError(f"{self.origin} cannot be loaded: {explain(error)}") from None
        if not is_definition(loaded) or loaded.kind != kind:
            raise InputError(f"{self.origin} is registered as a {kind}, but is not one")
        return loaded


class _Installed(NamedTuple):
    kind: Kind
    point: importlib.metadata.EntryPoint
    origin: str  # what messages call it


@functools.cache
def _installed() -> list[_Installed]:
    """Return the entry point of each plugin that an installed package offers."""
    points = importlib.metadata.entry_points()
    return [
        _Installed(kind, point, f"the package {_package(point)} ({point.value})")
        for kind, group in ENTRY_POINT_GROUPS.items()
        for point in points.select(group=group)
    ]


@functools.cache
def installed_packages() -> set[str]:
    """Return the packages that offer plugins, editable installs included."""
    return {plugin.point.module.partition(".")[0] for plugin in _installed()}


def _package(point: importlib.metadata.EntryPoint) -> str:
    """Return the name under which an entry point's package was installed, or else its module."""
    return _name_of(point.dist) if point.dist else point.module


@functools.cache
def _name_of(distribution: importlib.metadata.Distribution) -> str:
    """Return a distribution's name. That parses all its metadata, so it is done once for each."""
    return distribution.name


class Registry:
    """The plugins that one study can name. Nothing is registered globally."""

    def __init__(self, definitions: Iterable[Definition] = ()) -> None:
        self._entries: dict[Kind, dict[str, list[_Entry]]] = {
            kind: {} for kind in ENTRY_POINT_GROUPS
        }
        for plugin in _installed():
            known = self._entries[plugin.kind].setdefault(plugin.point.name, [])
            is_later = (plugin.kind, plugin.point.name) in LATER_BUILT_INS
            gives_way = is_later and _package(plugin.point) == _OUR_PACKAGE
            known.append(_Entry(plugin.origin, plugin.point, gives_way))
        for definition in definitions:
            if not is_definition(definition):
                raise InputError(
                    f"{definition!r} is not a plugin; decorate it with @mse.rule, @mse.quantity "
                    "or @mse.metric, or pass a subclass of one of the abstract classes"
                )
            known = self._entries[definition.kind].setdefault(definition.name, [])
            if not any(entry.load(definition.kind) is definition for entry in known):
                known.append(_Entry(place_of(source_of(definition)), definition))
                self.find(definition.kind, definition.name)  # refuses a name that is taken

    def names(self, kind: Kind) -> list[str]:
        return sorted(self._entries[kind])

    def find(self, kind: Kind, name: str) -> Definition:
        """Return the plugin of this kind and name. It is an error to have none, or several."""
        entries = self._entries[kind].get(name)
        if not entries:
            raise InputError(unknown(kind, name, self._entries[kind]))
        entries = [entry for entry in entries if not entry.gives_way] or entries
        if len(entries) > 1:
            raise InputError(
                f"two plugins are the {kind} {name!r}: one in {entries[0].origin}, and one in "
                f"{entries[1].origin}; rename one"
            )
        return entries[0].load(kind)

    def build(self, kind: Kind, table: Mapping[str, Any]) -> Any:
        """Build the plugin that a study's table names, with the other keys as its settings."""
        name = table.get("name")
        if not isinstance(name, str):
            misspelt = difflib.get_close_matches("name", table.keys() - {"name"}, n=1, cutoff=0.7)
            if misspelt:
                raise SettingError(misspelt, unknown("key", misspelt[0], ["name"]))
            raise SettingError([], f"needs the name of the {kind}")
        try:
            definition = self.find(kind, name)
        except InputError as error:
            raise SettingError(["name"], str(error)) from None
        if inspect.isclass(definition) and inspect.isabstract(definition):
            missing = ", ".join(sorted(definition.__abstractmethods__))
            raise SettingError(["name"], f"the {kind} {name!r} does not define {missing}")
        try:
            return definition.configure({key: table[key] for key in table if key != "name"})
        except InputError:
            raise
        except PLUGIN_ERRORS as error:
            raise SettingError([], f"the {kind} {name!r} raised {explain(error)}") from None
