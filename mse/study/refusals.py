"""What a trial could not do, found by trying its first year before any work is done."""

import contextlib
from typing import Any

import numpy as np

from mse.common.errors import InputError, SettingError
from mse.interfaces.quantities import Status
from mse.interfaces.rules import HarvestControlRule
from mse.loop.assessor import truth_lag
from mse.loop.failures import PLUGIN_ERRORS
from mse.loop.rulebook import Rulebook
from mse.loop.trial import Trial


def first_status(trial: Trial) -> Status:
    """The true quantities of one replicate, when the first TAC is set."""
    truth = trial.model.truth(trial.model.start(1), trial.years.start)
    return Status(truth, trial.true_quantities, 1, {})


def try_needs(rule: HarvestControlRule, trial: Trial, tried: set[str]) -> None:
    """Each once, unless the rule defines it."""
    needs = trial.true_quantities.keys() & set(rule.needs())
    for name in sorted(needs - (tried - rule.quantities().keys())):
        first_status(trial)[name]
    tried |= needs


def check_truth_lag(trial: Trial) -> None:
    if trial.strategy.estimator.sees_truth and (lag := truth_lag(trial)):
        late = trial.years.start - lag
        try:
            first_status(trial).view.as_of(late)
            if late not in trial.model.history().records.get("retained_catch", {}):
                raise InputError(f"the model's history has no retained_catch for {late}")
        except InputError as error:
            raise SettingError(
                ["data_lags"], f"the estimator would see the truth late, but {error}"
            ) from None


def check_advice_lag(trial: Trial) -> None:
    """A rate becomes a TAC through the stock of its own year, which lagged advice cannot have."""
    if not trial.strategy.management.advice_lag:
        return
    for rule in trial.strategy.rules.values():
        if _sets_a_rate(rule, trial):
            cause = f"the rule {rule.plugin_name()!r} sets a fishing rate, which cannot be lagged"
            raise SettingError(["advice_lag"], cause)


def _sets_a_rate(rule: HarvestControlRule, trial: Trial) -> bool:
    """In the first year. A rule that cannot answer here is left to the run, which reports it."""
    status, tacs = first_status(trial), trial.model.history().tacs()
    known: dict[str, Any] = {
        "last_tac": np.full(1, tacs[max(tacs)] if tacs else 0.0),
        "year": trial.years.start,
    }
    with contextlib.suppress(*PLUGIN_ERRORS):
        ruling = Rulebook(rule, None, 1).ask(
            lambda name: known[name] if name in known else status[name], np.ones(1, bool)
        )
        return bool(ruling.is_rate.any())
    return False
