"""What decides a run's stored numbers, in a form that names what has changed."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from mse.batch.code_digest import IN_DOUBT
from mse.batch.facts import AT_DEFAULT, Describer, Facts, without_defaults
from mse.common.version import NUMERICS
from mse.study.study import Study

_NUMERICS = "the version of the numerics"
_EARLIER_VERSION = "the version of fishery-mse"  # in its place, before the numerics had a version
_FIRST_QUANTITIES = "the quantities of its first run"
_STORED = {"stored": "True"}
_FROM_MODEL = {"quantity": "the model's"}


def _hashed(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _quantities(study: Study, describer: Describer) -> dict[str, dict[str, Facts]]:
    """The definition of each quantity that is computed, by strategy and then by its name."""
    quantities: dict[str, dict[str, Facts]] = {name: {} for name in study.strategies}
    for (_, strategy), trial in study.trials.items():
        known = quantities[strategy]
        recipes = {
            **trial.true_quantities,
            **{f"{name}_seen": recipe for name, recipe in trial.seen_quantities.items()},
        }
        for name, (_, quantity) in recipes.items():
            facts = describer.facts("quantity", quantity) if quantity else {}
            # One scenario's model may hold what another's needs a definition for.
            known[name] = _FROM_MODEL | known.get(name, {}) | facts
            if name in trial.variables:
                known[name] |= _STORED
        for yardstick in trial.model.yardsticks():
            if yardstick.name in trial.variables:
                known[yardstick.name] = _FROM_MODEL | _STORED
        for name, variable in trial.variables.items():
            if variable.extra and variable.extra not in study.table.outputs:  # a metric reads it
                known[name] = _FROM_MODEL | _STORED
    return quantities


@dataclasses.dataclass
class Fingerprint:
    """The facts that decide a run's numbers: those of all trials, and those of each part.

    `quantities` may lose entries and still match, since a stored quantity need not be used.
    """

    shared: Facts
    scenarios: dict[str, Facts]
    strategies: dict[str, Facts]
    quantities: dict[str, dict[str, Facts]]  # by strategy, then stored variable

    def __post_init__(self) -> None:
        self._has_given_keys = False

    @classmethod
    def of(cls, study: Study) -> "Fingerprint":
        table = study.table
        plugin_folders = [Path(file.path).parent for file in study.draft.plugin_files]
        study_folders = [file.parent for file in study.draft.document.files]
        describer = Describer([Path(), *plugin_folders, *study_folders])
        shared = {
            _NUMERICS: str(NUMERICS),
            "seed": str(table.seed),
            "histories": str(table.histories) + (AT_DEFAULT if table.histories == 1 else ""),
            "years": str(table.years),
            "outputs": repr(sorted(set(table.outputs))),
        }
        shared |= describer.facts("model", study.base)  # estimators take their assumptions from it
        quantities = _quantities(study, describer)
        strategies = {}
        for name, strategy in study.strategies.items():
            definitions = {key: without_defaults(facts) for key, facts in quantities[name].items()}
            strategies[name] = (
                describer.facts("rule", strategy.rule)
                | describer.facts("estimator", strategy.estimator)
                | describer.facts("", strategy.management)
                | {_FIRST_QUANTITIES: _hashed(definitions)}
            )
        scenarios: dict[str, Facts] = {name: {} for name in study.scenarios}
        for name, model in study.scenarios.items():
            if model is not study.base:
                known = {"known": "True"} if name in study.known else {}
                scenarios[name] = describer.facts("model", model) | known
        return cls(shared, scenarios, strategies, quantities)

    def key(self, scenario: str, strategy: str) -> str:
        """Names a trial's stored work, so that work from other settings is never mixed in."""
        self._has_given_keys = True
        facts = (self.shared, self.scenarios[scenario], self.strategies[strategy])
        return _hashed([scenario, strategy, *map(without_defaults, facts)])

    def changes_from(self, stored: "Fingerprint") -> list[str]:
        """A sentence for each difference that forbids reusing the stored work."""
        if _EARLIER_VERSION in stored.shared:
            return [
                f"{_EARLIER_VERSION} changed: an earlier release ({stored.shared[_EARLIER_VERSION]}"
                ") made them, and its results may differ from this one's. They still open, but "
                "cannot be continued"
            ]
        if stored.shared.get(_NUMERICS) != self.shared[_NUMERICS]:
            return [
                f"{_NUMERICS} changed, from {stored.shared.get(_NUMERICS)} to "
                f"{self.shared[_NUMERICS]}: another release of fishery-mse made them, whose "
                "results differ. They still open, but only that release can continue them"
            ]
        changes = list(_differences("", stored.shared, self.shared))
        for what, old, new in (
            ("scenario", stored.scenarios, self.scenarios),
            ("strategy", stored.strategies, self.strategies),
        ):
            for name in new:
                if name in old:
                    changes += _differences(f" in {what} {name}", old[name], new[name])
        for strategy, needed in self.quantities.items():
            stored_quantities = stored.quantities.get(strategy, needed)
            for name, facts in needed.items():
                old_facts = stored_quantities.get(name, {})
                is_missing = not old_facts or ("stored" in facts and "stored" not in old_facts)
                if old_facts and any(_differences("", old_facts | _STORED, facts | _STORED)):
                    changes.append(
                        f"the settings or code of the quantity {name.removesuffix('_seen')} changed"
                    )
                elif is_missing and not changes:
                    changes.append(f"the quantity {name} is now needed, but was not stored")
        return list(dict.fromkeys(changes))

    def over(self, stored: "Fingerprint") -> "Fingerprint":
        """Returns this fingerprint, plus the stored scenarios and strategies that it leaves out.

        `stored` must have no changes from this. Its work then holds every quantity needed here,
        and perhaps more, so this takes over its keys, unless `key` has already been called.
        """
        if not self._has_given_keys:
            for name in self.strategies.keys() & stored.strategies.keys():
                first_quantities = stored.strategies[name][_FIRST_QUANTITIES]
                self.strategies[name][_FIRST_QUANTITIES] = first_quantities
        return Fingerprint(
            self.shared,
            stored.scenarios | self.scenarios,
            stored.strategies | self.strategies,
            stored.quantities | self.quantities,
        )


def _is_same(before: str | None, after: str | None) -> bool:
    """Whether two facts agree. One that only one side has agrees if it is at its default."""
    if before is None or after is None:
        return (before or after or "").endswith(AT_DEFAULT)
    return before.removesuffix(AT_DEFAULT) == after.removesuffix(AT_DEFAULT)


def _differences(where: str, old: Facts, new: Facts) -> Iterator[str]:
    """Yields a sentence for each fact that changed. `where` is such as " in strategy flat"."""
    keys = [key for key in {**old, **new} if key != _FIRST_QUANTITIES]
    changed = [key for key in keys if not _is_same(old.get(key), new.get(key))]
    # A plugin that was swapped for another changes all its settings; the swap says enough.
    for swapped in {"rule", "estimator", "model"}.intersection(changed):
        changed = [key for key in changed if key == swapped or swapped not in key]
    for key in changed:
        before = old.get(key, "not set").removesuffix(AT_DEFAULT)
        after = new.get(key, "not set").removesuffix(AT_DEFAULT)
        if after.startswith(IN_DOUBT):
            yield f"{key} may have changed: it uses code or a value that we cannot follow"
        elif key.startswith("the code"):
            yield f"{key} changed"
        elif before.startswith("digest") or after.startswith("digest"):
            yield f"{key} changed{where}"
        else:
            yield f"{key} changed{where}, from {before} to {after}"
