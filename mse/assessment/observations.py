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

_EMPTY_SHARE = 0.01  # of an index's lowest value above 0
_DIE_OFF_COLUMN = -1  # `with_die_offs` adds it as the last fleet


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

    That table holds recruitment and each fleet's capture rate, as (year, column). A *cell* is a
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
    cells.estimated[die_off_rows, _DIE_OFF_COLUMN] = True
    return Observations(
        year=year,
        totals=totals,
        cvs=model.cvs(years),
        counts=counts,
        estimated=cells.estimated,
        copies=cells.copies,
        given=cells.given,
        missing=cells.missing,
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

    After the history, the rate is the mean over the years that set the reference points' bycatch.
    """
    stock = model.stock
    history = model.assumed_rates[:, fleet]
    first, last = stock.reference.bycatch_span(stock.last_year + 1)
    usual_rows = slice(max(first - stock.first_year, 0), last - stock.first_year + 1)
    rates = np.zeros(years)
    rates[: len(history)] = history[:years]
    rates[len(history) :] = history[usual_rows].mean()
    return rates
