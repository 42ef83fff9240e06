"""Until a directed fleet's catch is reported, it is the catch that its TAC should have given."""

import math

import numpy as np

from mse.advice import Advice
from mse.arrays import Array
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import StandIn
from mse.data import Data
from mse.population import predict
from mse.reference import Conditions, Harvest, Trajectory


def stand_ins(model: AssessmentModel, earlier: Trajectory, data: Data) -> tuple[StandIn, ...]:
    """The `earlier` fit is fished to each TAC, as the fleets would fish it.

    That shares the TAC among fleets and sexes, takes discards and bycatch out of a TAC that counts
    them, and stops at `max_f`.
    """
    late = {year: names for year in data.tacs if (names := _unreported(model, data, year))}
    if not late:
        return ()
    population, first_year = model.population, model.stock.first_year
    usual_rates = earlier.recent_rates(earlier.end) * ~model.is_die_off[1:]
    recruits = earlier.reference_recruitment(earlier.end).mean(keepdims=True)
    numbers, found = earlier.numbers[-1:], []
    for year in range(min(*late, earlier.end), max(late) + 1):
        if year <= earlier.end:
            numbers = earlier.numbers[year - first_year][None]
        conditions = Conditions(population, earlier.rates_in(year), usual_rates)
        tac = data.tacs.get(year, np.zeros(1))
        f = Harvest(conditions, numbers, recruits).effort(Advice(tac=tac, counts=data.tac_counts)).f
        path, rates = conditions.year(numbers, f, recruits), conditions.capture_rates(f)
        for name in late.get(year, ()):
            catch = predict(population, model.stock.data[name], conditions.rates, path, rates)
            found.append(StandIn(name, year, _without_rounding(catch, tac)))
        numbers = path.moments[-1]
    return tuple(found)


def _unreported(model: AssessmentModel, data: Data, year: int) -> list[str]:
    """Of each directed fleet that has not reported them: its landings, or else all its catches."""
    stock, unreported = model.stock, []
    for fleet, names in model.catches.items():
        landings = [
            name
            for name in names
            if (stock.data[name].catch, stock.data[name].measure) == ("retained", "biomass")
        ]
        wanted = landings or names
        reported = any(name in data and year in data[name].years for name in wanted)
        if stock.fleets[fleet].directed and not reported:
            unreported += wanted
    return unreported


def _without_rounding(catch: Array, tac: Array) -> float:
    """A series that counts just what the TAC does gets the TAC itself, whatever the earlier fit."""
    return float(
        tac.item() if math.isclose(catch.item(), tac.item(), rel_tol=1e-8) else catch.item()
    )
