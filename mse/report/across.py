"""The printed tables that set strategies against limits, a baseline, and all scenarios."""

from collections.abc import Iterator

import pandas as pd

from mse.performance.comparison import ACROSS
from mse.performance.metric import Measure
from mse.report.columns import lay_out, wrap
from mse.report.metric_columns import metric_table
from mse.study.study import Study

_TITLES = {
    "weighted_mean": "Weighted mean over the reference scenarios",
    "worst": "Worst of all scenarios",
    "regret": "Regret: the most by which a strategy falls short of a scenario's best",
}


def _verdict(study: Study, passes: pd.DataFrame) -> str:
    """Whether one strategy meets one limit, from its row of `passes` for each scenario."""
    if passes["value"].isna().any():
        return "n/a"
    failed_in = passes["scenario"][passes["value"] != 1]
    if len(study.scenarios) == 1:
        return "FAIL" if len(failed_in) else "pass"
    in_reference = failed_in.isin(study.design.weights).sum()
    in_others = len(failed_in) - in_reference
    verdict = f"FAIL in {in_reference}" if in_reference else "pass"
    return f"{verdict} (+{in_others})" if in_others else verdict


def _limit_text(measure: Measure) -> str:
    """A metric's limits in words, such as "at most 0.05"."""
    ends = {"at least": measure.display.at_least, "at most": measure.display.at_most}
    words: dict[float, str] = dict(enumerate(measure.metric.codes))
    return ", ".join(
        f"{side} {words.get(end) or format(end, 'g')}"
        for side, end in ends.items()
        if end is not None
    )


def _limits_table(study: Study, passes: pd.DataFrame) -> str:
    """Passes and failures, with a row for each strategy and a column for each limit."""
    columns = []
    for metric, rows in passes[passes["scenario"] != ACROSS].groupby("metric", sort=False):
        measure = study.measures[str(metric)]
        cells = [_verdict(study, strategy) for _, strategy in rows.groupby("strategy", sort=False)]
        columns.append((f"{measure.heading()}:\n{_limit_text(measure)}", cells))
    title = "Limits"
    if len(study.scenarios) > 1:
        title += ", in the reference scenarios (in brackets, further failures in the others)"
    return f"{wrap(title)}\n{lay_out('Strategy', list(study.strategies), columns)}"


def comparison_tables(study: Study, comparison: pd.DataFrame) -> Iterator[str]:
    """A titled table for each statistic in the comparison: means, worst cases, gaps and limits."""
    by_statistic = dict(list(comparison.groupby("statistic", sort=False)))
    titles = dict(_TITLES)
    if len(study.strategies) < 2:
        del titles["regret"]
    if "difference" in by_statistic:
        differences, where = by_statistic["difference"], ""
        if len(study.scenarios) > 1:
            by_statistic["difference"] = differences[differences["scenario"] == ACROSS]
            where = " in the weighted mean"
        titles["difference"] = (
            f"Difference from {study.design.baseline}{where}, with the same random numbers"
        )
    for statistic, title in titles.items():
        table = metric_table(study, by_statistic[statistic]) if statistic in by_statistic else ""
        if table:
            yield f"{wrap(title)}\n{table}"
    if "passes" in by_statistic:
        yield _limits_table(study, by_statistic["passes"])
