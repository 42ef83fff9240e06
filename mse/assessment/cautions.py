"""What a fit has to say of its data: values that it leaves out, and catches that it guesses."""

from collections.abc import Iterator

import numpy as np

from mse.arrays import Array
from mse.assessment.fleet_years import fleet_years
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations, arrange
from mse.data import Data
from mse.population import year_ranges


def _years(model: AssessmentModel, chosen: Array) -> str:
    return year_ranges((model.stock.first_year + np.flatnonzero(chosen)).tolist())


def missing_catches(model: AssessmentModel, data: Data, year: int) -> Iterator[str]:
    """A sentence for each fleet whose catch is missing in some years before this one."""
    totals = arrange(model, data, year).totals[: year - model.stock.first_year]
    for fleet in model.stock.fleets:
        if (missing := fleet_years(model, fleet, totals).missing).any():
            yield (
                f"The catch of {fleet} is missing in {_years(model, missing)}, so its rate there "
                "is estimated about the fleet's mean. If it did not fish, give a catch of 0."
            )


def unused_catches(model: AssessmentModel, observations: Observations) -> Iterator[str]:
    """Years in which a fleet's catch series do not set its rate, or in which one has no weight."""
    totals = observations.totals[: observations.year - model.stock.first_year]
    for fleet, names in model.catches.items():
        years = fleet_years(model, fleet, totals)
        held = ~(years.caught | years.idle | years.missing | years.awaited)
        if names and held.any():
            yield (
                f"{fleet} has no catch data in {_years(model, held)}, so its rate there is held "
                "at the model's capture_rate."
            )
        for name in names:
            if (ignored := (totals[:, model.totals.index(name)] == 0) & ~years.idle).any():
                yield (
                    f"The series {name} is 0 in {_years(model, ignored)}, when {fleet} is taken "
                    "to have fished. Those zeros carry no weight."
                )
