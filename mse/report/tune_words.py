"""What a search found, in words and small tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from mse.report.columns import lay_out, wrap
from mse.report.metric_columns import formatted

if TYPE_CHECKING:
    from mse.tuning.tuner import Tuned

Rows = list[list[str]]


def opening(tuned: "Tuned") -> str:
    goal = tuned.goal
    aims = [
        f"{'lowest' if sign > 0 else 'highest'} {name}" for name, sign in goal.objectives.items()
    ]
    limits = [
        f"{metric} at {'most' if sign > 0 else 'least'} "
        + (f"that of {level}" if isinstance(level, str) else f"{level:g}")
        for metric, sign, level in goal.bounds()
    ]
    judged = ""
    if (scenarios := len(tuned.about["scenarios"])) > 1:
        judged = f" An objective is a weighted mean over {scenarios} scenarios"
        judged += ", and a limit must hold in the worst of them." if limits else "."
    return (
        f"Tuned {', '.join(goal.parameters)} of {goal.strategy} for the "
        f"{' against the '.join(aims)}{', with ' * bool(limits)}{' and '.join(limits)}. "
        f"{len(tuned.trials)} candidates, each on {tuned.about['search']}.{judged}"
    )


def cautions(tuned: "Tuned") -> Iterator[str]:
    yield from tuned.about.get("caveats", [])
    if tuned.winners.empty:
        nearest = ", ".join(f"{key} = {value:g}" for key, value in tuned.about["nearest"].items())
        yield f"NOTHING IS FEASIBLE: no candidate met the limits. The nearest had {nearest}."
    elif len(tuned.limits):
        for verdict, advice in (
            (
                "missed",
                "Tighten it, or search with more replicates or with the estimator that confirms.",
            ),
            (
                "missed within noise",
                "A winner lies at its limit, so that is likely; tighten it for a margin.",
            ),
        ):
            missed = tuned.limits[tuned.limits["verdict"] == verdict]
            if len(missed):
                who, what = (", ".join(missed[key].unique()) for key in ("strategy", "metric"))
                how = "MISSED" if verdict == "missed" else "missed, by under two standard errors,"
                yield f"On fresh seeds {who} {how} the limit on {what}. {advice}"
    failures = tuned.confirmation[tuned.confirmation["metric"].str.startswith("failed_")]
    for name, count in failures.groupby("metric")["value"].sum().items():
        if count:
            yield f"The confirmation had {count:,.0f} {str(name).replace('_', ' ')}."
    swept = [key for key in tuned.goal.parameters if key.startswith("estimator.")]
    if swept and tuned.about["estimator_swapped"] and len(tuned.winners):
        yield f"The confirmation used another estimator, so it does not test {', '.join(swept)}."
    yield from _against_the_present(tuned)
    yield from _ends_of_ranges(tuned)
    if not tuned.about["settled"]:
        yield (
            f"The search ended at its budget of {tuned.goal.evaluations} evaluations, before it "
            "had settled, so more evaluations may do better."
        )
    if count := tuned.about["unjudged"]:
        yield f"{count} candidates were left out: they were not valid, failed, or gave NaN."


def _against_the_present(tuned: "Tuned") -> Iterator[str]:
    goal = tuned.goal
    if tuned.about["present_is_better"]:
        reasons = []
        for key, value in tuned.about["present"].items():
            low, high = goal.parameters[key]
            if math.isnan(value):
                reasons.append(f"it has no single number for {key}")
            elif not low <= value <= high:
                reasons.append(f"its {key}, {value:g}, is outside {low:g} to {high:g}")
            elif key in goal.whole and not value.is_integer():
                reasons.append(f"its {key}, {value:g}, is not a whole number")
        why = f" It was not a candidate: {'; '.join(reasons)}." if reasons else ""
        yield f"{goal.strategy} as it is meets the limits, and does BETTER than this result.{why}"
    elif len(tuned.winners) == len(goal.objectives) == 1:
        (objective,) = goal.objectives
        if tuned.winners[objective].item() == tuned.about["baselines"][goal.strategy][objective]:
            yield f"No candidate did better than {goal.strategy} as it is."


def _ends_of_ranges(tuned: "Tuned") -> Iterator[str]:
    winners = tuned.winners
    for (key, (low, high)), column in zip(
        tuned.goal.parameters.items(), winners.columns[1:], strict=False
    ):
        margin = 0.01 * (high - low)
        at_an_end = ~winners[column].between(low + margin, high - margin)
        if at_an_end.any():
            where = f" in {', '.join(winners['strategy'][at_an_end])}" if len(winners) > 1 else ""
            yield f"{key} is at an end of its range{where}, so a wider range may do better."


def _column(tuned: "Tuned", heading: str, unit: str, values: Any) -> list[str]:
    shown, cells = formatted(list(values), [], unit, tuned.about["unit"])
    return [f"{heading} ({shown})" if shown else heading, *cells[:-1]]


def _search_table(tuned: "Tuned") -> Rows:
    """The winners and the baselines, with each metric as the search judged it."""
    goal, winners = tuned.goal, tuned.winners
    baselines = pd.DataFrame(tuned.about["baselines"]).T.reset_index(names="strategy")
    both = pd.concat([winners, baselines], ignore_index=True)
    columns = [["Strategy", *both["strategy"]]]
    for key, column in zip(goal.parameters, winners.columns[1:], strict=False):
        columns.append([key, *("" if pd.isna(value) else f"{value:g}" for value in both[column])])
    objectives = [name for name in goal.objectives if name not in tuned.about["sought"]]
    judged = [tuned.judged(name, as_limit=False) for name in objectives]
    judged += [tuned.judged(name, as_limit=True) for name in goal.limits]
    for column, heading, unit in dict.fromkeys(judged):
        columns.append(_column(tuned, heading, unit, both[column]))
        if f"{column}_scenario" in both:
            columns.append(["That scenario", *both[f"{column}_scenario"]])
    return [list(row) for row in zip(*columns, strict=True)]


def tables(tuned: "Tuned") -> Iterator[tuple[str, Rows]]:
    goal, winners = tuned.goal, tuned.winners
    metrics = [own for own in goal.objectives | goal.limits if own not in tuned.about["sought"]]
    if len(winners):
        yield "In the search", _search_table(tuned)
    for scenario, own in tuned.confirmation.groupby("scenario", sort=False):
        columns = [["Strategy", *own["strategy"].unique()]]
        for name in metrics:
            rows = own[own["metric"] == name]
            heading, *cells = _column(tuned, *tuned.labels[name], [*rows["value"], *rows["se"]])
            pairs = zip(cells[: len(rows)], cells[len(rows) :], strict=True)
            columns.append(
                [heading, *(value if se == "n/a" else f"{value} +/- {se}" for value, se in pairs)]
            )
        where = f", scenario {scenario}" * (tuned.confirmation["scenario"].nunique() > 1)
        title = f"On fresh seeds, with standard errors ({tuned.about['confirmation']}{where})"
        yield title, [list(row) for row in zip(*columns, strict=True)]
    if winners.empty:
        lines = [["Limit", "Needed", "Nearest"]]
        limits: Any = tuned.limits.to_dict("records")
        for row in limits:
            heading, *cells = _column(
                tuned, *tuned.labels[row["metric"]], [row["limit"], row["value"]]
            )
            lines.append([f"{heading}, {row['scenario']}", f"{row['side']} {cells[0]}", cells[1]])
        yield "The nearest candidate", lines


def tune_text(tuned: "Tuned") -> str:
    parts = [wrap(f"{tuned.about['title']}\n{opening(tuned)}")]
    for title, rows in tables(tuned):
        labels, *columns = zip(*rows, strict=True)
        table = lay_out(labels[0], labels[1:], [(own[0], own[1:]) for own in columns])
        parts.append(f"{wrap(title)}\n{table}")
    if len(tuned.winners) == 1:
        parts.append(tuned.strategies.rstrip())
    parts.append(wrap("\n".join([*cautions(tuned), *tuned.about["note"].splitlines()])))
    return "\n\n".join(filter(None, parts))
