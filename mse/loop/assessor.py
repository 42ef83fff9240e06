"""The manager's belief about the stock: fresh, projected, or absent after a failed fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse.advice import Advice
from mse.arrays import Array
from mse.estimation import Estimate
from mse.loop.inbox import Inbox, MixedBlockError
from mse.loop.trial import Trial
from mse.quantities import Status
from mse.streams import Streams
from mse.views import View


@dataclass(frozen=True)
class Belief:
    """With no status, the rule is not asked this year."""

    status: Status | None
    multipliers: Mapping[str, Any]
    assessed: bool = False
    converged: bool = True
    diagnostics: Mapping[str, Any] = field(default_factory=dict)

    def value(self, name: str) -> Array:
        assert self.status is not None
        return (
            self.status[name] * self.multipliers[name]
            if name in self.multipliers
            else self.status[name]
        )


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

    def believe(self, year: int, truth: View, inbox: Inbox, set_: Mapping[int, Advice]) -> Belief:
        """`set_` holds the advice of each projected year so far."""
        estimator, management = self._trial.strategy.estimator, self._trial.strategy.management
        seen: Any = self._late_truth(year, truth) if estimator.sees_truth else None
        if not management.assesses(year, self._trial.years.start):
            projects = management.between_assessments == "project"
            return Belief(self._status(year, set_) if projects else None, self._multipliers)
        if not estimator.sees_truth:
            tacs = {past: np.asarray(set_[past].tac) for past in set_ if past < year}
            seen = inbox.known_by(year, tacs)
        estimate = estimator.estimate(self._memory, seen, year, self._streams)
        converged = _converged(estimate)
        self._memory = estimate.memory
        if converged:
            self._view, self._view_year = estimate.view, year - self._lag
            self._multipliers = estimate.multipliers
        has_view = converged or management.on_failed_fit == "project"
        status = self._status(year, set_) if has_view else None
        return Belief(
            status,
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
        replicates = len(self._streams)
        for past in range(self._view_year, year):
            advice = set_.get(past)
            if advice is None:
                catch = self._trial.model.history().records["retained_catch"][past]
                advice = Advice(tac=np.full(replicates, catch))
            self._view = self._view.projected(advice)
        self._view_year = year
        return Status(self._view, self._trial.seen_quantities, replicates, self._fixed)


def _converged(estimate: object) -> bool:
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate() should return an mse.Estimate, not {type(estimate).__name__}")
    converged = np.asarray(estimate.converged, bool)
    if converged.any() != converged.all():
        raise MixedBlockError
    if converged.all() and not isinstance(estimate.view, View):
        raise TypeError("an estimate's view should be an mse.View, such as mse.SimpleView")
    return bool(converged.all())
