"""Turns the points of a search into strategies of its study, so that they can be run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import tomli_w

from mse.common.errors import InputError
from mse.loop.trial import Trial
from mse.study.draft import Draft
from mse.study.schema import Table
from mse.study.strategies import with_ancestors
from mse.study.study import Study
from mse.study.sweeps import present_value, with_point
from mse.workflows.tune.config import Goal
from mse.workflows.tune.search import Point

# Loads the study. It takes further settings, the strategies to run (None for the study's own
# choice), and by name any options of `mse run`.
LoadStudy = Callable[..., Study]


@runtime_checkable
class KnowsItsGear(Protocol):
    """An operating model that can say where a search of its gear starts from."""

    def present_gear(self, keys: Sequence[str]) -> float:
        """The number in force for a setting under `gear`, given or not; NaN if there is none."""


class Candidates:
    """Makes copies of the strategy that is being tuned, with a point's values as its parameters."""

    def __init__(self, goal: Goal, draft: Draft, load: LoadStudy) -> None:
        self._goal = goal
        self._draft = draft
        self._load = load
        self._untuned = with_ancestors(goal.strategy, draft.table.strategies)
        for key in ("like", "label", "description"):
            self._untuned.pop(key, None)

    def parameters(self, point: Point) -> dict[str, float]:
        """Name a point's values. Those that must be whole numbers become integers."""
        pairs = zip(self._goal.parameters, point, strict=True)
        return {key: int(value) if key in self._goal.whole else value for key, value in pairs}

    def named(self, stem: str, points: list[Point]) -> dict[str, Point]:
        """Name points STEM_1, STEM_2 and so on, or a lone one STEM, unlike any of the study's."""
        while any(name.startswith(stem) for name in self._draft.table.strategies):
            stem = f"new_{stem}"
        if len(points) == 1:
            return {stem: points[0]}
        return {f"{stem}_{number}": point for number, point in enumerate(points, start=1)}

    def study_of(
        self, points: Mapping[str, Point], beside: Sequence[str] = (), **options: Any
    ) -> Study:
        """Load the study with these points as its strategies, `beside` any of its own.

        The `options` are those of `mse run`.
        """
        return self._load({"strategies": self._tables(points)}, [*points, *beside], **options)

    def as_toml(self, points: Mapping[str, Point]) -> str:
        """Write points as strategies to paste into a study. No points give no text."""
        return tomli_w.dumps({"strategies": self._tables(points)}) if points else ""

    def refusal_of(self, name: str, point: Point) -> str | None:
        """Say why a point makes no valid strategy, or return None if it makes one."""
        try:
            self.study_of({name: point})
        except InputError as error:
            # The user never wrote this strategy, so the message loses the part that names it.
            _, _, after_name = str(error).partition(f"strategies.{name}")
            return after_name.lstrip(".: ") or str(error)
        return None

    def present_point(self, trials: Sequence[Trial]) -> Point:
        """Return the parameters of the strategy as it is, from its trial in each scenario.

        A parameter is NaN if the strategy has no number for it, or not the same in every trial.
        """
        point = []
        for key in self._goal.parameters:
            values = {self._present_value(key, trial) for trial in trials}
            point.append(values.pop() if len(values) == 1 else np.nan)
        return tuple(point)

    def _present_value(self, key: str, trial: Trial) -> float:
        """Return a trial's number for a dotted key, or NaN. Unchanged gear is the model's own."""
        value = present_value(key, self._untuned, trial.strategy, self._draft.registry)
        first_key, *inner_keys = key.split(".")
        if np.isnan(value) and first_key == "gear" and isinstance(trial.model, KnowsItsGear):
            return trial.model.present_gear(inner_keys)
        return value

    def _tables(self, points: Mapping[str, Point]) -> dict[str, Table]:
        """Return for each point the table that a study would have under `[strategies]`."""
        return {
            name: with_point(self._untuned, self.parameters(point), self._draft.registry)
            for name, point in points.items()
        }
