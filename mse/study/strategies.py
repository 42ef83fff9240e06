"""Turns a study's strategy tables into the strategies to run, by `like`, `sweep` and `only`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from mse.common.errors import InputError, SettingError, unknown
from mse.common.input_limits import MAX_STRATEGIES
from mse.interfaces.rules import HarvestControlRule
from mse.management.management import Management
from mse.study.document import Document, merge
from mse.study.registry import Registry
from mse.study.schema import ForReaders, StrategyTable, StudyTable, Table
from mse.study.sweeps import points, with_point


@dataclass(frozen=True)
class WrittenStrategy:
    """A strategy as the study writes it. Its rule is built, but its estimator is still a table."""

    key: str  # its table's key under [strategies], which all the strategies of a sweep share
    rule: HarvestControlRule
    estimator: Table
    management: Management
    swept: dict[str, Any]  # its value of each setting that the table sweeps, by dotted key
    label: str | None
    description: str


def read_strategies(
    document: Document, study: StudyTable, registry: Registry
) -> dict[str, WrittenStrategy]:
    """Return the strategies that are to run, by name. A sweep gives one for each of its points.

    Every strategy is checked, so that a slip cannot hide in one that `only` leaves out today.
    """
    with document.at("management"):
        Management.configure(study.management)
    strategies: dict[str, WrittenStrategy] = {}
    for key in study.strategies:
        with document.at("strategies", key, otherwise=(("management",),)):
            table = merge(study.management, with_ancestors(key, study.strategies))
            sweep_points = list(points(StrategyTable.configure(table).sweep))
            names = [_strategy_name(key, point) for point in sweep_points]
            _check_new_names(names, strategies)
        for name, point in zip(names, sweep_points, strict=True):
            strategies[name] = _read_strategy(document, study, registry, key, table, point)
    with document.at("strategies"):
        if not strategies and study.refpoints is not None:
            raise InputError("the study has none; for its reference points, use `mse refpoints`")
        if not strategies:
            raise InputError("the study has none; add a table such as [strategies.mine]")
    with document.at("baseline"):
        if study.baseline is not None and study.baseline not in strategies:
            raise InputError(unknown("strategy", study.baseline, strategies))
    with document.at("only"):
        return _chosen(strategies, study.only) if study.only else strategies


def with_ancestors(name: str, tables: dict[str, Table], what: str = "strategy") -> Table:
    """Return the table called `name`, laid over all those that it inherits through `like`.

    `what` is the word for one of the `tables`, in errors.
    """
    lineage = [name]  # the table, then its parent, and so on
    while (parent := tables[lineage[-1]].get("like")) is not None:
        if not isinstance(parent, str) or parent not in tables:
            raise SettingError(["like"], unknown(what, parent, tables))
        if parent in lineage:
            cycle = " -> ".join([*lineage, parent])
            raise SettingError(["like"], f"goes round in a cycle: {cycle}")
        lineage.append(parent)
    table: Table = {}
    for ancestor in reversed(lineage):
        # A parent's words for readers would be untrue of a table that changes it.
        inherited = {
            key: value for key, value in table.items() if key not in ForReaders.model_fields
        }
        table = merge(inherited, tables[ancestor])
    return table


def _strategy_name(key: str, point: Mapping[str, Any]) -> str:
    """Return a table's key with any swept values after it, as "flat[rate=0.1]"."""
    label = " ".join(f"{setting}={value}" for setting, value in point.items())
    return f"{key}[{label}]" if point else key


def _check_new_names(names: list[str], earlier_names: Collection[str]) -> None:
    """Refuse more strategies if they would be too many, or if two would have one name."""
    all_names = [*earlier_names, *names]
    if len(all_names) > MAX_STRATEGIES:
        raise InputError(f"the study has more than the limit of {MAX_STRATEGIES:,} strategies")
    if len(set(all_names)) < len(all_names):
        raise InputError("two strategies get one name; is a swept value given twice?")


def _read_strategy(
    document: Document,
    study: StudyTable,
    registry: Registry,
    key: str,
    table: Table,
    point: dict[str, Any],
) -> WrittenStrategy:
    """Check the `table` of the strategy `key` with the swept values `point`, and build its rules.

    A fault is reported where it was written: in the strategy, its sweep or [management].
    """
    place = ("strategies", key)
    sweep_place = (*place, "sweep")
    with document.at(*place, otherwise=(sweep_place,)):
        checked = StrategyTable.configure(with_point(table, point, registry))
    with document.at(*place, "rule", otherwise=(sweep_place, (*sweep_place, "rule"))):
        rule = registry.build("rule", checked.rule)
    settings = {setting: getattr(checked, setting) for setting in Management.model_fields}
    if plan := checked.rebuilding:
        rule_keys = ("rebuilding", "rule")
        other_places = ((*sweep_place, *rule_keys), ("management", *rule_keys))
        with document.at(*place, *rule_keys, otherwise=other_places):
            rebuilding_rule = registry.build("rule", plan.rule)
        settings["rebuilding"] = plan.model_copy(update={"rule": rebuilding_rule})
    management = Management.model_construct(**settings)
    estimator = merge(study.estimator, checked.estimator)
    label = checked.label
    if label and point:
        swept = ", ".join(
            f"{setting.replace('_', ' ')} {value}" for setting, value in point.items()
        )
        label = f"{label}: {swept}"
    return WrittenStrategy(key, rule, estimator, management, point, label, checked.description)


def _chosen(strategies: dict[str, WrittenStrategy], only: list[str]) -> dict[str, WrittenStrategy]:
    """Return the strategies that `only` names, in its order. A sweep's key stands for all of it."""
    chosen: dict[str, WrittenStrategy] = {}
    for wanted in only:
        found = {
            name: strategy
            for name, strategy in strategies.items()
            if wanted in (name, strategy.key)
        }
        if not found:
            keys = {strategy.key for strategy in strategies.values()}
            raise InputError(unknown("strategy", wanted, keys))
        chosen |= found
    return chosen
