"""Noticing that a fit misses its latest survey, and making room for a die-off that explains it."""

from typing import NamedTuple

import numpy as np

from mse.assessment.model import DIE_OFF, AssessmentModel
from mse.assessment.observations import Observations
from mse.population import Prior, Stock, YearPath, delay_of, predict
from mse.population.description import Fleet, Season
from mse.population.year import mortality_of, run_year
from mse.reference import Trajectory


class Residual(NamedTuple):
    year: int
    sds: float  # below 0 if the survey found less than the fit expects


def latest_residual(
    model: AssessmentModel, observations: Observations, fitted: Trajectory
) -> Residual | None:
    """The largest among the survey indices of the last year that has one."""
    stock, population = model.stock, model.population
    columns = [
        at for at, name in enumerate(model.totals) if stock.data[name].source in stock.surveys
    ]
    rows = np.flatnonzero((observations.totals[:, columns] > 0).any(axis=1))
    if not rows.size:
        return None
    row, residuals = rows[-1], []
    rates, path = fitted.rates_in(stock.first_year + row), YearPath([fitted.numbers[row]], [])
    for column in columns:
        series, seen = stock.data[model.totals[column]], observations.totals[row, column]
        if seen > 0:
            if delay_of(population, series):
                mortality = mortality_of(population, rates, fitted.capture_rates[row])
                path = run_year(
                    population, rates, fitted.numbers[row], mortality, fitted.recruitment[row]
                )
            share = seen / max(predict(population, series, rates, path, np.empty(0)), 1e-100)
            gap = np.log(share) if series.distribution == "lognormal" else share - 1
            residuals.append(gap * np.sqrt(observations.precision[row, column] / series.weight))
    return Residual(stock.first_year + int(row), float(max(residuals, key=abs)))


def with_die_offs(stock: Stock, priors: dict[str, Prior]) -> tuple[Stock, dict[str, Prior]]:
    """A die-off is a last fleet, which kills all animals alike as the year ends."""
    written = {"capture_rate": 0, "selectivity": {"all": 1}, "handling_mortality": 1}
    fleets = stock.fleets | {DIE_OFF: Fleet.configure({"season": DIE_OFF, **written})}
    seasons = [*stock.seasons, Season(name=DIE_OFF, fishing="pulse_on_deaths")]
    keys = ("selectivity.all", "handling_mortality", "initial_rate")
    held = {f"fleets.{DIE_OFF}.{key}": Prior(fixed=True) for key in keys}
    gear = stock.gear.for_fleets(stock.fleets) if stock.gear else None
    changes = {"fleets": fleets, "seasons": seasons, "gear": gear}
    return stock.model_copy(update=changes), priors | held
