"""The expected value of each data series; the operating model and the assessment share it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mse.common.arrays import Array, Backend
from mse.common.errors import SettingError
from mse.population.likelihoods import SHARE_FLOOR
from mse.population.population import Population
from mse.population.rates import Rates, Sampler
from mse.population.sampling import Sampling
from mse.population.year import YearPath, exposed, per_cell, season_mortality

_NEARLY_NONE = 1e-15  # rounding may leave the survival of a very high rate just below 0


def delay_of(population: Population, sampling: Sampling) -> int:
    """The years, 0 or 1, until a series' value can be used to set a TAC.

    Only a survey in the year's first season is known when that year's TAC is set. One that is taken
    only while fishing, or after some of it, depends on that TAC, so it too comes a year later.
    """
    if sampling.source in population.fleets or sampling.while_fishing:
        return 1
    season = population.survey_seasons[population.surveys.index(sampling.source)]
    has_timing = population.stock.surveys[sampling.source].timing and not sampling.timing
    is_after_fishing = (has_timing or sampling.timing == "mean") and 0 in population.fleet_seasons
    return 0 if season == 0 and not is_after_fishing else 1


def _last_known_year(population: Population, sampling: Sampling) -> int:
    """The last year of a series that is known when the first projected TAC is set."""
    return population.stock.start_year() - delay_of(population, sampling)


def taken_in(population: Population, sampling: Sampling, years: Array) -> Array:
    """Whether the series has a value in each of these years."""
    return sampling.taken_in(years, history_ends=_last_known_year(population, sampling))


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
    """The real values of the named series by year, without gaps and years that are not in use.

    A value outside the stock's history is an error.
    """
    sampling = population.stock.data[name]
    values = sampling.observations(population.structure)
    years = np.array(list(values))
    years = years[taken_in(population, sampling, years)]
    years = years[~np.isin(years, empty_years(population, sampling))]
    first, last = population.stock.first_year, _last_known_year(population, sampling)
    outside = years[(years < first) | (years > last)]
    if outside.size:
        raise SettingError(
            ["data", name],
            f"it has a value for {outside[0]}, outside {first}-{last}; "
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
    """The expected value of a series, from a year's path and its capture rates, (..., fleet).

    A total is (...), in tonnes or millions. A size composition is the numbers behind it, as
    (..., row, bin). The leading axes are those of the path: replicates or years.
    """
    source = population.sources.index(sampling.source)
    sampler = (rates.samplers and rates.samplers[source]) or Sampler(None, None, None)
    share_sampled: Any
    retention: Any
    if sampling.source in population.surveys:
        survey = population.surveys.index(sampling.source)
        season = population.survey_seasons[survey]
        numbers = _numbers_in_season(population, sampling, season, sampler.timing, rates, path, xp)
        share_sampled, retention = rates.surveys[survey], sampler.retention
    else:
        share_sampled, retention, _ = rates.gears[source]
        if sampling.season is None:  # the catch itself
            numbers = exposed(population, path, source)
            share_sampled = per_cell(capture_rates[..., source]) * share_sampled
        else:  # what the gear would select in that season
            season = population.stock.season_index(sampling.season)
            numbers = _numbers_in_season(population, sampling, season, None, rates, path, xp)
    if sampling.selectivity_only:
        share_sampled = sampler.selectivity
    if sampling.catch == "retained":
        share_sampled = share_sampled * retention
    elif sampling.catch == "discarded":
        # In GMACS's form of a composition, a few animals of every size are discarded.
        floor = SHARE_FLOOR if sampling.selectivity_only else 0.0
        share_sampled = share_sampled * (1 + floor - retention)
    # Where maturity is a stage, the rows below pick it out. Otherwise it is a share of each cell.
    if sampling.maturity and not population.structure.terminal_molt:
        of_maturity = rates.mature if sampling.maturity == "mature" else 1 - rates.mature
        share_sampled = share_sampled * of_maturity

    is_total = sampling.cv is not None
    amounts = numbers * rates.weight if is_total and sampling.measure == "biomass" else numbers
    rows = [
        _sampled(amounts, share_sampled, cells) for cells in sampling.rows(population.structure)
    ]
    if is_total:
        return rows[0].sum(axis=-1)  # a total has only one row
    if sampling.plus_group:
        names = sampling.row_names(population.structure)
        rows = [
            (row[..., None, :] @ sampling.pooling(name, population.structure))[..., 0, :]
            for name, row in zip(names, rows, strict=True)
        ]
    by_class = xp.stack(rows, axis=-2)
    return by_class @ sampling.bins.shares if sampling.bins else by_class


def _numbers_in_season(
    population: Population,
    sampling: Sampling,
    season: int,
    timing: Array | None,
    rates: Rates,
    path: YearPath,
    xp: Backend,
) -> Any:
    """The numbers that a series samples in a season whose mortality is Z.

    They are N at its start, N exp(-timing Z) at a survey's `timing`, or on average
    N (1 - exp(-Z)) / Z.
    """
    numbers = path.moments[season]
    if sampling.timing == "start" or (sampling.timing is None and timing is None):
        return numbers
    if season in population.fleet_seasons:
        mortality = path.mortality[season]
    elif (natural := rates.natural_by_season[season]) is not None:
        mortality = season_mortality(None, natural, None, xp)
    else:
        return numbers
    surviving: Any = mortality.exposure if sampling.timing == "mean" else mortality.survival
    if sampling.mortality_of and surviving.shape[-2] > 1:
        surviving = surviving[..., 1:2, :]  # the second stage is the first of the mature ones
    if sampling.timing == "mean":
        return numbers * surviving
    return numbers * xp.exp(timing * xp.log(surviving + _NEARLY_NONE))


def _sampled(amounts: Any, shares: Any, cells: Sequence[tuple[int, int]]) -> Any:
    """The sum of amounts x shares over these (sex, stage) cells, by class.

    Cells that have the same share are summed first. A fit then finds that sum once for all fleets.
    """
    sex_count, stage_count = shares.shape[-3:-1]  # 1 where all have the same share
    by_share = defaultdict(list)
    for sex, stage in cells:
        by_share[sex % sex_count, stage % stage_count].append(amounts[..., sex, stage, :])
    return sum(sum(parts) * shares[..., sex, stage, :] for (sex, stage), parts in by_share.items())
