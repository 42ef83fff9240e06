"""Compares strategies with each other, with limits, and across scenarios.

See docs/how-to/robustness.md.
"""

import json
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.performance.metric import Measure
from mse.performance.summaries import Estimate

COLUMNS = ["scenario", "strategy", "metric", "statistic", "value", "se", "unit"]
ACROSS = "(all)"  # stands for the scenario in a row that sums up several
APART = 1.96  # the standard errors by which two values must differ to be told apart
Estimates = Mapping[tuple[str, str, str], Estimate]  # by scenario, strategy and metric
_ByScenario = Mapping[str, Mapping[str, Estimate]]  # one metric's, by scenario and then strategy


class Design(NamedTuple):
    """How a study compares its strategies."""

    weights: dict[str, float]  # of the reference scenarios
    baseline: str | None  # the strategy from which the others' differences are taken


def design_of(results: xr.Dataset) -> Design:
    """Return the study's scenario weights and baseline strategy; by default, equal and none."""
    scenarios = results["scenario"].to_numpy().ravel().tolist()
    equal_weights = dict.fromkeys(scenarios, 1.0)
    stored = json.loads(results.attrs.get("comparison", "{}"))
    return Design(stored.get("weights", equal_weights), stored.get("baseline"))


def reference_shares(results: xr.Dataset) -> dict[str, float]:
    """Return the weights of the results' reference scenarios, scaled to sum to 1.

    If none of their scenarios has a weight, all count alike.
    """
    scenarios, of_study = (
        results["scenario"].to_numpy().ravel().tolist(),
        design_of(results).weights,
    )
    weights = {name: of_study[name] for name in scenarios if of_study.get(name)}
    weights = weights or dict.fromkeys(scenarios, 1.0)
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


class _Row(NamedTuple):
    scenario: str
    strategy: str
    statistic: str
    value: float
    se: float = np.nan


def compare_all(
    table: pd.DataFrame,
    estimates: Estimates,
    measures: Mapping[str, Measure],
    design: Design,
    replicates: int,
) -> pd.DataFrame:
    """Return every comparison of every metric, in `COLUMNS`.

    `table` and `estimates` are those of `measure_all`, for a run of so many `replicates`.
    """
    metric_units = dict(zip(table["metric"], table["unit"], strict=True))
    statistic_units = {"passes": "1", "replicates_needed": "count"}
    scenarios, strategies = table["scenario"].unique(), table["strategy"].unique()
    rows = []
    for metric, measure in measures.items():
        by_scenario = {
            scenario: {strategy: estimates[scenario, strategy, metric] for strategy in strategies}
            for scenario in scenarios
        }
        for row in _compare_metric(by_scenario, measure, design, replicates):
            unit = statistic_units.get(row.statistic, metric_units[metric])
            value = float(row.value)
            rows.append((row.scenario, row.strategy, metric, row.statistic, value, row.se, unit))
    return pd.DataFrame(rows, columns=COLUMNS)


def weighted_sum(terms: list[tuple[float, Estimate]]) -> Estimate:
    """Return the sum of weight x estimate over the terms, with its Monte Carlo error.

    All trials share their draws, so their errors add cluster by cluster of replicates.
    """
    value = sum(weight * estimate.value for weight, estimate in terms)
    deviations = sum(weight * estimate.deviations for weight, estimate in terms)
    return Estimate(value, np.asarray(deviations))


def over_scenarios(measure: Measure, terms: list[tuple[float, Estimate]]) -> Estimate:
    """Return a metric's weighted mean. Codes stand for words, so they give their worst instead."""
    if measure.metric.codes:
        return _extreme([estimate for _, estimate in terms], -measure.sign or 1)
    return weighted_sum(terms)


