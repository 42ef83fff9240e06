"""A search's candidates as strategies of its study, and its winners run again on fresh seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import tomli_w

from mse.errors import InputError, RunError, SettingError, unknown
from mse.study.strategies import with_ancestors
from mse.study.study import Study
from mse.study.sweeps import present_value, with_point
from mse.tuning.goal import Goal, relative_excess
from mse.tuning.search import Point, Score, Search

_MOST_CONFIRMED = 12
_NOISE = 2  # standard errors


@runtime_checkable
class KnowsItsGear(Protocol):
    """An operating model that can say where a search of its gear starts from."""

    def present_gear(self, keys: Sequence[str]) -> float:
        """The number in force for a setting under `gear`, given or not; NaN if there is none."""


@dataclass(frozen=True)
class Tuned:
    """What a search found, with masses in tonnes.

    A metric's own column is its weighted mean over the scenarios. With several scenarios, a
    limited metric is judged by the further columns `METRIC_worst` and `METRIC_worst_scenario`.
    """

    goal: Goal
    trials: pd.DataFrame  # every candidate: its parameters, `feasible`, `best`, and metrics
    winners: pd.DataFrame  # the best, or points along a frontier, by `strategy`; may be empty
    confirmation: pd.DataFrame  # as metrics.csv, for the winners and baselines on fresh seeds
    limits: pd.DataFrame  # each limit's `verdict` then; with no winner, for the nearest candidate
    strategies: str  # the winners as TOML, to paste into a study
    labels: dict[str, tuple[str, str]]  # each metric's heading and unit
    about: dict[str, Any]

    def judged(self, name: str, *, as_limit: bool) -> tuple[str, str, str]:
        """The column, heading and unit by which an objective or a limited metric is judged."""
        heading, unit = self.labels.get(name, (name, "1"))
        is_metric = name in self.labels and name not in self.about["sought"]
        if len(self.about["scenarios"]) == 1 or not is_metric:
            return name, heading, unit
        if as_limit:
            return f"{name}_worst", f"{heading}, worst scenario", unit
        return name, f"{heading}, weighted mean", unit


class Tuner:
    def __init__(
        self,
        load: Callable[..., Study],
        measure: Callable[[Study], pd.DataFrame],
        say: Callable[[str], None],
        confirm_with: Any = None,
    ) -> None:
        """`load` takes further settings, the strategies to run, and options of `mse run`."""
        self._measure, self._say = measure, say
        draft = load({}, None).draft
        with draft.document.at("tune"):
            if draft.table.tune is None:
                raise InputError("the study has no such table; see the example tanner-tune")
            self.goal = goal = Goal.configure(draft.table.tune)
            for name in goal.baselines:
                if name not in draft.table.strategies or draft.table.strategies[name].get("sweep"):
                    known = [
                        key for key, own in draft.table.strategies.items() if not own.get("sweep")
                    ]
                    raise SettingError(
                        ["strategy" if name == goal.strategy else "limits"],
                        unknown("strategy", name, known),
                    )
            known = list(load({}, None).measures)
            self._sought = [key for key in goal.parameters if key in goal.objectives.keys() - known]
            for name in (*(goal.objectives.keys() - self._sought), *goal.limits):
                if name not in known:
                    raise InputError(
                        f"{unknown('metric', name, known)} (add it to the study's metrics)"
                    )
        whole = load({}, goal.baselines)
        weights = {name: own for name, own in whole.design.weights.items() if own}
        self._weights = weights or dict.fromkeys(whole.scenarios, 1.0)
        load = partial(load, scenarios=list(self._weights))
        self._load, self._draft = load, draft
        self._table = with_ancestors(goal.strategy, draft.table.strategies)
        self._table.pop("like", None)
        self._study = load({}, goal.baselines)
        estimator, replicates = confirm_with or goal.confirm.estimator, goal.confirm.replicates
        self._fresh: dict[str, Any] = {
            "seed": (draft.table.seed + 1) % 2**63,
            "replicates": replicates,
        }
        self._fresh |= {"final_estimator": estimator} if estimator else {}
        load({}, goal.baselines, **self._fresh)  # a slip should not wait for the search to end
        self._metrics: dict[Point, pd.DataFrame] = {}
        self._refusals: list[str] = []

    def _parameters(self, point: Point) -> dict[str, float]:
        pairs = zip(self.goal.parameters, point, strict=True)
        return {key: int(value) if key in self.goal.whole else value for key, value in pairs}

    def _strategy(self, point: Point) -> dict[str, Any]:
        return with_point(self._table, self._parameters(point), self._draft.registry)

    def _with(self, named: Mapping[str, Point], others: list[str], **options: Any) -> Study:
        strategies = {name: self._strategy(point) for name, point in named.items()}
        return self._load({"strategies": strategies}, [*named, *others], **options)

    def _free_names(self, stem: str, points: list[Point]) -> dict[str, Point]:
        while any(name.startswith(stem) for name in self._draft.table.strategies):
            stem = f"new_{stem}"
        return {
            f"{stem}_{at}" if len(points) > 1 else stem: own for at, own in enumerate(points, 1)
        }

    def _is_valid(self, name: str, point: Point) -> bool:
        try:
            self._with({name: point}, [])
        except InputError as error:
            self._refusals.append(
                str(error).partition(f"strategies.{name}")[2].lstrip(".: ") or str(error)
            )
            return False
        return True

    def _judge(self, points: list[Point]) -> list[Score]:
        named = self._free_names("candidate", points)
        try:
            study = self._with(named, [])
        except InputError:  # some combinations may make no rule, such as a ramp that runs backwards
            named = {name: point for name, point in named.items() if self._is_valid(name, point)}
            study = self._with(named, []) if named else self._study
        for name, own in self._measure(study).groupby("strategy") if named else ():
            self._metrics[named[str(name)]] = own
        self._say(f"{len(self._metrics)} candidates run")
        return [self._score(point, self._metrics.get(point)) for point in points]

    def _score(self, point: Point, metrics: pd.DataFrame | None) -> Score:
        unjudged = Score((np.inf,) * len(self.goal.objectives), np.inf)
        if metrics is None:
            return unjudged
        means = dict(zip(self.goal.parameters, point, strict=True)) | self._means(metrics)
        objectives = tuple(sign * means[name] for name, sign in self.goal.objectives.items())
        rows = self.goal.standing(metrics, self._baselines)
        violation = sum(np.maximum(relative_excess(row), 0) for row in rows)
        if means["failed_replicates"] or not np.isfinite([*objectives, violation]).all():
            return unjudged
        return Score(objectives, float(violation))

    def _present_value(self, key: str) -> float:
        """NaN if the strategy has no number for it, or not the same one in every scenario."""
        values, (part, *inner) = set(), key.split(".")
        for scenario in self._weights:
            trial = self._study.trials[scenario, self.goal.strategy]
            value = present_value(key, self._table, trial.strategy, self._draft.registry)
            if np.isnan(value) and part == "gear" and isinstance(trial.model, KnowsItsGear):
                value = trial.model.present_gear(inner)
            values.add(value)
        return values.pop() if len(values) == 1 else np.nan

    def _present_is_better(self, present: Point, search: Search) -> bool:
        """Whether the strategy as it is meets the limits, and betters a winner or there is none."""
        metrics = self._baselines[self._baselines["strategy"] == self.goal.strategy]
        score, winners = self._score(present, metrics), search.best()
        if not winners:
            return score.violation == 0
        return any(score.betters(search.scores[point]) for point in winners)

    def run(self) -> Tuned:
        goal = self.goal
        self._baselines = self._measure(self._study)
        whole = np.array([key in goal.whole for key in goal.parameters])
        search = Search(np.array(list(goal.parameters.values())), whole, self._judge)
        present = tuple(map(self._present_value, goal.parameters))
        search.run(goal.evaluations, present)
        if not self._metrics:
            with self._draft.document.at("tune", "parameters"):
                raise InputError(f"no values in these ranges make a strategy: {self._refusals[0]}")
        nearest = min(search.scores, key=lambda point: search.scores[point].violation)
        if np.isinf(search.scores[nearest].violation):
            raise RunError(
                "no candidate could be judged, as replicates failed or a metric was NaN; "
                f"see why with `mse run --strategies {goal.strategy}`"
            )
        best = search.best()
        chosen = np.unique(np.linspace(0, len(best) - 1, min(len(best), _MOST_CONFIRMED)).round())
        winners = self._free_names("tuned", [best[int(at)] for at in chosen])
        confirmation, limits = (
            self._baselines.iloc[:0],
            self._verdicts("nearest", self._metrics[nearest], self._baselines),
        )
        fresh = self._with(winners, goal.baselines, **self._fresh)
        if winners:
            self._say("Confirming on fresh seeds...")
            confirmation = self._measure(fresh)
            own = [
                self._verdicts(name, confirmation[confirmation["strategy"] == name], confirmation)
                for name in winners
            ]
            limits = pd.concat(own, ignore_index=True)

        def row(point: Point) -> dict[str, Any]:
            return self._columns(self._metrics[point]) if point in self._metrics else {}

        def shown(point: Point) -> dict[str, float]:  # a parameter may have a metric's name
            return {
                key + "_setting" * (key in self._study.measures): value
                for key, value in self._parameters(point).items()
            }

        units = dict(zip(self._baselines["metric"], self._baselines["unit"], strict=True))
        return Tuned(
            goal,
            pd.DataFrame(
                shown(point)
                | {"feasible": score.violation == 0, "best": point in best}
                | row(point)
                for point, score in search.scores.items()
            ),
            pd.DataFrame(
                {"strategy": name} | shown(point) | row(point) for name, point in winners.items()
            ),
            confirmation,
            limits,
            tomli_w.dumps(
                {"strategies": {name: self._strategy(point) for name, point in winners.items()}}
            )
            if winners
            else "",
            {name: (own.heading(), units[name]) for name, own in self._study.measures.items()}
            | {key: (key, "1") for key in self._sought},
            {
                "title": self._study.table.title or self._draft.name,
                "unit": self._study.table.unit,
                "search": _described(self._study),
                "confirmation": _described(fresh),
                "sought": self._sought,
                "nearest": self._parameters(nearest),
                "present": dict(zip(goal.parameters, present, strict=True)),
                "present_is_better": self._present_is_better(present, search),
                "settled": bool(search.settled),
                "scenarios": list(self._weights),
                "estimator_swapped": self._estimator_of(fresh) != self._estimator_of(self._study),
                "unjudged": sum(np.isinf(own.violation) for own in search.scores.values()),
                "baselines": {
                    str(name): self._columns(own)
                    | (
                        dict(zip(shown(nearest), present, strict=True))
                        if name == goal.strategy
                        else {}
                    )
                    for name, own in self._baselines.groupby("strategy")
                },
                "caveats": self._study.table.caveats,
                "note": self._study.table.note.strip(),
            },
        )

    def _estimator_of(self, study: Study) -> str:
        return study.strategies[self.goal.strategy].estimator.plugin_name()

    def _columns(self, metrics: pd.DataFrame) -> dict[str, Any]:
        worst = self.goal.worst(metrics, self._baselines) if len(self._weights) > 1 else {}
        return self._means(metrics) | worst

    def _means(self, metrics: pd.DataFrame) -> dict[str, float]:
        shares = metrics["scenario"].map(self._weights) / sum(self._weights.values())
        values = (
            (shares * metrics["value"]).groupby(metrics["metric"], sort=False).sum(skipna=False)
        )
        return {str(name): float(value) for name, value in values.items()}

    def _verdicts(self, name: str, own: pd.DataFrame, baselines: pd.DataFrame) -> pd.DataFrame:
        rows = []
        for row in self.goal.standing(own, baselines):
            excess = row.pop("excess")
            near = "missed within noise" if excess <= _NOISE * row["se"] else "missed"
            rows.append({"strategy": name, **row, "verdict": "met" if excess <= 0 else near})
        return pd.DataFrame(rows)


def _described(study: Study) -> str:
    estimators = dict.fromkeys(own.estimator.plugin_name() for own in study.strategies.values())
    count = study.table.replicates
    return (
        f"{count:,} replicate{'s' * (count > 1)} of {study.years[0]}-{study.years[-1]}, "
        f"seed {study.table.seed}, estimator {', '.join(estimators)}"
    )
