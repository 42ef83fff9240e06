"""SciPy's differential evolution over candidates that all meet the same random numbers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from mse.arrays import Array

Point = tuple[float, ...]
_DIGITS = 5  # what is tried is what can be pasted
_FRONTIER_LEVELS = 6
_SETTLED = 1e-3  # the spread of a population's merits, or the share of a range, that is negligible


class Score(NamedTuple):
    objectives: tuple[float, ...]  # lower is better
    violation: float  # 0 if it meets every limit; infinite if it could not be judged

    def betters(self, other: "Score") -> bool:
        """It meets the limits, and is better on some objective and worse on none."""
        pairs = zip(self.objectives, other.objectives, strict=True)
        no_worse = all(mine <= theirs for mine, theirs in pairs)
        return self.violation == 0 and no_worse and self.objectives != other.objectives


class Search:
    def __init__(
        self, ranges: Array, whole: Array, judge: Callable[[list[Point]], Sequence[Score]]
    ) -> None:
        self._ranges, self._whole, self._judge = ranges, whole, judge
        self.scores: dict[Point, Score] = {}
        self.settled = False  # true if it ended with its answer found, not only its budget spent

    def covers(self, point: Point) -> bool:
        values = np.array(point)
        in_range = values == values.clip(*self._ranges.T)
        return bool(in_range.all() and (values == values.round())[self._whole].all())

    def _scored(self, rows: Array, exact: Sequence[Point] = ()) -> list[Score]:
        """The scores of the rows, rounded. The `exact` points are tried first, as they are."""
        rows = np.where(self._whole, rows.round(), rows)
        rounded = np.array([[float(f"{value:.{_DIGITS}g}") for value in row] for row in rows])
        points = [tuple(row) for row in rounded.clip(*self._ranges.T).tolist()]
        if new := [point for point in dict.fromkeys([*exact, *points]) if point not in self.scores]:
            self.scores |= zip(new, self._judge(new), strict=True)
        return [self.scores[point] for point in points]

    def run(self, evaluations: int, present: Point) -> None:
        """A spread of points first; then evolution from the best, for each part of a frontier."""
        count = len(self._ranges)
        # The search's own draws are part of the method, not of the simulation.
        random = np.random.default_rng(0)
        spread = qmc.LatinHypercube(count, seed=random).random(max(evaluations // 4 - 2, 5))
        first = qmc.scale(np.vstack([spread, np.zeros(count), np.ones(count)]), *self._ranges.T)
        # The strategy as it is competes too, so that the winner is no worse than it.
        self._scored(first, [present] if self.covers(present) else [])
        objectives = len(next(iter(self.scores.values())).objectives)
        # Each objective alone; then the first, with the second held below a level between its ends.
        aims: list[tuple[int, float | None]] = [(at, None) for at in range(objectives)]
        if objectives == 2:
            aims += [(0, share) for share in np.linspace(0, 1, _FRONTIER_LEVELS)[1:-1]]
        size = max(5 * count, 8) if objectives == 1 else max(3 * count, 5)
        narrows = count == objectives == 1
        budget = evaluations // 2 if narrows else evaluations
        spreads = []
        for done, (objective, share) in enumerate(aims):
            if not any(np.isfinite(score.violation) for score in self.scores.values()):
                return
            merit = self._merit(objective, share)
            start = sorted(self.scores, key=lambda point: merit(self.scores[point]))[:size]
            evolved = differential_evolution(
                lambda columns, merit=merit: np.array(
                    [merit(own) for own in self._scored(columns.T)]
                ),
                self._ranges,
                init=np.array((start * size)[:size]),
                maxiter=max((budget - len(self.scores)) // (len(aims) - done) // size, 1),
                tol=0,
                polish=False,
                vectorized=True,
                updating="deferred",
                seed=random,
            )
            spreads.append(np.ptp(evolved.population_energies))
        self.settled = max(spreads) < _SETTLED
        if narrows:
            self._narrow((evaluations - len(self.scores)) // size, size)
            self.settled = self._is_narrow()
        if self._whole.all():
            self.settled |= len(self.scores) == np.prod(np.diff(self._ranges) + 1)

    def _narrow(self, rounds: int, size: int) -> None:
        """One parameter's best value often lies at a limit's edge, which evolution nears slowly."""
        for _ in range(rounds):
            self._scored(np.linspace(*self._around_best(), size + 2)[1:-1])

    def _around_best(self) -> tuple[Point, Point]:
        """The best value's neighbours among those tried."""
        merit, tried = self._merit(0, None), sorted(self.scores)
        at = int(np.argmin([merit(self.scores[point]) for point in tried]))
        return tried[max(at - 1, 0)], tried[min(at + 1, len(tried) - 1)]

    def _is_narrow(self) -> bool:
        (below,), (above,) = self._around_best()
        if self._whole.all() and sum(below <= value <= above for (value,) in self.scores) > (
            above - below
        ):
            return True  # every whole number between them was tried
        return bool(above - below < _SETTLED * np.ptp(self._ranges))

    def _merit(self, objective: int, share: float | None) -> Callable[[Score], float]:
        """Any candidate within the limits beats any outside them, where the nearer is better."""
        judged = [own.objectives for own in self.scores.values() if np.isfinite(own.violation)]
        scales, most = abs(np.array(judged)).max(axis=0) + 1e-300, np.inf
        if share is not None and (
            ends := [self.scores[point].objectives[1] for point in self.best()]
        ):
            most = min(ends) + share * (max(ends) - min(ends))

        def merit(score: Score) -> float:
            if not np.isfinite(score.violation):
                return 10.0
            violation = score.violation + max(score.objectives[-1] - most, 0) / scales[-1]
            if violation > 0:
                return float(2 + np.arctan(violation))
            return float(np.arctan(score.objectives[objective] / scales[objective]))

        return merit

    def best(self) -> list[Point]:
        """Those within the limits that no other betters: one, or a frontier in order."""
        kept: list[Point] = []
        feasible = [point for point, score in self.scores.items() if score.violation == 0]
        for point in sorted(feasible, key=lambda point: self.scores[point].objectives):
            if not kept or self.scores[point].objectives[-1] < self.scores[kept[-1]].objectives[-1]:
                kept.append(point)
        return kept
