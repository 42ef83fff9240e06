"""The estimator's view of a block, and forecasts from it, as a rule gets them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.advice import Advice
from mse.interfaces.forecast import Forecast, ForecastView
from mse.interfaces.rules import FORECAST, VIEW
from mse.interfaces.views import View
from mse.loop.guards import MixedBlockError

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
    tac_counts: Literal["retained", "total"]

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
        return Forecast(view, self.year, advice, self.tac_counts, replicates)

    def catch_at(self, f: Array, year: int) -> Array:
        """Return each replicate's expected catch at its rate `f` in `year`, after the TACs set."""
        if self.are_separate:
            parts = [self.of([row]).to(year).at(f=f[[row]]).catch for row in range(len(f))]
            return np.concatenate(parts)
        view = cast(ForecastView, self.views.each[0])
        forecast = Forecast(view, self.year, self.advice_so_far, self.tac_counts, len(f))
        return np.asarray(forecast.to(year).at(f=f).catch)

    def by_name(self, asked_for: frozenset[str]) -> dict[str, Any]:
        """Return whichever of `view` and `forecast` are among the names that rules ask for."""
        both = {VIEW: self.views, FORECAST: self}
        return {name: both[name] for name in asked_for & both.keys()}


def advice_for(positions: Array | list[int], advice: Advice) -> Advice:
    """The part of a block's advice that is for the replicates at these positions."""
    limit = None if advice.catch_limit is None else advice.catch_limit[positions]
    return replace(advice, tac=np.asarray(advice.tac)[positions], catch_limit=limit)
