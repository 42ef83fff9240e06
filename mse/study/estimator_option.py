"""Giving every strategy one estimator, as `--estimator` does, with no setting lost on the way."""

import copy
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, SettingError
from mse.study.document import Document, merge
from mse.study.schema import Table
from mse.study.strategies import with_ancestors
from mse.study.sweeps import flattened


def use_estimator(document: Document, estimator: Any) -> dict[str, str]:
    """A strategy keeps its settings, inherited ones too, if they are for this very estimator.

    Returns, by strategy, the words for any way in which it does not follow the option.
    """
    before = _table(document.values, "estimator")
    option = Document("--estimator")
    option.apply({"estimator": estimator}, "--estimator", Path())
    document.apply({"estimator": estimator}, "--estimator", Path())
    name = _table(document.values, "estimator").get("name")
    tables = _table(document.values, "strategies")
    wanted, exceptions = {}, {}
    for key, strategy in _inherited(tables).items():
        settings = _table(strategy, "estimator")
        if swept := _swept_estimators(strategy):
            _check_sweep_keeps(key, before, settings, swept, name)
            wanted[key] = tables[key]["estimator"] = merge(before, settings)
            exceptions[key] = "sweeps its estimator, so it keeps those of its sweep"
        elif settings.get("name", before.get("name", name)) == name:
            wanted[key] = settings
            if kept := _conflicts(strategy, _table(option.values, "estimator")):
                exceptions[key] = f"keeps its own {', '.join(kept)}"
        else:
            wanted[key] = {}
            tables[key].pop("estimator", None)
    # Where a strategy's estimator has gone, `like` may now reach past it to other settings.
    for key, strategy in _inherited(tables).items():
        if _table(strategy, "estimator") != wanted[key]:
            strategy.pop("like", None)
            tables[key] = strategy | {"estimator": wanted[key]}
    return exceptions


def _table(parent: Table, key: str) -> Table:
    """What is not a table is passed over here, and refused when the study is checked."""
    found = parent.get(key)
    return found if isinstance(found, dict) else {}


def _inherited(tables: Table) -> dict[str, Table]:
    """Each strategy with all that it has through `like`; none if a `like` is at fault."""
    if not all(isinstance(table, dict) for table in tables.values()):
        return {}
    try:
        return {key: copy.deepcopy(with_ancestors(key, tables)) for key in tables}
    except SettingError:
        return {}


def _swept_estimators(strategy: Table) -> list[Any]:
    """The names of those that its sweep swaps in."""
    sweep = flattened(_table(strategy, "sweep"))
    swept = sweep.get("estimator", sweep.get("estimator.name"))
    if not isinstance(swept, list):
        return []
    names = [item.get("name") if isinstance(item, dict) else item for item in swept]
    return [name for name in names if name is not None]


def _check_sweep_keeps(
    key: str, before: Table, settings: Table, swept: list[Any], name: object
) -> None:
    """A strategy's table can hold the settings of one estimator, but not of two."""
    replaced = before.get("name")
    holds_another = settings.get("name", replaced) != replaced
    if holds_another and len(before) > 1 and replaced in swept and replaced != name:
        raise InputError(
            f"--estimator: the sweep of strategy {key} would lose the study's settings for "
            f"{replaced!r}; leave the option out, or write them in the sweep"
        )


def _conflicts(strategy: Table, option: Table) -> list[str]:
    """The settings given with the option for which the strategy has other values."""
    swept = _table(_table(strategy, "sweep"), "estimator")
    written = flattened(_table(strategy, "estimator")) | flattened(swept)
    return [key for key, value in flattened(option).items() if written.get(key, value) != value]
