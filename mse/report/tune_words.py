"""What a search found, in words and small tables."""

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
    return (
        f"Tuned {', '.join(goal.parameters)} of {goal.strategy} for the "
        f"{' against the '.join(aims)}{', with ' * bool(limits)}{' and '.join(limits)}. "
        f"{len(tuned.trials)} candidates, each on {tuned.about['search']}."
    )


def cautions(tuned: "Tuned") -> Iterator[str]:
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
    if len(tuned.winners) == 1:
        present, (objective, *_) = (
            tuned.about["baselines"][tuned.goal.strategy],
            tuned.goal.objectives,
        )
        if (
            len(tuned.goal.objectives) == 1
            and tuned.winners[objective].item() == present[objective]
        ):
            yield f"No candidate did better than {tuned.goal.strategy} as it is."
        for (key, ends), value in zip(
            tuned.goal.parameters.items(), tuned.winners.iloc[0, 1:], strict=False
        ):
            if min(abs(value - end) for end in ends) < 0.01 * (ends[1] - ends[0]):
                yield f"{key} is at an end of its range, so a wider range may do better."
    if count := tuned.about["unjudged"]:
        yield f"{count} candidates were left out: they were not valid, failed, or gave NaN."


def _column(tuned: "Tuned", metric: str, values: Any) -> list[str]:
    heading, unit = tuned.labels[metric]
    shown, cells = formatted(list(values), [], unit, tuned.about["unit"])
    return [f"{heading} ({shown})" if shown else heading, *cells[:-1]]


def tables(tuned: "Tuned") -> Iterator[tuple[str, Rows]]:
    goal, winners = tuned.goal, tuned.winners
    metrics = [own for own in goal.objectives | goal.limits if own not in tuned.about["sought"]]
    if len(winners):
        baselines = pd.DataFrame(tuned.about["baselines"]).T.reset_index(names="strategy")
        both = pd.concat([winners, baselines], ignore_index=True)
        settings = [
            [key, *("" if pd.isna(value) else f"{value:g}" for value in both[column])]
            for key, column in zip(goal.parameters, winners.columns[1:], strict=False)
        ]
        columns = [
            ["Strategy", *both["strategy"]],
            *settings,
            *(_column(tuned, name, both[name]) for name in metrics),
        ]
        yield "In the search", [list(row) for row in zip(*columns, strict=True)]
    for scenario, own in tuned.confirmation.groupby("scenario", sort=False):
        columns = [["Strategy", *own["strategy"].unique()]]
        for name in metrics:
            rows = own[own["metric"] == name]
            heading, *cells = _column(tuned, name, [*rows["value"], *rows["se"]])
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
            heading, *cells = _column(tuned, row["metric"], [row["limit"], row["value"]])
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
