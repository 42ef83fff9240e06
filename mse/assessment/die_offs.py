"""Die-offs: noticing that a fit misses its latest survey, and letting the model explain that."""

from typing import NamedTuple

import numpy as np

from mse.assessment.model import DIE_OFF, AssessmentModel
from mse.assessment.observations import Observations
from mse.population import Prior, Stock, YearPath, delay_of, predict
from mse.population.fleet_tables import Fleet
from mse.population.sampling import Sampling
from mse.population.stock_tables import Season
from mse.population.year import mortality_of, run_year
from mse.reference import Trajectory


class Residual(NamedTuple):
    """How far a year's survey index lies from the fit, in standard deviations."""

    year: int
    sds: float  # below 0 if the survey found less than the fit expects


def latest_residual(
    model: AssessmentModel, observations: Observations, fitted: Trajectory
) -> Residual | None:
    """Return the most extreme residual among the latest year's survey indices, if there are any."""
    columns = model.columns_of(model.indices)
    surveyed_rows = np.flatnonzero((observations.totals[:, columns] > 0).any(axis=1))
    if not surveyed_rows.size:
        return None
    row = int(surveyed_rows[-1])
    residuals = []
    for name, column in zip(model.indices, columns, strict=True):
        series = model.stock.data[name]
        observed = observations.totals[row, column]
        if observed > 0:
            expected = max(_expected_index(series, fitted, row), 1e-100)
            likelihood = model.population.likelihood(name, fitted.values)
            cv = observations.cvs[row, column]
            residuals.append(float(likelihood.residuals(observed, np.array(expected), cv)))
    return Residual(model.stock.first_year + row, max(residuals, key=abs))


def _expected_index(series: Sampling, fitted: Trajectory, row: int) -> float:
    """Return the value that a fit expects of a survey index, `row` years after its first year."""
    population = fitted.population
    rates = fitted.rates_in(population.stock.first_year + row)
    if delay_of(population, series):  # the survey comes later in the year, so run the year
        mortality = mortality_of(population, rates, fitted.capture_rates[row])
        path = run_year(population, rates, fitted.numbers[row], mortality, fitted.recruitment[row])
    else:
        path = YearPath([fitted.numbers[row]], [])
    return float(predict(population, series, rates, path, np.empty(0)))


def with_die_offs(stock: Stock, priors: dict[str, Prior]) -> tuple[Stock, dict[str, Prior]]:
    """Return the stock and its priors, changed so that a fit can estimate die-offs.

    A die-off is modelled as an extra, last fleet, which kills all animals alike as the year ends.
    Its rate is 0 except in the years that `refit` is told of.
    """
    fleet = Fleet.configure(
        {"season": DIE_OFF, "capture_rate": 0, "selectivity": {"all": 1}, "handling_mortality": 1}
    )
    changes = {
        "fleets": stock.fleets | {DIE_OFF: fleet},
        "seasons": [*stock.seasons, Season(name=DIE_OFF, fishing="pulse_on_deaths")],
        "gear": stock.gear.for_fleets(stock.fleets) if stock.gear else None,  # the real fleets only
    }
    # Otherwise a pattern such as "fleets.*.handling_mortality" would estimate these too.
    fixed = {
        f"fleets.{DIE_OFF}.{key}": Prior(fixed=True)
        for key in ("selectivity.all", "handling_mortality", "initial_rate")
    }
    return stock.model_copy(update=changes), priors | fixed
