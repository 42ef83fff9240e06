"""The dynamics of a block of replicates that have each drawn their own parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse import Array
from mse.population import ParameterRows, Population
from mse.reference import Conditions, TrajectoryByReplicate
from mse_operating_models.structured.dynamics import Dynamics
from mse_operating_models.structured.parameter_sets import ParameterSet
from mse_operating_models.structured.recent import Recent
from mse_operating_models.structured.robustness import Change, Implementation
from mse_operating_models.structured.today import Today

_CONDITIONS_KEPT = 4  # under a trend every year has its own, and those of a block are large


class _Start(NamedTuple):
    """One replicate's history with its recent years, and its numbers under `today`."""

    recruitment: Array
    capture_rates: Array
    last_moments: Sequence[Array]


class DynamicsByReplicate(Dynamics):
    """Its rates have a row for each replicate. It takes no random walk."""

    def __init__(
        self,
        population: Population,
        drawn: Sequence[ParameterSet],
        changes: Mapping[str, Change],
        recent: Recent,
        today: Today | None,
        implementation: Implementation,
    ) -> None:
        # Recent catches and a new start are solved for, so each replicate finds those alone.
        settings = (changes, recent, today, implementation)
        self._starts: list[_Start] = []
        if recent.catches or today:
            self._starts = [
                _Start(one.past.recruitment, one.past.capture_rates, one.first_view.last_moments)
                for one in (Dynamics(population, parameters, *settings) for parameters in drawn)
            ]
        values, *yearly = zip(*drawn, strict=True)
        rows: Any = ParameterRows(np.array(values))
        together = ParameterSet(rows, *(np.stack(by_year, axis=1) for by_year in yearly))
        super().__init__(population, together, *settings)

    def _replay(self, recruitment: Array, capture_rates: Array) -> None:
        rows: Any = self._values
        factors = np.ones((len(recruitment), *self._fitted_factors.shape[1:]))
        factors[: len(self._fitted_factors)] = self._fitted_factors
        self.past = TrajectoryByReplicate.replayed(
            self.population, rows, capture_rates, recruitment, factors
        )

    def _add_recent_years(self) -> None:
        if self._recent.catches:
            self._replay(
                np.stack([start.recruitment for start in self._starts], axis=1),
                np.stack([start.capture_rates for start in self._starts], axis=1),
            )

    def _replace_start(self, today: Today) -> None:
        by_moment = zip(*(start.last_moments for start in self._starts), strict=True)
        last_moments = [np.concatenate(numbers) for numbers in by_moment]
        self.first_view = replace(self.first_view, last_moments=last_moments)

    def _changed(self, unchanged: Any, factors: list[float]) -> Any:
        changed = [Dynamics._changed(self, row, factors) for row in unchanged.rows]
        return ParameterRows(np.array(changed))

    def _remember(self, key: tuple[float, ...], conditions: Conditions) -> None:
        known = self._known_conditions
        known[key] = conditions
        if len(known) > _CONDITIONS_KEPT:
            del known[next(iter(known))]
