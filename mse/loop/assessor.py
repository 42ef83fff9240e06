"""Forms the manager's belief each year: fresh, projected, or absent after a failed fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.advice import Advice
from mse.interfaces.estimation import Estimate
from mse.interfaces.input_files import stays_in_folder
from mse.interfaces.quantities import Status
from mse.interfaces.views import View
from mse.loop.belief import Belief
from mse.loop.failures import FailedFit
from mse.loop.guards import MixedBlockError
from mse.loop.hindsight import Hindsight
from mse.loop.histories import first_memory
from mse.loop.inbox import DataSource
from mse.loop.trial import Trial

AdviceByYear = Mapping[int, Advice]


def truth_lag(trial: Trial) -> int:
    """The years by which an estimator that sees the truth sees it late.

    That is the lag of the promptest survey, or in a model with no survey, of its promptest data.
    """
    lags, offered = trial.strategy.management.data_lags, trial.model.series().values()
    surveys = [series for series in offered if series.survey]
    return min((lags.get(series.source, 0) for series in surveys or offered), default=0)


class Assessor:
    """Runs one block's estimator on the strategy's schedule, and keeps its latest view.

    The block's replicates must all start with the same memory.
    """

    def __init__(self, trial: Trial, replicates: range) -> None:
        self._trial, self._memory = trial, first_memory(trial, replicates[0])
        self._first_replicate = replicates[0]
        self._streams = trial.streams(replicates, "estimator")
        self._lag = truth_lag(trial) if trial.strategy.estimator.sees_truth else 0
        self._truths: dict[int, View] = {}
        self._view: View | None = None
        self._view_year = trial.years.start
        self._multipliers: Mapping[str, Any] = {}
        self._fixed: dict[str, Array] = {}
        self._hindsight = Hindsight(trial.strategy.read_by_year)

    def believe(
        self, year: int, truth: View, inbox: DataSource, advice_so_far: AdviceByYear
    ) -> Belief:
        """The belief on which this year's TAC is set.

        Only an estimator that declares it is shown the `truth`; any other gets the inbox's data.
        """
        estimator, management = self._trial.strategy.estimator, self._trial.strategy.management
        late_truth = self._late_truth(year, truth) if estimator.sees_truth else None
        if not management.assesses(year, self._trial.years.start):
            projects = management.between_assessments == "project"
            status = self._current_status(year, advice_so_far) if projects else None
            belief = Belief(status, self._multipliers)
        elif late_truth is not None:
            belief = self._assess(year, late_truth, advice_so_far)
        else:
            fished_years = [past for past in advice_so_far if past < year]
            tacs = {past: np.asarray(advice_so_far[past].tac) for past in fished_years}
            belief = self._assess(year, inbox.known_by(year, tacs), advice_so_far)

        if self._hindsight.names:
            return self._with_hindsight(year, belief, late_truth, advice_so_far)
        return belief

    def _with_hindsight(
        self, year: int, belief: Belief, late_truth: View | None, advice_so_far: AdviceByYear
    ) -> Belief:
        """The belief, with each year's value of the quantities that a rule follows over time."""
        hindsight, true_quantities = self._hindsight, self._trial.true_quantities
        if late_truth is not None and hindsight.names <= true_quantities.keys():
            view = self._projected(late_truth, range(year - self._lag, year), advice_so_far)
            without_error = Status(view, true_quantities, len(self._streams), {})
            hindsight.add_from_truth(year, belief, without_error)
        else:
            hindsight.add_from_estimate(year, belief)
        return belief if belief.status is None else replace(belief, by_year=hindsight.arrays())

    def _assess(self, year: int, seen: Any, advice_so_far: AdviceByYear) -> Belief:
        """Run the estimator. After a failed fit, the belief rests on the last good one, if any."""
        strategy = self._trial.strategy
        estimate = strategy.estimator.estimate(self._memory, seen, year, self._streams)
        converged = _converged(estimate)
        self._memory = estimate.memory
        if converged:
            self._view, self._view_year = estimate.view, year - self._lag
            self._multipliers = estimate.multipliers
        has_view = converged or strategy.management.on_failed_fit == "project"
        return Belief(
            self._current_status(year, advice_so_far) if has_view else None,
            self._multipliers,
            assessed=True,
            converged=converged,
            diagnostics=estimate.diagnostics,
            failed_fits=() if converged else self._failure_of(estimate, year),
        )

    def _failure_of(self, estimate: Estimate, year: int) -> tuple[FailedFit, ...]:
        """What a failed estimate says of itself, if anything."""
        for name in estimate.files:
            if not stays_in_folder(name):
                raise ValueError(f"an estimate's file should have a relative path, not {name!r}")
        if not estimate.cause:
            return ()
        return (FailedFit(self._first_replicate, year, estimate.cause, estimate.files),)

    def _late_truth(self, year: int, truth: View) -> View:
        """Keep this year's truth for later, and return the one from as long ago as the lag."""
        self._truths[year] = truth
        late = year - self._lag
        return self._truths.pop(late) if late in self._truths else truth.as_of(late)

    def _current_status(self, year: int, advice_so_far: AdviceByYear) -> Status | None:
        """The quantities of the latest good view, moved on to this year; None if there is none."""
        if self._view is None:
            return None
        self._view = self._projected(self._view, range(self._view_year, year), advice_so_far)
        self._view_year = year
        return Status(self._view, self._trial.seen_quantities, len(self._streams), self._fixed)

    def _projected(self, view: View, years: range, advice_so_far: AdviceByYear) -> View:
        """Move a view through these years, under their advice or else their historical catch."""
        for year in years:
            advice = advice_so_far.get(year)
            if advice is None:
                catch = self._trial.model.history().records["retained_catch"][year]
                advice = Advice(tac=np.full(len(self._streams), catch))
            view = view.projected(advice)
        return view


def _converged(estimate: object) -> bool:
    """Check what an estimator returned, and say whether it converged in the whole block."""
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate() should return an mse.Estimate, not {type(estimate).__name__}")
    converged = np.asarray(estimate.converged, bool)
    if converged.any() != converged.all():
        raise MixedBlockError
    if converged.all() and not isinstance(estimate.view, View):
        raise TypeError("an estimate's view should be an mse.View, such as mse.SimpleView")
    return bool(converged.all())
