"""Turning missing work into tasks: fitting each history once, and pickling for the workers."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mse.batch.code_digest import digest_of
from mse.batch.pickling import pack
from mse.batch.provenance import plugin_hashes
from mse.batch.worker import Task, one_thread
from mse.errors import InputError, RunError
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.simulation import prepare
from mse.loop.trial import Trial
from mse.study.study import Study
from mse.version import NUMERICS


def history_key(trial: Trial) -> tuple[object, ...]:
    """Trials with the same key have the same historical data and estimator, so share one fit."""
    management = trial.strategy.management
    skipped = sorted(
        (source, year)
        for source, years in management.skipped_surveys.items()
        for year in years
        if year <= trial.years.start
    )
    return (
        id(trial.model),
        id(trial.strategy.estimator),
        *sorted(management.data_lags.items()),
        "skipped",
        *skipped,
    )


def fit_history(trial: Trial, assumed: Any) -> Trial:
    try:
        with one_thread():
            return prepare(trial, assumed)
    except (InputError, RunError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        name = trial.strategy.estimator.plugin_name()
        raise RunError(f"the estimator {name!r} failed on the history: {explain(error)}") from error


class Packer:
    def __init__(self, study: Study, announce: Callable[[str], None]) -> None:
        self._study, self._announce = study, announce
        self._shared: dict[object, bytes] = {}
        self._tasks: dict[tuple[str, str], Task] = {}
        self._code = digest_of(plugin_hashes(study))

    def task(self, scenario: str, strategy: str, key: str, replicates: range) -> Task:
        if (scenario, strategy) not in self._tasks:
            self._tasks[scenario, strategy] = self._first_task(scenario, strategy, key)
        return replace(self._tasks[scenario, strategy], replicates=replicates)

    def _first_task(self, scenario: str, strategy: str, key: str) -> Task:
        study, trial = self._study, self._study.trials[scenario, strategy]
        estimator = trial.strategy.estimator
        live = study.draft.uses_live_modules
        if id(trial.model) not in self._shared:
            self._shared[id(trial.model)] = pack(
                trial.model, f"the model of scenario {scenario}", own_modules=live
            )
        history = history_key(trial)
        if history not in self._shared:
            if not estimator.sees_truth:
                gear = f", for the gear of {strategy}," * bool(trial.strategy.management.gear)
                self._announce(
                    f"Fitting the history of scenario {scenario}{gear} with "
                    f"{estimator.plugin_name()}..."
                )
            memory = fit_history(trial, study.assumed[scenario, strategy]).memory
            self._shared[history] = pack(
                memory, f"the memory of {estimator.plugin_name()!r}", own_modules=live
            )
        packed = pack(replace(trial, model=None), f"the strategy {strategy}", own_modules=live)  # type: ignore[arg-type]
        files = tuple(study.draft.plugin_files)
        return Task(
            key,
            range(0),
            packed,
            self._shared[id(trial.model)],
            self._shared[history],
            files,
            NUMERICS,
            self._code,
            os.getpid(),
        )
