"""The hypotheses about a stock's productivity, and the cases that group them for maximin."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError, unknown
from mse.population.currency import Currency
from mse.population.stock_recruit import CURVES, Curve
from mse.reference import Conditions, StockView
from mse.reference.yields import PerRecruit, per_recruit
from mse.study.schema import Table
from mse.study.sweeps import flattened, points
from mse.workflows.refpoints.config import StockTable

_MOST_HYPOTHESES = 1000


class Hypothesis(NamedTuple):
    """One guess at what drives recruitment, and at the values of the model that are varied."""

    settings: dict[str, Any]  # currency, stock_recruit, steepness, and each key that is varied
    conditions: Conditions  # the stock's rates, with the varied values

    @property
    def currency(self) -> str:
        """The name of the kind of spawning biomass that drives recruitment."""
        return str(self.settings["currency"])

    @property
    def curve(self) -> Curve:
        """The stock-recruit curve."""
        return CURVES[self.settings["stock_recruit"]]

    @property
    def steepness(self) -> float:
        return float(self.settings["steepness"])


def all_hypotheses(
    table: StockTable, currencies: dict[str, Currency], build_stock: Callable[[Table], StockView]
) -> list[Hypothesis]:
    """Cross every currency, stock-recruit curve, steepness and set of varied values.

    `build_stock` takes changes to the model, by dotted key, and returns the stock that they make.
    """
    curves = dict.fromkeys(table.stock_recruit)  # without repeats, and in order
    steepnesses = dict.fromkeys(table.steepness)
    recruitment_choices = [
        {"currency": currency, "stock_recruit": curve, "steepness": steepness}
        for currency, curve, steepness in itertools.product(currencies, curves, steepnesses)
    ]
    model_changes = list(points(table.vary, "vary"))
    if len(recruitment_choices) * len(model_changes) > _MOST_HYPOTHESES:
        raise InputError(f"it makes more than the limit of {_MOST_HYPOTHESES:,} hypotheses")
    hypotheses = []
    for changes in model_changes:
        conditions = build_stock(changes).conditions
        unfished = per_recruit(conditions, np.zeros(1), currencies).unfished
        for name in currencies:
            if not unfished[name] > 0:
                raise SettingError(["currencies", name], "the unfished stock has no such animals")
        hypotheses += [Hypothesis(choice | changes, conditions) for choice in recruitment_choices]
    return hypotheses


def hypothesis_labels(hypotheses: list[Hypothesis]) -> list[str]:
    """Name each hypothesis by its steepness, and by the settings in which the hypotheses differ."""
    keys = []
    for key, first_value in hypotheses[0].settings.items():
        differs = any(hypothesis.settings[key] != first_value for hypothesis in hypotheses)
        if differs or key == "steepness":
            keys.append(key)
    labels = [
        " ".join(f"{key}={hypothesis.settings[key]}" for key in keys) for hypothesis in hypotheses
    ]
    if len(set(labels)) < len(labels):
        raise SettingError(["vary"], "a value is given twice")
    return labels


def equilibrium_yields(
    f: Array, hypotheses: list[Hypothesis], currencies: dict[str, Currency]
) -> Array:
    """Return the yield at each directed rate `f`, in grams for each unfished recruit.

    The result's shape is (hypothesis, rate).
    """
    # Hypotheses that differ only in recruitment share their conditions, and so their slow sums.
    sums_by_conditions: dict[int, PerRecruit] = {}
    yields = []
    for hypothesis in hypotheses:
        key = id(hypothesis.conditions)
        if key not in sums_by_conditions:
            sums_by_conditions[key] = per_recruit(hypothesis.conditions, f, currencies)
        sums = sums_by_conditions[key]
        yields.append(
            sums.relative_yield(hypothesis.currency, hypothesis.curve, hypothesis.steepness)
        )
    return np.array(yields)


def case_members(cases: dict[str, Table], hypotheses: list[Hypothesis]) -> dict[str, list[bool]]:
    """Say for each case which of the hypotheses it holds, with one flag for each hypothesis.

    A case's table gives, for some settings, the value or values that a hypothesis must have.
    """
    members = {}
    for name, table in (cases or _default_cases(hypotheses)).items():
        wanted = {}
        for key, given in flattened(table).items():
            wanted[key] = given if isinstance(given, list) else [given]
            _check_choice(name, key, wanted[key], hypotheses)
        members[name] = [
            all(hypothesis.settings[key] in values for key, values in wanted.items())
            for hypothesis in hypotheses
        ]
    return members


def _default_cases(hypotheses: list[Hypothesis]) -> dict[str, Table]:
    """Make a case of each currency's hypotheses, and if there are several, one case of them all."""
    currencies = dict.fromkeys(hypothesis.currency for hypothesis in hypotheses)
    cases: dict[str, Table] = {name: {"currency": name} for name in currencies}
    if len(currencies) > 1:
        together = "both" if len(currencies) == 2 else "all"
        if together in cases:
            raise SettingError(["currencies"], "one has the name of the case that holds them all")
        cases[together] = {}
    return cases


def _check_choice(case: str, key: str, values: list[Any], hypotheses: list[Hypothesis]) -> None:
    """Refuse a case that chooses by a setting, or by a value of it, that no hypothesis has."""
    place = ["cases", case, key]
    known_keys = hypotheses[0].settings  # they all have the same keys
    if key not in known_keys:
        raise SettingError(place, unknown("key", key, known_keys))
    known_values = [hypothesis.settings[key] for hypothesis in hypotheses]
    for value in values or ["nothing"]:  # an empty list would choose no hypothesis
        if value not in known_values:
            choices = dict.fromkeys(map(str, known_values))
            raise SettingError(place, unknown("value", value, choices))
