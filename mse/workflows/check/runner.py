"""The steps of `mse check`: test each plugin that a study uses, then estimate the run's cost."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from mse.batch.packing import fit_further_history, fit_history, history_key
from mse.batch.worker import one_thread
from mse.common.errors import warn
from mse.interfaces.plugins import Plugin
from mse.loop.histories import UnfittedHistory
from mse.loop.trial import Trial
from mse.performance.beliefs import ADVICE_LAG
from mse.performance.labelled_inputs import past_needs
from mse.study.study import Study
from mse.workflows.check import checks
from mse.workflows.check.cost import Cost, cost_of
from mse.workflows.check.watching import NO_STATE, PROMISES, Watcher

_START_SECONDS = 3.0  # to start the workers and write the results
_SETTINGS_TRIED = 3  # of each rule: a sweep may have thousands


def check_study(study: Study) -> pd.DataFrame:
    """Return a row for each plugin and promise, which says whether the promise was `kept`.

    If all were, the table's `attrs` hold the estimated cost of the full run.
    """
    study.check_machine()
    plugins = _plugins_used(study)
    states_before = [checks.state_of(plugin) for plugin in plugins]
    watcher = Watcher()
    with one_thread():
        started = time.perf_counter()
        trials, untried_seconds = _trials_with_fitted_histories(study)
        setup_seconds = time.perf_counter() - started + untried_seconds + _START_SECONDS

        _check_trials(watcher, study, trials)
        for plugin, state_before in zip(plugins, states_before, strict=True):
            checks.check_pickling(watcher, plugin, own_modules=study.draft.uses_live_modules)
            if checks.state_of(plugin) != state_before:
                watcher.note(
                    plugin, NO_STATE, "running it changed a global, a closure or its own settings"
                )
        findings = _findings(plugins, watcher)

        if not watcher.broken:
            cost = _total_cost(trials, study.table.replicates)
            findings.attrs = {
                "seconds": cost.seconds,
                "units": cost.units,
                "bytes": cost.stored_bytes,
                "peak_bytes": cost.raw_bytes + cost.stored_bytes,
                "setup_seconds": setup_seconds,
            }
    return findings


def _plugins_used(study: Study) -> list[Plugin]:
    """Return the plugins of every trial, and then the metrics, with each object only once."""
    plugins = [plugin for trial in study.trials.values() for plugin in checks.plugins_of(trial)]
    plugins += [measure.metric for measure in study.measures.values()]
    by_identity = {id(plugin): plugin for plugin in plugins}
    return list(by_identity.values())


def _trials_with_fitted_histories(study: Study) -> tuple[list[Trial], float]:
    """Return the trials, each with its estimator's fits to the past. Equal fits are made once.

    They keep at most two histories. The seconds that a run would spend on the rest come second.
    """
    memories: dict[object, dict[int, Any]] = {}
    trials, untried_seconds = [], 0.0
    for scenario_and_strategy, trial in study.trials.items():
        key, assumed = history_key(trial), study.assumed[scenario_and_strategy]
        if key not in memories:
            memories[key] = {0: fit_history(trial, assumed).memory}
            histories = len(set(trial.histories_read(range(study.table.replicates))))
            if histories > 1:
                started = time.perf_counter()
                memory = fit_further_history(trial, assumed, history=1)
                # The second fit is the one to go by, since the first also loads and compiles.
                untried_seconds += (time.perf_counter() - started) * (histories - 2)
                if isinstance(memory, UnfittedHistory):
                    warn(f"the replicates of history 2 will fail: {memory.cause}")
                else:
                    memories[key][1] = memory
        trials.append(replace(trial, histories=len(memories[key]), memories=memories[key]))
    return trials, untried_seconds


def _check_trials(watcher: Watcher, study: Study, trials: list[Trial]) -> None:
    """Test the trials in short runs, and each metric on the first run that has its inputs.

    A trial is skipped if its rule has been tried often enough, and its other plugins at all.
    """
    tries_of_rule: Counter[str] = Counter()
    tried_ids: set[int] = set()
    unchecked_measures = dict(study.measures)
    for trial in trials:
        rule = trial.strategy.rule
        other_ids = {id(plugin) for plugin in checks.plugins_of(trial) if plugin is not rule}
        if tries_of_rule[rule.plugin_name()] >= _SETTINGS_TRIED and other_ids <= tried_ids:
            continue
        tries_of_rule[rule.plugin_name()] += 1
        tried_ids |= other_ids

        sample = checks.check_trial(watcher, trial)
        if sample.errors:
            continue
        available = {"year", ADVICE_LAG, *sample.arrays}
        for name, measure in list(unchecked_measures.items()):
            past = past_needs(measure.metric.call, study.variables)
            if available.union(past).issuperset(measure.metric.needs()):
                checks.check_metric(watcher, measure, sample, trial)
                del unchecked_measures[name]


def _findings(plugins: Iterable[Plugin], watcher: Watcher) -> pd.DataFrame:
    """Return a row for each promise of each named plugin, with the detail of any that it broke."""
    kinds_and_names = dict.fromkeys((plugin.kind, plugin.plugin_name()) for plugin in plugins)
    rows = []
    for kind, name in kinds_and_names:
        for promise in PROMISES:
            detail = watcher.broken.get((kind, name, promise))
            rows.append((kind, name, promise, detail is None, detail or ""))
    return pd.DataFrame(rows, columns=["kind", "plugin", "promise", "kept", "detail"])


def _total_cost(trials: list[Trial], replicates: int) -> Cost:
    """Add up the trials' estimated costs. Of those that should cost the same, only one is timed."""
    timed: dict[object, Cost] = {}
    costs = []
    for trial in trials:
        key = _what_sets_the_cost(trial)
        if key not in timed:
            timed[key] = cost_of(trial, replicates)
        costs.append(timed[key])
    return Cost(
        seconds=sum(cost.seconds for cost in costs),
        units=sum(cost.units for cost in costs),
        raw_bytes=sum(cost.raw_bytes for cost in costs),
        stored_bytes=sum(cost.stored_bytes for cost in costs),
    )


def _what_sets_the_cost(trial: Trial) -> tuple[object, ...]:
    """Return a key that is equal for trials with the same estimator, rule and assessment years."""
    estimator, management = trial.strategy.estimator, trial.strategy.management
    # An estimator that takes one replicate at a time refits, and beside that all rules are quick.
    rule_name = trial.strategy.rule.plugin_name() if estimator.block_size > 1 else None
    return (
        id(estimator),
        rule_name,
        management.assessment_interval,
        repr(management.assessment_years),
    )
