"""Runs `mse tune`: scores each candidate in the closed loop, and confirms the winners."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mse.common.errors import InputError, RunError, SettingError, unknown
from mse.performance.comparison import ACROSS
from mse.study.study import Study
from mse.workflows.tune.candidates import Candidates, LoadStudy
from mse.workflows.tune.config import Goal, Standing
from mse.workflows.tune.findings import Label, Tuned
from mse.workflows.tune.search import Point, Score, Search

_MOST_CONFIRMED = 12
_NOISE = 2  # standard errors


class Tuner:
    """Answers a study's `[tune]` table. Making one checks the table, and `run` does the search.

    `measure` runs a study and returns its metrics, as in metrics.csv, followed by their weighted
    means under the scenario `ACROSS`. `say` reports progress.
    `confirm_with` is an estimator for the confirmation, in place of the table's.
    """

    def __init__(
        self,
        load: LoadStudy,
        measure: Callable[[Study], pd.DataFrame],
        say: Callable[[str], None],
        confirm_with: Any = None,
    ) -> None:
        self._measure = measure
        self._say = say
        as_written = load({}, None)
        self._draft = as_written.draft
        self.goal = _read_goal(as_written)
        self._sought_parameters = _sought_parameters(self.goal, as_written.measures)
        self._weights = _scenario_weights(load({}, self.goal.baselines))

        _check_weighted_limits(self.goal, as_written, self._weights)

        load = partial(load, scenarios=list(self._weights))
        self._candidates = Candidates(self.goal, self._draft, load)
        self._baseline_study = load({}, self.goal.baselines)
        self._confirmation_options = _confirmation_options(
            self.goal, self._draft.table.seed, confirm_with
        )
        # Loaded only to be checked: a slip should not wait for the search to end.
        load({}, self.goal.baselines, **self._confirmation_options)

        self._metrics: dict[Point, pd.DataFrame] = {}  # of each candidate that was run
        self._refusals: list[str] = []  # why each of the others made no valid strategy

    @cached_property
    def _baseline_metrics(self) -> pd.DataFrame:
        """The metrics of the strategy as it is, and of those that the limits name."""
        return self._measure(self._baseline_study)

    def run(self) -> Tuned:
        """Search for the best candidates, and run them again on fresh seeds."""
        goal, baselines = self.goal, self._baseline_metrics
        trials = [self._baseline_study.trials[name, goal.strategy] for name in self._weights]
        present = self._candidates.present_point(trials)
        ranges = np.array(list(goal.parameters.values()))
        is_whole = np.array([key in goal.whole for key in goal.parameters])
        search = Search(ranges, is_whole, self._judge)
        search.run(goal.evaluations, present)
        nearest = self._nearest_to_limits(search)

        winners = self._candidates.named("tuned", _evenly_thinned(search.best(), _MOST_CONFIRMED))
        fresh = self._candidates.study_of(winners, goal.baselines, **self._confirmation_options)
        if winners:
            self._say("Confirming on fresh seeds...")
            confirmation = self._measure(fresh)
            verdicts = [
                _verdict_table(goal, name, _of_strategy(confirmation, name), confirmation)
                for name in winners
            ]
            limits = pd.concat(verdicts, ignore_index=True)
        else:
            confirmation = baselines.iloc[:0]  # the usual columns, with no rows
            limits = _verdict_table(goal, "nearest", self._metrics[nearest], baselines)

        return Tuned(
            goal=goal,
            trials=self._trials_table(search),
            winners=self._winners_table(winners),
            confirmation=_by_scenario(confirmation),
            limits=limits,
            strategies=self._candidates.as_toml(winners),
            labels=self._labels(),
            about=self._about(search, fresh, present, nearest),
        )

    def _judge(self, points: list[Point]) -> list[Score]:
        """Run a batch of points as the strategies of one study, and return their scores."""
        named = self._candidates.named("candidate", points)
        study: Study | None
        try:
            study = self._candidates.study_of(named)
        except InputError:  # some combinations may make no rule, such as a ramp that runs backwards
            valid = self._without_refused(named)
            study = self._candidates.study_of(valid) if valid else None
        if study is not None:
            for name, metrics in self._measure(study).groupby("strategy"):
                self._metrics[named[str(name)]] = metrics
        self._say(f"{len(self._metrics)} candidates run")
        return [self._score(point, self._metrics.get(point)) for point in points]

    def _without_refused(self, points: Mapping[str, Point]) -> dict[str, Point]:
        """Keep the points that make a valid strategy, and note why each of the others does not."""
        valid = {}
        for name, point in points.items():
            refusal = self._candidates.refusal_of(name, point)
            if refusal is None:
                valid[name] = point
            else:
                self._refusals.append(refusal)
        return valid

    def _score(self, point: Point, metrics: pd.DataFrame | None) -> Score:
        """Score a point by its metrics. Its violation sums its relative excess over each limit.

        It is left unjudged if it was not run, if a replicate failed, or if a number is not finite.
        """
        unjudged = Score(tuple(np.inf for _ in self.goal.objectives), violation=np.inf)
        if metrics is None:
            return unjudged
        # An objective may be a parameter or a metric.
        values = dict(zip(self.goal.parameters, point, strict=True)) | self._weighted_means(metrics)
        objectives = tuple(sign * values[name] for name, sign in self.goal.objectives.items())
        standings = self.goal.standings(metrics, self._baseline_metrics)
        violation = sum(np.maximum(standing.relative_excess, 0) for standing in standings)
        if values["failed_replicates"] or not np.isfinite([*objectives, violation]).all():
            return unjudged
        return Score(objectives, float(violation))

    def _weighted_means(self, metrics: pd.DataFrame) -> dict[str, float]:
        """Average each of one strategy's metrics over the scenarios, by their weights."""
        metrics = _by_scenario(metrics)
        shares = metrics["scenario"].map(self._weights) / sum(self._weights.values())
        weighted = shares * metrics["value"]
        means = weighted.groupby(metrics["metric"], sort=False).sum(skipna=False)
        return {str(name): float(mean) for name, mean in means.items()}

    def _nearest_to_limits(self, search: Search) -> Point:
        """Return the first point that missed the limits by least; raise if none was judged."""
        if not self._metrics:
            with self._draft.document.at("tune", "parameters"):
                raise InputError(f"no values in these ranges make a strategy: {self._refusals[0]}")
        nearest = min(search.scores, key=lambda point: search.scores[point].violation)
        if not search.scores[nearest].was_judged:
            raise RunError(
                "no candidate could be judged, as replicates failed or a metric was NaN; "
                f"see why with `mse run --strategies {self.goal.strategy}`"
            )
        return nearest

    def _present_is_better(self, present: Point, search: Search) -> bool:
        """Say whether the strategy as it is meets the limits, and beats a winner or has none."""
        score = self._score(present, _of_strategy(self._baseline_metrics, self.goal.strategy))
        winners = search.best()
        if not winners:
            return score.is_feasible
        return any(score.dominates(search.scores[point]) for point in winners)

    def _column_name(self, parameter: str) -> str:
        """Name a parameter's column, which gets "_setting" if a metric has the same name."""
        return f"{parameter}_setting" if parameter in self._baseline_study.measures else parameter

    def _parameter_columns(self, point: Point) -> dict[str, float]:
        parameters = self._candidates.parameters(point)
        return {self._column_name(key): value for key, value in parameters.items()}

    def _metric_columns(self, metrics: pd.DataFrame) -> dict[str, Any]:
        """Return a strategy's mean metrics, and over several scenarios each limited one's worst."""
        columns: dict[str, Any] = self._weighted_means(metrics)
        if len(self._weights) > 1:
            columns |= self.goal.worst(metrics, self._baseline_metrics)
        return columns

    def _trials_table(self, search: Search) -> pd.DataFrame:
        """Tabulate every point tried: its parameters, its standing, and its metrics if it ran."""
        best = search.best()
        rows = []
        for point, score in search.scores.items():
            row: dict[str, Any] = self._parameter_columns(point)
            row |= {"feasible": score.is_feasible, "best": point in best}
            if point in self._metrics:
                row |= self._metric_columns(self._metrics[point])
            rows.append(row)
        return pd.DataFrame(rows)

    def _winners_table(self, winners: Mapping[str, Point]) -> pd.DataFrame:
        """Tabulate each winner's name, parameters and metrics in the search, in that order."""
        rows = []
        for name, point in winners.items():
            metrics = self._metric_columns(self._metrics[point])
            rows.append({"strategy": name, **self._parameter_columns(point), **metrics})
        return pd.DataFrame(rows)

    def _baseline_rows(self, present: Point) -> dict[str, dict[str, Any]]:
        """Return each baseline's metrics. The strategy as it is has its parameters too."""
        rows = {
            str(name): self._metric_columns(metrics)
            for name, metrics in self._baseline_metrics.groupby("strategy")
        }
        for key, value in zip(self.goal.parameters, present, strict=True):
            rows[self.goal.strategy][self._column_name(key)] = value
        return rows

    def _labels(self) -> dict[str, Label]:
        """Return the heading and unit of each metric, and of each parameter that is sought."""
        metrics = self._baseline_metrics
        units = dict(zip(metrics["metric"], metrics["unit"], strict=True))
        measures = self._baseline_study.measures
        labels = {name: Label(measure.heading(), units[name]) for name, measure in measures.items()}
        return labels | {key: Label(key, "1") for key in self._sought_parameters}

    def _about(
        self, search: Search, confirming: Study, present: Point, nearest: Point
    ) -> dict[str, Any]:
        """Gather the facts of `Tuned.about`, which describes each of them."""
        study, strategy = self._baseline_study, self.goal.strategy
        search_estimator = study.strategies[strategy].estimator.plugin_name()
        confirming_estimator = confirming.strategies[strategy].estimator.plugin_name()
        return {
            "title": study.table.title or self._draft.name,
            "unit": study.table.unit,
            "search": _run_in_words(study),
            "confirmation": _run_in_words(confirming),
            "sought": self._sought_parameters,
            "nearest": self._candidates.parameters(nearest),
            "present": dict(zip(self.goal.parameters, present, strict=True)),
            "present_is_better": self._present_is_better(present, search),
            "settled": search.settled,
            "scenarios": list(self._weights),
            "estimator_swapped": confirming_estimator != search_estimator,
            "unjudged": sum(not score.was_judged for score in search.scores.values()),
            "baselines": self._baseline_rows(present),
            "caveats": study.table.caveats,
            "note": study.table.note.strip(),
        }


