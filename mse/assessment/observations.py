"""One replicate's data as arrays by year, and the recruitments and rates that they can estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mse.assessment.fleet_years import fleet_years
from mse.assessment.model import FIRST_FLEET_COLUMN, RECRUITMENT_COLUMN, AssessmentModel
from mse.common.arrays import Array
from mse.interfaces.data import Data
from mse.population.yearly import SEX_FACTOR

_EMPTY_SHARE = 0.01  # of an index's lowest value above 0


class StandIn(NamedTuple):
    """A value that stands in for a catch that has yet to be reported."""

    series: str
    year: int
    value: float


class _YearlyCells(NamedTuple):
    """The fields of `Observations` that describe the yearly table."""

    estimated: Array
    copies: Array
    given: Array
    missing: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """The data known at the start of `year`, and how a fit is to fill the yearly table from them.

    That table holds recruitment, capture rates and any factors, as (year, column). A *cell* is a
    position in the flattened table. Every array has a row for each of the model's `padded_years`.
    """

    year: int
    totals: Array  # (year, series): catches and indices, with NaN where there is none
    cvs: Array  # of each total
    counts: Array  # (year, row, bin): the rows of every size composition, one after another
    estimated: Array  # (year, column): the cell is a parameter
    copies: Array  # (year, column): the cell whose estimate stands in for it, or -1
    given: Array  # (year, column): its value if it is neither estimated nor copied
    missing: Array  # (year, column): the cell is a parameter, but has no catch to inform it
    at_mean: Array  # (year, column): the cell has no deviation from its column's mean
    stand_ins: tuple[StandIn, ...]  # which are among the totals


def arrange(
    model: AssessmentModel,
    data: Data,
    year: int,
    die_offs: Sequence[int] = (),
    stand_ins: Sequence[StandIn] = (),
) -> Observations:
    """Lay out one replicate's data for a fit that is made at the start of `year`.

    A die-off is estimated in each of the years `die_offs`. The `stand_ins` are fitted as catches.
    """
    years = model.padded_years(year)
    totals = _totals(model, data, years, stand_ins)
    counts = _size_counts(model, data, years)
    cells = _yearly_cells(model, totals, year)
    die_off_rows = np.array(die_offs, int) - model.stock.first_year
    cells.estimated[die_off_rows] |= model.is_die_off
    at_mean = _settle_recruitment_and_factors(model, cells, totals, year)
    return Observations(
        year=year,
        totals=totals,
        cvs=model.cvs(years),
        counts=counts,
        estimated=cells.estimated,
        copies=cells.copies,
        given=cells.given,
        missing=cells.missing,
        at_mean=at_mean,
        stand_ins=tuple(stand_ins),
    )


def _totals(model: AssessmentModel, data: Data, years: int, stand_ins: Sequence[StandIn]) -> Array:
    """Return one replicate's catches and indices as (year, series), NaN where there is none."""
    first_year = model.stock.first_year
    totals = np.full((years, len(model.totals)), np.nan)
    for column, name in enumerate(model.totals):
        if name in data:
            totals[data[name].years - first_year, column] = data[name].values[0]
    for stand_in in stand_ins:
        totals[stand_in.year - first_year, model.totals.index(stand_in.series)] = stand_in.value
    _replace_empty_surveys(model, totals)
    return totals


def _size_counts(model: AssessmentModel, data: Data, years: int) -> Array:
    """Return one replicate's size compositions as (year, row, bin), 0 where there is none."""
    row_count = max((rows.stop for rows in model.compositions.values()), default=0)
    most_bins = max(model.bin_counts.values(), default=model.population.structure.shape[-1])
    counts = np.zeros((years, row_count, most_bins))
    for name, rows in model.compositions.items():
        if name in data:
            sampled_years = data[name].years - model.stock.first_year
            counts[sampled_years, rows, : model.bin_counts[name]] = data[name].values[0]
    return counts


def _replace_empty_surveys(model: AssessmentModel, totals: Array) -> None:
    """Replace, in place, each projected survey index of 0 by a very small value.

    A simulated survey that finds nothing is real information, but 0 has no logarithm.
    """
    history_years = len(model.assumed_rates)
    first_projected = history_years + 1  # the survey that follows the last year is history too
    for column in model.columns_of(model.indices):
        index = totals[:, column]
        projected = index[first_projected:]
        if (projected == 0).any() and (index > 0).any():
            projected[projected == 0] = _EMPTY_SHARE * index[index > 0].min()


