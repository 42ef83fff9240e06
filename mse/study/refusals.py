"""Refuses a trial that could not run, by trying its first year before any work is done."""

import contextlib
from typing import Any

import numpy as np

from mse.common.errors import InputError, SettingError
from mse.interfaces.advice import Advice
from mse.interfaces.operating_model import starting_truth
from mse.interfaces.quantities import Status
from mse.interfaces.rules import ASSESSMENT_YEAR, HarvestControlRule
from mse.interfaces.views import View
from mse.loop.assessor import truth_lag
from mse.loop.failures import PLUGIN_ERRORS
from mse.loop.inbox import Inbox
from mse.loop.manager import LAGGED_RATE
from mse.loop.rule_views import Forecasts, Views
from mse.loop.rulebook import Rulebook
from mse.loop.trial import Trial


def first_status(trial: Trial) -> Status:
    """Return the true quantities of one replicate, when the first TAC is set."""
    return Status(starting_truth(trial.model), trial.true_quantities, 1, {})


def first_known(trial: Trial, view: View, replicates: int, year: int) -> dict[str, Any]:
    """Return all that a rule may read in the first year, besides quantities and its memory.

    The `view` of so many `replicates`, at the start of `year`, stands in for the estimator's.
    """
    past_tacs, strategy = trial.past_tacs, trial.strategy
    last_tac = np.full(replicates, float(past_tacs[-1] if past_tacs else 0))
    management = strategy.management
    held = Advice(tac=last_tac, counts=management.tac_counts)
    advice_so_far = dict.fromkeys(range(year, year + management.advice_lag), held)
    forecasts = Forecasts(Views([view], replicates), year, advice_so_far, management)
    known = {
        **trial.for_rules(Inbox(trial, replicates, for_rules=True).known_by(year, tacs={})),
        **forecasts.by_name(strategy.not_quantities),
        "year": year,
        "last_tac": last_tac,
        "earlier": np.tile(np.array(past_tacs, float), (replicates, 1)),
    }
    if ASSESSMENT_YEAR in strategy.not_quantities:
        known[ASSESSMENT_YEAR] = np.full(replicates, year)
    return known


def try_needs(rule: HarvestControlRule, trial: Trial, tried: set[str]) -> None:
    """Compute the true quantities that a rule reads, so that any fault shows before the run.

    Their names are added to `tried`. One that is there already is skipped, unless the rule defines
    it in a way of its own.
    """
    needs = trial.true_quantities.keys() & set(rule.needs())
    skipped = tried - {*rule.quantities(), *rule.default_quantities()}
    for name in sorted(needs - skipped):
        _ = first_status(trial)[name]
    tried.update(needs)


def check_truth_lag(trial: Trial) -> None:
    """Refuse data lags that would have a shortcut estimator see a year that the model lacks."""
    lag = truth_lag(trial) if trial.strategy.estimator.sees_truth else 0
    if not lag:
        return
    first_year_seen = trial.years.start - lag
    try:
        first_status(trial).view.as_of(first_year_seen)
        if first_year_seen not in trial.model.history().records.get("retained_catch", {}):
            raise InputError(f"the model's history has no retained_catch for {first_year_seen}")
    except InputError as error:
        cause = f"the estimator would see the truth late, but {error}"
        raise SettingError(["data_lags"], cause) from None


def check_advice_lag(trial: Trial) -> None:
    """Refuse an `advice_lag` for a rule that sets a fishing rate, if there can be no forecast."""
    if not (trial.strategy.management.advice_lag and trial.no_forecast):
        return
    for rule in trial.strategy.rules.values():
        if _sets_a_rate(rule, trial):
            cause = f"the rule {rule.plugin_name()!r} {LAGGED_RATE}, but {trial.no_forecast}"
            raise SettingError(["advice_lag"], cause)


def _sets_a_rate(rule: HarvestControlRule, trial: Trial) -> bool:
    """Whether a rule sets a fishing rate, and not a TAC, from the truth of the first year.

    A rule that cannot answer here is left to the run, which reports it.
    """
    status = first_status(trial)
    known = first_known(trial, status.view, replicates=1, year=trial.years.start)

    def read(quantity: str) -> Any:
        return known[quantity] if quantity in known else status[quantity]

    with contextlib.suppress(*PLUGIN_ERRORS):
        ruling = Rulebook(rule, None, 1, trial.strategy.not_quantities).ask(read, np.ones(1, bool))
        return bool(ruling.is_rate.any())
    return False
