"""Declares and works out what the structured model records of each year."""

import numpy as np

import mse
from mse import Array, Variable
from mse.population import Population, exposed, total
from mse_operating_models.structured.fished_year import FishedYear

_RESIDUAL_BIOMASS = {
    "size": "Biomass of legal males left at mating",
    "age": "Biomass of legal age at spawning",
}
DIE_OFF = Variable("die_off", "1", "Share of biomass killed by events as the year ends")
IMPLEMENTATION_ERROR = Variable(
    "implementation_error", "t", "The catch that the fishery aimed at, less the TAC"
)


def variables(population: Population) -> list[Variable]:
    """Return the variables that every structured stock records, besides its two catches."""
    structure = population.structure
    axes: dict[str, list[str] | list[float]] = {
        "sex": [str(sex) for sex in structure.sexes],
        "stage": [str(stage) for stage in structure.stages],
        structure.axis: structure.sizes.tolist(),
    }
    return [
        Variable("f", "1/year", "Capture rate of fully selected animals in the directed fishery"),
        Variable("exploitation_rate", "1", "Retained catch over spawning biomass before fishing"),
        Variable("residual_biomass", "t", _RESIDUAL_BIOMASS[structure.axis]),
        Variable("retained_numbers", "millions", "Animals retained by the directed fishery"),
        Variable(
            "discarded_numbers",
            "millions",
            "Animals discarded, dead or alive, by the directed fishery",
        ),
        Variable("recruitment", "millions", "Recruits of both sexes that enter during the year"),
        Variable(
            "stopped_at_ofl",
            "1",
            "The manager's OFL stopped the fishery short of its TAC",
            flag=True,
        ),
        Variable(
            "stopped_at_max_f", "1", "The TAC could not be taken at the highest rate", flag=True
        ),
        Variable(
            "bycatch_above_tac",
            "1",
            "The TAC counts all dead catch, and bycatch alone was more",
            flag=True,
        ),
        *(
            Variable(f"dead_discards_{fleet}_{sex}", "t", f"Dead discards of {sex}s by {fleet}")
            for fleet in population.fleets
            for sex in structure.sexes
        ),
        Variable(
            "numbers", "millions", "Numbers at the start of the year", extra="numbers", axes=axes
        ),
    ]


def of_year(population: Population, fished: FishedYear) -> dict[str, Array]:
    """Return the catches, the fishing rates and the biomass left, for each row of `fished`."""
    rates, moments = fished.rates, fished.path.moments
    catches = _catches(population, fished)
    opening_season = min(np.array(population.fleet_seasons)[population.directed])
    spawning_before_fishing = population.spawning(rates)(moments[opening_season])
    return catches | {
        "f": (fished.capture_rates * population.directed).sum(axis=-1),
        "exploitation_rate": mse.ratio(catches["retained_catch"], spawning_before_fishing),
        "residual_biomass": total(moments[population.mating], rates.legal * rates.weight),
    }


def _catches(population: Population, fished: FishedYear) -> dict[str, Array]:
    """Return the retained and total catches, and each fleet's dead discards by sex.

    All that a bycatch fleet kills counts as its discards: the TAC is for directed fleets.
    """
    structure, weight = population.structure, fished.rates.weight
    none = np.zeros(fished.capture_rates.shape[:-1])
    retained = retained_numbers = discarded_numbers = dead_discards = none
    exposed_in: dict[int, Array] = {}  # fleets of one season fish the same animals
    record = {}
    for fleet, (name, gear) in enumerate(zip(population.fleets, fished.rates.gears, strict=True)):
        season = population.fleet_seasons[fleet]
        if season not in exposed_in:
            exposed_in[season] = exposed(population, fished.path, fleet)
        numbers, rate = exposed_in[season], fished.capture_rates[..., fleet]

        # catch = rate x the sum over cells of (exposed numbers x the gear's share of the cell)
        kept = gear.capture * gear.retention * population.directed[fleet]
        if population.directed[fleet]:
            retained = retained + rate * total(numbers, kept * weight)
            retained_numbers = retained_numbers + rate * total(numbers, kept)
            discarded_numbers = discarded_numbers + rate * total(numbers, gear.capture - kept)
        discarded_weight = np.maximum(gear.death - kept, 0) * weight
        for sex in structure.sexes:
            discards = rate * total(numbers, discarded_weight * structure.cells(sex))
            record[f"dead_discards_{name}_{sex}"] = discards
            dead_discards = dead_discards + discards
    return record | {
        "retained_catch": retained,
        "retained_numbers": retained_numbers,
        "discarded_numbers": discarded_numbers,
        "total_catch": retained + dead_discards,
    }


def share_lost_to_events(fished: FishedYear, survivors: Array) -> Array:
    """Return the share of biomass that events killed, between the year's end and `survivors`."""
    before = total(fished.path.moments[-1], fished.rates.weight)
    left = total(survivors, fished.rates.weight)
    return mse.ratio(before - left, before)
