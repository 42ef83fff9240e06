"""From a belief about the stock to the TAC of a year: the rule, its limits, and the advice lag."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mse.advice import Advice
from mse.arrays import Array, read_only
from mse.limits import Limited
from mse.loop.belief import Belief
from mse.loop.rulebook import Rulebook
from mse.loop.ruling import Ruling
from mse.loop.trial import Trial


class Manager:
    """Keeps one block's past decisions, so that rules need keep nothing."""

    def __init__(self, trial: Trial, replicates: int) -> None:
        self._trial, self._replicates = trial, replicates
        self._management = trial.strategy.management
        self._rules = Rulebook(trial.strategy.rule, self._management.rebuilding, replicates)
        self._stored = [name for name in trial.seen_quantities if f"{name}_seen" in trial.variables]
        tacs = trial.model.history().tacs() or {0: 0.0}
        open_years = [year for year in tacs if tacs[year] > 0]
        self._last_tac = np.full(replicates, float(tacs[max(tacs)]))
        self._last_open = np.full(replicates, float(tacs[max(open_years or tacs)]))
        self._seen: dict[str, Array] = {}
        self.records: dict[int, dict[str, Array]] = {}  # each TAC, and what lay behind it
        self.advice: dict[int, Advice] = {}
        self.errors: dict[int, tuple[int, str]] = {}  # by position in the block: year and cause
        # The rule's TAC and cap, if a fixed TAC took their place and they have yet to apply.
        self._unapplied: tuple[Array, Array] | None = None
        # Until the first advice takes effect, the last TAC stands.
        for year in trial.years[: self._management.advice_lag]:
            self._repeat(year, self._last_tac, "held")

    def decide(self, year: int, belief: Belief, catch_at: Callable[[Advice], Array]) -> None:
        """Set the TAC of this year, or of a later one if advice lags."""
        management = self._management
        fishing_year = year + management.advice_lag
        if belief.status is not None:
            self._seen = {name: belief.value(name) for name in self._stored}
            ruling = self._ask(year, fishing_year, belief.by_year)
            self._follow(fishing_year, self._as_tac(ruling, catch_at), ruling.cap)
        elif not belief.converged:
            closes = management.on_failed_fit == "close"
            self._repeat(fishing_year, self._last_tac * (not closes), "failed_fit")
        elif self._unapplied is not None:
            self._follow(fishing_year, *self._unapplied)
        else:
            self._repeat(fishing_year, self._last_tac, "held")

    def _as_tac(self, ruling: Ruling, catch_at: Callable[[Advice], Array]) -> Array:
        if not ruling.is_rate.any():
            return ruling.amount
        if self._management.advice_lag:
            raise ValueError("a rule that sets a fishing rate cannot have an advice_lag")
        f = np.where(ruling.is_rate, ruling.amount, 0.0)
        catch = catch_at(Advice(f=f, counts=self._management.tac_counts))
        return np.where(f > 0, catch, np.where(ruling.is_rate, 0.0, ruling.amount))

    def _ask(self, year: int, fishing_year: int, by_year: Mapping[str, Array]) -> Ruling:
        known: dict[str, Any] = {**self._seen, "last_tac": self._last_tac, "year": fishing_year}
        live = np.ones(self._replicates, bool)
        live[list(self.errors)] = False
        ruling = self._rules.ask(known.__getitem__, live, by_year)
        self.errors |= {index: (year, cause) for index, cause in ruling.errors.items()}
        return ruling

    def _fixed_tac(self, year: int) -> float | None:
        position, tacs = year - self._trial.years.start, self._management.fixed_tacs
        return tacs[position] if position < len(tacs) else None

    def _follow(self, year: int, rule_tac: Array, cap: Array) -> None:
        self._unapplied = None if self._fixed_tac(year) is None else (rule_tac, cap)
        abc = self._seen.get("abc")
        self._set(
            year,
            self._management.apply(rule_tac, cap, abc, self._last_tac, self._last_open),
            rule_tac,
        )

    def _repeat(self, year: int, tac: Array, reason: str) -> None:
        """A TAC that no rule gave. It may be a historical catch, so floor and ceiling apply."""
        self._unapplied = None
        self._set(year, self._management.bounded(Limited.because(tac, reason)), None)

    def _set(self, year: int, limited: Limited, rule_tac: Array | None) -> None:
        management = self._management
        if (fixed := self._fixed_tac(year)) is not None:
            limited = Limited.because(np.full(self._replicates, fixed), "fixed")
        tac = self._last_tac = read_only(limited.tac)
        self._last_open = np.where(tac > 0, tac, self._last_open)
        record = {f"{name}_seen": value for name, value in self._seen.items()}
        record |= {"tac": tac, "tac_limit": limited.limit, "closed": tac == 0}
        record["rebuilding"] = self._rules.rebuilding
        if rule_tac is not None:
            record["rule_tac"] = rule_tac
        ofl = self._seen.get("ofl") if management.stop_at_ofl else None
        self.advice[year] = Advice(tac=tac, counts=management.tac_counts, catch_limit=ofl)
        self.records[year] = record
