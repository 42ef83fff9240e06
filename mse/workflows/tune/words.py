"""The words of `mse tune`: what a search found, as sentences, titled tables and printed text."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import pandas as pd

from mse.performance.comparison import ACROSS
from mse.report.columns import wrap
from mse.report.metric_columns import formatted
from mse.report.text_tables import Column, Rows, TitledTable, rows_of, table_text

if TYPE_CHECKING:
    from mse.workflows.tune.findings import Tuned

_NEAR_AN_END = 0.01  # a share of a parameter's range
# For each verdict on a missed limit, the sentence that reports it.
_MISSED_LIMIT = {
    "missed": (
        "On fresh seeds {strategies} MISSED the limit on {metrics}. "
        "Tighten it, or search with more replicates or with the estimator that confirms."
    ),
    "missed within noise": (
        "On fresh seeds {strategies} missed, by under two standard errors, the limit on {metrics}. "
        "A winner lies at its limit, so that is likely; tighten it for a margin."
    ),
}


def tune_text(tuned: "Tuned") -> str:
    """Return what `mse tune` prints: the question, the tables, a lone winner, and the cautions."""
    paragraphs = [wrap(f"{tuned.about['title']}\n{opening(tuned)}")]
    paragraphs += [table_text(table) for table in tables(tuned)]
    if len(tuned.winners) == 1:
        paragraphs.append(tuned.strategies.rstrip())
    closing_lines = [*cautions(tuned), *tuned.about["note"].splitlines()]
    paragraphs.append(wrap("\n".join(closing_lines)))
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)


def opening(tuned: "Tuned") -> str:
    """Say what was tuned, for which objectives, within which limits, and on how many runs."""
    goal = tuned.goal
    aims = [f"highest {name}" for name in goal.maximize]
    aims += [f"lowest {name}" for name in goal.minimize]
    limits = []
    for bound in goal.bounds():
        level = f"that of {bound.level}" if isinstance(bound.level, str) else f"{bound.level:g}"
        where = " in the weighted mean" if bound.is_weighted else ""
        limits.append(f"{bound.metric} {bound.side} {level}{where}")

    text = f"Tuned {', '.join(goal.parameters)} of {goal.strategy}"
    text += f" for the {' against the '.join(aims)}"
    if limits:
        text += f", with {' and '.join(limits)}"
    text += f". {len(tuned.trials)} candidates, each on {tuned.about['search']}."
    scenario_count = len(tuned.about["scenarios"])
    if scenario_count > 1:
        text += f" An objective is a weighted mean over {scenario_count} scenarios"
        kinds = {bound.is_weighted for bound in goal.bounds()}
        which = "any other limit" if True in kinds else "a limit"
        text += f", and {which} must hold in the worst of them." if False in kinds else "."
    return text


def cautions(tuned: "Tuned") -> Iterator[str]:
    """Yield the study's caveats, and then each reason to doubt the search's result."""
    yield from tuned.about.get("caveats", [])
    yield from _limit_cautions(tuned)
    yield from _confirmation_cautions(tuned)
    yield from _present_strategy_cautions(tuned)
    yield from _range_cautions(tuned)
    if not tuned.about["settled"]:
        yield (
            f"The search ended at its budget of {tuned.goal.evaluations} evaluations, before it "
            "had settled, so more evaluations may do better."
        )
    unjudged = tuned.about["unjudged"]
    if unjudged:
        yield f"{unjudged} candidates were left out: they were not valid, failed, or gave NaN."


def _limit_cautions(tuned: "Tuned") -> Iterator[str]:
    """Warn if no candidate met the limits, or if a winner missed one on fresh seeds."""
    if tuned.winners.empty:
        nearest = ", ".join(f"{key} = {value:g}" for key, value in tuned.about["nearest"].items())
        yield f"NOTHING IS FEASIBLE: no candidate met the limits. The nearest had {nearest}."
    elif len(tuned.limits):
        for verdict, sentence in _MISSED_LIMIT.items():
            missed = tuned.limits[tuned.limits["verdict"] == verdict]
            if len(missed):
                yield sentence.format(
                    strategies=", ".join(missed["strategy"].unique()),
                    metrics=", ".join(missed["metric"].unique()),
                )


def _confirmation_cautions(tuned: "Tuned") -> Iterator[str]:
    """Warn of failures in the confirmation, and of tuned settings that it did not test."""
    failures = tuned.confirmation[tuned.confirmation["metric"].str.startswith("failed_")]
    for metric, count in failures.groupby("metric")["value"].sum().items():
        if count:
            yield f"The confirmation had {count:,.0f} {str(metric).replace('_', ' ')}."
    of_estimator = ", ".join(key for key in tuned.goal.parameters if key.startswith("estimator."))
    if of_estimator and tuned.about["estimator_swapped"] and len(tuned.winners):
        yield f"The confirmation used another estimator, so it does not test {of_estimator}."


def _present_strategy_cautions(tuned: "Tuned") -> Iterator[str]:
    """Warn if the strategy as it is, untuned, does better than the winner, or just as well."""
    goal = tuned.goal
    if tuned.about["present_is_better"]:
        reasons = "; ".join(_why_present_was_no_candidate(tuned))
        why = f" It was not a candidate: {reasons}." if reasons else ""
        yield f"{goal.strategy} as it is meets the limits, and does BETTER than this result.{why}"
    elif len(tuned.winners) == 1 and len(goal.objectives) == 1:
        (objective,) = goal.objectives
        if tuned.winners[objective].item() == tuned.about["baselines"][goal.strategy][objective]:
            yield f"No candidate did better than {goal.strategy} as it is."


def _why_present_was_no_candidate(tuned: "Tuned") -> Iterator[str]:
    """Yield a reason for each parameter whose untuned value the search could not have tried."""
    for key, value in tuned.about["present"].items():
        low, high = tuned.goal.parameters[key]
        if math.isnan(value):
            yield f"it has no single number for {key}"
        elif not low <= value <= high:
            yield f"its {key}, {value:g}, is outside {low:g} to {high:g}"
        elif key in tuned.goal.whole and not value.is_integer():
            yield f"its {key}, {value:g}, is not a whole number"


def _parameter_columns(tuned: "Tuned") -> dict[str, str]:
    """Return each parameter's column in the winners' table, which may not have the same name."""
    after_strategy = tuned.winners.columns[1:]  # the parameters in order, and then the metrics
    return dict(zip(tuned.goal.parameters, after_strategy, strict=False))


def _range_cautions(tuned: "Tuned") -> Iterator[str]:
    """Warn of each parameter for which a winner lies at an end of the range that was searched."""
    winners = tuned.winners
    for key, column in _parameter_columns(tuned).items():
        low, high = tuned.goal.parameters[key]
        margin = _NEAR_AN_END * (high - low)
        at_an_end = ~winners[column].between(low + margin, high - margin)
        if at_an_end.any():
            where = f" in {', '.join(winners['strategy'][at_an_end])}" if len(winners) > 1 else ""
            yield f"{key} is at an end of its range{where}, so a wider range may do better."


def tables(tuned: "Tuned") -> Iterator[TitledTable]:
    """Yield the winners in the search and then on fresh seeds, or else the nearest candidate."""
    if len(tuned.winners):
        yield TitledTable("In the search", _search_rows(tuned))
    has_several_scenarios = tuned.confirmation["scenario"].nunique() > 1
    for scenario, metrics in tuned.confirmation.groupby("scenario", sort=False):
        where = f", scenario {scenario}" if has_several_scenarios else ""
        title = f"On fresh seeds, with standard errors ({tuned.about['confirmation']}{where})"
        yield TitledTable(title, _confirmation_rows(tuned, metrics))
    if tuned.winners.empty:
        yield TitledTable("The nearest candidate", _nearest_rows(tuned))


def _metric_column(heading: str, unit: str, values: Iterable[float], mass_unit: str) -> Column:
    """Format a metric's values alike, with the unit in which they are shown in the heading."""
    shown_unit, cells_and_error = formatted(list(values), [], unit, mass_unit)
    return Column(f"{heading} ({shown_unit})" if shown_unit else heading, cells_and_error[:-1])


