"""One replicate's data, laid out by year, and the yearly parameters that they inform."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.assessment.fleet_years import fleet_years
from mse.assessment.model import AssessmentModel
from mse.data import Data

_EMPTY_SHARE = 0.01  # of an index's lowest value above 0


class StandIn(NamedTuple):
    """A value for a catch series that has yet to report."""

    series: str
    year: int
    value: float


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays cover the padded years. A cell is a place in the table of yearly values."""

    year: int
    totals: Array  # (year, series); NaN where there is none
    precision: Array  # of each total: weight / variance
    counts: Array  # (year, row, size): the rows of every size composition, one after another
    estimated: Array  # (year, column): the cell is a parameter
    copies: Array  # (year, column): the cell whose estimate stands in for it, or -1
    given: Array  # (year, column): its value otherwise
    missing: Array  # (year, column): the cell is a parameter, but has no catch to inform it
    stand_ins: tuple[StandIn, ...]  # which are among the totals

    def arrays(self) -> tuple[Array, Array, Array]:
        """As the likelihoods take them: a total that is missing is 0."""
        return np.nan_to_num(self.totals), self.precision, self.counts


def arrange(
    model: AssessmentModel,
    data: Data,
    year: int,
    die_offs: Sequence[int] = (),
    stand_ins: Sequence[StandIn] = (),
) -> Observations:
    """In the years `die_offs`, the rate of the last fleet is estimated: see die_offs.py."""
    first_year, padded = model.stock.first_year, model.padded_years(year)
    totals = np.full((padded, len(model.totals)), np.nan)
    for column, name in enumerate(model.totals):
        if name in data:
            totals[data[name].years - first_year, column] = data[name].values[0]
    for stand_in in stand_ins:
        totals[stand_in.year - first_year, model.totals.index(stand_in.series)] = stand_in.value
    _raise_empty_indices(model, totals)
    row_count = max((rows.stop for rows in model.compositions.values()), default=0)
    counts = np.zeros((padded, row_count, model.population.structure.shape[-1]))
    for name, rows in model.compositions.items():
        if name in data:
            counts[data[name].years - first_year, rows] = data[name].values[0]
    _, precision = model.schedule(padded)
    estimated, copies, given, missing = _yearly_cells(model, totals, year)
    estimated[np.array(die_offs, int) - first_year, -1] = True
    return Observations(
        year, totals, precision, counts, estimated, copies, given, missing, tuple(stand_ins)
    )


def _raise_empty_indices(model: AssessmentModel, totals: Array) -> None:
    """A projected survey that finds nothing is real. As 0 has no logarithm, it finds very few."""
    first_projected = len(model.assumed_rates) + 1
    for column, name in enumerate(model.totals):
        index = totals[:, column]
        projected = index[first_projected:]
        is_index = model.stock.data[name].source in model.stock.surveys
        if is_index and (projected == 0).any() and (index > 0).any():
            projected[projected == 0] = _EMPTY_SHARE * index[index > 0].min()


def _yearly_cells(model: AssessmentModel, totals: Array, year: int) -> tuple[Array, ...]:
    stock, shape = model.stock, (len(totals), len(model.yearly_sd))
    estimated, copies, given = np.zeros(shape, bool), np.full(shape, -1), np.zeros(shape)
    done, history = year - stock.first_year, len(model.assumed_rates)
    first, last = stock.reference.bycatch_span(stock.last_year + 1)
    usual_rows = slice(max(first - stock.first_year, 0), last - stock.first_year + 1)
    missing = np.zeros(shape, bool)
    estimated[:done, 0] = True
    for column, fleet in enumerate(stock.fleets, 1):
        assumed, rates = model.assumed_rates[:, column - 1], given[:done, column]
        rates[:history] = assumed[:done]
        rates[history:] = assumed[usual_rows].mean()
        years = fleet_years(model, fleet, totals[:done])
        estimated[:done, column] = years.caught | years.missing
        missing[:done, column] = years.missing
        rates[years.idle] = 0
        # A year whose catch has yet to be reported repeats the last that was, if only 0.
        latest = np.maximum.accumulate(np.where(years.caught | years.idle, np.arange(done), -1))
        for row in np.flatnonzero(years.awaited & (latest >= 0)):
            rates[row] = 0
            if years.caught[latest[row]]:
                copies[row, column] = latest[row] * shape[1] + column
    return estimated, copies, given, missing