def _read_goal(study: Study) -> Goal:
    """Read a study's `[tune]` table, and refuse any strategy or metric that the study lacks."""
    table = study.draft.table
    with study.draft.document.at("tune"):
        if table.tune is None:
            raise InputError("the study has no such table; see the example tanner-tune")
        goal = Goal.configure(table.tune)
        unswept = [name for name, strategy in table.strategies.items() if not strategy.get("sweep")]
        for name in goal.baselines:
            if name not in unswept:
                key = "strategy" if name == goal.strategy else "limits"
                raise SettingError([key], unknown("strategy", name, unswept))
        metrics = list(study.measures)
        sought_metrics = [name for name in goal.objectives if name not in goal.parameters]
        for name in (*sought_metrics, *goal.limits):
            if name not in metrics:
                raise InputError(
                    f"{unknown('metric', name, metrics)} (add it to the study's metrics)"
                )
    return goal


def _check_weighted_limits(goal: Goal, study: Study, weights: Mapping[str, float]) -> None:
    """Refuse a limit on a weighted mean that there is not."""
    for bound in goal.bounds():
        if bound.is_weighted and len(weights) > 1:
            with study.draft.document.at("tune", "limits", bound.metric):
                if study.measures[bound.metric].metric.codes:
                    raise InputError("its values stand for words, which have no weighted mean")
                if not any(study.design.weights.values()):
                    raise InputError("no reference scenario has a weight, so there is no mean")


