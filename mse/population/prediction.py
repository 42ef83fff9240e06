"""The expected value of each data series; the operating model and the assessment share it."""

from typing import Any

import numpy as np

from mse.arrays import Array, Backend
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.sampling import Sampling
from mse.population.year import YearPath, exposed, per_cell


def delay_of(population: Population, sampling: Sampling) -> int:
    """Only a survey at the start of the year is known when that year's TAC is set."""
    if sampling.source in population.fleets:
        return 1
    return int(population.survey_seasons[population.surveys.index(sampling.source)] > 0)


def predict(
    population: Population,
    sampling: Sampling,
    rates: Rates,
    path: YearPath,
    capture_rates: Array,
    xp: Backend = np,
) -> Any:
    """A total as (...), or the numbers behind a size composition as (..., row, size)."""
    if sampling.source in population.surveys:
        survey = population.surveys.index(sampling.source)
        numbers, sampled = path.moments[population.survey_seasons[survey]], rates.surveys[survey]
    else:
        fleet = population.fleets.index(sampling.source)
        gear = rates.gears[fleet]
        numbers = exposed(population, path, fleet)
        sampled = per_cell(capture_rates[..., fleet]) * gear.capture
        if sampling.catch != "total":
            sampled = sampled * (
                gear.retention if sampling.catch == "retained" else 1 - gear.retention
            )
    if sampling.maturity and not population.structure.terminal_molt:
        sampled = sampled * (rates.mature if sampling.maturity == "mature" else 1 - rates.mature)
    counted = numbers * sampled
    if sampling.cv is not None and sampling.measure == "biomass":
        counted = counted * rates.weight
    rows: list[Any] = [
        sum(counted[..., sex, stage, :] for sex, stage in cells)
        for cells in sampling.rows(population.structure)
    ]
    return rows[0].sum(axis=-1) if sampling.cv is not None else xp.stack(rows, axis=-2)
