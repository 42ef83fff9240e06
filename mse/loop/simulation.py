"""The closed loop: survey, assess, advise, fish, and let the stock move on, year after year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mse.common.arrays import Array
from mse.loop.assessor import Assessor
from mse.loop.failures import MOST_FAILED_FITS_KEPT, PLUGIN_ERRORS, FailedFit, Failure, explain
from mse.loop.guards import MixedBlockError, raise_if_out_of_memory, same_directory
from mse.loop.histories import first_memory
from mse.loop.inbox import Inbox
from mse.loop.log import Log
from mse.loop.manager import Manager
from mse.loop.remarks import joined
from mse.loop.separate import SeparateAssessors
from mse.loop.trial import Trial
from mse.loop.true_stock import TrueStock


@dataclass(frozen=True)
class Outcome:
    """The results of some replicates, and why any of them failed."""

    arrays: dict[str, Array]  # by variable: (replicate, year, ...)
    errors: dict[int, str]  # by replicate
    failed_fits: Sequence[FailedFit] = ()  # the first few whose cause is known


def run_years(trial: Trial, replicates: range, manager: Manager, log: Log) -> None:
    """Take a block of replicates through every year of a trial, writing each year in the log."""
    stock = TrueStock(trial, replicates)
    inbox = Inbox(trial, len(replicates), trial.histories_read(replicates))
    rules_inbox = Inbox(trial, len(replicates), trial.histories_of(replicates), for_rules=True)
    assessor = _assessor_of(trial, replicates)
    log.open(stock)

    for year in trial.years:
        log.year = year

        # 1. The assessment turns the data so far into a belief about the stock.
        belief = assessor.believe(year, stock.truth, inbox, manager.advice)

        # 2. The harvest control rule, within its limits, turns that belief into a TAC.
        manager.decide(year, belief, rules_inbox.known_by(year, tacs={}), stock)
        if manager.has_failed_in_all:
            return

        # 3. The fishery takes its catch, and the stock lives on into the next year.
        record = stock.fish_and_grow(manager.advice[year])

        # 4. Surveys and catch reports sample the stock, for the next assessment.
        wanted = [*inbox.wanted(year + 1), *rules_inbox.wanted(year + 1), *log.stored_series]
        observed = stock.observe(wanted)
        inbox.add(year + 1, observed)
        rules_inbox.add(year + 1, observed)

        # 5. The truth, the belief and the decision are kept, for the performance metrics.
        log.add_year(belief, manager.records.pop(year), record, observed, stock.truth)
        log.add_remarks(manager.remarks.pop(year, {}))


def _assessor_of(trial: Trial, replicates: range) -> Assessor | SeparateAssessors:
    """Return one assessor for the block, or one for each replicate that needs its own memory."""
    memories_differ = len({id(first_memory(trial, replicate)) for replicate in replicates}) > 1
    if memories_differ and trial.strategy.estimator.sees_truth:
        raise MixedBlockError  # the block's truth cannot be shown one replicate at a time
    if memories_differ or (trial.is_assessed_separately and len(replicates) > 1):
        return SeparateAssessors(trial, replicates)
    return Assessor(trial, replicates)


def simulate(trial: Trial, replicates: range) -> Outcome:
    """Run replicates through all their years. A failure costs only the replicate that had it."""
    manager, log = Manager(trial, len(replicates)), Log(trial, replicates)
    try:
        if len(replicates) > 1 and trial.runs_alone:
            raise MixedBlockError
        with same_directory():
            run_years(trial, replicates, manager, log)
    except PLUGIN_ERRORS as error:
        raise_if_out_of_memory(error)
        if len(replicates) > 1:
            return _simulate_in_parts(trial, replicates)
        manager.failures.setdefault(0, Failure(log.year, explain(error)))
    errors = {
        replicates[position]: f"year {failure.year}: {failure.cause}"
        for position, failure in manager.failures.items()
    }
    return Outcome(log.finish(manager.failures), errors, log.failed_fits)


def _simulate_in_parts(trial: Trial, replicates: range) -> Outcome:
    """Run a block again in parts, and join their results.

    No result depends on its block, so halving finds the replicates at fault and spares the rest.
    Where each replicate has its own fits, they are run one by one, so that no fit is made thrice.
    """
    size = 1 if trial.is_assessed_separately else math.ceil(len(replicates) / 2)
    firsts = range(0, len(replicates), size)
    parts = [simulate(trial, replicates[first : first + size]) for first in firsts]
    arrays = joined([part.arrays for part in parts], [len(part.arrays["tac"]) for part in parts])
    errors = {replicate: cause for part in parts for replicate, cause in part.errors.items()}
    failed_fits = [failed for part in parts for failed in part.failed_fits]
    return Outcome(arrays, errors, failed_fits[:MOST_FAILED_FITS_KEPT])


@same_directory()
def prepare(trial: Trial, assumed: Any, history: int) -> Any:
    """Let the estimator fit a history, and return the first memory of that history's replicates."""
    data = Inbox(trial, replicates=1, histories=[history]).known_by(trial.years.start, tacs={})
    return trial.strategy.estimator.prepare(assumed, data, trial.years.start)
