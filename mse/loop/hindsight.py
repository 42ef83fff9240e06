"""Each year's value of the quantities that a rule follows over time, as the manager has them."""

import contextlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.interfaces.quantities import Status
from mse.loop.belief import Belief


class Hindsight:
    """A year keeps the first value that it is given, as a published index does."""

    def __init__(self, names: Iterable[str]) -> None:
        self._values: dict[str, dict[int, Array]] = {name: {} for name in names}
        self._errors: dict[str, Array] = {}  # believed / true, at the latest assessment

    @property
    def names(self) -> Set[str]:
        return self._values.keys()

    def add_from_estimate(self, year: int, belief: Belief) -> None:
        """The years that the estimator's data cover; if its view does not say, this year."""
        if belief.status is None:
            return
        self._add_past(belief.status, belief.status.view.past_years(), belief.multipliers)
        for name, by_year in self._values.items():
            if not (by_year and belief.status.view.past_years()):
                by_year[year] = belief.value(name)

    def add_from_truth(self, year: int, belief: Belief, without_error: Status) -> None:
        """A stand-in for an assessment has a value for every year.

        The history and the years between assessments carry the nearest assessment's error.
        Otherwise a steady bias would look like a trend.
        """
        if belief.assessed and belief.status is not None:
            for name in self.names:
                true = without_error[name]
                self._errors[name] = np.where(true == 0, 1.0, ratio(belief.value(name), true))
        if not self._errors:
            return
        for name, by_year in self._values.items():
            by_year[year] = without_error[name] * self._errors[name]
        self._add_past(without_error, without_error.view.past_years(), self._errors)

    def _add_past(self, status: Status, years: Iterable[int], errors: Mapping[str, Any]) -> None:
        """Fill in those of the years that have no value yet, from the view's own past."""
        for year in years:
            for name, by_year in self._values.items():
                if year not in by_year:
                    # A quantity that describes the year before has no value in the very first.
                    with contextlib.suppress(InputError):
                        by_year[year] = status.as_of(year)[name] * errors.get(name, 1.0)

    def arrays(self) -> dict[str, Array]:
        """As (replicate, year), from each quantity's first year to its latest; NaN in any gap."""
        return {name: _with_gaps(by_year) for name, by_year in self._values.items()}


def _with_gaps(by_year: dict[int, Array]) -> Array:
    """Values by year as (replicate, year), with NaN for each year that is absent."""
    gap = np.full_like(by_year[max(by_year)], np.nan)
    years = range(min(by_year), max(by_year) + 1)
    return np.column_stack([by_year.get(year, gap) for year in years])
