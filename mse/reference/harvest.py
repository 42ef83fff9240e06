"""What fishing at any rate would take from given numbers, and the rate that takes a TAC."""

from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.interfaces.advice import Advice
from mse.population.structure import total
from mse.population.year import end_season, per_cell
from mse.reference.conditions import Conditions
from mse.reference.roots import rising_root

_NEGLIGIBLE = 1e-9  # as a share of a catch
_NOTHING = 1e-250  # tonnes; the search divides by its target, and would overflow


class Outcome(NamedTuple):
    """The result of a year's fishing, in tonnes for each replicate."""

    retained: Array  # by the directed fleets
    dead: Array  # all that any fleet kills, kept or not
    spawning: Array  # biomass at mating


class _YearSoFar(NamedTuple):
    """The numbers, and the outcome, after some of the year's seasons."""

    numbers: Array
    outcome: Outcome


class Effort(NamedTuple):
    """The directed rate that follows from advice, and what cut it short, for each replicate."""

    f: Array
    stopped_at_limit: Array  # the limit on all dead catch was reached before the TAC
    stopped_at_max_f: Array  # the stock's highest rate does not take the TAC


class Harvest:
    """A year's catch and spawning biomass from given numbers, at any directed rate.

    The seasons before the directed fishery are run once; the rest, for each rate that is tried.
    """

    def __init__(self, conditions: Conditions, numbers: Array, recruitment: Array) -> None:
        """`numbers` are those at the start of the year, and `recruitment` is the year's total."""
        self.conditions = conditions
        population = conditions.population
        self._zero = np.zeros(numbers.shape[:-3])  # for each replicate
        self._opening_season = conditions.directed_seasons[0]
        # Nothing after mating and the last fleet's season bears on the outcome.
        self._last_season = max(population.mating, *population.fleet_seasons)
        earlier_seasons = population.stock.seasons[: self._last_season]
        self._recruits: Array | None = None
        if any(season.recruitment for season in earlier_seasons):
            self._recruits = per_cell(recruitment) * conditions.rates.recruit_shares
        start = _YearSoFar(numbers, Outcome(self._zero, self._zero, self._zero))
        self._at_opening = self._run(range(self._opening_season), start, f=self._zero)

    def at(self, f: Array) -> Outcome:
        """The year's catches and spawning biomass if the directed fleets fish at the rate `f`."""
        seasons = range(self._opening_season, self._last_season + 1)
        return self._run(seasons, self._at_opening, f).outcome

    def _run(self, seasons: range, so_far: _YearSoFar, f: Array) -> _YearSoFar:
        """Carry the year on through these seasons at the directed rate `f`, adding up catches."""
        conditions, population = self.conditions, self.conditions.population
        numbers = so_far.numbers
        retained, dead, spawning = so_far.outcome
        for index in seasons:
            if index == population.mating:
                spawning = conditions.spawning(numbers)
            survival, exposure = conditions.mortality(index, f)
            if exposure is not None:  # some fleet fishes in this season
                fishing = conditions.fishing[index]
                exposed = numbers * exposure
                retained = retained + f * total(exposed, fishing.retained_weight)
                dead = dead + total(exposed, fishing.bycatch_dead_weight)
                dead = dead + f * total(exposed, fishing.directed_dead_weight)
            if index < self._last_season:
                season, molt = population.stock.seasons[index], conditions.rates.molt
                numbers = end_season(population, season, numbers, survival, molt, self._recruits)
        return _YearSoFar(numbers, Outcome(retained, dead, spawning))

    def effort(self, advice: Advice) -> Effort:
        """The largest directed rate that keeps within the TAC and the limit on all dead catch."""
        max_f = self.conditions.population.stock.max_f
        tac = self._zero + advice.tac  # type: ignore[operator]
        catch_kind = "dead" if advice.counts == "total" else "retained"
        f = self._rate_for(catch_kind, tac, max_f)
        outcome = self.at(f)
        catch = getattr(outcome, catch_kind)
        falls_short = (f >= max_f) & (catch < tac * (1 - _NEGLIGIBLE))
        over_limit = np.zeros(f.shape, bool)
        if advice.catch_limit is not None:
            over_limit = (f > 0) & (outcome.dead > advice.catch_limit * (1 + _NEGLIGIBLE))
            if over_limit.any():
                # A target of 0 spares the search for the replicates that are within their limit.
                limit = np.where(over_limit, advice.catch_limit, 0.0)
                f = np.where(over_limit, self._rate_for("dead", limit, max_f=f), f)
        return Effort(f, stopped_at_limit=over_limit, stopped_at_max_f=falls_short & ~over_limit)

    def _rate_for(self, catch_kind: str, target: Array, max_f: float | Array) -> Array:
        """The directed rate, up to `max_f`, at which the "retained" or "dead" catch is `target`.

        Dead catch includes the bycatch, so the rate is 0 where that alone reaches the target.
        """
        target = np.where(target < _NOTHING, 0.0, target)
        fishing = self.conditions.fishing[self._opening_season]
        if catch_kind == "dead":
            bycatch, weights = self.at(self._zero).dead, fishing.directed_dead_weight
        else:
            bycatch, weights = self._zero, fishing.retained_weight
        directed_catch = np.maximum(target - bycatch, 0)
        # The first guess is as if one rate held for all that can be caught: C = B (1 - exp(-F)).
        catchable_biomass = total(self._at_opening.numbers, weights)
        share_caught = np.minimum(ratio(directed_catch, catchable_biomass), 0.9)
        guess = np.where(share_caught > 0, -np.log1p(-share_caught), max_f)

        scale = np.where(target > 0, target, 1.0)

        def excess(f: Array) -> Array:
            catch = getattr(self.at(f), catch_kind)
            return np.asarray((catch - target) / scale)

        at_zero = -ratio(directed_catch, target)
        return rising_root(excess, at_zero, guess, most=max_f)
