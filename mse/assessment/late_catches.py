"""Stand-ins for directed catches that are not yet reported: what each TAC should have caught."""

import math

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.observations import StandIn
from mse.interfaces.advice import Advice
from mse.interfaces.data import Data
from mse.population import predict
from mse.reference import Conditions, Harvest, Trajectory


def stand_ins(model: AssessmentModel, earlier: Trajectory, data: Data) -> tuple[StandIn, ...]:
    """Return a value for each directed catch that is unreported in a year with a TAC.

    The stock of the `earlier` fit is fished to each TAC, as the fleets would fish it. That shares
    the TAC among fleets and sexes, takes discards and bycatch out of a TAC that counts them, and
    stops at `max_f`. Past the end of that fit, the stock goes on with mean recruitment.
    """
    unreported = _unreported_series(model, data)
    if not unreported:
        return ()
    population = model.population
    is_real_fleet = ~model.is_die_off[model.fleet_columns]
    usual_rates = earlier.recent_rates(earlier.end) * is_real_fleet
    recruitment = earlier.reference_recruitment(earlier.end).mean(keepdims=True)

    found = []
    numbers = earlier.numbers[-1:]  # the leading axis is the one replicate
    for year in range(min(*unreported, earlier.end), max(unreported) + 1):
        if year <= earlier.end:
            numbers = earlier.numbers[year - model.stock.first_year][None]
        conditions = Conditions(population, earlier.usual_rates_in(year), usual_rates)
        tac = data.tacs.get(year, np.zeros(1))
        advice = Advice(tac=tac, counts=data.tac_counts, allocation=data.allocation)
        effort = Harvest(conditions, numbers, recruitment).effort(advice)
        f, conditions = effort.f, conditions.sharing(effort.shares)
        path = conditions.year(numbers, f, recruitment)
        capture_rates = conditions.capture_rates(f)
        for name in unreported.get(year, ()):
            series = model.stock.data[name]
            catch = predict(population, series, conditions.rates, path, capture_rates)
            found.append(StandIn(name, year, _snapped_to_tac(catch.item(), tac.item())))
        numbers = path.moments[-1]
    return tuple(found)


def _unreported_series(model: AssessmentModel, data: Data) -> dict[int, list[str]]:
    """Return the catch series that need a stand-in, for each year that has a TAC and any such.

    They are a directed fleet's landings in tonnes, or all its catch series if it has no such one.
    A fleet that has reported any of them needs none.
    """
    stock = model.stock
    unreported: dict[int, list[str]] = {}
    for fleet, names in model.catches.items():
        if not stock.fleets[fleet].directed:
            continue
        landings = [
            name
            for name in names
            if stock.data[name].catch == "retained" and stock.data[name].measure == "biomass"
        ]
        wanted = landings or names
        reported_years = [data[name].years.tolist() for name in wanted if name in data]
        for year in set(data.tacs).difference(*reported_years):
            unreported.setdefault(year, []).extend(wanted)
    return unreported


def _snapped_to_tac(catch: float, tac: float) -> float:
    """Return the TAC if the catch differs from it only by rounding, or else the catch.

    So a series that counts just what the TAC does gets the same value, whatever the earlier fit.
    """
    return float(tac if math.isclose(catch, tac, rel_tol=1e-8) else catch)
