"""What fishing at any rate would take from given numbers, and the rate that takes a TAC."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.interfaces.advice import Advice
from mse.interfaces.forecast import Expected
from mse.population.structure import total
from mse.population.year import per_cell, season_mortality
from mse.reference.conditions import Conditions
from mse.reference.fleet_harvest import FleetEffort, FleetHarvest
from mse.reference.roots import rising_root

_NEGLIGIBLE = 1e-9  # as a share of a catch
_NOTHING = 1e-250  # tonnes; the search divides by its target, and would overflow


class Outcome(NamedTuple):
    """The result of a year's fishing, in tonnes for each replicate."""

    retained: Array  # by the directed fleets
    dead: Array  # all that any fleet kills, kept or not
    spawning: Array  # biomass at mating


class _Sums(NamedTuple):
    """The parts of an outcome, in tonnes for each replicate."""

    retained_per_f: Array
    directed_dead_per_f: Array
    bycatch_dead: Array
    of_spawners: list[Array]  # the sums of `SpawningBiomass`


class Effort(NamedTuple):
    """The directed rate that follows from advice, and what cut it short, for each replicate."""

    f: Array
    stopped_at_limit: Array  # the limit on all dead catch was reached before the TAC
    stopped_at_max_f: Array  # the stock's highest rate does not take the TAC
    shares: Array | None = None  # of `f`, as (replicate, fleet), if the advice was by fleet


