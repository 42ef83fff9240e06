"""The true stock's recruits after its history: their level, their luck, and any curve."""

from functools import cached_property
from typing import Any

import numpy as np

import mse
from mse import Array
from mse.population import LastDeviation, YearPath
from mse.reference import Conditions, Trajectory


class Recruits:
    """Recruitment under one set of parameters. It rests on the `fitted` years alone.

    Where a method takes `parents`, they are the spawning biomasses whose recruits are yet to come,
    as (replicate, year) with the oldest first.
    """

    def __init__(self, fitted: Trajectory) -> None:
        self._fitted = fitted
        self._population, self._stock = fitted.population, fitted.population.stock
        self._future, self._curve = self._stock.recruitment.future, self._stock.recruitment.curve
        self._last: LastDeviation | None = None
        self.go_on_from(fitted)

    @cached_property
    def pool(self) -> Array:
        """The fitted recruitments on which future ones are modelled."""
        pool = self._fitted.future_pool(self._stock.start_year())
        self._future.check(pool)
        return pool

    @cached_property
    def level(self) -> Any:
        """The mean of future recruitment before any multiplier; with a curve, this is R0."""
        stated = self._population.unfished_recruitment(self._fitted.values)
        return self._future.level(self.pool) if stated is None else stated

    def go_on_from(self, past: Trajectory) -> None:
        """Let any autocorrelation go on from the last year of `past`, if the study asks for it."""
        if not self._future.follows_history:
            return
        expected = self.level * self._future.multiplier.in_year(past.end - 1, 1.0)
        if past.end <= self._stock.last_year + 1:  # the multiplier is for later years
            expected = self.level
        if self._curve:
            spawning = past.spawning_in(self._curve.currency)
            row_of_parents = max(len(spawning) - 1 - self._stock.recruitment_lag, 0)
            expected = expected * self.share(spawning[row_of_parents])
        relative = mse.ratio(past.recruitment[-1], expected)
        if not (relative > 0).all():
            cause = f"needs recruits, and spawners for them, in {past.end - 1}"
            raise mse.SettingError(["recruitment", "future", "from_history"], cause)
        self._last = LastDeviation(past.end - 1, relative)

    def expected_draw(self, year: int) -> Any:
        """Return the mean of a year's random recruitment, before any stock-recruit curve."""
        mean = self.level * self._future.multiplier.in_year(year, 1.0)
        return mean * self._future.carried_over(self.pool, self._last, year)

    def draw(self, projected: Array, year: int, streams: mse.Streams) -> Array:
        """Return a year's random recruitment before any curve, after those `projected` so far."""
        drawn = self._future.draw(self.pool, projected, year, streams, self._last)
        if self._curve and self._curve.unfished_recruitment:
            return np.asarray(drawn * (self.level / self._future.level(self.pool)))
        return drawn

    def share(self, spawning: Array) -> Array:
        """Return the share of unfished recruitment that the curve gives this spawning biomass."""
        values, unfished = self._fitted.values, self.unfished_spawning
        return self._population.share_of_recruits(values, spawning, unfished)

    def allowed(
        self, drawn: Array, parents: Array, conditions: Conditions, numbers: Array, f: Array
    ) -> Array:
        """Return a year's recruits: those `drawn`, times the share that any curve allows.

        The curve reads the oldest of `parents`. With no lag there are none, so it reads this
        year's spawning, which follows from its `conditions`, opening `numbers` and rate `f`.
        """
        if not self._curve:
            return drawn
        if parents.size:
            return drawn * self.share(parents[:, 0])
        year_without_recruits = conditions.year(numbers, f, 0 * drawn)
        return drawn * self.share(self._spawning(conditions, year_without_recruits))

    def parents_after(self, past: Trajectory) -> Array:
        """Return the `parents` at the end of a past, with one row if the replicates share it."""
        if not (self._curve and self._stock.recruitment_lag):
            return np.empty((1, 0))
        return self.still_to_recruit(past.spawning_in(self._curve.currency))

    def still_to_recruit(self, spawning: Array) -> Array:
        """Return the `parents` among spawning biomasses that have years as their first axis."""
        lag = self._stock.recruitment_lag if self._curve else 0
        # A history that is shorter than the lag repeats its first year.
        rows = np.arange(len(spawning) - lag, len(spawning)).clip(min=0)
        return np.atleast_2d(spawning[rows].T)

    def next_parents(self, parents: Array, conditions: Conditions, path: YearPath) -> Array:
        """Return `parents` a year on: the oldest has recruited, and this year's spawning joins."""
        if not parents.size:
            return parents
        return np.column_stack([parents[:, 1:], self._spawning(conditions, path)])

    def _spawning(self, conditions: Conditions, path: YearPath) -> Array:
        """Return a year's spawning biomass at mating, in the stock-recruit curve's currency."""
        currency = self._curve.currency if self._curve else None
        spawning_of = self._population.spawning(conditions.rates, currency)
        return spawning_of(path.moments[self._population.mating])

    @cached_property
    def unfished_spawning(self) -> Array:
        """B0 of the stock-recruit curve, in the curve's currency."""
        return np.asarray(self._fitted.curve_per_recruit * self.level)
