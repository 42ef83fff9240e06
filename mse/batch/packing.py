"""Turning missing work into tasks: fitting each history once, and pickling for the workers."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mse.batch.code_digest import digest_of
from mse.batch.pickling import pack
from mse.batch.provenance import plugin_hashes
from mse.batch.worker import Task, one_thread
from mse.common.errors import InputError, RunError
from mse.common.version import NUMERICS
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.simulation import prepare
from mse.loop.trial import Trial
from mse.study.study import Study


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
    """Returns the trial with its estimator's memory of the history, given the `assumed` model."""
    try:
        with one_thread():
            return prepare(trial, assumed)
    except (InputError, RunError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        name = trial.strategy.estimator.plugin_name()
        raise RunError(f"the estimator {name!r} failed on the history: {explain(error)}") from error


class Packer:
    """Makes a study's tasks. Each model is pickled once, and each history fitted once."""

    def __init__(self, study: Study, announce: Callable[[str], None]) -> None:
        self._study, self._announce = study, announce
        self._models: dict[int, bytes] = {}  # by the model's id
        self._memories: dict[object, bytes] = {}  # by history_key
        self._tasks: dict[tuple[str, str], Task] = {}
        self._code = digest_of(plugin_hashes(study))

    def task(self, scenario: str, strategy: str, key: str, replicates: range) -> Task:
        """The task for some replicates of a trial, whose work is stored under `key`."""
        if (scenario, strategy) not in self._tasks:
            self._tasks[scenario, strategy] = self._first_task(scenario, strategy, key)
        return replace(self._tasks[scenario, strategy], replicates=replicates)

    def _first_task(self, scenario: str, strategy: str, key: str) -> Task:
        """A trial's task with no replicates yet, of which all its others are copies."""
        trial = self._study.trials[scenario, strategy]
        model_id = id(trial.model)
        if model_id not in self._models:
            self._models[model_id] = self._pack(trial.model, f"the model of scenario {scenario}")
        history = history_key(trial)
        if history not in self._memories:
            self._memories[history] = self._fitted_memory(scenario, strategy)
        without_model = replace(trial, model=None)  # type: ignore[arg-type]
        return Task(
            key=key,
            replicates=range(0),
            trial=self._pack(without_model, f"the strategy {strategy}"),
            model=self._models[model_id],
            memory=self._memories[history],
            plugin_files=tuple(self._study.draft.plugin_files),
            numerics=NUMERICS,
            code=self._code,
            parent=os.getpid(),
        )

    def _fitted_memory(self, scenario: str, strategy: str) -> bytes:
        """Fits a trial's estimator to the history, and pickles what it remembers."""
        trial = self._study.trials[scenario, strategy]
        name = trial.strategy.estimator.plugin_name()
        if not trial.strategy.estimator.sees_truth:
            gear = f", for the gear of {strategy}," if trial.strategy.management.gear else ""
            self._announce(f"Fitting the history of scenario {scenario}{gear} with {name}...")
        memory = fit_history(trial, self._study.assumed[scenario, strategy]).memory
        return self._pack(memory, f"the memory of {name!r}")

    def _pack(self, value: Any, what: str) -> bytes:
        return pack(value, what, own_modules=self._study.draft.uses_live_modules)
