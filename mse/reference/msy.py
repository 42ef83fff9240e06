"""True MSY: the highest steady catch under the stock's own stock-recruit curve."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.population.structure import total
from mse.population.year import exposed_in, per_cell
from mse.reference.conditions import Conditions

if TYPE_CHECKING:
    from mse.reference.trajectory import Trajectory

_FIRST_TRIES = np.append(0, np.geomspace(1e-4, 1, 13))  # as shares of the stock's max_f
_NARROWINGS = 30  # each leaves 62% of the range in which the peak lies
_GOLDEN = (np.sqrt(5) - 1) / 2


class Steady(NamedTuple):
    """A stock at equilibrium under one directed rate, for each replicate or one for all."""

    f: Any
    spawning: Any
    retained: Any  # tonnes, by the directed fleets
    dead: Any  # tonnes, by all fleets

    def catch(self, kind: str) -> Any:
        """The "retained" or the "dead" catch."""
        return self.dead if kind == "dead" else self.retained


def steady_state(
    conditions: Conditions, history: "Trajectory", f: Any, productivity: float = 1.0
) -> Steady:
    """Return the equilibrium at the directed rate `f`, while the bycatch fleets fish on.

    The curve is that of the `history`, with its recruits multiplied by `productivity`, m:

        R = m R0 x share(R x spawning per recruit / B0)
    """
    population, curve = conditions.population, conditions.population.stock.recruitment.curve
    assert curve is not None
    f = np.asarray(f)
    path = conditions.steady_year(f)
    at_mating = path.moments[population.mating]
    parents_per_recruit = population.spawning(conditions.rates, curve.currency)(at_mating)
    tau = population.curve_tau(
        history.values, history.recruitment_level * history.curve_per_recruit
    )
    spr = productivity * ratio(parents_per_recruit, history.curve_per_recruit)
    recruits = productivity * history.recruitment_level * curve.formulas.equilibrium(spr, tau)

    retained = dead = np.zeros(())
    for season, fishing in sorted(conditions.fishing.items()):
        exposed = exposed_in(path, season)
        retained = retained + total(exposed, per_cell(f) * fishing.retained_weight)
        dead_weight = fishing.bycatch_dead_weight + per_cell(f) * fishing.directed_dead_weight
        dead = dead + total(exposed, dead_weight)
    return Steady(f, *(recruits * one for one in (conditions.spawning(at_mating), retained, dead)))


def at_msy(conditions: Conditions, history: "Trajectory", productivity: float = 1.0) -> Steady:
    """Return the equilibrium with the highest catch, of the kind in `reference.msy_of`.

    It is all NaN if the stock has no curve, if the catch still rises at `max_f`, or if no directed
    fishing can be sustained.
    """
    stock = conditions.population.stock
    if stock.recruitment.curve is None:
        return Steady(*[np.array(np.nan)] * 4)

    def catch_at(f: Array) -> Array:
        steady = steady_state(conditions, history, f, productivity)
        return np.asarray(steady.catch(conditions.reference.msy_of))

    f = _highest_point(catch_at, stock.max_f * _FIRST_TRIES)
    steady = steady_state(conditions, history, f, productivity)
    has_peak = (steady.retained > 0) & (f > 1e-6 * stock.max_f) & (f < 0.999 * stock.max_f)
    return Steady(*(np.where(has_peak, part, np.nan) for part in steady))


def _highest_point(function: Callable[[Array], Array], tries: Array) -> Array:
    """Return where a function peaks, for each of its elements, by a golden-section search.

    That needs no slope, so it also finds the edge from which a hockey stick's catch falls to 0.
    """
    best = np.argmax([function(point) for point in tries], axis=0)
    low, high = tries[np.maximum(best - 1, 0)], tries[np.minimum(best + 1, len(tries) - 1)]
    inner = high - _GOLDEN * (high - low)
    at_inner = function(inner)
    for _ in range(_NARROWINGS):
        mirrored = low + high - inner
        at_mirrored = function(mirrored)
        is_mirrored_left = mirrored < inner
        # A tie goes to the lower rate, since past the edge every catch is 0.
        moves = np.where(is_mirrored_left, at_mirrored >= at_inner, at_mirrored > at_inner)
        dropped = np.where(moves, inner, mirrored)
        inner, at_inner = np.where(moves, mirrored, inner), np.where(moves, at_mirrored, at_inner)
        low, high = (
            np.where(dropped < inner, dropped, low),
            np.where(dropped > inner, dropped, high),
        )
    return np.asarray(inner)