def _compare_metric(
    by_scenario: _ByScenario, measure: Measure, design: Design, replicates: int
) -> Iterator[_Row]:
    """Yield one metric's weighted means, worst cases, differences and passes, where they apply."""
    weights = {name: weight for name, weight in design.weights.items() if name in by_scenario}
    several_scenarios = len(by_scenario) > 1
    means: dict[str, Estimate] = {}
    # Codes stand for words, which have no mean.
    if several_scenarios and any(weights.values()) and not measure.metric.codes:
        means = _weighted_means(by_scenario, weights)
    for strategy, mean in means.items():
        yield _Row(ACROSS, strategy, "weighted_mean", mean.value, mean.se)
    if several_scenarios and measure.sign:
        yield from _worst_cases(by_scenario, measure.sign)
    for scenario, by_strategy in {**by_scenario, ACROSS: means}.items():
        if design.baseline is not None and design.baseline in by_strategy:
            yield from _differences(scenario, by_strategy, design.baseline, replicates)
    if measure.has_limit:
        yield from _passes(by_scenario, measure, list(weights))


def _strategies(by_scenario: _ByScenario) -> list[str]:
    """Return the strategies' names, which are the same in every scenario."""
    return list(next(iter(by_scenario.values())))


def _weighted_means(by_scenario: _ByScenario, weights: Mapping[str, float]) -> dict[str, Estimate]:
    """Return each strategy's mean over the scenarios, whose `weights` need not sum to 1."""
    total = sum(weights.values())
    shares = {scenario: weight / total for scenario, weight in weights.items() if weight}
    means = {}
    for strategy in _strategies(by_scenario):
        terms = [(share, by_scenario[scenario][strategy]) for scenario, share in shares.items()]
        means[strategy] = weighted_sum(terms)
    return means


def _differences(
    scenario: str, by_strategy: Mapping[str, Estimate], baseline: str, replicates: int
) -> Iterator[_Row]:
    """Yield each strategy's difference from the baseline, and the replicates needed to show it."""
    for strategy, estimate in by_strategy.items():
        if strategy == baseline:
            continue
        gap = weighted_sum([(1, estimate), (-1, by_strategy[baseline])])
        yield _Row(scenario, strategy, "difference", gap.value, gap.se)
        # The error falls as 1 / sqrt(replicates), and the gap must be `APART` times the error.
        # That takes any shared histories to grow in step with the replicates.
        needed = replicates * (APART * gap.se / gap.value) ** 2 if gap.value else np.nan
        yield _Row(scenario, strategy, "replicates_needed", np.maximum(np.ceil(needed), 2))


def _passes(
    by_scenario: _ByScenario, measure: Measure, reference_scenarios: list[str]
) -> Iterator[_Row]:
    """Yield whether each strategy meets the limits: by scenario, and in all the reference ones."""
    for strategy in _strategies(by_scenario):
        passes = {}
        for scenario, by_strategy in by_scenario.items():
            passes[scenario] = measure.passes(by_strategy[strategy].value)
            yield _Row(scenario, strategy, "passes", passes[scenario])
        if len(by_scenario) > 1 and reference_scenarios:
            passes_all = np.min([passes[scenario] for scenario in reference_scenarios])
            yield _Row(ACROSS, strategy, "passes", passes_all)


def _worst_cases(by_scenario: _ByScenario, sign: int) -> Iterator[_Row]:
    """Yield each strategy's worst value over the scenarios, and its largest regret.

    A regret is how far it falls short of a scenario's best strategy. `sign` is 1 if higher values
    are better, and -1 if lower ones are.
    """
    best = {
        scenario: _extreme(list(by_strategy.values()), sign)
        for scenario, by_strategy in by_scenario.items()
    }
    for strategy in _strategies(by_scenario):
        outcomes = {scenario: by_scenario[scenario][strategy] for scenario in by_scenario}
        worst = _extreme(list(outcomes.values()), -sign)
        yield _Row(ACROSS, strategy, "worst", worst.value, worst.se)
        regrets = [
            weighted_sum([(sign, best[scenario]), (-sign, outcome)])
            for scenario, outcome in outcomes.items()
        ]
        largest = _extreme(regrets, 1)
        yield _Row(ACROSS, strategy, "regret", largest.value, largest.se)


def _extreme(estimates: list[Estimate], sign: int) -> Estimate:
    """Return the highest estimate if `sign` is 1, and the lowest if it is -1.

    NumPy's argmax picks any NaN, so that a missing value shows in the answer.
    """
    signed_values = [sign * estimate.value for estimate in estimates]
    return estimates[int(np.argmax(signed_values))]
