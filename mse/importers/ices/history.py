"""An ICES fit in the terms of our stock: recruits, process error, Fbar and the pattern of F."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.ices.fit_files import Fit
from mse.importers.ices.inputs import Inputs

RECENT_YEARS = 3  # whose means the future has


@dataclass(frozen=True, eq=False)
class History:
    """The estimates, or one draw of them. Arrays run over the catch years and the next."""

    inputs: Inputs
    fit: Fit
    fbar_ages: range
    draw: int = 0

    @property
    def has_intermediate_year(self) -> bool:
        return len(self.fit.years) > len(self.inputs.years)

    @cached_property
    def f(self) -> Array:
        """F as (year, age). A fit with no intermediate year repeats its last."""
        rows = range(len(self.inputs.years) + 1)
        return np.asarray(self.fit.f[self.draw].take(rows, axis=0, mode="clip"))

    @cached_property
    def z(self) -> Array:
        return np.asarray(self.f + self.inputs.natural_mortality)

    @cached_property
    def numbers(self) -> Array:
        """Millions on 1 January, as (year, age)."""
        given = self.fit.numbers[self.draw]
        if self.has_intermediate_year:
            return np.asarray(given)
        recent_recruits = np.exp(np.log(given[-10:, 0]).mean())
        return np.vstack([given, [recent_recruits, *self._survivors(given)[-1]]])

    def _survivors(self, numbers: Array) -> Array:
        """Return what each catch year's numbers leave for the next year's ages but the first."""
        survivors = (numbers * np.exp(-self.z[: len(numbers)]))[: len(self.inputs.years)]
        survivors[:, -2] += survivors[:, -1]  # the plus group keeps its own
        return np.asarray(survivors[:, :-1])

    @cached_property
    def process_error(self) -> Array:
        """Next year's numbers over the survivors, as (catch year, age); 1 for recruits."""
        factors = self.numbers[1:, 1:] / self._survivors(self.numbers)
        return np.column_stack([np.ones(len(factors)), factors])

    @property
    def process_error_rms(self) -> float:
        factors = self.process_error[: len(self.fit.years) - 1, 1:]
        return float(np.sqrt(np.mean(np.log(factors) ** 2)))

    def fbar_of(self, f: Array) -> Array:
        first = self.fbar_ages[0] - self.fit.ages[0]
        return np.asarray(f[..., first : first + len(self.fbar_ages)].mean(axis=-1))

    @cached_property
    def fbar(self) -> Array:
        """By catch year."""
        return self.fbar_of(self.f[:-1])

    @cached_property
    def pattern(self) -> Array:
        """F over Fbar. The last row is the future's: that of the recent years' mean F."""
        f = with_recent_mean(self.f)
        return ratio(f, self.fbar_of(f)[:, None])

    def spawning(self, numbers: Array) -> Array:
        """SSB = sum of N exp(-pf F - pm M) x maturity x weight, in tonnes by year."""
        inputs = self.inputs
        fishing = inputs.f_before_spawning * self.f
        natural = inputs.m_before_spawning * inputs.natural_mortality
        spawners = numbers * np.exp(-fishing - natural) * inputs.maturity
        return np.asarray(1000 * (spawners * inputs.stock_weight).sum(axis=1))

    @cached_property
    def ssb(self) -> Array:
        return self.spawning(self.numbers)

    @cached_property
    def catch_numbers(self) -> Array:
        """C = N F (1 - exp(-Z)) / Z"""
        return np.asarray(self.numbers * ratio(self.f, self.z) * -np.expm1(-self.z))


def with_recent_mean(by_year: Array) -> Array:
    """Return values whose last row, the intermediate year's, is the mean of the recent years."""
    catch_years = by_year[:-1]
    return np.vstack([catch_years, catch_years[-RECENT_YEARS:].mean(axis=0)])
