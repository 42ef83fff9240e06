"""The search of `mse tune`: SciPy's differential evolution, over points that a caller scores.

Every candidate meets the same random numbers, so a point's score never changes, and is kept.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from mse.common.arrays import Array

Point = tuple[float, ...]  # a value for each parameter
_DIGITS = 5  # what is tried is what can be pasted
_FRONTIER_LEVELS = 6
_SETTLED = 1e-3  # the spread of a population's costs, or the share of a range, that is negligible
# An arctangent keeps the cost of a point within the limits below pi / 2, and so below both of:
_COST_OUTSIDE_LIMITS = 2
_COST_UNJUDGED = 10.0


class Score(NamedTuple):
    """How well one point does."""

    objectives: tuple[float, ...]  # one or two; lower is better
    violation: float  # 0 if it meets every limit; infinite if it could not be judged

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    @property
    def was_judged(self) -> bool:
        return bool(np.isfinite(self.violation))

    def dominates(self, other: "Score") -> bool:
        """Say whether this meets the limits, and is better on some objective and worse on none."""
        pairs = zip(self.objectives, other.objectives, strict=True)
        no_worse = all(mine <= theirs for mine, theirs in pairs)
        return self.is_feasible and no_worse and self.objectives != other.objectives


class _Aim(NamedTuple):
    """What one run of evolution minimises."""

    objective: int  # a position among a score's objectives
    # If given, the last objective is capped this share of the way from its best on the frontier
    # to its worst.
    cap_share: float | None = None


@dataclass(frozen=True)
class _Cost:
    """Turns a score into the one number that evolution minimises.

    Any point within the limits costs less than any outside them, where the nearer costs less.
    """

    objective: int  # the position of the objective to minimise
    scales: Array  # the largest size of each objective so far
    cap: float  # the last objective counts as outside the limits above this

    def __call__(self, score: Score) -> float:
        if not score.was_judged:
            return _COST_UNJUDGED
        above_cap = max(score.objectives[-1] - self.cap, 0)
        violation = score.violation + above_cap / self.scales[-1]
        if violation > 0:
            return float(_COST_OUTSIDE_LIMITS + np.arctan(violation))
        return float(np.arctan(score.objectives[self.objective] / self.scales[self.objective]))


class Search:
    """Seeks the best point within the limits, or with two objectives the frontier between them.

    `ranges` has a row of [lowest, highest] for each parameter, and `is_whole` flags those that
    must be whole numbers. `judge` scores a batch of points.
    """

    def __init__(
        self, ranges: Array, is_whole: Array, judge: Callable[[list[Point]], Sequence[Score]]
    ) -> None:
        self._ranges = ranges
        self._lowest, self._highest = ranges.T
        self._is_whole = is_whole
        self._judge = judge
        self.scores: dict[Point, Score] = {}  # of every point tried, in order
        self.settled = False  # true if it ended with its answer found, not only its budget spent

    def run(self, evaluations: int, present: Point) -> None:
        """Try about `evaluations` points: first a wide spread, then evolution from the best.

        `present` holds the strategy's values as it is. Afterwards, read `scores`, `settled` and
        `best()`.
        """
        # The search's own draws are part of the method, not of the simulation.
        random = np.random.default_rng(0)
        self._try_wide_spread(max(evaluations // 4 - 2, 5), present, random)
        if not any(score.was_judged for score in self.scores.values()):
            return
        parameter_count = len(self._ranges)
        objective_count = len(next(iter(self.scores.values())).objectives)
        if objective_count == 1:
            population_size = max(5 * parameter_count, 8)
        else:
            population_size = max(3 * parameter_count, 5)
        will_narrow = parameter_count == 1 and objective_count == 1
        evolution_budget = evaluations // 2 if will_narrow else evaluations

        aims = _aims(objective_count)
        cost_spreads = []
        for aims_done, aim in enumerate(aims):
            aim_budget = (evolution_budget - len(self.scores)) // (len(aims) - aims_done)
            generations = max(aim_budget // population_size, 1)
            cost_spreads.append(self._evolve(aim, population_size, generations, random))
        self.settled = max(cost_spreads) < _SETTLED

        if will_narrow:
            rounds = (evaluations - len(self.scores)) // population_size
            self._narrow(rounds, population_size)
            self.settled = self._has_narrowed()
        if self._has_tried_every_point():
            self.settled = True

    def best(self) -> list[Point]:
        """Return the points within the limits that no other dominates.

        With one objective that is at most one point. With two it is the frontier, from the best
        on the first objective to the best on the second.
        """
        feasible = [point for point, score in self.scores.items() if score.is_feasible]
        frontier = []
        lowest_so_far = np.inf
        for point in sorted(feasible, key=lambda point: self.scores[point].objectives):
            # It is no better on the first objective than those before, so it must be on the last.
            last_objective = self.scores[point].objectives[-1]
            if last_objective < lowest_so_far:
                frontier.append(point)
                lowest_so_far = last_objective
        return frontier

    def _is_allowed(self, point: Point) -> bool:
        """Say whether a point lies in the ranges, with whole numbers where they are needed."""
        values = np.array(point)
        in_range = (self._lowest <= values) & (values <= self._highest)
        must_be_whole = values[self._is_whole]
        return bool(in_range.all() and (must_be_whole == must_be_whole.round()).all())

    def _rounded_points(self, rows: Array) -> list[Point]:
        """Round each row of values to a few digits, or to whole numbers, within the ranges."""
        rows = np.where(self._is_whole, rows.round(), rows)
        rounded = np.array([[float(f"{value:.{_DIGITS}g}") for value in row] for row in rows])
        return [tuple(row) for row in rounded.clip(self._lowest, self._highest).tolist()]

    def _try(self, points: list[Point]) -> list[Score]:
        """Return the points' scores. Those that were not tried before are judged in one batch."""
        untried = [point for point in dict.fromkeys(points) if point not in self.scores]
        if untried:
            self.scores.update(zip(untried, self._judge(untried), strict=True))
        return [self.scores[point] for point in points]

    def _try_wide_spread(self, count: int, present: Point, random: np.random.Generator) -> None:
        """Try a Latin hypercube of `count` points, the lowest and highest corner, and `present`."""
        parameter_count = len(self._ranges)
        hypercube = qmc.LatinHypercube(parameter_count, seed=random).random(count)
        shares = np.vstack([hypercube, np.zeros(parameter_count), np.ones(parameter_count)])
        points = self._rounded_points(qmc.scale(shares, self._lowest, self._highest))
        # The strategy as it is competes too, unrounded, so that the winner is no worse than it.
        if self._is_allowed(present):
            points.insert(0, present)
        self._try(points)

    def _evolve(
        self, aim: _Aim, population_size: int, generations: int, random: np.random.Generator
    ) -> float:
        """Evolve the best points so far towards an aim, and return the spread of the last costs."""
        cost = self._cost_for(aim)
        ranked = sorted(self.scores, key=lambda point: cost(self.scores[point]))
        # If too few points were tried to fill the population, they are repeated.
        population = list(itertools.islice(itertools.cycle(ranked), population_size))

        def costs_of(generation: Array) -> Array:  # SciPy passes it as (parameter, point)
            scores = self._try(self._rounded_points(generation.T))
            return np.array([cost(score) for score in scores])

        evolved = differential_evolution(
            costs_of,
            self._ranges,
            init=np.array(population),
            maxiter=generations,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=random,
        )
        return float(np.ptp(evolved.population_energies))

    def _cost_for(self, aim: _Aim) -> _Cost:
        """Make the cost function of an aim, with its scales and cap from the points so far."""
        judged = np.array([score.objectives for score in self.scores.values() if score.was_judged])
        scales = abs(judged).max(axis=0) + 1e-300  # never 0, since they divide
        on_frontier = [self.scores[point].objectives[-1] for point in self.best()]
        cap = np.inf
        if aim.cap_share is not None and on_frontier:
            lowest, highest = min(on_frontier), max(on_frontier)
            cap = lowest + aim.cap_share * (highest - lowest)
        return _Cost(aim.objective, scales, cap)

    def _narrow(self, rounds: int, points_per_round: int) -> None:
        """Close in on a lone parameter's best value, by trying values between its neighbours.

        That value often lies at a limit's edge, which evolution nears only slowly.
        """
        for _ in range(rounds):
            below, above = self._neighbours_of_best()
            between = np.linspace(below, above, points_per_round + 2)[1:-1]
            self._try(self._rounded_points(between))

    def _neighbours_of_best(self) -> tuple[Point, Point]:
        """Return the tried points just below and just above the best, for a lone parameter.

        Where the best is the lowest or highest that was tried, it is its own neighbour.
        """
        cost = self._cost_for(_Aim(objective=0))
        tried = sorted(self.scores)
        best = int(np.argmin([cost(self.scores[point]) for point in tried]))
        return tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]

    def _has_narrowed(self) -> bool:
        """Say whether a lone parameter's best value has no room left between its neighbours."""
        (below,), (above,) = self._neighbours_of_best()
        tried_between = sum(below <= value <= above for (value,) in self.scores)
        if self._is_whole.all() and tried_between > above - below:
            return True  # every whole number between them was tried
        return bool(above - below < _SETTLED * np.ptp(self._ranges))

    def _has_tried_every_point(self) -> bool:
        """Say whether every parameter is a whole number, and all their combinations were tried."""
        if not self._is_whole.all():
            return False
        combinations = np.prod(self._highest - self._lowest + 1)
        return bool(len(self.scores) == combinations)


def _aims(objective_count: int) -> list[_Aim]:
    """List the runs of evolution: one for each objective alone, and more to fill in a frontier.

    Those further runs minimise the first objective, with the second capped at several levels.
    """
    aims = [_Aim(objective) for objective in range(objective_count)]
    if objective_count == 2:
        between_the_ends = np.linspace(0, 1, _FRONTIER_LEVELS)[1:-1]
        aims += [_Aim(objective=0, cap_share=share) for share in between_the_ends]
    return aims
