"""Turning missing work into tasks: fitting each history once, and pickling for the workers."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import cloudpickle

from mse.batch.code_digest import is_library
from mse.batch.worker import Task, one_thread
from mse.errors import InputError, RunError
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.simulation import prepare
from mse.loop.trial import Trial
from mse.plugin_files import MODULE_PREFIX
from mse.study.study import Study
from mse.version import own_version


@contextlib.contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """A worker may not be able to import the user's own modules, so their code travels."""
    skipped = {*cloudpickle.list_registry_pickle_by_value(), "__main__"}
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in skipped
        and not name.startswith(MODULE_PREFIX)
        and getattr(module, "__name__", None) == name
        and not is_library(name)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def pack(value: Any, what: str, *, own_modules: bool) -> bytes:
    try:
        with _own_modules_by_value() if own_modules else contextlib.nullcontext():
            packed: bytes = cloudpickle.dumps(value)
    except PLUGIN_ERRORS as error:
        raise InputError(
            f"{what} cannot be pickled, so it cannot reach a worker: {error}"
        ) from None
    return packed


def history_key(scenario: str, trial: Trial) -> tuple[object, ...]:
    """Trials with the same key have the same historical data and estimator, so share one fit."""
    management = trial.strategy.management
    skipped = sorted(
        (source, year)
        for source, years in management.skipped_surveys.items()
        for year in years
        if year <= trial.years.start
    )
    return (
        scenario,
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

    def task(self, scenario: str, strategy: str, key: str, replicates: range) -> Task:
        if (scenario, strategy) not in self._tasks:
            self._tasks[scenario, strategy] = self._first_task(scenario, strategy, key)
        return replace(self._tasks[scenario, strategy], replicates=replicates)

    def _first_task(self, scenario: str, strategy: str, key: str) -> Task:
        study, trial = self._study, self._study.trials[scenario, strategy]
        estimator = trial.strategy.estimator
        own = bool(study.draft.objects)
        if scenario not in self._shared:
            self._shared[scenario] = pack(
                trial.model, f"the model of scenario {scenario}", own_modules=own
            )
        history = history_key(scenario, trial)
        if history not in self._shared:
            if not estimator.sees_truth:
                self._announce(
                    f"Fitting the history of scenario {scenario} with {estimator.plugin_name()}..."
                )
            memory = fit_history(trial, study.assumed).memory
            self._shared[history] = pack(
                memory, f"the memory of {estimator.plugin_name()!r}", own_modules=own
            )
        packed = pack(replace(trial, model=None), f"the strategy {strategy}", own_modules=own)  # type: ignore[arg-type]
        files = tuple(study.draft.plugin_files)
        return Task(
            key,
            range(0),
            packed,
            self._shared[scenario],
            self._shared[history],
            files,
            own_version(),
            os.getpid(),
        )
