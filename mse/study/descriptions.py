"""A study's strategies and scenarios in words, which the results keep for their report.

A description is plain data, so that it is stored as JSON. It decides no number.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, TypedDict

import numpy as np

from mse.interfaces.explanation import (
    ExplainsItself,
    ExplainsStock,
    Explanation,
    Term,
    TermOf,
    Threshold,
)
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.operating_model import OperatingModel, fixed_values
from mse.interfaces.plugins import summary_of
from mse.interfaces.rules import HarvestControlRule
from mse.loop.trial import Trial
from mse.study.management_words import management_in_words, percent
from mse.study.plain_names import term_for
from mse.study.scenarios import Scenario
from mse.study.strategies import WrittenStrategy

_LIMITS_WITH_NUMBERS = ("max_increase", "max_decrease", "floor", "ceiling")


class Labelled(TypedDict):
    """What the study's author wrote for readers."""

    label: str
    description: str


class DescribedRule(TypedDict):
    text: str
    within_inputs: str  # the part of the text on thresholds that lie within what the rule reads
    cap: str
    thresholds: list[dict[str, Any]]  # whose terms are the names of stored variables
    reads: list[dict[str, Any]]  # each `Term` that has a stored variable


class DescribedStrategy(Labelled):
    rule: DescribedRule
    plan: DescribedRule | None  # the rule of its rebuilding plan
    management: list[str]  # sentences
    limits: dict[str, Any]  # the settings that the reasons for a TAC quote
    limits_read: list[dict[str, Any]]  # the terms that its limits and plan read
    series: list[str]  # the data that its rules read for themselves
    uncollected: dict[str, list[int]]  # by stored data series, the years that it skips


class Descriptions(TypedDict):
    strategies: dict[str, DescribedStrategy]
    scenarios: dict[str, Labelled]


def describe_scenario(name: str, scenario: Scenario) -> Labelled:
    return {"label": scenario.table.label or name, "description": scenario.table.description}


def constants_of(models: Iterable[OperatingModel]) -> dict[str, float]:
    """Return the fixed reference points on which all the scenarios' models agree."""
    first, *others = [fixed_values(model) for model in models]
    constants = {}
    for name in first:
        values = np.concatenate([np.ravel(fixed.get(name, np.nan)) for fixed in (first, *others)])
        if (values == values[0]).all():
            constants[name] = float(values[0])
    return constants


def describe_strategy(
    name: str, written: WrittenStrategy, trial: Trial, constants: Mapping[str, float]
) -> DescribedStrategy:
    """Describe the strategy called `name`, from how it was written and any one of its trials."""
    term = partial(term_for, trial, constants)
    strategy, management = trial.strategy, trial.strategy.management
    plan = None
    if rebuilding := management.rebuilding:
        plan = _describe_rule(rebuilding.rule, term, trial.model)
        biomass, target = term(rebuilding.biomass), term(rebuilding.target)
        start = f"when {biomass} falls below {percent(rebuilding.overfished)} of {target}"
        if rebuilding.in_force:
            start = f"at once, and again {start}"
        end = f"until {biomass} is back at {percent(rebuilding.rebuilt)} of {target}"
        if rebuilding.years_in_a_row > 1:
            end += f" for {rebuilding.years_in_a_row} years in a row"
        plan["text"] = f"A rebuilding plan takes over {start}, {end}. The plan: {plan['text']}"
    limits = {key: getattr(management, key) for key in _LIMITS_WITH_NUMBERS}
    return {
        "label": written.label or name,
        "description": written.description,
        "rule": _describe_rule(strategy.rule, term, trial.model),
        "plan": plan,
        "management": management_in_words(trial, term),
        "limits": limits | {"abc": f"{management.abc_cap}_seen", "counts": management.tac_counts},
        "limits_read": _stored(map(term, management.quantities())),
        "series": list(trial.series_of_rules),
        "uncollected": _uncollected(trial),
    }


def _describe_rule(rule: HarvestControlRule, term: TermOf, model: OperatingModel) -> DescribedRule:
    explanation = _own_explanation(rule, term) or Explanation(_from_docstring(rule))
    thresholds = [one for one in explanation.thresholds if one.of.variable]
    compared = [one for threshold in thresholds for one in (threshold.of, threshold.times) if one]
    within = []
    if isinstance(model, ExplainsStock):
        within = [model.quantity_in_plain_words(name) for name in rule.needs()]
    within_inputs = " ".join(filter(None, dict.fromkeys(within)))
    cap = f"The TAC is capped at {explanation.cap}." if explanation.cap else ""
    return {
        "text": " ".join(filter(None, (explanation.text, within_inputs, cap))),
        "within_inputs": within_inputs,
        "cap": explanation.cap,
        "thresholds": [_as_data(threshold) for threshold in thresholds],
        "reads": _stored([*compared, *map(term, rule.needs())]),
    }


def _own_explanation(rule: HarvestControlRule, term: TermOf) -> Explanation | None:
    # A subclass may advise otherwise than its parent, so it does not inherit its parent's words.
    if isinstance(rule, ExplainsItself) and "in_plain_words" in vars(type(rule)):
        return rule.in_plain_words(term)
    return None


def _from_docstring(rule: HarvestControlRule) -> str:
    """Return the first paragraph of a rule's docstring, and those settings that are numbers."""
    settings: Mapping[str, Any] = dict(rule)
    if isinstance(rule, FunctionPlugin):
        settings = {**rule.call.parameters, **rule.call.constants}
    numbers = [
        f"{name.replace('_', ' ')} {value:g}"
        for name, value in settings.items()
        if isinstance(value, int | float) and not isinstance(value, bool)
    ]
    text = summary_of(rule.plugin_code())
    text = text or f'Follows the rule "{rule.plugin_name()}", which has no description.'
    return f"{text} Its settings: {', '.join(numbers)}." if numbers else text


def _stored(terms: Iterable[Term]) -> list[dict[str, Any]]:
    """Return, once each, the terms whose values the results hold."""
    return list({term.variable: asdict(term) for term in terms if term.variable}.values())


def _as_data(threshold: Threshold) -> dict[str, Any]:
    below, times = threshold.below, threshold.times
    if times and times.constant is not None:
        below, times = below * times.constant, None
    only_if = None
    if threshold.only_if:
        left, comparison, right = threshold.only_if
        only_if = [left.variable, comparison, right.variable]
    return {
        "of": threshold.of.variable,
        "below": float(below),
        "times": times.variable if times else None,
        "closes": threshold.closes,
        "only_if": only_if,
    }


def _uncollected(trial: Trial) -> dict[str, list[int]]:
    """Return the years in which the strategy's schedule skips each stored data series."""
    collects, first_year = trial.strategy.management.collects, trial.years.start
    return {
        name: [year for year in trial.years if not collects(series, year, first_year)]
        for name, series in trial.model.series().items()
        if f"data_{name}" in trial.variables
    }
