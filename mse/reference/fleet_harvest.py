"""A year's catch fleet by fleet, and the rates at which the directed fleets take their shares."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.errors import unknown
from mse.interfaces.advice import Advice
from mse.reference.conditions import Conditions

_MOST_ROUNDS = 20_000  # it takes about 15 at F = 0.3, and 150 at F = 3
_SETTLED = 1e-12  # the relative change in a rate
_NEGLIGIBLE = 1e-9  # as a share of a catch


class FleetCatches(NamedTuple):
    """A year's outcome in tonnes. The first two are (replicate, directed fleet), at rates of 1."""

    retained_per_rate: Array
    dead_per_rate: Array
    bycatch_dead: Array
    spawning: Array

    def counted_per_rate(self, advice: Advice) -> Array:
        """The catch that the advice's TAC counts."""
        return self.dead_per_rate if advice.counts == "total" else self.retained_per_rate


class FleetEffort(NamedTuple):
    rates: Array  # (replicate, directed fleet)
    stopped_at_limit: Array
    stopped_at_max_f: Array


class FleetHarvest:
    """Like `Harvest`, but each directed fleet has a rate of its own in each replicate."""

    def __init__(self, conditions: Conditions, numbers: Array, recruitment: Array) -> None:
        """`numbers` are (replicate, sex, stage, size), and `recruitment` is by replicate."""
        from mse.autodiff import RowFunctionRun  # Numba is slow to import

        self._conditions = conditions
        self.fleets = conditions.population.directed_fleets
        self._year = RowFunctionRun(*conditions.sums_by_fleet, numbers)
        self._inputs = self._year.inputs.reshape(len(numbers), len(self.fleets) + 1)
        self._inputs[:, -1] = recruitment

    def at(self, rates: Array) -> FleetCatches:
        """The year's outcome at these rates, given as (replicate, directed fleet)."""
        self._inputs[:, :-1] = rates
        outputs = self._year.outputs().reshape(-1, len(self._inputs))
        count = len(self.fleets)
        retained, dead = outputs[:count].T.copy(), outputs[count : 2 * count].T.copy()
        bycatch_dead, *of_spawners = outputs[2 * count :]
        spawning = self._conditions.spawning.of_sums(*of_spawners)
        return FleetCatches(retained, dead, bycatch_dead, spawning)

    def shares_in(self, by_fleet: Mapping[str, Any]) -> Array:
        """Return amounts by fleet as shares, (replicate, directed fleet); 0 where all are NaN."""
        for name in by_fleet:
            if name not in self.fleets:
                raise ValueError(unknown("directed fleet", name, self.fleets))
        amounts = np.zeros((len(self._inputs), len(self.fleets)))
        for position, name in enumerate(self.fleets):
            amounts[:, position] = np.nan_to_num(by_fleet.get(name, 0.0))
        return ratio(amounts, amounts.sum(axis=1, keepdims=True))

    def rates_summing_to(self, f: Array, shares: Array, advice: Advice) -> Array:
        """The rates that add up to `f`, and give the fleets these `shares` of the catch."""

        def rates_after(catches: FleetCatches) -> Array:
            relative = ratio(shares, catches.counted_per_rate(advice))
            return f[:, None] * ratio(relative, relative.sum(axis=1, keepdims=True))

        return self._settled(rates_after)

    def effort(self, advice: Advice, shares: Array) -> FleetEffort:
        """The rates at which each fleet takes its share of the TAC, within the limit on dead catch.

        A fleet that cannot do so stops at the stock's `max_f`. The others do not make up for it.
        """
        max_f = self._conditions.population.stock.max_f

        def quotas(catches: FleetCatches) -> Array:
            bycatch = catches.bycatch_dead if advice.counts == "total" else 0.0
            to_share = np.maximum(np.asarray(advice.tac) - bycatch, 0) + np.zeros(len(shares))
            return np.asarray(shares * to_share[:, None])

        def within_max_f(catches: FleetCatches) -> Array:
            quota, per_rate = quotas(catches), catches.counted_per_rate(advice)
            return np.where(quota > max_f * per_rate, max_f, ratio(quota, per_rate))

        def share_within_limit(catches: FleetCatches) -> Array:
            if advice.catch_limit is None:
                return np.ones(len(shares))
            dead = (within_max_f(catches) * catches.dead_per_rate).sum(axis=1)
            room = np.maximum(advice.catch_limit - catches.bycatch_dead, 0)
            return np.where(dead > room, ratio(room, dead), 1.0)

        rates = self._settled(lambda at: within_max_f(at) * share_within_limit(at)[:, None])
        catches = self.at(rates)
        at_limit = share_within_limit(catches) < 1 - _NEGLIGIBLE
        caught = rates * catches.counted_per_rate(advice)
        falls_short = (caught < quotas(catches) * (1 - _NEGLIGIBLE)).any(axis=1)
        return FleetEffort(rates, at_limit, falls_short & ~at_limit)

    def _settled(self, rates_after: Callable[[FleetCatches], Array]) -> Array:
        """Repeat rate = catch / (catch at a rate of 1), from no fishing, until nothing moves.

        Each round leaves fewer fish for the next, so the rates rise to the solution and never pass
        it. A replicate is left alone once it has settled.
        """
        rates = np.zeros((len(self._inputs), len(self.fleets)))
        is_moving: Any = np.ones(len(rates), bool)
        for _ in range(_MOST_ROUNDS):
            following = np.where(is_moving[:, None], rates_after(self.at(rates)), rates)
            is_moving = (abs(following - rates) > _SETTLED * following).any(axis=1)
            rates = following
            if not is_moving.any():
                return rates
        raise ArithmeticError("no fishing rates were found that give the fleets their shares")
