"""Reads a study's scenarios: those that it names, and those that it crosses from factors."""

import itertools
import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

from mse.common.errors import InputError, SettingError, unknown
from mse.common.input_limits import MAX_SCENARIOS
from mse.performance.comparison import ACROSS
from mse.study.document import Document, Keys, merge
from mse.study.schema import ScenarioTable, StudyTable

BASE = "base"  # the scenario that leaves [model] as it is


class Scenario(NamedTuple):
    """A scenario's settings, with the keys under which its changes to the model were written."""

    table: ScenarioTable
    places: tuple[Keys, ...]


def read_scenarios(document: Document, study: StudyTable) -> dict[str, Scenario]:
    """Return every scenario that the study defines, by name. The base is always among them."""
    if ACROSS in study.scenarios:
        with document.at("scenarios", ACROSS):
            raise InputError("tables use this name for all the scenarios together; choose another")
    scenarios = {BASE: Scenario(ScenarioTable(), places=())}
    for name, table in study.scenarios.items():
        scenarios[name] = Scenario(table, places=(("scenarios", name, "model"),))
    with document.at("factors"):
        for levels in _combinations_of_levels(study):
            name = " ".join(f"{factor}={level}" for factor, level in levels.items())
            if name in scenarios:
                raise InputError(f"two scenarios would be called {name!r}")
            scenarios[name] = _crossed_scenario(study, levels)
    return scenarios


def scenarios_to_run(
    document: Document, study: StudyTable, defined: Mapping[str, Scenario]
) -> list[str]:
    """Return the names in `only_scenarios`, or else those of all the `defined` scenarios.

    Factors take the place of the base scenario, unless the study names it in `scenarios`.
    """
    if study.only_scenarios:
        with document.at("only_scenarios"):
            for name in study.only_scenarios:
                if name not in defined:
                    raise InputError(unknown("scenario", name, defined))
        return list(dict.fromkeys(study.only_scenarios))
    if study.factors and BASE not in study.scenarios:
        return [name for name in defined if name != BASE]
    return list(defined)


def _combinations_of_levels(study: StudyTable) -> list[dict[str, str]]:
    """Return each way to take one level of every factor, as the levels' names by factor."""
    if not study.factors:
        return []
    if math.prod(len(levels) for levels in study.factors.values()) > MAX_SCENARIOS:
        raise SettingError([], f"they make more than the limit of {MAX_SCENARIOS:,} scenarios")
    combinations = itertools.product(*study.factors.values())
    return [dict(zip(study.factors, levels, strict=True)) for levels in combinations]


def _crossed_scenario(study: StudyTable, levels: Mapping[str, str]) -> Scenario:
    """Return the scenario that has all the changes of these levels, whose names are by factor.

    Their weights multiply, and it is a reference scenario only if every level is.
    """
    tables = [study.factors[factor][level] for factor, level in levels.items()]
    is_reference = all(table.role == "reference" for table in tables)
    label = None
    if any(table.label for table in tables):
        named = zip(tables, levels.values(), strict=True)
        label = ", ".join(table.label or level for table, level in named)
    crossed = ScenarioTable.model_construct(
        label=label,
        description=" ".join(table.description for table in tables if table.description),
        model=reduce(merge, (table.model for table in tables)),
        weight=math.prod(table.weight for table in tables),
        role="reference" if is_reference else "robustness",
        known=any(table.known for table in tables),
    )
    places = tuple(("factors", factor, level, "model") for factor, level in levels.items())
    return Scenario(crossed, places)
