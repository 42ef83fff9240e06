"""The hypotheses about a stock that a config crosses, and the cases that choose among them."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array
from mse.errors import InputError, SettingError, unknown
from mse.population.currency import Currency
from mse.population.stock_recruit import CURVES
from mse.reference import Conditions, StockView
from mse.reference.yields import PerRecruit, per_recruit
from mse.study.schema import Table
from mse.study.sweeps import flattened, points
from mse.targets.table import StockTable

_MOST_HYPOTHESES = 1000


class Hypothesis(NamedTuple):
    settings: dict[str, Any]  # currency, stock_recruit, steepness, and each key that is varied
    conditions: Conditions

    def label(self, keys: list[str]) -> str:
        return " ".join(f"{key}={self.settings[key]}" for key in keys)


def crossed(
    table: StockTable, currencies: dict[str, Currency], build: Callable[[Table], StockView]
) -> list[Hypothesis]:
    """`build` takes changes to the model, by dotted key."""
    axes: dict[str, list[Any]] = {
        "currency": list(currencies),
        "stock_recruit": list(dict.fromkeys(table.stock_recruit)),
        "steepness": list(dict.fromkeys(table.steepness)),
    }
    own = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    varied = list(points(table.vary, "vary"))
    if len(own) * len(varied) > _MOST_HYPOTHESES:
        raise InputError(f"it makes more than the limit of {_MOST_HYPOTHESES:,} hypotheses")
    hypotheses = []
    for changes in varied:
        conditions = build(changes).conditions
        for name, biomass in per_recruit(conditions, np.zeros(1), currencies).unfished.items():
            if name in currencies and not biomass > 0:
                raise SettingError(["currencies", name], "the unfished stock has no such animals")
        hypotheses += [Hypothesis(settings | changes, conditions) for settings in own]
    return hypotheses


def yields_at(f: Array, hypotheses: list[Hypothesis], currencies: dict[str, Currency]) -> Array:
    """Grams for each unfished recruit, as (hypothesis, rate)."""
    sums: dict[int, PerRecruit] = {}
    rows = []
    for settings, conditions in hypotheses:
        if id(conditions) not in sums:
            sums[id(conditions)] = per_recruit(conditions, f, currencies)
        name, curve = settings["currency"], CURVES[settings["stock_recruit"]]
        rows.append(sums[id(conditions)].relative_yield(name, curve, settings["steepness"]))
    return np.array(rows)


def members(cases: dict[str, Table], hypotheses: list[Hypothesis]) -> dict[str, list[bool]]:
    """By default each currency is a case, and so are all together."""
    currencies = list(dict.fromkeys(own.settings["currency"] for own in hypotheses))
    if not cases:
        cases = {name: {"currency": name} for name in currencies}
        cases |= {"both" if len(currencies) == 2 else "all": {}} if len(currencies) > 1 else {}
        if len(cases) != len(currencies) + (len(currencies) > 1):
            raise SettingError(["currencies"], "one has the name of the case that holds them all")
    found = {}
    for name, written in cases.items():
        chosen = {
            key: own if isinstance(own, list) else [own] for key, own in flattened(written).items()
        }
        for key, values in chosen.items():
            if key not in hypotheses[0].settings:
                raise SettingError(
                    ["cases", name, key], unknown("key", key, hypotheses[0].settings)
                )
            known = [own.settings[key] for own in hypotheses]
            if missing := [value for value in values or ["nothing"] if value not in known]:
                cause = unknown("value", missing[0], dict.fromkeys(map(str, known)))
                raise SettingError(["cases", name, key], cause)
        found[name] = [
            all(own.settings[key] in values for key, values in chosen.items()) for own in hypotheses
        ]
    return found