def _yearly_cells(model: AssessmentModel, totals: Array, year: int) -> _YearlyCells:
    """Decide, for each recruitment and capture rate, whether it is estimated, copied or given.

    Only years before `year` are filled. Every recruitment is estimated, and so is each rate whose
    catch is above 0 or missing.
    """
    shape = (len(totals), len(model.yearly_sd))
    cells = _YearlyCells(
        estimated=np.zeros(shape, bool),
        copies=np.full(shape, -1),
        given=np.zeros(shape),
        missing=np.zeros(shape, bool),
    )
    ended = year - model.stock.first_year  # how many years
    cells.estimated[:ended, RECRUITMENT_COLUMN] = True
    for position, names in enumerate(model.catches.values()):
        signs = np.sign(totals[:ended, model.columns_of(names)])
        of_fleet = _cells_of_fleet(model, position, ended, signs.tobytes())
        for table, column in zip(cells, of_fleet, strict=True):
            table[:ended, FIRST_FLEET_COLUMN + position] = column
    return cells


def _settle_recruitment_and_factors(
    model: AssessmentModel, cells: _YearlyCells, totals: Array, year: int
) -> Array:
    """Fill in, in place, the columns of factors and any recruitments that are not estimated.

    It returns the mask of those recruitments, which are at their mean.
    """
    stock = model.stock
    years = stock.first_year + np.arange(len(totals))
    at_mean = np.zeros_like(cells.estimated)
    if deviations := stock.recruitment.deviations:
        is_early = years < (deviations.first_year or 0)
        is_late = years >= year - deviations.last_years_at_mean
        at_mean[:, RECRUITMENT_COLUMN] = (is_early | is_late) & (years < year)
        cells.estimated[at_mean] = False
        cells.given[at_mean] = 1.0

    cells.given[:, model.factor_columns] = 1.0
    if stock.recruitment.sex_factor:
        column = model.yearly_keys.index(SEX_FACTOR)
        cells.estimated[:, column] = cells.estimated[:, RECRUITMENT_COLUMN]
    for name, fleet in stock.fleets.items():
        if fleet.female_factor:
            of_females = [key for key in model.catches[name] if stock.data[key].sex == "female"]
            has_catch = (totals[:, model.columns_of(of_females)] > 0).any(axis=1)
            is_listed = np.isin(years, fleet.female_factor.labels or ())
            fished = cells.estimated[:, model.column_of(name)]
            column = model.yearly_keys.index(f"fleets.{name}.female_factor")
            cells.estimated[:, column] = fished & (has_catch | is_listed)
    return at_mean


@lru_cache(maxsize=64)
def _cells_of_fleet(
    model: AssessmentModel, position: int, ended: int, signs: bytes
) -> _YearlyCells:
    """Return one fleet's column of each table, for the years that have ended.

    It depends only on the `signs` of the fleet's catches, which most replicates have in common.
    """
    fleet = model.population.fleets[position]
    catches = np.frombuffer(signs).reshape(ended, len(model.catches[fleet]))
    years = fleet_years(model, fleet, catches)
    rates = _assumed_rates(model, position, ended)
    rates[years.idle] = 0
    # A year whose catch has yet to be reported repeats the last that was, even if that was 0.
    copies = np.full(ended, -1)
    reported_rows = np.where(years.caught | years.idle, np.arange(ended), -1)
    last_reported = np.maximum.accumulate(reported_rows)
    for row in np.flatnonzero(years.awaited & (last_reported >= 0)):
        rates[row] = 0
        if years.caught[last_reported[row]]:
            copies[row] = last_reported[row] * len(model.yearly_sd) + FIRST_FLEET_COLUMN + position
    return _YearlyCells(years.caught | years.missing, copies, rates, years.missing)


def _assumed_rates(model: AssessmentModel, fleet: int, years: int) -> Array:
    """Return the capture rates that the stock assumes for a fleet in its first `years` years.

    After the history, the rate is the mean over the years that set the reference points' bycatch,
    unless the fleet has a `future_rate`.
    """
    stock = model.stock
    history = model.assumed_rates[:, fleet]
    first, last = stock.reference.bycatch_span(stock.last_year + 1)
    usual_rows = slice(max(first - stock.first_year, 0), last - stock.first_year + 1)
    rates = np.zeros(years)
    rates[: len(history)] = history[:years]
    future_rate = stock.fleets[model.population.fleets[fleet]].future_rate
    rates[len(history) :] = history[usual_rows].mean() if future_rate is None else future_rate
    return rates
