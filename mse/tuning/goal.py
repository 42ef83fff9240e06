"""A study's `[tune]` table: what to vary, what to seek, and within which limits."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, field_validator, model_validator

from mse.bounds import MAX_REPLICATES, MAX_STRATEGIES
from mse.errors import InputError, SettingError
from mse.settings import Settings
from mse.study.sweeps import flattened
from mse.units import to_tonnes


def _number_or_name(given: object) -> object:
    try:
        return to_tonnes(given)
    except InputError:
        if isinstance(given, str):
            return given
        raise


Number = Annotated[float, BeforeValidator(to_tonnes)]
Level = Annotated[Any, BeforeValidator(_number_or_name)]
Names = Annotated[
    list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class Limit(Settings):
    """Each is a number, or the name of a strategy whose own value is the limit."""

    at_most: Level = None
    at_least: Level = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise InputError("give at_most or at_least")
        return self


class Confirmation(Settings):
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] | None = None
    estimator: str | dict[str, Any] | None = None


class Bound(NamedTuple):
    metric: str
    sign: int  # 1 for at most, -1 for at least
    level: float | str


class Goal(Settings):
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
    def _tidy(cls, given: object, info: Any) -> object:
        if not isinstance(given, Mapping):
            return given
        entries = flattened(given) if info.field_name == "parameters" else given
        return {key: value for key, value in entries.items() if value is not False}

    @model_validator(mode="after")
    def _is_a_question(self) -> Self:
        if not 1 <= len(self.objectives) == len(self.maximize + self.minimize) <= 2:
            raise InputError(
                "give one metric or parameter to maximize or minimize, or two for a frontier"
            )
        for key, (low, high) in self.parameters.items():
            if not low < high:
                raise SettingError(["parameters", key], "needs [lowest, highest], in that order")
        for key in self.whole:
            if key not in self.parameters or not all(
                end.is_integer() for end in self.parameters[key]
            ):
                raise SettingError(
                    ["whole"], f"{key} should be a parameter with whole numbers as its range"
                )
        return self

    @property
    def objectives(self) -> dict[str, int]:
        """By metric: the sign that makes lower better."""
        return dict.fromkeys(self.maximize, -1) | dict.fromkeys(self.minimize, 1)

    def bounds(self) -> Iterator[Bound]:
        for metric, limit in self.limits.items():
            for sign, level in ((1, limit.at_most), (-1, limit.at_least)):
                if level is not None:
                    yield Bound(metric, sign, level)

    @property
    def baselines(self) -> list[str]:
        """The strategy as it is, and those that the limits name."""
        named = [bound.level for bound in self.bounds() if isinstance(bound.level, str)]
        return list(dict.fromkeys([self.strategy, *named]))

    def standing(self, own: pd.DataFrame, baselines: pd.DataFrame) -> list[dict[str, Any]]:
        """A row for each limit and scenario, with the `excess` of one strategy's metric."""
        rows = []
        for metric, sign, level in self.bounds():
            for row in own[own["metric"] == metric].itertuples():
                limit: Any = level
                if isinstance(level, str):
                    keys = baselines[["scenario", "strategy", "metric"]]
                    limit = baselines["value"][
                        (keys == [row.scenario, level, metric]).all(axis=1)
                    ].item()
                about = {
                    "scenario": row.scenario,
                    "metric": metric,
                    "side": "at most" if sign > 0 else "at least",
                }
                excess = sign * (np.float64(row.value) - limit)  # type: ignore[arg-type]
                rows.append(
                    about
                    | {
                        "limit": limit,
                        "value": row.value,
                        "se": row.se,
                        "unit": row.unit,
                        "excess": excess,
                    }
                )
        return rows

    def worst(self, own: pd.DataFrame, baselines: pd.DataFrame) -> dict[str, Any]:
        """Each limited metric in the scenario where it stands worst against its limit."""

        def badness(row: dict[str, Any]) -> tuple[float, float]:
            # A strategy that is its own limit has no excess anywhere, so its value decides.
            value = row["value"] if row["side"] == "at most" else -row["value"]
            return np.nan_to_num(relative_excess(row), nan=np.inf), value

        columns = {}
        for row in sorted(self.standing(own, baselines), key=badness):
            columns[f"{row['metric']}_worst"] = row["value"]
            columns[f"{row['metric']}_worst_scenario"] = row["scenario"]
        return dict(sorted(columns.items()))


def relative_excess(row: Mapping[str, Any]) -> float:
    """Of a row of `Goal.standing`: above 0 if the limit is missed."""
    return float(row["excess"] / (abs(row["limit"]) or 1))
