"""What an estimator believes, or what is true, at the start of a year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from mse.common.arrays import Array, rows_at
from mse.common.errors import InputError
from mse.interfaces.advice import Advice


class View:
    """Quantities are functions of a view. Subclass it to carry a model's own numbers."""

    def named(self) -> Mapping[str, ArrayLike]:
        """Quantities that the view holds ready, by name."""
        return {}

    def scaled(self, multiplier: Array) -> "View":
        """Multiply today's abundance, as the estimator `shortcut` and look-up tables do.

        Args:
            multiplier: The factor in each replicate.

        Returns:
            The same view with that abundance. Its reference points and its past do not change.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define scaled()")

    def projected(self, advice: Advice) -> "View":
        """Move the view a year on, with no new data.

        Args:
            advice: The advice that is followed in that year.

        Returns:
            The view at the start of the next year; by default, this one unchanged.
        """
        return self

    def of_replicates(self, positions: Array) -> "View":
        """Pick out some of the replicates.

        Where a view's own class does not define it, a rule that reads the view may have to be run
        one replicate at a time.

        Args:
            positions: Their positions in the block, from 0.

        Returns:
            The same view, of only those replicates.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define of_replicates()")

    def as_of(self, year: int) -> "View":
        """Look back to the start of a historical year.

        Args:
            year: The calendar year.

        Returns:
            What this view says of the stock at that time.

        Raises:
            InputError: It gives no view of that year.
        """
        raise InputError(f"this model or estimator gives no view of {year}")

    def past_years(self) -> Sequence[int]:
        """The years for which `as_of` has something of that year's own to say, oldest first."""
        return ()

    def average_years(self) -> tuple[int, int]:
        """The years of a long-term average that does not state its own."""
        raise InputError("give the years to average over")


@dataclass(frozen=True)
class SimpleView(View):
    """Named values, each a number or an array over replicates.

        mse.SimpleView({"ssb": biomass}, reference={"bmsy": 5000.0})

    Attributes:
        values: Those that follow abundance, by name. A shortcut's error applies to them.
        reference: Those that do not, such as reference points, by name.
        past: The `values` of earlier years, by year, for averages and lags.
    """

    values: Mapping[str, ArrayLike]
    reference: Mapping[str, ArrayLike] = field(default_factory=dict)
    past: Mapping[int, Mapping[str, ArrayLike]] = field(default_factory=dict)

    def named(self) -> Mapping[str, ArrayLike]:
        return {**self.values, **self.reference}

    def scaled(self, multiplier: Array) -> "SimpleView":
        values = {name: np.multiply(value, multiplier) for name, value in self.values.items()}
        return replace(self, values=values)

    def of_replicates(self, positions: Array) -> "SimpleView":
        def chosen(values: Mapping[str, ArrayLike]) -> dict[str, Array]:
            return {name: rows_at(value, positions) for name, value in values.items()}

        past = {year: chosen(values) for year, values in self.past.items()}
        return SimpleView(chosen(self.values), chosen(self.reference), past)

    def as_of(self, year: int) -> View:
        return replace(self, values=self.past[year]) if year in self.past else super().as_of(year)

    def past_years(self) -> Sequence[int]:
        return sorted(self.past)
