"""Strategies against each other, against limits, and across scenarios (docs/robustness.md)."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.performance.metric import Measure
from mse.performance.summaries import Estimate

COLUMNS = ["scenario", "strategy", "metric", "statistic", "value", "se", "unit"]
ACROSS = "(all)"
APART = 1.96  # standard errors
Estimates = Mapping[tuple[str, str, str], Estimate]  # by scenario, strategy and metric
Row = tuple[str, str, str, float, float]  # scenario, strategy, statistic, value, se


class Design(NamedTuple):
    weights: dict[str, float]  # of the reference scenarios
    baseline: str | None


def weighted_sum(terms: list[tuple[float, Estimate]]) -> Estimate:
    """All trials share their draws, so their errors add replicate by replicate."""
    deviations = np.asarray(sum(weight * own.deviations for weight, own in terms))
    return Estimate(sum(weight * own.value for weight, own in terms), deviations)


def _rows(
    cells: dict[str, dict[str, Estimate]], measure: Measure, design: Design, replicates: int
) -> Iterator[Row]:
    strategies = list(next(iter(cells.values())))
    weights = {name: weight for name, weight in design.weights.items() if name in cells}
    total, pooled = sum(weights.values()), {}
    if len(cells) > 1 and total and not measure.metric.codes:
        for name in strategies:
            terms = [
                (own / total, cells[scenario][name]) for scenario, own in weights.items() if own
            ]
            pooled[name] = mean = weighted_sum(terms)
            yield ACROSS, name, "weighted_mean", mean.value, mean.se
    if len(cells) > 1 and measure.sign:
        yield from _worst_cases(cells, measure.sign)
    for scenario, own in (cells | {ACROSS: pooled}).items():
        for name in own if design.baseline in own else ():
            if name != design.baseline:
                gap = weighted_sum([(1, own[name]), (-1, own[design.baseline or ""])])
                yield scenario, name, "difference", gap.value, gap.se
                needed = replicates * (APART * gap.se / gap.value) ** 2 if gap.value else np.nan
                yield scenario, name, "replicates_needed", np.maximum(np.ceil(needed), 2), np.nan
    for name in strategies if measure.has_limit else ():
        passes = {scenario: measure.passes(own[name].value) for scenario, own in cells.items()}
        yield from ((scenario, name, "passes", own, np.nan) for scenario, own in passes.items())
        if len(cells) > 1 and weights:
            yield ACROSS, name, "passes", np.min([passes[own] for own in weights]), np.nan


def _worst_cases(cells: dict[str, dict[str, Estimate]], sign: int) -> Iterator[Row]:
    """`sign` makes higher better. NumPy's argmax picks any NaN, so that a gap shows."""

    def highest(among: list[Estimate], by: int) -> Estimate:
        return among[int(np.argmax([by * own.value for own in among]))]

    best = {scenario: highest(list(own.values()), sign) for scenario, own in cells.items()}
    for name in next(iter(cells.values())):
        worst = highest([own[name] for own in cells.values()], -sign)
        yield ACROSS, name, "worst", worst.value, worst.se
        regrets = [
            weighted_sum([(sign, best[key]), (-sign, own[name])]) for key, own in cells.items()
        ]
        regret = highest(regrets, 1)
        yield ACROSS, name, "regret", regret.value, regret.se


def compare_all(
    table: pd.DataFrame,
    estimates: Estimates,
    measures: Mapping[str, Measure],
    design: Design,
    replicates: int,
) -> pd.DataFrame:
    """`table` and `estimates` are those of `measure_all`."""
    units, rows = dict(zip(table["metric"], table["unit"], strict=True)), list[tuple[Any, ...]]()
    scenarios, strategies = table["scenario"].unique(), table["strategy"].unique()
    for metric, measure in measures.items():
        cells = {
            scenario: {name: estimates[scenario, name, metric] for name in strategies}
            for scenario in scenarios
        }
        for scenario, name, statistic, value, se in _rows(cells, measure, design, replicates):
            unit = {"passes": "1", "replicates_needed": "count"}.get(statistic, units[metric])
            rows.append((scenario, name, metric, statistic, float(value), se, unit))
    return pd.DataFrame(rows, columns=COLUMNS)
