"""Forms the manager's belief each year: fresh, projected, or absent after a failed fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mse.advice import Advice
from mse.arrays import Array
from mse.estimation import Estimate
from mse.loop.belief import Belief
from mse.loop.hindsight import Hindsight
from mse.loop.inbox import Inbox, MixedBlockError
from mse.loop.trial import Trial
from mse.quantities import Status
from mse.streams import Streams
from mse.views import View


def truth_lag(trial: Trial) -> int:
    """An estimator that sees the truth sees it as late as the promptest survey, or other data."""
    lags, offered = trial.strategy.management.data_lags, trial.model.series().values()
    sources = [series for series in offered if series.survey] or offered
    return min((lags.get(series.source, 0) for series in sources), default=0)


class Assessor:
    def __init__(self, trial: Trial, streams: Streams) -> None:
        self._trial, self._streams, self._memory = trial, streams, trial.memory
        self._lag = truth_lag(trial) if trial.strategy.estimator.sees_truth else 0
        self._truths: dict[int, View] = {}
        self._view: View | None = None
        self._view_year = trial.years.start
        self._multipliers: Mapping[str, Any] = {}
        self._fixed: dict[str, Array] = {}
        self._hindsight = Hindsight(trial.strategy.read_by_year)

    def believe(self, year: int, truth: View, inbox: Inbox, set_: Mapping[int, Advice]) -> Belief:
        """`set_` holds the advice of each projected year so far."""
        estimator, management = self._trial.strategy.estimator, self._trial.strategy.management
        late_truth = self._late_truth(year, truth) if estimator.sees_truth else None
        if not management.assesses(year, self._trial.years.start):
            projects = management.between_assessments == "project"
            belief = Belief(self._status(year, set_) if projects else None, self._multipliers)
        elif late_truth is not None:
            belief = self._assess(year, late_truth, set_)
        else:
            tacs = {past: np.asarray(set_[past].tac) for past in set_ if past < year}
            belief = self._assess(year, inbox.known_by(year, tacs), set_)

        if self._hindsight.names:
            return self._with_hindsight(year, belief, late_truth, set_)
        return belief

    def _with_hindsight(
        self, year: int, belief: Belief, late_truth: View | None, set_: Mapping[int, Advice]
    ) -> Belief:
        hindsight, true_quantities = self._hindsight, self._trial.true_quantities
        if late_truth is not None and hindsight.names <= true_quantities.keys():
            view = self._projected(late_truth, range(year - self._lag, year), set_)
            without_error = Status(view, true_quantities, len(self._streams), {})
            hindsight.add_from_truth(year, belief, without_error)
        else:
            hindsight.add_from_estimate(year, belief)
        return belief if belief.status is None else replace(belief, by_year=hindsight.arrays())

    def _assess(self, year: int, seen: Any, set_: Mapping[int, Advice]) -> Belief:
        strategy = self._trial.strategy
        estimate = strategy.estimator.estimate(self._memory, seen, year, self._streams)
        converged = _converged(estimate)
        self._memory = estimate.memory
        if converged:
            self._view, self._view_year = estimate.view, year - self._lag
            self._multipliers = estimate.multipliers
        has_view = converged or strategy.management.on_failed_fit == "project"
        return Belief(
            self._status(year, set_) if has_view else None,
            self._multipliers,
            assessed=True,
            converged=converged,
            diagnostics=estimate.diagnostics,
        )

    def _late_truth(self, year: int, truth: View) -> View:
        self._truths[year] = truth
        late = year - self._lag
        return self._truths.pop(late) if late in self._truths else truth.as_of(late)

    def _status(self, year: int, set_: Mapping[int, Advice]) -> Status | None:
        if self._view is None:
            return None
        self._view = self._projected(self._view, range(self._view_year, year), set_)
        self._view_year = year
        return Status(self._view, self._trial.seen_quantities, len(self._streams), self._fixed)

    def _projected(self, view: View, years: range, set_: Mapping[int, Advice]) -> View:
        for year in years:
            advice = set_.get(year)
            if advice is None:
                catch = self._trial.model.history().records["retained_catch"][year]
                advice = Advice(tac=np.full(len(self._streams), catch))
            view = view.projected(advice)
        return view


def _converged(estimate: object) -> bool:
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate() should return an mse.Estimate, not {type(estimate).__name__}")
    converged = np.asarray(estimate.converged, bool)
    if converged.any() != converged.all():
        raise MixedBlockError
    if converged.all() and not isinstance(estimate.view, View):
        raise TypeError("an estimate's view should be an mse.View, such as mse.SimpleView")
    return bool(converged.all())
