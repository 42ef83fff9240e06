"""What the size-structured model records of each year."""

import numpy as np

import mse
from mse import Array, Variable
from mse.population import Population, Rates, YearPath, exposed, total

_LEFT = {"size": "Biomass of legal males left at mating", "age": "Biomass of legal age at spawning"}
DIE_OFF = Variable("die_off", "1", "Share of biomass killed by events as the year ends")
IMPLEMENTATION_ERROR = Variable(
    "implementation_error", "t", "The catch that the fishery aimed at, less the TAC"
)


def variables(population: Population) -> list[Variable]:
    structure = population.structure
    axes: dict[str, list[str] | list[float]] = {
        "sex": [str(sex) for sex in structure.sexes],
        "stage": [str(stage) for stage in structure.stages],
        structure.axis: structure.sizes.tolist(),
    }
    return [
        Variable("f", "1/year", "Capture rate of fully selected animals in the directed fishery"),
        Variable("exploitation_rate", "1", "Retained catch over spawning biomass before fishing"),
        Variable("residual_biomass", "t", _LEFT[structure.axis]),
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


def of_year(
    population: Population, rates: Rates, path: YearPath, capture_rates: Array
) -> dict[str, Array]:
    """All that a bycatch fleet kills counts as its discards: the TAC is for directed fleets."""
    structure, record = population.structure, {}
    retained = dead = landed = released = np.zeros(capture_rates.shape[:-1])
    at_risk = {
        season: exposed(population, path, fleet)
        for fleet, season in enumerate(population.fleet_seasons)
        if population.fleet_seasons.index(season) == fleet
    }
    for fleet, (name, gear) in enumerate(zip(population.fleets, rates.gears, strict=True)):
        numbers, rate = at_risk[population.fleet_seasons[fleet]], capture_rates[..., fleet]
        kept = gear.capture * gear.retention * population.directed[fleet]
        if population.directed[fleet]:
            retained = retained + rate * total(numbers, kept * rates.weight)
            landed = landed + rate * total(numbers, kept)
            released = released + rate * total(numbers, gear.capture - kept)
        discarded = np.maximum(gear.death - kept, 0) * rates.weight
        for sex in structure.sexes:
            discards = rate * total(numbers, discarded * structure.cells(sex))
            record[f"dead_discards_{name}_{sex}"] = discards
            dead = dead + discards
    opening = min(np.array(population.fleet_seasons)[population.directed])
    before = population.spawning(rates)(path.moments[opening])
    left = total(path.moments[population.mating], rates.legal * rates.weight)
    return record | {
        "retained_catch": retained,
        "retained_numbers": landed,
        "discarded_numbers": released,
        "total_catch": retained + dead,
        "f": (capture_rates * population.directed).sum(axis=-1),
        "exploitation_rate": mse.ratio(retained, before),
        "residual_biomass": left,
    }
