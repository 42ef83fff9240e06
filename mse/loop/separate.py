"""Assesses each replicate of a block on its own, while the rest of the loop serves the block.

A fit takes one replicate. The operating model, the data, the rule and the log are several times
quicker for a block.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.advice import Advice
from mse.interfaces.views import View
from mse.loop.assessor import AdviceByYear, Assessor
from mse.loop.belief import Belief
from mse.loop.guards import MixedBlockError
from mse.loop.inbox import Inbox
from mse.loop.rule_views import advice_for
from mse.loop.trial import Trial


@dataclass(frozen=True)
class _JoinedBelief(Belief):
    """The beliefs of a block's replicates, as one. Each of its `parts` has its own status."""

    parts: tuple[Belief, ...] = ()

    @property
    def has_estimate(self) -> bool:
        return self.parts[0].has_estimate

    @property
    def views(self) -> list[View]:
        return [view for part in self.parts for view in part.views]

    def value(self, name: str) -> Array:
        return np.concatenate([part.value(name) for part in self.parts])


class SeparateAssessors:
    """An `Assessor` for each replicate. So each has its own fits, fallbacks and failures."""

    def __init__(self, trial: Trial, replicates: range) -> None:
        self._trial = trial
        self._assessors = [Assessor(trial, range(number, number + 1)) for number in replicates]
        self._advice: list[dict[int, Advice]] = [{} for _ in replicates]

    def believe(self, year: int, truth: View, inbox: Inbox, advice_so_far: AdviceByYear) -> Belief:
        """The block's belief, on which this year's TACs are set."""
        beliefs = []
        for position, assessor in enumerate(self._assessors):
            its_advice = self._advice[position]
            for advised_year in sorted(advice_so_far.keys() - its_advice.keys()):
                its_advice[advised_year] = advice_for([position], advice_so_far[advised_year])
            beliefs.append(assessor.believe(year, truth, inbox.of_replicate(position), its_advice))
        return self._joined(beliefs)

    def _joined(self, beliefs: list[Belief]) -> Belief:
        """Join the beliefs. The rule must be asked of all the replicates or none, on like pasts."""
        if len({_outline(belief) for belief in beliefs}) > 1:
            raise MixedBlockError
        first = beliefs[0]
        return _JoinedBelief(
            status=None,
            multipliers={},
            assessed=first.assessed,
            converged=np.array([belief.converged for belief in beliefs]),
            diagnostics=self._joined_diagnostics(beliefs),
            by_year={
                name: np.concatenate([belief.by_year[name] for belief in beliefs])
                for name in first.by_year
            },
            failed_fits=tuple(failed for belief in beliefs for failed in belief.failed_fits),
            parts=tuple(beliefs),
        )

    def _joined_diagnostics(self, beliefs: list[Belief]) -> Mapping[str, Any]:
        """Each stored diagnostic, by replicate. One that a replicate does not report is blank."""
        reported = {name for belief in beliefs for name in belief.diagnostics}
        joined = {}
        for name in reported & self._trial.variables.keys():
            variable = self._trial.variables[name]
            values = np.full((len(beliefs), *variable.shape), variable.blank, variable.dtype)
            for position, belief in enumerate(beliefs):
                if name in belief.diagnostics:
                    values[position : position + 1] = belief.diagnostics[name]
            joined[name] = values
        return joined


def _outline(belief: Belief) -> tuple[object, ...]:
    """What must be the same in beliefs that are to be joined."""
    return belief.has_estimate, *(past.shape for past in belief.by_year.values())
