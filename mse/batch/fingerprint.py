"""What decides a run's stored numbers, in a form that names what has changed."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mse.batch.code_digest import code_digest, digest_of
from mse.bounds import MAX_TABLE_BYTES
from mse.files import read_bytes
from mse.functions import FunctionPlugin
from mse.plugins import Plugin
from mse.study.study import Study
from mse.tables import Table
from mse.version import own_version

Facts = dict[str, str]
_LONGEST_VALUE = 40


def _facts(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Plugin):
        yield key, repr(value.plugin_name())
        yield f"the code of {value.kind} {value.plugin_name()!r}", code_digest(value.plugin_code())
    if isinstance(value, FunctionPlugin):
        call = value.call
        options = {
            name: repr(item)
            for name, item in value
            if name != "call" and not isinstance(item, type)
        }
        yield from _facts(key, {**call.parameters, **call.inputs, **call.constants})
        yield f"the options of {value.kind} {value.plugin_name()!r}", "digest " + digest_of(options)
    elif isinstance(value, Table):
        yield key, "digest " + digest_of((value.headings, value.rows, value.decimal))
    elif isinstance(value, BaseModel):
        if not isinstance(value, Plugin):
            yield f"{key}.name", type(value).__name__
        yield from _facts(key, {name: getattr(value, name) for name in type(value).model_fields})
    elif isinstance(value, Mapping):
        for name, item in value.items():
            if name == "file" and isinstance(item, str):
                content = read_bytes(Path(item), MAX_TABLE_BYTES)
                yield f"{key}.file", "digest " + hashlib.sha256(content).hexdigest()[:16]
            else:
                yield from _facts(f"{key}.{name}", item)
    elif isinstance(value, list | tuple) and any(
        isinstance(item, BaseModel | Mapping) for item in value
    ):
        yield from _facts(key, dict(enumerate(value, 1)))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        yield key, _brief([item for item in fields if item is not None])
    else:
        yield key, _brief(value)


def _brief(value: Any) -> str:
    while isinstance(value, list | tuple) and len(value) == 1 and not isinstance(value[0], str):
        value = value[0]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str | int | float | None) and len(repr(value)) <= _LONGEST_VALUE:
        return repr(value)
    return "digest " + digest_of(value)


def _order(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """The order of a plugin's tables can matter: the last matching prior decides, for one."""
    if isinstance(value, Plugin) and not isinstance(value, FunctionPlugin):
        for name in type(value).model_fields:
            if isinstance(table := getattr(value, name), Mapping) and len(table) > 1:
                yield f"the order of {key}.{name}", "digest " + digest_of(list(table))


def _of(key: str, value: Any) -> Facts:
    return dict([*_facts(key, value), *_order(key, value)])


@dataclasses.dataclass
class Fingerprint:
    """`quantities` may lose entries and still match: a stored quantity need not be used."""

    shared: Facts
    scenarios: dict[str, Facts]
    strategies: dict[str, Facts]
    quantities: dict[str, dict[str, Facts]]  # by strategy, then stored variable

    @classmethod
    def of(cls, study: Study) -> "Fingerprint":
        table = study.table
        shared = {
            "the version of fishery-mse": own_version(),
            "seed": str(table.seed),
            "years": str(table.years),
            "outputs": repr(sorted(set(table.outputs))),
        }
        shared |= _of("model", study.base)  # estimators take their assumptions from it
        known: dict[int, Facts] = {}

        def once(key: str, plugin: Any) -> Facts:
            if id(plugin) not in known:
                known[id(plugin)] = _of(key, plugin)
            return known[id(plugin)]

        strategies = {
            name: _of("rule", own.rule)
            | once("estimator", own.estimator)
            | {key.removeprefix("."): fact for key, fact in _facts("", dict(own.management))}
            for name, own in study.strategies.items()
        }
        quantities: dict[str, dict[str, Facts]] = {name: {} for name in strategies}
        for (_, strategy), trial in study.trials.items():
            for suffix, recipes in (("", trial.true_quantities), ("_seen", trial.seen_quantities)):
                for name, (_, quantity) in recipes.items():
                    facts = once(name, quantity) if quantity else {}
                    quantities[strategy][name + suffix] = {
                        "definition": "digest " + digest_of(facts),
                        **({"stored": "True"} if name + suffix in trial.variables else {}),
                    }
            for name in {own.name for own in trial.model.yardsticks()} & trial.variables.keys():
                quantities[strategy][name] = {"definition": "the model's", "stored": "True"}
        scenarios = {
            name: {}
            if model is study.base
            else _of("model", model) | ({"known": "True"} if name in study.known else {})
            for name, model in study.scenarios.items()
        }
        return cls(shared, scenarios, strategies, quantities)

    def key(self, scenario: str, strategy: str) -> str:
        """Names a trial's stored work, so that work from other settings is never mixed in."""
        parts = [
            scenario,
            strategy,
            self.shared,
            self.scenarios[scenario],
            self.strategies[strategy],
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]

    def changes_from(self, stored: "Fingerprint") -> list[str]:
        changes = list(_differences("", stored.shared, self.shared))
        for what, old, new in (
            ("scenario", stored.scenarios, self.scenarios),
            ("strategy", stored.strategies, self.strategies),
        ):
            for name in new:
                changes += _differences(f" in {what} {name}", old.get(name, new[name]), new[name])
        for strategy, wanted in self.quantities.items():
            for name, facts in wanted.items():
                had = stored.quantities.get(strategy, wanted).get(name, {})
                if had and had["definition"] != facts["definition"]:
                    changes.append(
                        f"the settings or code of the quantity {name.removesuffix('_seen')} changed"
                    )
                elif not changes and not facts.items() <= had.items():
                    changes.append(f"the quantity {name} is now needed, but was not stored")
        return list(dict.fromkeys(changes))

    def over(self, stored: "Fingerprint") -> "Fingerprint":
        """With what is remembered of the scenarios and strategies that are left out today."""
        return Fingerprint(
            self.shared,
            stored.scenarios | self.scenarios,
            stored.strategies | self.strategies,
            stored.quantities | self.quantities,
        )


def _differences(where: str, old: Facts, new: Facts) -> Iterator[str]:
    changed = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    # A plugin that was swapped for another changes all its settings; the swap says enough.
    for swapped in {"rule", "estimator", "model"}.intersection(changed):
        changed = [key for key in changed if key == swapped or swapped not in key]
    for key in changed:
        before, after = old.get(key, "not set"), new.get(key, "not set")
        if key.startswith("the code"):
            yield f"{key} changed"
        elif before.startswith("digest") or after.startswith("digest"):
            yield f"{key} changed{where}"
        else:
            yield f"{key} changed{where}, from {before} to {after}"
