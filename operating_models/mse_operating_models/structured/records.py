"""Declares and works out what the structured model records of each year."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

import mse
from mse import Array, Variable
from mse.population import Population, exposed_in, fishing_of, total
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
            Variable(f"retained_catch_{name}", "t", f"Landings of {name}", gives_way=True)
            for name, fleet in population.stock.fleets.items()
            if fleet.has_landings
        ),
        *(
            Variable(f"dead_discards_{fleet}_{sex}", "t", f"Dead discards of {sex}s by {fleet}")
            for fleet in population.fleets
            for sex in structure.sexes
        ),
        Variable(
            "numbers", "millions", "Numbers at the start of the year", extra="numbers", axes=axes
        ),
        Variable(
            "landings_by_class",
            "t",
            f"Retained catch of each directed fleet, by {structure.axis}",
            extra="landings",
            axes={"fleet": list(population.directed_fleets), structure.axis: axes[structure.axis]},
            gives_way=True,
        ),
    ]


def of_year(population: Population, fished: FishedYear) -> dict[str, Array]:
    """Return the catches, the fishing rates and the biomass left, for each row of `fished`."""
    rates, moments = fished.rates, fished.path.moments
    catches = _catches(population, fished)
    opening_season = min(np.array(population.fleet_seasons)[population.directed])
    # Spawning output in another unit than tonnes gives way to the spawners' weight.
    weighed = rates._replace(fecundity=None) if population.stock.spawning_unit else rates
    spawning_before_fishing = population.spawning(weighed)(moments[opening_season])
    return catches | {
        "f": (fished.capture_rates * population.directed).sum(axis=-1),
        "exploitation_rate": mse.ratio(catches["retained_catch"], spawning_before_fishing),
        "residual_biomass": total(moments[population.mating], rates.legal * rates.weight),
    }


def _catches(population: Population, fished: FishedYear) -> dict[str, Array]:
    """Return the retained and total catches, and each fleet's landings and dead discards.

    `retained_catch` is that of the directed fleets, since the TAC is for them. All that another
    fleet kills counts as its discards, unless it `lands` what it keeps.
    """
    structure, stock = population.structure, population.stock
    record: dict[str, Array] = defaultdict(lambda: np.zeros(fished.capture_rates.shape[:-1]))
    exposed = {season: exposed_in(fished.path, season) for season in population.fished_seasons}
    for one in fishing_of(population, fished.rates):
        name = population.fleets[one.fleet]
        fleet = stock.fleets[name]
        # catch = rate x the sum over cells of (exposed numbers x the gear's share of the cell)
        numbers, rate = exposed[one.season], fished.capture_rates[..., one.fleet]
        discarded_tonnes = one.dead_tonnes
        if fleet.has_landings:
            landings = rate * total(numbers, one.kept_tonnes)
            record[f"retained_catch_{name}"] += landings
            record["total_catch"] += landings
            discarded_tonnes = np.maximum(one.dead_discard_tonnes, 0)
        if fleet.directed:
            record["retained_catch"] += landings
            record["retained_numbers"] += rate * total(numbers, one.kept)
            record["discarded_numbers"] += rate * total(numbers, one.gear.capture - one.kept)
        for sex in structure.sexes:
            discards = rate * total(numbers, discarded_tonnes * structure.cells(sex))
            record[f"dead_discards_{name}_{sex}"] += discards
            record["total_catch"] += discards
    return dict(record)


def landings_by_class(population: Population, fished: FishedYear) -> Array:
    """Return the directed fleets' retained catch in tonnes, as (row, fleet, class)."""
    landings: dict[str, Any] = dict.fromkeys(population.directed_fleets, 0.0)
    for one in fishing_of(population, fished.rates):
        name = population.fleets[one.fleet]
        if name in landings:
            by_cell = exposed_in(fished.path, one.season) * one.kept_tonnes
            by_class = by_cell.sum(axis=(-3, -2))  # over sexes and stages
            landings[name] = landings[name] + fished.capture_rates[..., one.fleet, None] * by_class
    return np.stack(list(landings.values()), axis=-2)


def killed_by(population: Population, record: Mapping[str, Array], fleet: str) -> Array:
    """Return all that a fleet kills, in tonnes, from a year's record."""
    discards = sum(record[f"dead_discards_{fleet}_{sex}"] for sex in population.structure.sexes)
    return np.asarray(discards + record.get(f"retained_catch_{fleet}", 0.0))


def share_lost_to_events(fished: FishedYear, survivors: Array) -> Array:
    """Return the share of biomass that events killed, between the year's end and `survivors`."""
    before = total(fished.path.moments[-1], fished.rates.weight)
    left = total(survivors, fished.rates.weight)
    return mse.ratio(before - left, before)
