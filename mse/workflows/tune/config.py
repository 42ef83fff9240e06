"""The config of `mse tune`: the `[tune]` table, which says what to vary, seek and limit."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from mse.common.errors import InputError, SettingError
from mse.common.input_limits import MAX_REPLICATES, MAX_STRATEGIES
from mse.common.mass import to_tonnes
from mse.interfaces.settings import Settings
from mse.performance.comparison import ACROSS
from mse.study.sweeps import flattened


def _number_or_name(given: object) -> object:
    """Turn a mass such as "4 kt" into tonnes, and leave other text to be a strategy's name."""
    try:
        return to_tonnes(given)
    except InputError:
        if isinstance(given, str):
            return given
        raise


def _as_list(given: object) -> object:
    """Let one name stand for a list of one."""
    return [given] if isinstance(given, str) else given


Number = Annotated[float, BeforeValidator(to_tonnes)]
Level = Annotated[Any, BeforeValidator(_number_or_name)]
Names = Annotated[list[str], BeforeValidator(_as_list)]


class Limit(Settings):
    """The limits on a metric. Each is a number, or names a strategy whose value is the limit.

    A plain limit must hold in every reference scenario, and a weighted one in their weighted mean.

    Attributes:
        at_most: The highest value allowed in any reference scenario. Write 5% as 0.05, and a mass
            in tonnes or with a unit.
        at_least: The lowest value allowed in any reference scenario.
        weighted_at_most: The highest value allowed for the weighted mean of the reference
            scenarios.
        weighted_at_least: The lowest value allowed for that weighted mean.
    """

    at_most: Level = None
    at_least: Level = None
    weighted_at_most: Level = None
    weighted_at_least: Level = None

    @model_validator(mode="after")
    def _check_one_is_given(self) -> Self:
        if all(level is None for _, level in self):
            raise InputError("give at_most or at_least, or the same with weighted_ before it")
        return self


class Confirmation(Settings):
    """How the winners are run again on fresh seeds. What is not given is as in the study.

    Attributes:
        replicates: The number of futures on which the winners are run again.
        estimator: The estimator for those runs: its name, or a table with its settings.
    """

    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] | None = None
    estimator: str | dict[str, Any] | None = None


class Bound(NamedTuple):
    """One side of a limit on a metric."""

    metric: str
    sign: int  # 1 for at most, -1 for at least
    level: float | str  # a number, or the name of the strategy whose value is the limit
    is_weighted: bool = False  # it bounds the mean over the scenarios, and not each of them

    @property
    def side(self) -> str:
        return "at most" if self.sign > 0 else "at least"

    def limit_in(self, scenario: str, baselines: pd.DataFrame) -> float:
        """Return the limit as a number. A named strategy's value is looked up in `baselines`."""
        if not isinstance(self.level, str):
            return self.level
        is_the_limit = (
            (baselines["scenario"] == scenario)
            & (baselines["strategy"] == self.level)
            & (baselines["metric"] == self.metric)
        )
        return float(baselines["value"][is_the_limit].item())


class Standing(NamedTuple):
    """How one strategy's metric stands against one bound, in one scenario."""

    bound: Bound
    scenario: str
    limit: float
    value: float
    se: float  # the standard error of the value
    unit: str

    @property
    def excess(self) -> float:
        """How far the value is on the wrong side of the limit; 0 or less if the limit is met."""
        return self.bound.sign * (self.value - self.limit)

    @property
    def relative_excess(self) -> float:
        """The excess as a share of the limit, or the excess itself if the limit is 0."""
        return self.excess / (abs(self.limit) or 1)

    def badness(self) -> tuple[float, float]:
        """Return a key that sorts standings from the best to the worst, with NaN as the worst."""
        # A strategy that is its own limit has no excess anywhere, so its value decides.
        return np.nan_to_num(self.relative_excess, nan=np.inf), self.bound.sign * self.value


