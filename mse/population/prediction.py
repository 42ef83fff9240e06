"""The expected value of each data series; the operating model and the assessment share it."""

from typing import Any

import numpy as np

from mse.arrays import Array, Backend
from mse.errors import SettingError
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.sampling import Sampling
from mse.population.year import YearPath, exposed, per_cell


def delay_of(population: Population, sampling: Sampling) -> int:
    """Only a survey at the start of the year is known when that year's TAC is set.

    One that is taken only while fishing depends on that TAC, so it too comes a year later.
    """
    if sampling.source in population.fleets or sampling.while_fishing:
        return 1
    return int(population.survey_seasons[population.surveys.index(sampling.source)] > 0)


def taken_in(population: Population, sampling: Sampling, years: Array) -> Array:
    """Whether the series has a value in each of these years."""
    return sampling.taken_in(years, population.stock.last_year + 1 - delay_of(population, sampling))


def empty_years(population: Population, sampling: Sampling) -> list[int]:
    """Years whose real value only marks a gap: an index of 0, or a sample with no animals.

    A catch of 0 is a real value. So is a simulated index of 0, which comes of an empty stock.
    """
    is_catch = sampling.cv and sampling.source in population.fleets
    if is_catch or not sampling.observed_years():
        return []
    values = sampling.observations(population.structure)
    years = np.array([year for year, value in values.items() if not value.any()], int)
    return list(years[taken_in(population, sampling, years)].tolist())


def observed(population: Population, name: str) -> dict[int, Array]:
    """A series' real values, in the years for which it is in use."""
    stock, sampling = population.stock, population.stock.data[name]
    values = sampling.observations(population.structure)
    years, last = np.array(list(values)), stock.last_year + 1 - delay_of(population, sampling)
    years = years[taken_in(population, sampling, years)]
    years = years[~np.isin(years, empty_years(population, sampling))]
    if (outside := years[(years < stock.first_year) | (years > last)]).size:
        raise SettingError(
            ["data", name],
            f"it has a value for {outside[0]}, outside {stock.first_year}-{last}; "
            "extend the stock's history, or give the series a first_year or last_year",
        )
    return {year: values[year] for year in years.tolist()}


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
        if sampling.season is None:
            numbers = exposed(population, path, fleet)
            sampled = per_cell(capture_rates[..., fleet]) * gear.capture
        else:
            numbers = path.moments[population.stock.season_index(sampling.season)]
            sampled = gear.capture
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
