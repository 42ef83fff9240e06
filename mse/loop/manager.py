"""From a belief about the stock to the TAC of a year: the rule, its limits, and the advice lag."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from mse.common.arrays import Array, read_only
from mse.common.errors import unknown
from mse.interfaces.advice import Advice
from mse.interfaces.data import Data
from mse.interfaces.operating_model import HasFleets
from mse.interfaces.rules import ASSESSMENT_YEAR
from mse.loop.belief import Belief
from mse.loop.failures import Failure
from mse.loop.remarks import Remarks
from mse.loop.rule_views import Forecasts, Views
from mse.loop.rulebook import Rulebook
from mse.loop.ruling import Ruling
from mse.loop.trial import Trial
from mse.management.limits import Limited

ByFleet = dict[str, Array]  # amounts by replicate; NaN where the fleets fish as usual
LAGGED_RATE = "sets a fishing rate, which under an advice_lag needs a forecast"


class Fishery(Protocol):
    """What a rate would catch this year, in tonnes for each replicate."""

    def catch_at(self, advice: Advice) -> Array: ...

    def catch_by_fleet(self, advice: Advice) -> Mapping[str, Array]: ...


class _Proposal(NamedTuple):
    """What the rule asks for, in tonnes for each replicate, before the strategy's limits."""

    tac: Array
    cap: Array
    remarks: Remarks
    allocation: ByFleet


def _is_given(by_fleet: ByFleet) -> Array:
    """Whether some fleet has an amount above 0, for each replicate."""
    return np.asarray(np.any([amounts > 0 for amounts in by_fleet.values()], axis=0))