class Goal(Settings):
    """The `[tune]` table (docs/how-to/tuning.md).

    Attributes:
        strategy: The name of the strategy to start from.
        parameters: The [lowest, highest] value of each setting to search, named as in a sweep.
        whole: Those of the `parameters` that must be whole numbers.
        maximize: A metric or parameter to make as high as possible. With two in all, here and in
            `minimize`, the search gives their trade-off frontier.
        minimize: A metric or parameter to make as low as possible.
        limits: The limits that a winner must meet, by metric.
        evaluations: About how many candidates to run.
        confirm: How the winners are run again on fresh seeds.
    """

    strategy: str
    parameters: Annotated[dict[str, tuple[Number, Number]], Field(min_length=1, max_length=20)]
    whole: list[str] = []
    maximize: Names = []
    minimize: Names = []
    limits: dict[str, Limit] = {}
    evaluations: Annotated[int, Field(ge=16, le=MAX_STRATEGIES)] = 200
    confirm: Confirmation = Confirmation()

    @field_validator("parameters", "limits", mode="before")
    @classmethod
    def _without_dropped(cls, given: object, info: ValidationInfo) -> object:
        """Leave out the entries that are set to false, and give nested parameters dotted keys."""
        if not isinstance(given, Mapping):
            return given
        entries = flattened(given) if info.field_name == "parameters" else given
        return {key: value for key, value in entries.items() if value is not False}

    @model_validator(mode="after")
    def _check_objectives_and_ranges(self) -> Self:
        names = self.maximize + self.minimize
        has_repeats = len(set(names)) < len(names)
        if has_repeats or len(names) not in (1, 2):
            raise InputError(
                "give one metric or parameter to maximize or minimize, or two for a frontier"
            )
        for key, (low, high) in self.parameters.items():
            if not low < high:
                raise SettingError(["parameters", key], "needs [lowest, highest], in that order")
        for key in self.whole:
            ends = self.parameters.get(key)
            if ends is None or not all(end.is_integer() for end in ends):
                raise SettingError(
                    ["whole"], f"{key} should be a parameter with whole numbers as its range"
                )
        return self

    @property
    def objectives(self) -> dict[str, int]:
        """Each metric or parameter that is sought, with the sign that makes lower better."""
        return dict.fromkeys(self.maximize, -1) | dict.fromkeys(self.minimize, 1)

    def bounds(self) -> Iterator[Bound]:
        """Yield each side of each of the limits."""
        for metric, limit in self.limits.items():
            for key, level in limit:
                if level is not None:
                    sign = 1 if key.endswith("at_most") else -1
                    yield Bound(metric, sign, level, is_weighted=key.startswith("weighted"))

    @property
    def baselines(self) -> list[str]:
        """The strategies to compare with: the one that is tuned, and those that limits name."""
        named = [bound.level for bound in self.bounds() if isinstance(bound.level, str)]
        return list(dict.fromkeys([self.strategy, *named]))

    def standings(self, metrics: pd.DataFrame, baselines: pd.DataFrame) -> list[Standing]:
        """Compare one strategy's `metrics` with every bound, in each scenario or in their mean.

        Both tables are like metrics.csv, with the weighted means under the scenario `ACROSS`.
        `baselines` holds the strategies that the limits name.
        """
        standings = []
        for bound in self.bounds():
            is_judged = (metrics["scenario"] == ACROSS) == bound.is_weighted
            for row in metrics[is_judged & (metrics["metric"] == bound.metric)].to_dict("records"):
                limit = bound.limit_in(row["scenario"], baselines)
                standings.append(
                    Standing(bound, row["scenario"], limit, row["value"], row["se"], row["unit"])
                )
        return standings

    def worst(self, metrics: pd.DataFrame, baselines: pd.DataFrame) -> dict[str, Any]:
        """Find the scenario where each limited metric of one strategy stands worst.

        Returns its value there as `METRIC_worst`, and the scenario as `METRIC_worst_scenario`.
        """
        columns: dict[str, Any] = {}
        # Each metric's worst standing comes last, and overwrites the others.
        by_scenario = [one for one in self.standings(metrics, baselines) if one.scenario != ACROSS]
        for standing in sorted(by_scenario, key=Standing.badness):
            columns[f"{standing.bound.metric}_worst"] = standing.value
            columns[f"{standing.bound.metric}_worst_scenario"] = standing.scenario
        return dict(sorted(columns.items()))
