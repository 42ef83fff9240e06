"""From a study's strategy tables to the strategies that run: `like`, `sweep` and `only`."""

from dataclasses import dataclass
from typing import Any

from mse.common.errors import InputError, SettingError, unknown
from mse.common.input_limits import MAX_STRATEGIES
from mse.interfaces.rules import HarvestControlRule
from mse.management.management import Management
from mse.study.document import Document, merge
from mse.study.registry import Registry
from mse.study.schema import StrategyTable, StudyTable, Table
from mse.study.sweeps import points, with_point


@dataclass(frozen=True)
class WrittenStrategy:
    """A strategy with its rule built. Its estimator is built only if it is to be run."""

    key: str  # the table that it came from
    rule: HarvestControlRule
    estimator: Table
    management: Management
    swept: dict[str, Any]


def with_ancestors(name: str, tables: dict[str, Table], what: str = "strategy") -> Table:
    line = [name]
    while (parent := tables[line[-1]].get("like")) is not None:
        if not isinstance(parent, str) or parent not in tables:
            raise SettingError(["like"], unknown(what, parent, tables))
        if parent in line:
            raise SettingError(["like"], f"goes round in a cycle: {' -> '.join([*line, parent])}")
        line.append(parent)
    table: Table = {}
    for ancestor in reversed(line):
        table = merge(table, tables[ancestor])
    return table


def _name(key: str, point: dict[str, Any]) -> str:
    label = " ".join(f"{setting}={value}" for setting, value in point.items())
    return f"{key}[{label}]" if point else key


def read_strategies(
    document: Document, study: StudyTable, registry: Registry
) -> dict[str, WrittenStrategy]:
    """Every strategy is checked, so that a slip cannot hide in one that is left out today."""
    with document.at("management"):
        Management.configure(study.management)
    strategies: dict[str, WrittenStrategy] = {}
    for key in study.strategies:
        with document.at("strategies", key, otherwise=(("management",),)):
            written = merge(study.management, with_ancestors(key, study.strategies))
            swept = list(points(StrategyTable.configure(written).sweep))
            names = [_name(key, point) for point in swept]
            if len(strategies) + len(names) > MAX_STRATEGIES:
                raise InputError(
                    f"the study has more than the limit of {MAX_STRATEGIES:,} strategies"
                )
            if len({*strategies, *names}) < len(strategies) + len(names):
                raise InputError("two strategies get one name; is a swept value given twice?")
        sweep = ("strategies", key, "sweep")
        for name, point in zip(names, swept, strict=True):
            with document.at("strategies", key, otherwise=(sweep,)):
                table = StrategyTable.configure(with_point(written, point, registry))
            with document.at("strategies", key, "rule", otherwise=(sweep, (*sweep, "rule"))):
                rule = registry.build("rule", table.rule)
            settings = {name: getattr(table, name) for name in Management.model_fields}
            if plan := table.rebuilding:
                places = [
                    (*own, "rebuilding", "rule") for own in (sweep[:2], sweep, ["management"])
                ]
                with document.at(*places[0], otherwise=tuple(places[1:])):
                    built = registry.build("rule", plan.rule)
                settings["rebuilding"] = plan.model_copy(update={"rule": built})
            management = Management.model_construct(**settings)
            estimator = merge(study.estimator, table.estimator)
            strategies[name] = WrittenStrategy(key, rule, estimator, management, point)
    with document.at("strategies"):
        if not strategies and study.refpoints is not None:
            raise InputError("the study has none; for its reference points, use `mse refpoints`")
        if not strategies:
            raise InputError("the study has none; add a table such as [strategies.mine]")
    with document.at("baseline"):
        if study.baseline not in (None, *strategies):
            raise InputError(unknown("strategy", study.baseline, strategies))
    with document.at("only"):
        return _chosen(strategies, study.only) if study.only else strategies


def _chosen(strategies: dict[str, WrittenStrategy], only: list[str]) -> dict[str, WrittenStrategy]:
    chosen: dict[str, WrittenStrategy] = {}
    for wanted in only:
        found = {name: own for name, own in strategies.items() if wanted in (name, own.key)}
        if not found:
            raise InputError(unknown("strategy", wanted, {own.key for own in strategies.values()}))
        chosen |= found
    return chosen
