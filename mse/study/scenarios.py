"""A study's scenarios: those that it names, and those that it crosses from factors."""

import itertools
import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from mse.common.errors import InputError, SettingError, unknown
from mse.common.input_limits import MAX_SCENARIOS
from mse.performance.comparison import ACROSS
from mse.study.document import Document, Keys, merge
from mse.study.schema import ScenarioTable, StudyTable

BASE = "base"


class Scenario(NamedTuple):
    table: ScenarioTable
    places: tuple[Keys, ...]  # where its changes were written


def _crossed(study: StudyTable) -> Iterator[tuple[str, Scenario]]:
    if math.prod(map(len, study.factors.values())) > MAX_SCENARIOS:
        raise SettingError([], f"they make more than the limit of {MAX_SCENARIOS:,} scenarios")
    for levels in itertools.product(*study.factors.values()) if study.factors else ():
        pairs = list(zip(study.factors, levels, strict=True))
        tables = [study.factors[factor][level] for factor, level in pairs]
        table = ScenarioTable(
            model=reduce(merge, (own.model for own in tables)),
            weight=math.prod(own.weight for own in tables),
            role="reference" if all(own.role == "reference" for own in tables) else "robustness",
            known=any(own.known for own in tables),
        )
        places = tuple(("factors", *pair, "model") for pair in pairs)
        yield " ".join(map("=".join, pairs)), Scenario(table, places)


def read_scenarios(document: Document, study: StudyTable) -> tuple[dict[str, Scenario], list[str]]:
    """All that are defined, and the names of those to run. Factors take the place of the base."""
    defined = {BASE: Scenario(ScenarioTable(), ())} | {
        name: Scenario(own, (("scenarios", name, "model"),))
        for name, own in study.scenarios.items()
    }
    if ACROSS in study.scenarios:
        with document.at("scenarios", ACROSS):
            raise InputError("tables use this name for all the scenarios together; choose another")
    with document.at("factors"):
        for name, scenario in _crossed(study):
            if name in defined:
                raise InputError(f"two scenarios would be called {name!r}")
            defined[name] = scenario
    usual = list(defined)[bool(study.factors) and BASE not in study.scenarios :]
    names = list(dict.fromkeys(study.only_scenarios or usual))
    with document.at("only_scenarios"):
        if missing := [name for name in names if name not in defined]:
            raise InputError(unknown("scenario", missing[0], defined))
    return defined, names
