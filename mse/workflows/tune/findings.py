"""What `mse tune` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from mse.workflows.tune.config import Goal


class Label(NamedTuple):
    heading: str
    unit: str


class JudgedColumn(NamedTuple):
    """A column of a search's `trials` and `winners`, with its words for readers."""

    column: str
    heading: str
    unit: str


@dataclass(frozen=True)
class Tuned:
    """What a search found, with masses in tonnes.

    A metric's own column is its weighted mean over the scenarios. With several scenarios, a
    limited metric is judged by the further columns `METRIC_worst` and `METRIC_worst_scenario`.

    `about` holds what the printout and the report say around the tables:

    - `title`, `unit`, `caveats`, `note`: the study's.
    - `search`, `confirmation`: the replicates, years, seed and estimator of each, in words.
    - `sought`: the objectives that are parameters, not metrics.
    - `nearest`: the parameters of the candidate that came nearest to meeting the limits.
    - `present`: the parameters of the strategy as it is, with NaN where it has no one number.
    - `present_is_better`: whether the strategy as it is meets the limits, and beats the result.
    - `settled`: whether the search ended with its answer found, and not only its budget spent.
    - `scenarios`: the names of those that were run.
    - `estimator_swapped`: whether the confirmation used another estimator than the search.
    - `unjudged`: how many candidates were not valid, failed, or gave NaN.
    - `baselines`: for each strategy to compare with, its values for the columns of `winners`.
    """

    goal: Goal
    trials: pd.DataFrame  # every candidate: its parameters, `feasible`, `best`, and metrics
    winners: pd.DataFrame  # the best, or points along a frontier, by `strategy`; may be empty
    confirmation: pd.DataFrame  # as metrics.csv, for the winners and baselines on fresh seeds
    limits: pd.DataFrame  # each limit's `verdict` then; with no winner, for the nearest candidate
    strategies: str  # the winners as TOML, to paste into a study
    labels: dict[str, Label]  # of each metric, and of each parameter that is an objective
    about: dict[str, Any]

    def judged(self, name: str, *, as_limit: bool) -> JudgedColumn:
        """Return the column by which the search judged an objective or a limited metric.

        With several scenarios, a limit is judged in the worst, and an objective by their mean.
        So is a metric whose only limits are weighted ones.
        """
        label = self.labels.get(name, Label(name, "1"))
        is_metric = name in self.labels and name not in self.about["sought"]
        if len(self.about["scenarios"]) == 1 or not is_metric:
            return JudgedColumn(name, label.heading, label.unit)
        if as_limit and f"{name}_worst" in self.trials:
            return JudgedColumn(f"{name}_worst", f"{label.heading}, worst scenario", label.unit)
        return JudgedColumn(name, f"{label.heading}, weighted mean", label.unit)
