"""Asking whichever rule is in force, and remembering what rules may not."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.loop.ruling import Ruling, ask
from mse.rebuilding import Rebuilding
from mse.rules import KNOWN_TO_MANAGER, HarvestControlRule


class Rulebook:
    def __init__(self, rule: HarvestControlRule, plan: Rebuilding | None, replicates: int) -> None:
        self._rules: list[HarvestControlRule] = [rule, plan.rule] if plan else [rule]
        self._plan, self._replicates = plan, replicates
        self._to_go = np.full(replicates, plan.years_in_a_row * plan.in_force if plan else 0)
        self._earlier: list[dict[str, Array]] = [{} for _ in self._rules]

    @property
    def rebuilding(self) -> Array:
        return np.asarray(self._to_go > 0)

    def ask(self, value: Callable[[str], Any], live: Array) -> Ruling:
        """`value` gives each quantity, `last_tac` and `year`."""
        if not (plan := self._plan):
            return self._ask(0, value, live)
        self._to_go = plan.years_to_go(self._to_go, value(plan.biomass), value(plan.target))
        usual, other = (self._ask(at, value, live & (self.rebuilding == at)) for at in (0, 1))
        parts = [(own.amount, own.is_rate, own.cap) for own in (other, usual)]
        amount, is_rate, cap = (np.where(self.rebuilding, *own) for own in zip(*parts, strict=True))
        return Ruling(amount, is_rate, cap, usual.errors | other.errors)

    def _ask(self, position: int, value: Callable[[str], Any], live: Array) -> Ruling:
        rule = self._rules[position]
        inputs = {name: value(name) for name in rule.needs() if name != "earlier"}
        if "earlier" in rule.needs():
            read = [name for name in inputs if name not in KNOWN_TO_MANAGER]
            none = np.empty((self._replicates, 0))
            inputs["earlier"] = {name: self._earlier[position].get(name, none) for name in read}
            self._earlier[position] = {
                name: np.column_stack([past, inputs[name]])
                for name, past in inputs["earlier"].items()
            }
        return ask(rule, inputs, live)
