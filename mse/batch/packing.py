"""Turning missing work into tasks: fitting each history once, and pickling for the workers."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mse.batch.code_digest import digest_of
from mse.batch.pickling import pack
from mse.batch.provenance import plugin_hashes
from mse.batch.worker import Task, one_thread
from mse.common.errors import InputError, RunError, StudyWarning
from mse.common.version import NUMERICS
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.guards import raise_if_out_of_memory
from mse.loop.histories import UnfittedHistory
from mse.loop.simulation import prepare
from mse.loop.trial import Trial
from mse.study.study import Study

_ANNOUNCED_EVERY = 20  # histories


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
    """Returns the trial with its estimator's memory of history 0, given the `assumed` model."""
    try:
        with one_thread():
            return replace(trial, memories={0: prepare(trial, assumed, history=0)})
    except (InputError, RunError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        name = trial.strategy.estimator.plugin_name()
        raise RunError(f"the estimator {name!r} failed on the history: {explain(error)}") from error


def fit_further_history(trial: Trial, assumed: Any, history: int) -> Any:
    """Returns the estimator's memory of a history other than the first.

    The first has shown that the settings work, and has given any warnings about them. So a failure
    here is bad luck with the data, and costs only this history's replicates.
    """
    try:
        with one_thread(), warnings.catch_warnings(action="ignore", category=StudyWarning):
            return prepare(trial, assumed, history)
    except PLUGIN_ERRORS as error:
        raise_if_out_of_memory(error)
        cause = str(error) if isinstance(error, InputError | RunError) else explain(error)
        return UnfittedHistory(cause)


class Packer:
    """Makes a study's tasks. Each model is pickled once, and each history fitted once."""

    def __init__(self, study: Study, announce: Callable[[str], None]) -> None:
        self._study, self._announce = study, announce
        self._models: dict[int, bytes] = {}  # by the model's id
        self._memories: dict[object, dict[int, bytes]] = {}  # by history_key, then history
        self._tasks: dict[tuple[str, str], Task] = {}
        self._code = digest_of(plugin_hashes(study))

    def task(self, scenario: str, strategy: str, key: str, replicates: range) -> Task:
        """The task for some replicates of a trial, whose work is stored under `key`."""
        if (scenario, strategy) not in self._tasks:
            self._tasks[scenario, strategy] = self._first_task(scenario, strategy, key)
        histories = self._study.trials[scenario, strategy].histories_read(replicates)
        memories = {history: self._memory(scenario, strategy, history) for history in histories}
        return replace(self._tasks[scenario, strategy], replicates=replicates, memories=memories)

    def _first_task(self, scenario: str, strategy: str, key: str) -> Task:
        """A trial's task with no replicates yet, of which all its others are copies."""
        trial = self._study.trials[scenario, strategy]
        model_id = id(trial.model)
        if model_id not in self._models:
            self._models[model_id] = self._pack(trial.model, f"the model of scenario {scenario}")
        self._memory(scenario, strategy, history=0)  # even if unused: its faults stop the run
        without_model = replace(trial, model=None)  # type: ignore[arg-type]
        return Task(
            key=key,
            replicates=range(0),
            trial=self._pack(without_model, f"the strategy {strategy}"),
            model=self._models[model_id],
            memories={},
            plugin_files=tuple(self._study.draft.plugin_files),
            numerics=NUMERICS,
            code=self._code,
            parent=os.getpid(),
        )

    def _memory(self, scenario: str, strategy: str, history: int) -> bytes:
        """The pickled memory of one of a trial's histories, which is fitted when first needed."""
        fitted = self._memories.setdefault(history_key(self._study.trials[scenario, strategy]), {})
        if history not in fitted:
            fitted[history] = self._fitted_memory(scenario, strategy, history)
        return fitted[history]

    def _fitted_memory(self, scenario: str, strategy: str, history: int) -> bytes:
        """Fits a trial's estimator to a history, and pickles what it remembers."""
        trial = self._study.trials[scenario, strategy]
        name = trial.strategy.estimator.plugin_name()
        if trial.series and history % _ANNOUNCED_EVERY == 0:
            which = self._histories_in_words(trial, first=history)
            gear = f", for the gear of {strategy}," if trial.strategy.management.gear else ""
            self._announce(f"Fitting {which} of scenario {scenario}{gear} with {name}...")
        assumed = self._study.assumed[scenario, strategy]
        if history == 0:
            memory = fit_history(trial, assumed).memory
        else:
            memory = fit_further_history(trial, assumed, history)
        return self._pack(memory, f"the memory of {name!r}")

    def _histories_in_words(self, trial: Trial, first: int) -> str:
        """Names the histories that one announcement covers, counting from 1."""
        if not trial.reads_simulated_history or trial.histories == 1:
            return "the history"
        last = min(first + _ANNOUNCED_EVERY, trial.histories, self._study.table.replicates)
        return f"histories {first + 1}-{last}" if last > first + 1 else f"history {last}"

    def _pack(self, value: Any, what: str) -> bytes:
        return pack(value, what, own_modules=self._study.draft.uses_live_modules)
