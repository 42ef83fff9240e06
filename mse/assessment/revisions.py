"""How each refit in the loop revises the ones before it: Mohn's rho, with no further fits.

A real assessment finds its rho by peeling years off its data. In the loop those peels have already
been fitted, as the earlier assessments.
"""

import itertools
import math
from dataclasses import dataclass, fields
from typing import NamedTuple

from mse.assessment.fitting import Fit
from mse.population.year import mortality_of, run_year
from mse.reference import StockView, Trajectory

PEELS = 5


class LastEstimate(NamedTuple):
    """What a fit made of the last year that it covers, on which its advice rested."""

    year: int
    spawning: float  # tonnes


@dataclass(frozen=True, eq=False)
class _RememberingFit(Fit):
    """A converged refit, with its last estimate and those of the refits before it."""

    last_estimates: tuple[LastEstimate, ...] = ()  # the oldest first


def _last_estimates(fit: Fit) -> tuple[LastEstimate, ...]:
    """The fit to the history has none: the first refit repeats it, and would count it twice."""
    return fit.last_estimates if isinstance(fit, _RememberingFit) else ()


def remembering(fit: Fit, view: StockView, earlier: Fit) -> Fit:
    """Return a converged `fit`, with what the next refit needs for its `mohns_rho`.

    `view` is the fit's own view, and `earlier` is what this returned for the refit before it.
    """
    spawning = view.population.spawning(view.last_rates)(view.last_year())
    estimates = (*_last_estimates(earlier), LastEstimate(fit.year - 1, float(spawning[0])))
    parts = {field.name: getattr(fit, field.name) for field in fields(Fit) if field.init}
    return _RememberingFit(**parts, last_estimates=estimates[-PEELS:])


def mohns_rho(fit: Fit, earlier: Fit) -> float:
    """Return how far the refits that `earlier` remembers were above `fit`; NaN if there are none.

    rho = the mean over them of (a refit's last spawning biomass / this fit's in that year - 1).
    """
    estimates = _last_estimates(earlier)
    spawning_now = _spawning_in(fit.trajectory, [then.year for then in estimates])
    revisions = [
        then.spawning / now - 1
        for then, now in zip(estimates, spawning_now, strict=True)
        if now > 0
    ]
    return sum(revisions) / len(revisions) if revisions else math.nan


def _spawning_in(trajectory: Trajectory, years: list[int]) -> list[float]:
    """Return some years' spawning biomass. `Trajectory.spawning` would run every year to give it.

    Years that share their rates are run together, as replicates are, for little more than the cost
    of one.
    """
    population = trajectory.population
    rates_of = {year: trajectory.rates_in(year) for year in years}
    spawning: list[float] = []
    for _, group in itertools.groupby(years, key=lambda year: id(rates_of[year])):
        alike_years = list(group)
        rates = rates_of[alike_years[0]]
        rows = [year - population.stock.first_year for year in alike_years]
        mortality = mortality_of(population, rates, trajectory.capture_rates[rows])
        numbers, recruitment = trajectory.numbers[rows], trajectory.recruitment[rows]
        path = run_year(population, rates, numbers, mortality, recruitment)
        spawning += population.spawning(rates)(path.moments[population.mating]).tolist()
    return spawning
