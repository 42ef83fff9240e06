"""Gives each replicate the data of its own history, and what the estimator made of them.

Histories differ only in the sampling error of simulated data. The true past is the same in all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mse.common.arrays import Array
from mse.common.errors import RunError
from mse.interfaces.operating_model import OperatingModel, SimulatesHistory
from mse.loop.trial import Trial


@dataclass(frozen=True)
class UnfittedHistory:
    """Takes the place of the estimator's memory, for a history that it could not fit."""

    cause: str


def first_memory(trial: Trial, replicate: int) -> Any:
    """Return the memory with which a replicate's estimator starts."""
    (history,) = trial.histories_read([replicate])
    memory = trial.memories[history]
    if isinstance(memory, UnfittedHistory):
        raise RunError(f"in its history, number {history + 1}, {memory.cause}")
    return memory


def past_data(
    model: OperatingModel, names: Sequence[str], histories: Sequence[int]
) -> dict[str, dict[int, Array]]:
    """Return the named series' past values by year, with a row for each of the `histories`.

    If those are all the same there is a single row. A value that a history lacks is NaN.
    """
    if not names:
        return {}
    drawn = {history: _data_of(model, history) for history in set(histories)}
    rows = histories if len(drawn) > 1 else histories[:1]
    return {name: _stacked([drawn[row].get(name, {}) for row in rows]) for name in names}


def _data_of(model: OperatingModel, history: int) -> Mapping[str, Mapping[int, ArrayLike]]:
    if history == 0:
        return model.history().data
    return cast(SimulatesHistory, model).history_data(history)


def _stacked(series: Sequence[Mapping[int, ArrayLike]]) -> dict[int, Array]:
    """Turn several versions of a series into one, whose values have a row for each version."""
    examples = {year: value for version in series for year, value in version.items()}
    stacked = {}
    for year in sorted(examples):
        missing = np.full(np.shape(examples[year]), np.nan)
        stacked[year] = np.array([version.get(year, missing) for version in series], float)
    return stacked
