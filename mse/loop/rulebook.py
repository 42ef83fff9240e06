"""Chooses between a strategy's usual rule and its rebuilding rule, and keeps their past inputs."""

from collections.abc import Callable, Mapping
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

    def ask(
        self, value: Callable[[str], Any], live: Array, by_year: Mapping[str, Array] | None = None
    ) -> Ruling:
        """`value` gives each quantity, `last_tac` and `year`.

        `by_year` holds, as (replicate, year), the quantities of rules that look back by year.
        """
        if not (plan := self._plan):
            return self._ask(0, value, live, by_year)
        self._to_go = plan.years_to_go(self._to_go, value(plan.biomass), value(plan.target))
        usual, other = (
            self._ask(at, value, live & (self.rebuilding == at), by_year) for at in (0, 1)
        )
        parts = [(own.amount, own.is_rate, own.cap) for own in (other, usual)]
        amount, is_rate, cap = (np.where(self.rebuilding, *own) for own in zip(*parts, strict=True))
        return Ruling(amount, is_rate, cap, usual.errors | other.errors)

    def _ask(
        self,
        position: int,
        value: Callable[[str], Any],
        live: Array,
        by_year: Mapping[str, Array] | None,
    ) -> Ruling:
        rule = self._rules[position]
        inputs = {name: value(name) for name in rule.needs() if name != "earlier"}
        read = [name for name in inputs if name not in KNOWN_TO_MANAGER]
        if by_year and rule.looks_back_by_year():
            inputs |= {name: by_year[name][:, -1] for name in read}
            inputs["earlier"] = {name: by_year[name][:, :-1] for name in read}
        elif "earlier" in rule.needs():
            none = np.empty((self._replicates, 0))
            inputs["earlier"] = {name: self._earlier[position].get(name, none) for name in read}
            self._earlier[position] = {
                name: np.column_stack([past, inputs[name]])
                for name, past in inputs["earlier"].items()
            }
        return ask(rule, inputs, live)
