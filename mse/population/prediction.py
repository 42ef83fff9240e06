"""The expected value of each data series; the operating model and the assessment share it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, Backend
from mse.common.errors import SettingError
from mse.population.bins import Key
from mse.population.fishing import fishing_of, season_gear
from mse.population.likelihoods import SHARE_FLOOR
from mse.population.population import Population
from mse.population.rates import Rates, Sampler
from mse.population.sampling import Sampling
from mse.population.year import YearPath, exposed_in, per_cell, season_mortality, total_mortality


def delay_of(population: Population, sampling: Sampling) -> int:
    """The years, 0 or 1, until a series' value can be used to set a TAC.

    Only a survey in the year's first season is known when that year's TAC is set. One that is taken
    only while fishing, or after some of it, depends on that TAC, so it too comes a year later.
    """
    if sampling.source in population.fleets or sampling.while_fishing:
        return 1
    if sampling.is_of_spawning:
        return 0 if population.mating == 0 else 1
    season = population.survey_seasons[population.surveys.index(sampling.source)]
    has_timing = population.stock.surveys[sampling.source].timing and not sampling.timing
    is_after_fishing = (has_timing or sampling.timing == "mean") and 0 in population.fished_seasons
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
    *,
    years: Array | int | None = None,
) -> Any:
    """The expected value of a series, from a year's path and its capture rates, (..., fleet).

    A total is (...), in tonnes or millions. A size composition is the numbers behind it, as
    (..., row, bin). The leading axes are those of the path: replicates or years. Bins that
    change in steps need the path's `years`.
    """
    parts = _parts_sampled(population, sampling, rates, path, capture_rates, xp)
    key = sampling.key(population.structure)
    matrices = None if key is None else _matrices_in(key, years)
    by_part = [_by_row(population, sampling, rates, part, matrices) for part in parts]
    rows = [sum(of_parts[1:], of_parts[0]) for of_parts in zip(*by_part, strict=True)]
    if sampling.cv is not None:
        return rows[0].sum(axis=-1)  # a total has only one row
    if sampling.plus_group:
        names = sampling.row_names(population.structure)
        rows = [
            _in_bins(row, sampling.pooling(name, population.structure))
            for name, row in zip(names, rows, strict=True)
        ]
    return xp.stack(rows, axis=-2)


def _matrices_in(key: Key, years: Array | int | None) -> Array:
    """Return a key's matrices as (sex or 1, class, bin), after any axis of years."""
    if len(key.years) == 1:
        return np.asarray(key.shares[0])
    if years is None:
        raise ValueError("this series' bins change over the years, so predict needs the years")
    return np.asarray(key.shares[key.step_in(years)])


def _in_bins(by_class: Any, matrix: Array) -> Any:
    """One small product for each replicate or year, so that rounding cannot depend on the block."""
    return (by_class[..., None, :] @ matrix)[..., 0, :]


class _Part(NamedTuple):
    """What a series samples in one season."""

    numbers: Any
    share: Any  # of those numbers that its gear takes
    retention: Any
    weight: Any  # grams, or None for the stock's
    discard_weight: Any  # None for `weight`


def _parts_sampled(
    population: Population,
    sampling: Sampling,
    rates: Rates,
    path: YearPath,
    capture_rates: Array,
    xp: Backend,
) -> list[_Part]:
    """Return what a series samples. Only a fleet's catch can have several parts, by season."""
    source = population.sources.index(sampling.source)
    sampler = (rates.samplers and rates.samplers[source]) or Sampler()
    if sampling.source in population.surveys:
        survey = population.surveys.index(sampling.source)
        season = population.survey_seasons[survey]
        if sampling.is_of_spawning:
            numbers = path.moments[population.mating]
        else:
            timing = sampler.timing
            numbers = _numbers_in_season(population, sampling, season, timing, rates, path, xp)
        share = sampler.selectivity if sampling.selectivity_only else rates.surveys[survey]
        return [_Part(numbers, share, sampler.retention, sampler.weight, sampler.discard_weight)]
    if sampling.season is not None:  # what the gear would select in that season
        season = population.stock.season_index(sampling.season)
        numbers = _numbers_in_season(population, sampling, season, None, rates, path, xp)
        gear = season_gear(population, rates, source, season).gear
        share = sampler.selectivity if sampling.selectivity_only else gear.capture
        return [_Part(numbers, share, gear.retention, weight=None, discard_weight=None)]
    rate = per_cell(capture_rates[..., source])
    return [
        _Part(
            exposed_in(path, one.season),
            rate * one.gear.capture,
            one.gear.retention,
            one.weight,
            one.discard_weight,
        )
        for one in fishing_of(population, rates, source)
    ]


def _by_row(
    population: Population, sampling: Sampling, rates: Rates, part: _Part, matrices: Array | None
) -> list[Any]:
    """Return the numbers or tonnes, by class or bin, that one part adds to each row."""
    structure, share = population.structure, part.share
    if sampling.catch == "retained":
        share = share * part.retention
    elif sampling.catch == "discarded":
        # In GMACS's form of a composition, a few animals of every size are discarded.
        floor = SHARE_FLOOR if sampling.selectivity_only else 0.0
        share = share * (1 + floor - part.retention)
    # Where maturity is a stage, the rows below pick it out. Otherwise it is a share of each cell.
    if sampling.maturity and not structure.terminal_molt:
        share = share * (rates.mature if sampling.maturity == "mature" else 1 - rates.mature)
    amounts = part.numbers
    if sampling.cv is not None and sampling.measure == "biomass":
        amounts = amounts * _weight_sampled(sampling, rates, part)
    elif sampling.is_of_spawning:
        amounts = amounts * population.stock.reference.currency.output_by_cell(structure, rates)
    if sampling.cv is not None and sampling.ages:
        share = share * sampling.ages_counted(structure)

    def row_of(cells: Sequence[tuple[int, int]]) -> Any:
        if matrices is None:
            return _sampled(amounts, share, cells)
        sex_count = matrices.shape[-3]  # 1 where the sexes share a matrix
        by_matrix = defaultdict(list)
        for sex, stage in cells:
            by_matrix[sex % sex_count].append((sex, stage))
        return sum(
            _in_bins(_sampled(amounts, share, of_matrix), matrices[..., position, :, :])
            for position, of_matrix in by_matrix.items()
        )

    return [row_of(cells) for cells in sampling.rows(structure)]


def _weight_sampled(sampling: Sampling, rates: Rates, part: _Part) -> Any:
    """Return the mean weight, by cell, of the animals that a series counts."""
    kept_weight = rates.weight if part.weight is None else part.weight
    if part.discard_weight is None or sampling.catch == "retained":
        return kept_weight
    if sampling.catch == "discarded":
        return part.discard_weight
    return part.retention * kept_weight + (1 - part.retention) * part.discard_weight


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
    if season in population.fished_seasons:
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
    return numbers * xp.exp(-(timing * total_mortality(surviving, xp)))


def _sampled(amounts: Any, shares: Any, cells: Sequence[tuple[int, int]]) -> Any:
    """The sum of amounts x shares over these (sex, stage) cells, by class.

    Cells that have the same share are summed first. A fit then finds that sum once for all fleets.
    """
    sex_count, stage_count = shares.shape[-3:-1]  # 1 where all have the same share
    by_share = defaultdict(list)
    for sex, stage in cells:
        by_share[sex % sex_count, stage % stage_count].append(amounts[..., sex, stage, :])
    return sum(sum(parts) * shares[..., sex, stage, :] for (sex, stage), parts in by_share.items())
