"""One strategy in one scenario: all that a worker needs to run any of its replicates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mse.data import DataSeries
from mse.estimation import EstimationMethod
from mse.limits import TAC_LIMITS, Management
from mse.operating_model import OperatingModel
from mse.quantities import Quantity
from mse.rules import KNOWN_TO_MANAGER, HarvestControlRule
from mse.variables import Variable

# By name: its declaration, and how it is computed, or None if the view holds it.
Recipes = Mapping[str, tuple[Variable, Quantity | None]]

LOOP_VARIABLES = (
    Variable("tac", "t", "Total allowable catch, as set"),
    Variable("rule_tac", "t", "The rule's own TAC, before its cap and the strategy's limits"),
    Variable("tac_limit", "1", "The limit that last changed the rule's TAC", codes=TAC_LIMITS),
    Variable("retained_catch", "t", "Retained catch of the directed fishery"),
    Variable("total_catch", "t", "Dead catch of all fleets, retained and discarded"),
    Variable("closed", "1", "The TAC is 0", flag=True),
    Variable("assessed", "1", "An assessment was made", flag=True),
    Variable("converged", "1", "False if an assessment was made and did not converge", flag=True),
    Variable("failed", "1", "A plugin failed in this year or earlier; values are NaN", flag=True),
)
REBUILDING = Variable("rebuilding", "1", "The TAC was set under the rebuilding plan", flag=True)


def of_draw(name: str) -> str:
    """The stored variable that holds a reference point's fixed value in each replicate."""
    return f"{name}_of_draw"


@dataclass(frozen=True)
class Strategy:
    rule: HarvestControlRule
    estimator: EstimationMethod
    management: Management

    @property
    def rules(self) -> dict[tuple[str, ...], HarvestControlRule]:
        """By their keys in the strategy's table."""
        plan = self.management.rebuilding
        return {("rule",): self.rule} | ({("rebuilding", "rule"): plan.rule} if plan else {})

    @property
    def read_by_year(self) -> list[str]:
        """The quantities whose value in each past year is read by one of its rules."""
        looking_back = [rule for rule in self.rules.values() if rule.looks_back_by_year()]
        needs = dict.fromkeys(name for rule in looking_back for name in rule.needs())
        return [name for name in needs if name not in KNOWN_TO_MANAGER]


@dataclass(frozen=True)
class Trial:
    model: OperatingModel
    strategy: Strategy
    seed: int
    years: range
    true_quantities: Recipes
    seen_quantities: Recipes
    series: Mapping[str, DataSeries]  # those that the estimator reads
    variables: Mapping[str, Variable]  # what is stored
    memory: Any = None  # the estimator's, once the history is fitted
    # Reference points whose first values are stored for each replicate, and the model that gives
    # them, if that is not the trial's own.
    drawn_points: tuple[str, ...] = ()
    drawn_points_from: OperatingModel | None = None
