"""Chooses between a strategy's usual rule and its rebuilding rule, and keeps their past inputs."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.rules import KNOWN_TO_MANAGER, MEMORY, HarvestControlRule
from mse.loop.rule_inputs import Earlier, Memories
from mse.loop.ruling import Ruling, ask
from mse.management.rebuilding import Rebuilding

ValueByName = Callable[[str], Any]


class Rulebook:
    """A strategy's rules, for one block of replicates."""

    def __init__(
        self,
        rule: HarvestControlRule,
        plan: Rebuilding | None,
        replicates: int,
        not_quantities: Collection[str] = (),
    ) -> None:
        """`not_quantities` are those of the rules' needs that are data series, or `memory`."""
        self._plan = plan
        self._usual_rule = _RuleWithPast(rule, replicates, not_quantities)
        self._plan_rule = _RuleWithPast(plan.rule, replicates, not_quantities) if plan else None
        # How often each replicate has yet to be judged rebuilt; 0 where no plan is in force.
        self._to_go = np.full(replicates, plan.years_in_a_row if plan and plan.in_force else 0)

    @property
    def rebuilding(self) -> Array:
        """For each replicate, whether the rebuilding plan is in force."""
        return np.asarray(self._to_go > 0)

    def ask(
        self, value_of: ValueByName, live: Array, by_year: Mapping[str, Array] | None = None
    ) -> Ruling:
        """Judge whether the plan is in force, and ask the right rule about each `live` replicate.

        `value_of` gives each quantity and series, `last_tac`, `year`, and as "earlier" the TACs so
        far. `by_year` holds, as (replicate, year), the quantities of rules that look back by year.
        """
        plan = self._plan
        if plan is None or self._plan_rule is None:
            return self._usual_rule.ask(value_of, live, by_year)
        self._to_go = plan.years_to_go(self._to_go, value_of(plan.biomass), value_of(plan.target))
        usual_ruling = self._usual_rule.ask(value_of, live & ~self.rebuilding, by_year)
        plan_ruling = self._plan_rule.ask(value_of, live & self.rebuilding, by_year)
        return Ruling.choose(self.rebuilding, if_true=plan_ruling, if_false=usual_ruling)


class _RuleWithPast:
    """A rule, its memory, and the values that its quantities had each time that it was asked."""

    def __init__(
        self, rule: HarvestControlRule, replicates: int, not_quantities: Collection[str]
    ) -> None:
        self._rule = rule
        others = {*KNOWN_TO_MANAGER, *not_quantities}
        self._quantities = [name for name in rule.needs() if name not in others]
        has_memory = MEMORY in not_quantities and MEMORY in rule.needs()
        self._kept = {MEMORY: Memories(replicates)} if has_memory else {}
        self._earlier = {name: np.empty((replicates, 0)) for name in self._quantities}

    def ask(
        self, value_of: ValueByName, live: Array, by_year: Mapping[str, Array] | None
    ) -> Ruling:
        """Gather the rule's inputs, `earlier` included if it reads that, and get its ruling."""
        rule = self._rule
        read = [name for name in rule.needs() if name != "earlier" and name not in self._kept]
        inputs: dict[str, Any] = {name: value_of(name) for name in read} | self._kept
        if by_year and rule.looks_back_by_year():
            inputs |= {name: by_year[name][:, -1] for name in self._quantities}
            past = {name: by_year[name][:, :-1] for name in self._quantities}
            inputs["earlier"] = Earlier(past, value_of("earlier"))
        elif "earlier" in rule.needs():
            inputs["earlier"] = Earlier(self._earlier, value_of("earlier"))
            self._earlier = {
                name: np.column_stack([past, inputs[name]]) for name, past in self._earlier.items()
            }
        return ask(rule, inputs, live)
