"""The printed tables that set strategies against limits, a baseline, and all scenarios."""

from collections.abc import Iterator

import pandas as pd

from mse.performance.comparison import ACROSS
from mse.report.columns import lay_out, wrap
from mse.report.metric_columns import metric_table
from mse.study.study import Study

_TITLES = {
    "weighted_mean": "Weighted mean over the reference scenarios",
    "worst": "Worst of all scenarios",
    "regret": "Regret: the most by which a strategy falls short of a scenario's best",
}


def _limits(study: Study, passes: pd.DataFrame) -> str:
    columns, reference = [], study.design.weights
    for metric, own in passes[passes["scenario"] != ACROSS].groupby("metric", sort=False):
        measure, cells = study.measures[str(metric)], []
        for _, rows in own.groupby("strategy", sort=False):
            failed = rows["scenario"][rows["value"] != 1]
            counts = [failed.isin(reference).sum(), (~failed.isin(reference)).sum()]
            if rows["value"].isna().any():
                cells.append("n/a")
            elif len(study.scenarios) == 1:
                cells.append("FAIL" if len(failed) else "pass")
            else:
                verdict = f"FAIL in {counts[0]}" if counts[0] else "pass"
                cells.append(verdict + f" (+{counts[1]})" * bool(counts[1]))
        ends = {"at least": measure.display.at_least, "at most": measure.display.at_most}
        words: dict[float, str] = dict(enumerate(measure.metric.codes))
        limit = ", ".join(
            f"{side} {words.get(end) or format(end, 'g')}"
            for side, end in ends.items()
            if end is not None
        )
        columns.append((f"{measure.heading()}:\n{limit}", cells))
    title = "Limits"
    if len(study.scenarios) > 1:
        title += ", in the reference scenarios (in brackets, further failures in the others)"
    return f"{wrap(title)}\n{lay_out('Strategy', list(study.strategies), columns)}"


def comparison_tables(study: Study, comparison: pd.DataFrame) -> Iterator[str]:
    parts = dict(list(comparison.groupby("statistic", sort=False)))
    titles = {
        key: own for key, own in _TITLES.items() if key != "regret" or len(study.strategies) > 1
    }
    if "difference" in parts:
        several, own = len(study.scenarios) > 1, parts["difference"]
        parts["difference"] = own[own["scenario"] == ACROSS] if several else own
        titles["difference"] = (
            f"Difference from {study.design.baseline}{' in the weighted mean' * several}, with the "
            "same random numbers"
        )
    for statistic, title in titles.items():
        if statistic in parts and (table := metric_table(study, parts[statistic])):
            yield f"{wrap(title)}\n{table}"
    if "passes" in parts:
        yield _limits(study, parts["passes"])
