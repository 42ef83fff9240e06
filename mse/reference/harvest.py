"""What fishing at any rate would take from given numbers, and the rate that takes a TAC."""

from typing import NamedTuple

import numpy as np

from mse.advice import Advice
from mse.arrays import Array, ratio
from mse.population.structure import total
from mse.population.year import end_season, per_cell
from mse.reference.conditions import Conditions
from mse.reference.roots import rising_root

_NEGLIGIBLE = 1e-9
_NOTHING = 1e-250  # tonnes; the search divides by its target, and would overflow


class Outcome(NamedTuple):
    """Tonnes, for each replicate."""

    retained: Array
    dead: Array
    spawning: Array


class Effort(NamedTuple):
    f: Array
    stopped_at_limit: Array
    stopped_at_max_f: Array


class Harvest:
    """The seasons before the directed fishery are run once; the rest, for each trial rate."""

    def __init__(self, conditions: Conditions, numbers: Array, recruitment: Array) -> None:
        self.conditions = conditions
        population = conditions.population
        self._zero = np.zeros(numbers.shape[:-3])
        self._first = conditions.directed_seasons[0]
        self._last = max(population.mating, *population.fleet_seasons)
        early = any(season.recruitment for season in population.stock.seasons[: self._last])
        self._recruits = per_cell(recruitment) * conditions.rates.recruit_shares if early else None
        nothing = Outcome(self._zero, self._zero, self._zero)
        self._numbers, self._before = self._run(range(self._first), numbers, nothing, self._zero)

    def at(self, f: Array) -> Outcome:
        seasons = range(self._first, self._last + 1)
        return self._run(seasons, self._numbers, self._before, f)[1]

    def _run(
        self, seasons: range, numbers: Array, so_far: Outcome, f: Array
    ) -> tuple[Array, Outcome]:
        conditions, population = self.conditions, self.conditions.population
        retained, dead, spawning = so_far
        for index in seasons:
            if index == population.mating:
                spawning = conditions.spawning(numbers)
            survival, exposure = conditions.mortality(index, f)
            if exposure is not None:
                fishing, exposed = conditions.fishing[index], numbers * exposure
                retained = retained + f * total(exposed, fishing.retained_weight)
                dead = dead + total(exposed, fishing.bycatch_dead_weight)
                dead = dead + f * total(exposed, fishing.directed_dead_weight)
            if index < self._last:
                season, molt = population.stock.seasons[index], conditions.rates.molt
                numbers = end_season(population, season, numbers, survival, molt, self._recruits)
        return numbers, Outcome(retained, dead, spawning)

    def effort(self, advice: Advice) -> Effort:
        """The largest directed rate that keeps within the TAC and the limit on all dead catch."""
        most = self.conditions.population.stock.max_f
        tac = self._zero + advice.tac  # type: ignore[operator]
        counted = "dead" if advice.counts == "total" else "retained"
        f = self._rate_for(counted, tac, most)
        outcome = self.at(f)
        short = (f >= most) & (getattr(outcome, counted) < tac * (1 - _NEGLIGIBLE))
        stopped = np.zeros(f.shape, bool)
        if advice.catch_limit is not None:
            stopped = (f > 0) & (outcome.dead > advice.catch_limit * (1 + _NEGLIGIBLE))
            if stopped.any():
                limit = np.where(stopped, advice.catch_limit, 0.0)
                f = np.where(stopped, self._rate_for("dead", limit, f), f)
        return Effort(f, stopped, short & ~stopped)

    def _rate_for(self, counted: str, target: Array, most: float | Array) -> Array:
        target = np.where(target < _NOTHING, 0.0, target)
        bycatch = self.at(self._zero).dead if counted == "dead" else self._zero
        wanted = np.maximum(target - bycatch, 0)
        fishing = self.conditions.fishing[self._first]
        weights = fishing.directed_dead_weight if counted == "dead" else fishing.retained_weight
        # As if one rate held for all that can be caught: C = B (1 - exp(-F)).
        share = np.minimum(ratio(wanted, total(self._numbers, weights)), 0.9)
        guess = np.where(share > 0, -np.log1p(-share), most)

        scale = np.where(target > 0, target, 1.0)

        def excess(f: Array) -> Array:
            return np.asarray((getattr(self.at(f), counted) - target) / scale)

        return rising_root(excess, -ratio(wanted, target), guess, most)