def _sought_parameters(goal: Goal, metrics: Collection[str]) -> list[str]:
    """List the objectives that are parameters. A name that is also a metric's means the metric."""
    return [key for key in goal.parameters if key in goal.objectives and key not in metrics]


def _scenario_weights(study: Study) -> dict[str, float]:
    """Return the scenarios that have weight, or if none has any, all with equal weights."""
    weights = {name: weight for name, weight in study.design.weights.items() if weight}
    return weights or dict.fromkeys(study.scenarios, 1.0)


def _confirmation_options(goal: Goal, search_seed: int, confirm_with: Any) -> dict[str, Any]:
    """Return the options for loading the confirmation: the next seed, replicates and estimator."""
    options: dict[str, Any] = {
        "seed": (search_seed + 1) % 2**63,
        "replicates": goal.confirm.replicates,
    }
    estimator = confirm_with or goal.confirm.estimator
    if estimator:
        options["final_estimator"] = estimator
    return options


def _evenly_thinned(points: list[Point], most: int) -> list[Point]:
    """Keep at most `most` of the points, evenly spaced along the list and with both its ends."""
    positions = np.linspace(0, len(points) - 1, min(len(points), most))
    return [points[int(position)] for position in np.unique(positions.round())]


def _of_strategy(metrics: pd.DataFrame, name: str) -> pd.DataFrame:
    return metrics[metrics["strategy"] == name]


def _by_scenario(metrics: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of single scenarios, without the weighted means."""
    return metrics[metrics["scenario"] != ACROSS]


def _verdict(standing: Standing) -> str:
    if standing.excess <= 0:
        return "met"
    if standing.excess <= _NOISE * standing.se:
        return "missed within noise"
    return "missed"


def _verdict_table(
    goal: Goal, strategy: str, metrics: pd.DataFrame, baselines: pd.DataFrame
) -> pd.DataFrame:
    """Tabulate whether a strategy's `metrics` meet each limit in each scenario, for limits.csv."""
    return pd.DataFrame(
        {
            "strategy": strategy,
            "scenario": standing.scenario,
            "metric": standing.bound.metric,
            "side": standing.bound.side,
            "limit": standing.limit,
            "value": standing.value,
            "se": standing.se,
            "unit": standing.unit,
            "verdict": _verdict(standing),
        }
        for standing in goal.standings(metrics, baselines)
    )


def _run_in_words(study: Study) -> str:
    """Describe a run, as in "100 replicates of 2025-2074, seed 1, estimator shortcut"."""
    estimators = dict.fromkeys(
        strategy.estimator.plugin_name() for strategy in study.strategies.values()
    )
    count = study.table.replicates
    noun = "replicates" if count > 1 else "replicate"
    return (
        f"{count:,} {noun} of {study.years[0]}-{study.years[-1]}, "
        f"seed {study.table.seed}, estimator {', '.join(estimators)}"
    )
