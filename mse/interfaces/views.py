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
        """The same, with today's abundance multiplied, but not its reference points or past."""
        raise NotImplementedError(f"{type(self).__name__} does not define scaled()")

    def projected(self, advice: Advice) -> "View":
        """The view a year on, with this advice followed and no new data. By default, unchanged."""
        return self

    def of_replicates(self, positions: Array) -> "View":
        """The same, of only the replicates at these positions in the block.

        Where a view's own class does not define it, a rule that reads the view may have to be run
        one replicate at a time.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define of_replicates()")

    def as_of(self, year: int) -> "View":
        """What this view says of the start of a historical year."""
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

    `values` follow abundance, so a shortcut's error applies to them; `reference` values do not.
    `past` may hold the `values` of earlier years, for averages and lags.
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
