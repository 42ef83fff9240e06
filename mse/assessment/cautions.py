"""Warnings about a fit's catch data: the values that it leaves out, guesses, or overrules."""

from collections.abc import Iterator

import numpy as np

from mse.assessment.fleet_years import fleet_years
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations, arrange
from mse.common.arrays import Array
from mse.interfaces.data import Data
from mse.population import predict, year_ranges
from mse.reference import Trajectory

_PHANTOM_TIMES, _PHANTOM_SDS = 100.0, 5.0


def _years_in_words(model: AssessmentModel, mask: Array) -> str:
    """Write as ranges the years in a mask that starts at the stock's first year."""
    years = model.stock.first_year + np.flatnonzero(mask)
    return year_ranges(years.tolist())


def phantom_catches(
    model: AssessmentModel, observations: Observations, fitted: Trajectory
) -> Iterator[str]:
    """Yield a warning for each catch that a fit expects to be vastly more than was observed.

    A lognormal error makes that cheap, so a fit may use a small bycatch to stage a die-off.
    """
    rates, path = fitted.path
    for names in model.catches.values():
        for name in names:
            series, column = model.stock.data[name], model.totals.index(name)
            expected = predict(model.population, series, rates, path, fitted.capture_rates)
            observed = observations.totals[: len(expected), column]
            rows = np.flatnonzero((observed > 0) & (expected > _PHANTOM_TIMES * observed))
            likelihood = model.likelihood_of_total(name, fitted.values)
            cvs = observations.cvs[rows, column]
            sds = likelihood.residuals(observed[rows], expected[rows], cvs)
            for row in rows[sds < -_PHANTOM_SDS]:
                yield (
                    f"In {model.stock.first_year + row}, the fitted catch of {name} is "
                    f"{expected[row] / observed[row]:,.0f} times that observed: the model uses "
                    "that fleet to remove animals which it cannot otherwise lose."
                )


def missing_catches(model: AssessmentModel, data: Data, year: int) -> Iterator[str]:
    """Yield a warning for each fleet whose catch is missing in some years before `year`."""
    totals = arrange(model, data, year).totals[: year - model.stock.first_year]
    for fleet, names in model.catches.items():
        missing = fleet_years(model, fleet, totals[:, model.columns_of(names)]).missing
        if missing.any():
            yield (
                f"The catch of {fleet} is missing in {_years_in_words(model, missing)}, so its "
                "rate there is estimated about the fleet's mean. If it did not fish, give a catch "
                "of 0."
            )


def unused_catches(model: AssessmentModel, observations: Observations) -> Iterator[str]:
    """Yield a warning where a fleet's rate is not set by its catches, or a catch of 0 is unused."""
    totals = observations.totals[: observations.year - model.stock.first_year]
    for fleet, names in model.catches.items():
        years = fleet_years(model, fleet, totals[:, model.columns_of(names)])
        held = ~(years.caught | years.idle | years.missing | years.awaited)
        if names and held.any():
            yield (
                f"{fleet} has no catch data in {_years_in_words(model, held)}, so its rate there "
                "is held at the model's capture_rate."
            )
        for name in names:
            catches = totals[:, model.totals.index(name)]
            ignored = (catches == 0) & ~years.idle
            if ignored.any():
                yield (
                    f"The series {name} is 0 in {_years_in_words(model, ignored)}, when {fleet} is "
                    "taken to have fished. Those zeros carry no weight."
                )
