"""What the manager believes about the stock when a TAC is set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.quantities import Status
from mse.interfaces.views import View
from mse.loop.failures import FailedFit


@dataclass(frozen=True)
class Belief:
    """One year's belief. If it has no `status`, the rule is not asked that year."""

    status: Status | None
    multipliers: Mapping[str, Any]
    assessed: bool = False
    converged: bool | Array = True
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    by_year: Mapping[str, Array] = field(default_factory=dict)  # for rules that look back
    failed_fits: tuple[FailedFit, ...] = ()  # those whose cause the estimator gave

    @property
    def has_estimate(self) -> bool:
        return self.status is not None

    @property
    def views(self) -> list[View]:
        """The estimator's view of the block, or one for each replicate."""
        assert self.status is not None
        return [self.status.view]

    def value(self, name: str) -> Array:
        """A quantity as the manager sees it, with any error that the estimator puts on it."""
        assert self.status is not None
        if name in self.multipliers:
            return np.asarray(self.status[name] * self.multipliers[name])
        return self.status[name]
