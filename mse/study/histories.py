"""Applies a study's `histories` to its trials, and warns where that can have no effect."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mse.common.errors import InputError, warn
from mse.interfaces.operating_model import SimulatesHistory
from mse.loop.trial import Trial


def with_histories(trial: Trial, histories: int) -> Trial:
    """Return the trial with so many `histories`, if its model simulates any of its past data."""
    model = trial.model
    if not isinstance(model, SimulatesHistory) or not (simulated := model.simulated_series()):
        return trial
    if histories > 1:
        _check_first_history(trial, model)
    return replace(
        trial,
        histories=histories,
        reads_simulated_history=any(name in trial.series for name in simulated),
        rules_read_simulated_history=any(name in trial.series_of_rules for name in simulated),
    )


def _check_first_history(trial: Trial, model: SimulatesHistory) -> None:
    """Refuse a model whose first history is made in one way, and its others in another.

    A subclass that changes `history` alone would otherwise change only the first.
    """
    given, drawn = trial.model.history().data, model.history_data(0)
    if given is drawn:
        return
    for name in {**given, **drawn}:
        one, other = given.get(name, {}), drawn.get(name, {})
        if one.keys() != other.keys() or not all(
            np.array_equal(one[year], other[year], equal_nan=True) for year in one
        ):
            raise InputError(
                f"for several histories, the model's history_data(0) should be the data of its "
                f"history(), but they differ in {name!r}"
            )


def warn_of_idle_histories(trials: Collection[Trial], histories: int) -> None:
    """Warn if the study asks for several `histories`, but no estimator would meet them."""
    if histories == 1 or any(trial.meets_histories for trial in trials):
        return
    if all(trial.histories == 1 for trial in trials):
        cause = (
            "the model has no simulated past data to draw again: they are real or exact, or it "
            "does not define history_data()"
        )
    else:
        names = dict.fromkeys(trial.strategy.estimator.plugin_name() for trial in trials)
        cause = f"the estimator {', '.join(names)} reads no simulated past data"
    warn(f"histories: {histories} has no effect on the results, because {cause}")
