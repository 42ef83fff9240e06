"""One strategy in one scenario: all that a worker needs to run any of its replicates."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mse.interfaces.data import Data, DataSeries, Series
from mse.interfaces.estimation import EstimationMethod
from mse.interfaces.operating_model import OperatingModel, RatesByReplicate
from mse.interfaces.quantities import Recipes as Recipes
from mse.interfaces.rules import (
    DATA_PREFIX,
    FORECAST,
    KNOWN_TO_MANAGER,
    ON_REQUEST,
    VIEW,
    HarvestControlRule,
)
from mse.interfaces.streams import Streams
from mse.interfaces.variables import Variable
from mse.management.limits import TAC_LIMITS
from mse.management.management import Management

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
_MOST_WITH_OWN_RATES = 250  # in a block, since each holds its rates of every historical year


def _for_blocks(model: OperatingModel) -> OperatingModel | None:
    if not model.runs_alone():
        return model
    return model.with_rates_by_replicate() if isinstance(model, RatesByReplicate) else None


def of_draw(name: str) -> str:
    """The stored variable that holds a reference point's fixed value in each replicate."""
    return f"{name}_of_draw"


@dataclass(frozen=True)
class Strategy:
    """A way of managing the stock: how it is assessed, the rule, and the schedule and limits."""

    rule: HarvestControlRule
    estimator: EstimationMethod
    management: Management
    not_quantities: frozenset[str] = frozenset()  # the rules' needs of series or `ON_REQUEST`

    @property
    def rules(self) -> dict[tuple[str, ...], HarvestControlRule]:
        """The usual rule and any rebuilding rule, by their keys in the strategy's table."""
        return self.management.rules_with(self.rule)

    def series_in(self, offered: Collection[str]) -> dict[str, str]:
        """By each of the rules' needs that is one of the `offered` series, the series' name."""
        needs = sorted(self.not_quantities.difference(ON_REQUEST))
        return {need: need if need in offered else need.removeprefix(DATA_PREFIX) for need in needs}

    @property
    def reads_view(self) -> bool:
        """Whether one of its rules reads the estimator's view, or a forecast from it."""
        return not self.not_quantities.isdisjoint((VIEW, FORECAST))

    @property
    def read_by_year(self) -> list[str]:
        """The quantities whose value in each past year is read by one of its rules."""
        looking_back = [rule for rule in self.rules.values() if rule.looks_back_by_year()]
        needs = dict.fromkeys(name for rule in looking_back for name in rule.needs())
        return [name for name in needs if name not in (*KNOWN_TO_MANAGER, *self.not_quantities)]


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
    no_forecast: str | None = None  # why the estimator's view cannot forecast, if it cannot
    histories: int = 1  # versions of the simulated past data, which the replicates take in turn
    reads_simulated_history: bool = False  # whether the estimator reads any of those data
    rules_read_simulated_history: bool = False
    # The estimator's first memory, by history, once that is fitted.
    memories: Mapping[int, Any] = field(default_factory=lambda: {0: None})
    # Reference points whose first values are stored for each replicate, and the model that gives
    # them, if that is not the trial's own.
    drawn_points: tuple[str, ...] = ()
    drawn_points_from: OperatingModel | None = None

    @property
    def series_of_rules(self) -> dict[str, DataSeries]:
        """The data series that the strategy's rules read for themselves."""
        offered = self.model.series()
        return {name: offered[name] for name in self.strategy.series_in(offered).values()}

    def for_rules(self, data: Data) -> dict[str, Series]:
        """Those series' data, under the names by which the rules ask for them."""
        return {need: data[name] for need, name in self.strategy.series_in(data).items()}

    @property
    def past_tacs(self) -> list[float]:
        """The TACs of the history, or else its catches, oldest first."""
        return [tac for _, tac in sorted(self.model.history().tacs().items())]

    @property
    def memory(self) -> Any:
        """The estimator's memory of the first history."""
        return self.memories[0]

    @property
    def meets_histories(self) -> bool:
        """Whether its results depend on which simulated history a replicate has."""
        return self.reads_simulated_history or self.rules_read_simulated_history

    def histories_of(self, replicates: Iterable[int]) -> list[int]:
        """Each replicate's history. It does not depend on how many replicates the study has."""
        return [replicate % self.histories for replicate in replicates]

    def histories_read(self, replicates: Iterable[int]) -> list[int]:
        """The same for the estimator. If it reads nothing in which they differ, 0 serves all."""
        histories = self.histories_of(replicates)
        return histories if self.reads_simulated_history else [0] * len(histories)

    @property
    def runs_alone(self) -> bool:
        """Whether its replicates must be run one at a time."""
        return self._has_own_rates and self.models_for_blocks() is None

    @property
    def _has_own_rates(self) -> bool:
        source = self.drawn_points_from
        return self.model.runs_alone() or (source is not None and source.runs_alone())

    def models_for_blocks(self) -> tuple[OperatingModel, OperatingModel | None] | None:
        """The model and `drawn_points_from` as they take a block; None if they cannot.

        Replicates with their own rates can share a block if all that reads the truth allows for it.
        """
        model, source = self.model, self.drawn_points_from
        if not self._has_own_rates:
            return model, source
        estimator = self.strategy.estimator
        recipes = [*self.true_quantities.values()]
        if estimator.sees_truth:
            recipes += self.seen_quantities.values()
            if self.strategy.reads_view or not estimator.rates_by_replicate:
                return None
        if not all(quantity.takes_rates_by_replicate() for _, quantity in recipes if quantity):
            return None
        model_for_blocks = _for_blocks(model)
        source_for_blocks = source and _for_blocks(source)
        if model_for_blocks is None or (source and source_for_blocks is None):
            return None
        return model_for_blocks, source_for_blocks

    @property
    def is_assessed_separately(self) -> bool:
        """Whether the loop takes blocks of replicates, but shows the estimator one at a time."""
        estimator = self.strategy.estimator
        takes_one = estimator.block_size == 1 and not estimator.sees_truth
        return takes_one and estimator.loop_block_size > 1 and not self.runs_alone

    @property
    def block_size(self) -> int:
        """The most replicates that the loop takes at once."""
        estimator = self.strategy.estimator
        size = estimator.loop_block_size if self.is_assessed_separately else estimator.block_size
        return min(size, _MOST_WITH_OWN_RATES) if self._has_own_rates else size

    def streams(self, replicates: range, owner: str) -> Streams:
        """The random draws of these replicates, for the model or for the estimator."""
        # Draws reach one year further, for the survey that follows the last fishery.
        years = range(self.years.start, self.years.stop + 1)
        return Streams(self.seed, replicates, years, owner)
