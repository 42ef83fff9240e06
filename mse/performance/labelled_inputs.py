"""A metric's inputs that carry labels: variables by class, and variables of the history.

A variable with classes reaches a metric as an xarray DataArray. An input `past_NAME` is the
history of the variable NAME, as a pandas Series by year.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array
from mse.common.errors import InputError, unknown
from mse.interfaces.functions import Call
from mse.loop.past import history_of
from mse.loop.trial import Trial

PAST = "past_"
_HISTORY = "history"  # the key in a Dataset's `encoding`, which a selection keeps
_OF_ALL_VARIABLES = ("scenario", "strategy", "replicate", "year")


def past_needs(call: Call, stored: Collection[str]) -> list[str]:
    """Return those of a metric's inputs that are of the history. A `stored` name never is."""
    return [name for name in call.needs if name.startswith(PAST) and name not in stored]


def keep_history(results: xr.Dataset, history: xr.Dataset) -> None:
    """Let the results carry their history, so that metrics and figures can find it."""
    results.encoding[_HISTORY] = history.assign_coords(scenario=results["scenario"].to_numpy())


def past_of(results: xr.Dataset, name: str, scenario: str) -> "pd.Series[float]":
    """Return a variable's history in a scenario, by year. It is empty if the results have none."""
    history = results.encoding.get(_HISTORY, {})
    if name not in history or scenario not in history["scenario"]:
        return pd.Series(dtype=float)
    values = history[name].sel(scenario=scenario)
    return pd.Series(values.to_numpy(), history["history_year"].to_numpy()).dropna()


class Labels(NamedTuple):
    """What one metric is given beside plain arrays, in one scenario."""

    axes: Mapping[str, Mapping[str, Sequence[Any]]]  # by input: the labels of its classes
    past: Mapping[str, "pd.Series[float]"]  # by input

    @classmethod
    def in_results(cls, call: Call, results: xr.Dataset, scenario: str) -> "Labels":
        stored = [name for name in call.needs if name in results.data_vars]
        axes = {}
        for name in stored:
            classes = [str(axis) for axis in results[name].dims if axis not in _OF_ALL_VARIABLES]
            if classes:
                axes[name] = {axis: results[axis].to_numpy().tolist() for axis in classes}
        past = {}
        for name in past_needs(call, stored):
            past[name] = past_of(results, name.removeprefix(PAST), scenario)
            if past[name].empty:
                raise InputError(f"these results lack {name}; open them with mse.open_run")
        return cls(axes, past)

    @classmethod
    def in_trial(cls, call: Call, trial: Trial) -> "Labels":
        stored = {name: trial.variables[name] for name in call.needs if name in trial.variables}
        axes = {name: variable.axes for name, variable in stored.items() if variable.axes}
        wanted = past_needs(call, stored)
        history = history_of(trial) if wanted else {}
        known = {PAST + name: history[name] for name in history if name in trial.variables}
        for name in wanted:
            if name not in known:
                raise InputError(f"it reads an {unknown('variable of the history', name, known)}")
        return cls(axes, {name: pd.Series(known[name], dtype=float) for name in wanted})

    def around(self, call: Call) -> Callable[[Mapping[str, Array]], Any]:
        """Return the metric as a function of plain arrays, to which it adds these labels."""
        if not (self.axes or self.past):
            return call

        def labelled_call(inputs: Mapping[str, Array]) -> Any:
            by_class = {
                name: xr.DataArray(inputs[name], dict(axes), ("replicate", "year", *axes))
                for name, axes in self.axes.items()
            }
            past = {name: series.copy() for name, series in self.past.items()}
            answer = call({**inputs, **by_class, **past})
            return answer.to_numpy() if isinstance(answer, xr.DataArray) else answer

        return labelled_call


def try_labelled(call: Call, trial: Trial) -> None:
    """Call a metric that reads classes or the history, so that it can refuse its settings now."""
    labels = Labels.in_trial(call, trial)
    if not (labels.axes or labels.past):
        return
    shape = (1, len(trial.years))
    inputs: dict[str, Array] = {"year": np.array([trial.years])}
    for name in set(call.needs).difference(inputs, labels.past):
        classes = [len(names) for names in labels.axes.get(name, {}).values()]
        inputs[name] = np.ones((*shape, *classes))
    with np.errstate(all="ignore"):
        labels.around(call)(inputs)
