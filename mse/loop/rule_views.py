"""The estimator's view of a block, and forecasts from it, as a rule gets them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mse.common.arrays import Array, rows_at
from mse.interfaces.advice import Advice
from mse.interfaces.forecast import Forecast, ForecastView
from mse.interfaces.rules import FORECAST, VIEW
from mse.interfaces.views import View
from mse.loop.guards import MixedBlockError
from mse.management.management import Management

Rows = Array | list[int] | int  # some replicates, for a vectorized rule; or one, for a plain rule


@dataclass(frozen=True)
class Views:
    """One view of all of a block's replicates, or else one for each of them."""

    each: Sequence[View]
    replicates: int

    @property
    def are_separate(self) -> bool:
        return len(self.each) > 1

    def of(self, rows: Rows) -> View:
        """Return the view of these replicates. If the views are separate, that is just one."""
        positions = np.atleast_1d(rows)
        if self.are_separate:
            (position,) = positions.tolist()
            return cast(View, self.each[position])
        (view,) = self.each
        # An inherited method would know nothing of what a subclass holds for each replicate.
        if "of_replicates" in vars(type(view)):
            return view.of_replicates(positions)
        if len(positions) < self.replicates:
            raise MixedBlockError
        return view


@dataclass(frozen=True)
class Forecasts:
    """All that a forecast from the start of `year` needs, for a block."""

    views: Views
    year: int
    advice_so_far: Mapping[int, Advice]
    management: Management

    @property
    def are_separate(self) -> bool:
        return self.views.are_separate

    def of(self, rows: Rows) -> Forecast:
        positions = np.atleast_1d(rows)
        advice = {
            year: advice_for(positions, advice)
            for year, advice in self.advice_so_far.items()
            if year >= self.year
        }
        replicates = None if isinstance(rows, int) else len(positions)
        view = cast(ForecastView, self.views.of(rows))
        return self._from(view, advice, replicates)

    def _from(
        self, view: ForecastView, advice: Mapping[int, Advice], count: int | None
    ) -> Forecast:
        allocation = self.management.allocation or None
        return Forecast(view, self.year, advice, self.management.tac_counts, count, allocation)

    def fishery_in(self, year: int) -> "ForecastFishery":
        """Return the fishery that is expected in `year`, after the TACs that are set."""
        if self.are_separate:
            return ForecastFishery(
                [self.of([row]).to(year).view for row in range(len(self.views.each))]
            )
        view = cast(ForecastView, self.views.each[0])
        forecast = self._from(view, self.advice_so_far, self.views.replicates)
        return ForecastFishery([forecast.to(year).view])

    def by_name(self, asked_for: frozenset[str]) -> dict[str, Any]:
        """Return whichever of `view` and `forecast` are among the names that rules ask for."""
        both = {VIEW: self.views, FORECAST: self}
        return {name: both[name] for name in asked_for & both.keys()}


@dataclass(frozen=True)
class ForecastFishery:
    """What a rate is expected to catch, from one view of a block or one for each replicate."""

    views: Sequence[ForecastView]

    def _with_advice(self, advice: Advice) -> list[tuple[ForecastView, Advice]]:
        if len(self.views) == 1:
            return [(self.views[0], advice)]
        return [(view, advice_for([row], advice)) for row, view in enumerate(self.views)]

    def catch_at(self, advice: Advice) -> Array:
        return np.hstack([view.expected(own).catch for view, own in self._with_advice(advice)])

    def catch_by_fleet(self, advice: Advice) -> dict[str, Array]:
        parts = [view.catch_by_fleet(own) for view, own in self._with_advice(advice)]
        return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}


def advice_for(positions: Array | list[int], advice: Advice) -> Advice:
    """The part of a block's advice that is for the replicates at these positions."""

    def part_of(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {fleet: part_of(amounts) for fleet, amounts in given.items()}
        return None if given is None else rows_at(given, np.asarray(positions))

    by_replicate = ("tac", "f", "catch_limit", "allocation", "effort_shares")
    return replace(advice, **{name: part_of(getattr(advice, name)) for name in by_replicate})