def _search_rows(tuned: "Tuned") -> Rows:
    """Tabulate the winners and baselines: their parameters, and each metric as it was judged."""
    goal = tuned.goal
    baselines = pd.DataFrame(tuned.about["baselines"]).T.reset_index(names="strategy")
    strategies = pd.concat([tuned.winners, baselines], ignore_index=True)
    columns = [Column("Strategy", list(strategies["strategy"]))]
    for key, column in _parameter_columns(tuned).items():
        cells = ["" if pd.isna(value) else f"{value:g}" for value in strategies[column]]
        columns.append(Column(key, cells))
    sought_metrics = [name for name in goal.objectives if name not in tuned.about["sought"]]
    judged_columns = [tuned.judged(name, as_limit=False) for name in sought_metrics]
    judged_columns += [
        tuned.judged(bound.metric, as_limit=not bound.is_weighted) for bound in goal.bounds()
    ]
    for judged in dict.fromkeys(judged_columns):  # a metric may be both sought and limited
        values = strategies[judged.column]
        columns.append(_metric_column(judged.heading, judged.unit, values, tuned.about["unit"]))
        scenario_column = f"{judged.column}_scenario"
        if scenario_column in strategies:
            columns.append(Column("That scenario", list(strategies[scenario_column])))
    return rows_of(columns)


def _confirmation_rows(tuned: "Tuned", metrics: pd.DataFrame) -> Rows:
    """Tabulate one scenario's sought and limited `metrics` by strategy, with standard errors."""
    columns = [Column("Strategy", list(metrics["strategy"].unique()))]
    for name in dict.fromkeys([*tuned.goal.objectives, *tuned.goal.limits]):
        if name in tuned.about["sought"]:  # a parameter, which has no standard error
            continue
        rows, label = metrics[metrics["metric"] == name], tuned.labels[name]
        # Values and errors are formatted together, so that they have the same decimals.
        numbers = [*rows["value"], *rows["se"]]
        together = _metric_column(label.heading, label.unit, numbers, tuned.about["unit"])
        values, errors = together.cells[: len(rows)], together.cells[len(rows) :]
        cells = [
            value if error == "n/a" else f"{value} +/- {error}"
            for value, error in zip(values, errors, strict=True)
        ]
        columns.append(Column(together.heading, cells))
    return rows_of(columns)


def _nearest_rows(tuned: "Tuned") -> Rows:
    """Tabulate each limit beside the value of the candidate that came nearest to meeting them."""
    rows = [["Limit", "Needed", "Nearest"]]
    for limit in tuned.limits.to_dict("records"):
        label = tuned.labels[limit["metric"]]
        numbers = [limit["limit"], limit["value"]]
        column = _metric_column(label.heading, label.unit, numbers, tuned.about["unit"])
        needed, reached = column.cells
        where = "weighted mean" if limit["scenario"] == ACROSS else limit["scenario"]
        rows.append([f"{column.heading}, {where}", f"{limit['side']} {needed}", reached])
    return rows
