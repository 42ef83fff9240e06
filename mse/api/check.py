"""`mse check`."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mse.api.options import study_changes
from mse.batch.packing import fit_history, history_key
from mse.batch.worker import one_thread
from mse.interfaces.plugins import Plugin
from mse.loop.trial import Trial
from mse.study.draft import StudySource
from mse.study.registry import Definition
from mse.study.study import Study, load_study
from mse.workflows.check import checks
from mse.workflows.check.cost import Cost, cost_of
from mse.workflows.check.watching import NO_STATE, PROMISES, Watcher

_START_SECONDS = 3.0  # to start the workers and write the results
_SETTINGS_TRIED = 3  # of each rule: a sweep may have thousands


class ContractError(AssertionError):
    """A plugin broke a promise. `findings` has a row for each plugin and promise."""

    def __init__(self, findings: pd.DataFrame) -> None:
        self.findings = findings
        broken = findings[~findings["kept"]].to_dict("records")
        super().__init__(
            "\n".join(
                "{kind} {plugin} fails '{promise}': {detail}".format_map(row) for row in broken
            )
        )


def check(
    study: StudySource,
    *,
    plugins: Iterable[Definition] = (),
    replicates: int | None = None,
    years: int | None = None,
    scenarios: str | Sequence[str] | None = None,
    strategies: str | Sequence[str] | None = None,
    estimator: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Validate a study, and hold the plugins that it uses to the contract. Call it from pytest.

    Raises `InputError` for a bad study and `ContractError` for a bad plugin. Otherwise it returns
    the findings, whose `attrs` estimate the run's `seconds` of work and its `bytes` on disk.
    """
    loaded = load_study(study, plugins, **study_changes(locals()))
    used: dict[int, Plugin] = {
        id(own): own for trial in loaded.trials.values() for own in checks.plugins_of(trial)
    }
    used |= {id(measure.metric): measure.metric for measure in loaded.measures.values()}
    states = {key: checks.state_of(plugin) for key, plugin in used.items()}
    watcher = Watcher()
    with one_thread():
        started = time.perf_counter()
        trials = _with_histories(loaded)
        setup_seconds = time.perf_counter() - started + _START_SECONDS
        _check_trials(watcher, loaded, trials)
        for key, plugin in used.items():
            checks.check_pickling(watcher, plugin, own_modules=loaded.draft.uses_live_modules)
            if checks.state_of(plugin) != states[key]:
                watcher.note(
                    plugin, NO_STATE, "running it changed a global, a closure or its own settings"
                )
        findings = _findings(used.values(), watcher)
        if watcher.broken:
            raise ContractError(findings)
        findings.attrs |= _costs(trials, loaded.table.replicates) | {"setup_seconds": setup_seconds}
    return findings


def _with_histories(study: Study) -> list[Trial]:
    memories, trials = {}, []
    for names, trial in study.trials.items():
        if (key := history_key(trial)) not in memories:
            memories[key] = fit_history(trial, study.assumed[names]).memory
        trials.append(replace(trial, memory=memories[key]))
    return trials


def _check_trials(watcher: Watcher, study: Study, trials: list[Trial]) -> None:
    tried: dict[object, int] = {}
    unchecked = dict(study.measures)
    for trial in trials:
        rule = trial.strategy.rule
        others = [id(plugin) for plugin in checks.plugins_of(trial) if plugin is not rule]
        if tried.get(rule.plugin_name(), 0) >= _SETTINGS_TRIED and all(
            key in tried for key in others
        ):
            continue
        tried |= dict.fromkeys(others, 1) | {
            rule.plugin_name(): tried.get(rule.plugin_name(), 0) + 1
        }
        sample = checks.check_trial(watcher, trial)
        for name, measure in list(unchecked.items()):
            if not sample.errors and set(measure.metric.needs()) <= {"year", *sample.arrays}:
                checks.check_metric(watcher, unchecked.pop(name), sample, trial)


def _findings(plugins: Iterable[Plugin], watcher: Watcher) -> pd.DataFrame:
    names = dict.fromkeys((plugin.kind, plugin.plugin_name()) for plugin in plugins)
    keys = [(*name, promise) for name in names for promise in PROMISES]
    rows = [(*key, key not in watcher.broken, watcher.broken.get(key, "")) for key in keys]
    return pd.DataFrame(rows, columns=["kind", "plugin", "promise", "kept", "detail"])


def _costs(trials: list[Trial], replicates: int) -> dict[Any, float]:
    timed: dict[object, Cost] = {}
    costs = []
    for trial in trials:
        estimator, rule, management = (
            trial.strategy.estimator,
            trial.strategy.rule,
            trial.strategy.management,
        )
        # Beside a refit, one rule costs much the same as another.
        key = (
            id(estimator),
            estimator.block_size > 1 and rule.plugin_name(),
            management.assessment_interval,
            repr(management.assessment_years),
        )
        if key not in timed:
            timed[key] = cost_of(trial, replicates)
        costs.append(timed[key])
    seconds, units, raw, stored = map(sum, zip(*costs, strict=True))
    return {"seconds": seconds, "units": units, "bytes": stored, "peak_bytes": raw + stored}