class Manager:
    """Sets the TACs of a block, which is a batch of replicates that are run side by side.

    It keeps its past decisions, and the rules' memories.
    """

    def __init__(self, trial: Trial, replicates: int) -> None:
        self._trial, self._replicates = trial, replicates
        self._management = trial.strategy.management
        strategy, plan = trial.strategy, self._management.rebuilding
        self._rulebook = Rulebook(strategy.rule, plan, replicates, strategy.not_quantities)
        self._believed_names = [
            name for name in trial.seen_quantities if f"{name}_seen" in trial.variables
        ]
        # The estimates of those quantities, by replicate, from when the rule was last asked.
        self._believed: dict[str, Array] = {}
        past_tacs = self._past_tacs = trial.past_tacs
        open_tacs = [tac for tac in past_tacs if tac > 0]
        self._last_tac = np.full(replicates, float(past_tacs[-1] if past_tacs else 0))
        self._last_open_tac = np.full(replicates, float(open_tacs[-1] if open_tacs else 0))
        self._assessment_year = np.full(replicates, trial.years.start)
        # If the study fixes a year's TAC, the rule's proposal for that year is kept here. It is
        # followed in the first free year, unless a new assessment comes first.
        self._waiting: _Proposal | None = None
        self._fleets = trial.model.directed_fleets() if isinstance(trial.model, HasFleets) else ()
        # The shares of the last TAC that a rule gave, which a held or fixed TAC has too.
        self._allocation = self._filled_in({})
        self.advice: dict[int, Advice] = {}  # by the year of its fishery
        self.records: dict[int, dict[str, Array]] = {}  # each year's TAC, and what lay behind it
        self.remarks: dict[int, Remarks] = {}  # the rule's own account of each year's TAC
        self.failures: dict[int, Failure] = {}  # by position in the block
        # Until the first advice takes effect, the last TAC stands.
        for year in trial.years[: self._management.advice_lag]:
            self._set_without_rule(year, self._last_tac, "held")

    @property
    def has_failed_in_all(self) -> bool:
        return len(self.failures) == self._replicates

    def decide(self, year: int, belief: Belief, data: Data, fishery: Fishery) -> None:
        """Set the TAC of this year, or of a later one if advice lags. The rules may read `data`."""
        fishing_year = year + self._management.advice_lag
        is_new = np.logical_and(belief.assessed, belief.converged)
        self._assessment_year = np.where(is_new, year, self._assessment_year)
        if belief.has_estimate:
            self._believed = {name: belief.value(name) for name in self._believed_names}
            views = Views(belief.views, self._replicates)
            forecasts = Forecasts(views, year, self.advice, self._management)
            ruling = self._ask_rule(fishing_year, data, forecasts, belief.by_year)
            self._follow(fishing_year, self._proposal(ruling, fishing_year, forecasts, fishery))
        elif not np.all(belief.converged):
            closes = self._management.on_failed_fit == "close"
            tac = np.zeros(self._replicates) if closes else self._last_tac
            self._set_without_rule(fishing_year, tac, "failed_fit")
        elif self._waiting is not None:
            self._follow(fishing_year, self._waiting)
        else:
            self._set_without_rule(fishing_year, self._last_tac, "held")

    def _ask_rule(
        self, fishing_year: int, data: Data, forecasts: Forecasts, by_year: Mapping[str, Array]
    ) -> Ruling:
        """Ask the rule about the replicates that have not failed, and note any that now do."""
        known: dict[str, Any] = {**self._believed, **self._trial.for_rules(data)}
        known |= {"last_tac": self._last_tac, "year": fishing_year}
        known |= forecasts.by_name(self._trial.strategy.not_quantities)
        if ASSESSMENT_YEAR in self._trial.strategy.not_quantities:
            known[ASSESSMENT_YEAR] = self._assessment_year

        def value_of(name: str) -> Any:
            return self._tacs_so_far() if name == "earlier" else known[name]

        live = np.ones(self._replicates, bool)
        live[list(self.failures)] = False
        ruling = self._rulebook.ask(value_of, live, by_year)
        for name in set(ruling.by_fleet).difference(self._fleets):
            cause = f"the rule gave advice for an {unknown('directed fleet', name, self._fleets)}"
            at_fault = np.flatnonzero(~np.isnan(ruling.by_fleet.pop(name)))
            ruling.errors |= dict.fromkeys(at_fault.tolist(), cause)
        for replicate, cause in ruling.errors.items():
            self.failures[replicate] = Failure(forecasts.year, cause)
        return ruling

    def _tacs_so_far(self) -> Array:
        """Every year's TAC up to the last that was set, history included, as (replicate, year)."""
        past = np.tile(np.array(self._past_tacs, float), (self._replicates, 1))
        return np.column_stack([past, *(np.asarray(one.tac) for one in self.advice.values())])

    def _proposal(
        self, ruling: Ruling, fishing_year: int, forecasts: Forecasts, fishery: Fishery
    ) -> _Proposal:
        """The ruling in tonnes: where it is a fishing rate, the catch that this rate would take.

        That is the true catch in this year's fishery. For a later one it has to be forecast.
        """
        tac, allocation = ruling.amount, ruling.by_fleet
        if ruling.is_rate.any():
            if fishing_year != forecasts.year:
                if self._trial.no_forecast:
                    raise ValueError(f"the rule {LAGGED_RATE}, but {self._trial.no_forecast}")
                fishery = forecasts.fishery_in(fishing_year)
            f, counts = np.where(ruling.is_rate, ruling.amount, 0.0), self._management.tac_counts
            catch = fishery.catch_at(
                Advice(f=f, counts=counts, allocation=self._management.allocation or None)
            )
            if allocation:
                is_by_fleet = ruling.is_rate & _is_given(allocation)
                by_effort = Advice(f=f, counts=counts, effort_shares=allocation)
                parts = fishery.catch_by_fleet(by_effort)  # which refuses a view with no fleets
                catch = np.where(is_by_fleet, fishery.catch_at(by_effort), catch)
                allocation = {
                    name: np.where(is_by_fleet, part, allocation.get(name, np.nan))
                    for name, part in parts.items()
                }
            # A rate of 0 closes the fishery, even where the catch would count bycatch.
            tac = np.where(ruling.is_rate, np.where(f > 0, catch, 0.0), tac)
        return _Proposal(tac, ruling.cap, ruling.remarks, self._filled_in(allocation))

    def _filled_in(self, of_rule: ByFleet) -> ByFleet:
        """Return a rule's amounts by fleet, or where it gave none the strategy's shares, if any."""
        of_strategy = self._management.allocation
        if not (of_rule or of_strategy):
            return {}
        is_given = _is_given(of_rule) | np.zeros(self._replicates, bool)
        return {
            name: np.where(
                is_given, np.nan_to_num(of_rule.get(name, 0.0)), of_strategy.get(name, np.nan)
            )
            for name in self._fleets
        }

    def _fixed_tac(self, year: int) -> float | None:
        """The TAC that the study has already decided for this year, if there is one."""
        position, tacs = year - self._trial.years.start, self._management.fixed_tacs
        return tacs[position] if position < len(tacs) else None

    def _follow(self, year: int, proposal: _Proposal) -> None:
        """Set the rule's TAC, within the limits. Behind a fixed TAC, it waits for a later year."""
        self._waiting = None if self._fixed_tac(year) is None else proposal
        limited = self._management.apply(
            proposal.tac,
            proposal.cap,
            believed=self._believed,
            last_tac=self._last_tac,
            last_open=self._last_open_tac,
        )
        self._allocation = proposal.allocation
        self._set(year, limited)
        self.records[year]["rule_tac"] = proposal.tac
        self.remarks[year] = proposal.remarks

    def _set_without_rule(self, year: int, tac: Array, reason: str) -> None:
        """Set a TAC that no rule gave. It may be a historical catch, so floor and ceiling apply."""
        self._waiting = None
        self._set(year, self._management.bounded(Limited.because(tac, reason)))

    def _set(self, year: int, limited: Limited) -> None:
        """Make this the year's advice, unless its TAC is fixed, and record what lay behind it."""
        management = self._management
        fixed_tac = self._fixed_tac(year)
        if fixed_tac is not None:
            limited = Limited.because(np.full(self._replicates, fixed_tac), "fixed")
        tac = self._last_tac = read_only(limited.tac)
        self._last_open_tac = np.where(tac > 0, tac, self._last_open_tac)
        ofl = self._believed.get("ofl") if management.stop_at_ofl else None
        self.advice[year] = Advice(
            tac=tac,
            counts=management.tac_counts,
            catch_limit=ofl,
            allocation=self._allocation or None,
        )
        self.records[year] = {
            **{f"{name}_seen": value for name, value in self._believed.items()},
            "tac": tac,
            "tac_limit": limited.limit,
            "closed": tac == 0,
            "rebuilding": self._rulebook.rebuilding,
        }
