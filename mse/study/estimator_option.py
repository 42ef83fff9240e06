"""Gives every strategy one estimator, as `--estimator` does, with no setting lost on the way."""

import copy
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, SettingError
from mse.study.document import Document, merge
from mse.study.schema import Table
from mse.study.strategies import with_ancestors
from mse.study.sweeps import flattened


def use_estimator(document: Document, estimator: Any) -> dict[str, str]:
    """Change a study's document so that its strategies use `estimator`, a name or a table.

    A strategy keeps its settings, inherited ones too, if they are for this very estimator. Returns,
    by strategy, the words for any way in which it does not follow the option.
    """
    old_estimator = _subtable(document.values, "estimator")
    option = _as_table(estimator)
    document.apply({"estimator": estimator}, "--estimator", Path())
    new_name = _subtable(document.values, "estimator").get("name")
    strategy_tables = _subtable(document.values, "strategies")
    wanted: dict[str, Table] = {}  # by strategy: the estimator's settings that it should end with
    exceptions = {}
    for key, strategy in _with_inherited_settings(strategy_tables).items():
        settings = _subtable(strategy, "estimator")
        settings_are_for = settings.get("name", old_estimator.get("name", new_name))
        if swept_names := _swept_estimators(strategy):
            _check_sweep_loses_nothing(key, old_estimator, settings, swept_names, new_name)
            wanted[key] = merge(old_estimator, settings)
            strategy_tables[key]["estimator"] = wanted[key]
            exceptions[key] = "sweeps its estimator, so it keeps those of its sweep"
        elif settings_are_for == new_name:
            wanted[key] = settings
            if kept := _conflicts(strategy, option):
                exceptions[key] = f"keeps its own {', '.join(kept)}"
        else:
            wanted[key] = {}
            strategy_tables[key].pop("estimator", None)
    _stop_wrong_inheritance(strategy_tables, wanted)
    return exceptions


def _as_table(estimator: Any) -> Table:
    """Return an estimator, given by its name or in any other way, as a study's table for it."""
    option = Document("--estimator")
    option.apply({"estimator": estimator}, "--estimator", Path())
    return _subtable(option.values, "estimator")


def _subtable(parent: Table, key: str) -> Table:
    """Return the table at `key`, or an empty one. What is not a table is refused later on."""
    found = parent.get(key)
    return found if isinstance(found, dict) else {}


def _with_inherited_settings(strategy_tables: Table) -> dict[str, Table]:
    """Return a copy of each strategy with all that it has through `like`; none if one is faulty."""
    if not all(isinstance(table, dict) for table in strategy_tables.values()):
        return {}
    try:
        return {key: copy.deepcopy(with_ancestors(key, strategy_tables)) for key in strategy_tables}
    except SettingError:
        return {}


def _stop_wrong_inheritance(strategy_tables: Table, wanted: dict[str, Table]) -> None:
    """Write out in full, with no `like`, each strategy whose estimator is not the `wanted` one.

    Where a strategy's estimator has been taken out, `like` may reach past it to other settings.
    """
    for key, strategy in _with_inherited_settings(strategy_tables).items():
        if _subtable(strategy, "estimator") != wanted[key]:
            strategy.pop("like", None)
            strategy_tables[key] = strategy | {"estimator": wanted[key]}


def _swept_estimators(strategy: Table) -> list[Any]:
    """Return the names of the estimators that a strategy's sweep swaps in."""
    sweep = flattened(_subtable(strategy, "sweep"))
    swept = sweep.get("estimator", sweep.get("estimator.name"))
    if not isinstance(swept, list):
        return []
    names = [item.get("name") if isinstance(item, dict) else item for item in swept]
    return [name for name in names if name is not None]


def _check_sweep_loses_nothing(
    key: str, old_estimator: Table, settings: Table, swept_names: list[Any], new_name: object
) -> None:
    """Refuse the option if a sweep needs the study's settings for the estimator that it replaces.

    Those are moved into the table of the strategy `key`. That holds the settings of one estimator
    only, so there is no room if its own `settings` are for another.
    """
    old_name = old_estimator.get("name")
    had_settings = len(old_estimator) > 1  # more than its name
    sweep_needs_them = had_settings and old_name in swept_names and old_name != new_name
    holds_another = settings.get("name", old_name) != old_name
    if sweep_needs_them and holds_another:
        raise InputError(
            f"--estimator: the sweep of strategy {key} would lose the study's settings for "
            f"{old_name!r}; leave the option out, or write them in the sweep"
        )


def _conflicts(strategy: Table, option: Table) -> list[str]:
    """Return the keys of the option's settings for which the strategy has other values."""
    swept = _subtable(_subtable(strategy, "sweep"), "estimator")
    written = flattened(_subtable(strategy, "estimator")) | flattened(swept)
    return [key for key, value in flattened(option).items() if written.get(key, value) != value]