class Harvest:
    """A year's catch and spawning biomass from given numbers, at any directed rate.

    Searches try many rates, so the year is run from a recording (`recorded.py`).
    """

    def __init__(self, conditions: Conditions, numbers: Array, recruitment: Array) -> None:
        """`numbers` are those at the start of the year, and `recruitment` is the year's total."""
        from mse.autodiff import RowFunctionRun  # Numba is slow to import

        self.conditions = conditions
        self._numbers, self._recruitment = numbers, recruitment
        cells = numbers.shape[-3:]
        self._zero = np.zeros(np.broadcast_shapes(numbers.shape[:-3], np.shape(recruitment)))
        if numbers.shape[:-3] != self._zero.shape:
            numbers = np.broadcast_to(numbers, (*self._zero.shape, *cells))
        self._year = RowFunctionRun(*conditions.harvest_sums, numbers.reshape(-1, *cells))
        inputs = self._year.inputs.reshape(*self._zero.shape, 2)
        self._f = inputs[..., 0]
        inputs[..., 1] = recruitment

    def at(self, f: Array) -> Outcome:
        """The year's catches and spawning biomass if the directed fleets fish at the rate `f`."""
        sums = self._sums(f)
        return Outcome(
            retained=f * sums.retained_per_f,
            dead=sums.bycatch_dead + f * sums.directed_dead_per_f,
            spawning=self.conditions.spawning.of_sums(*sums.of_spawners),
        )

    def as_gmacs_has_it(self, f: Array) -> Outcome:
        """The outcome at the rate `f`, with its catches by GMACS's formula for the OFL.

        A catch is the sum over seasons and cells of N w F (1 - exp(-Z)) / Z, for the rate F at
        which they are kept or killed. GMACS takes Z = the season's M + the rate of capture, though
        the discards that survive do not deplete the stock. So it is less than what is removed.
        """
        conditions, rate = self.conditions, per_cell(f)
        path = conditions.year(self._numbers, f, self._recruitment)
        retained = dead = np.zeros(np.shape(f))
        for season, fishing in sorted(conditions.fishing.items()):
            captures = fishing.bycatch_capture + rate * fishing.directed_capture
            natural = conditions.rates.natural_by_season[season]
            exposed = path.moments[season] * season_mortality(natural, captures, None, np).exposure
            retained = retained + f * total(exposed, fishing.retained_weight)
            dead_weight = fishing.bycatch_dead_weight + rate * fishing.directed_dead_weight
            dead = dead + total(exposed, dead_weight)
        return Outcome(
            retained, dead, conditions.spawning(path.moments[conditions.population.mating])
        )

    def _sums(self, f: Array) -> _Sums:
        shape = self._zero.shape
        if np.shape(f) != shape and np.broadcast_shapes(np.shape(f), shape) != shape:
            # The same numbers are tried at several rates, so each rate needs a copy of them.
            recruitment = self._recruitment + np.zeros(np.shape(f))
            return Harvest(self.conditions, self._numbers, recruitment)._sums(f)
        self._f[...] = f
        retained, directed_dead, bycatch_dead, *spawners = self._year.outputs().reshape(-1, *shape)
        return _Sums(retained, directed_dead, bycatch_dead, spawners)

    def _effort_by_fleet(self, advice: Advice, shares: Array, usual: Effort) -> FleetEffort:
        """Each directed fleet's rate, when the fleets have these `shares` of the advice."""
        if advice.effort_shares:  # they share out the advised rate
            rates = usual.f[:, None] * shares
        elif advice.tac is None:  # they share the catch, and their rates add up to the advised one
            rates = self._by_fleet.rates_summing_to(usual.f, shares, advice)
        else:  # each takes its share of the TAC, and may be stopped short of it
            return self._by_fleet.effort(advice, shares)
        return FleetEffort(rates, usual.stopped_at_limit, usual.stopped_at_max_f)

    def effort(self, advice: Advice) -> Effort:
        """The largest directed rate that keeps within the TAC and the limit on all dead catch.

        Advice that is itself a rate is taken as it is. The fleets share the rate as usual, in the
        replicates for which the advice is not by fleet.
        """
        usual = self._usual_effort(advice)
        advised_shares = advice.allocation or advice.effort_shares
        if not advised_shares:
            return usual
        shares = self._by_fleet.shares_in(advised_shares)
        shared = self._effort_by_fleet(advice, shares, usual)

        is_shared = shares.any(axis=1)  # by replicate: whether its advice is by fleet
        f = shared.rates.sum(axis=1)
        directed = self.conditions.population.directed
        shares_of_f = self.conditions.directed_shares + np.zeros((len(f), len(directed)))
        is_fished = is_shared & (f > 0)
        shares_of_f[np.ix_(is_fished, directed)] = shared.rates[is_fished] / f[is_fished, None]
        return Effort(
            f=np.where(is_shared, f, usual.f),
            stopped_at_limit=np.where(is_shared, shared.stopped_at_limit, usual.stopped_at_limit),
            stopped_at_max_f=np.where(is_shared, shared.stopped_at_max_f, usual.stopped_at_max_f),
            shares=shares_of_f,
        )

    def expected(self, advice: Advice) -> Expected:
        """The year's outcome if the advice is followed."""
        effort = self.effort(advice)
        outcome = self.at(effort.f)
        if effort.shares is not None:
            rates = self._directed_rates(effort)
            catches = self._by_fleet.at(rates)
            outcome = Outcome(
                retained=(rates * catches.retained_per_rate).sum(axis=1),
                dead=(rates * catches.dead_per_rate).sum(axis=1) + catches.bycatch_dead,
                spawning=catches.spawning,
            )
        catch = outcome.dead if advice.counts == "total" else outcome.retained
        return Expected(effort.f, catch, *outcome)

    def catch_by_fleet(self, advice: Advice) -> dict[str, Array]:
        """Each directed fleet's part of that outcome's catch."""
        rates = self._directed_rates(self.effort(advice))
        counted = rates * self._by_fleet.at(rates).counted_per_rate(advice)
        return dict(zip(self._by_fleet.fleets, counted.T, strict=True))

    def _directed_rates(self, effort: Effort) -> Array:
        rates = self.conditions.sharing(effort.shares).capture_rates(effort.f)
        return np.ascontiguousarray(rates[:, self.conditions.population.directed])

    @cached_property
    def _by_fleet(self) -> FleetHarvest:
        numbers = np.broadcast_to(self._numbers, (*self._zero.shape, *self._numbers.shape[-3:]))
        return FleetHarvest(self.conditions, numbers, self._recruitment)

    def _usual_effort(self, advice: Advice) -> Effort:
        if advice.tac is None:
            never = np.zeros(self._zero.shape, bool)
            return Effort(self._zero + np.asarray(advice.f), never, never)
        max_f = self.conditions.population.stock.max_f
        tac = self._zero + advice.tac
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
        unfished = self._sums(self._zero)
        if catch_kind == "dead":
            bycatch, catchable_biomass = unfished.bycatch_dead, unfished.directed_dead_per_f
        else:
            bycatch, catchable_biomass = self._zero, unfished.retained_per_f
        directed_catch = np.maximum(target - bycatch, 0)
        # The first guess is as if one rate held for all that can be caught: C = B (1 - exp(-F)).
        share_caught = np.minimum(ratio(directed_catch, catchable_biomass), 0.9)
        guess = np.where(share_caught > 0, -np.log1p(-share_caught), max_f)

        scale = np.where(target > 0, target, 1.0)

        def excess(f: Array) -> Array:
            catch = getattr(self.at(f), catch_kind)
            return np.asarray((catch - target) / scale)

        at_zero = -ratio(directed_catch, target)
        return rising_root(excess, at_zero, guess, most=max_f)
