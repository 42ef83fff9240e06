"""One replicate's data, laid out by year, and the yearly parameters that they inform."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array
from mse.assessment.model import AssessmentModel
from mse.data import Data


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

    def arrays(self) -> tuple[Array, Array, Array]:
        """As the likelihoods take them: a total that is missing is 0."""
        return np.nan_to_num(self.totals), self.precision, self.counts


def arrange(
    model: AssessmentModel, data: Data, year: int, die_offs: Sequence[int] = ()
) -> Observations:
    """In the years `die_offs`, the rate of the last fleet is estimated: see die_offs.py."""
    first_year, padded = model.stock.first_year, model.padded_years(year)
    totals = np.full((padded, len(model.totals)), np.nan)
    for column, name in enumerate(model.totals):
        if name in data:
            totals[data[name].years - first_year, column] = data[name].values[0]
    _stand_in_for_late_catches(model, data, totals)
    row_count = max((rows.stop for rows in model.compositions.values()), default=0)
    counts = np.zeros((padded, row_count, model.population.structure.shape[-1]))
    for name, rows in model.compositions.items():
        if name in data:
            counts[data[name].years - first_year, rows] = data[name].values[0]
    taken, precision = model.schedule(padded)
    estimated, copies, given = _yearly_cells(model, totals, taken, year)
    estimated[np.array(die_offs, int) - first_year, -1] = True
    return Observations(year, totals, precision, counts, estimated, copies, given)


def _stand_in_for_late_catches(model: AssessmentModel, data: Data, totals: Array) -> None:
    """Until the retained catch is reported, the TAC is taken for it."""
    directed = [name for name, fleet in model.stock.fleets.items() if fleet.directed]
    for name in model.catches[directed[0]] if len(directed) == 1 else ():
        series, column = model.stock.data[name], model.totals.index(name)
        if (series.catch, series.measure, series.maturity) == ("retained", "biomass", None):
            rows = np.array(list(data.tacs), int) - model.stock.first_year
            for row in rows[np.isnan(totals[rows, column])]:
                totals[row, column] = data.tacs[row + model.stock.first_year][0]


def _yearly_cells(
    model: AssessmentModel, totals: Array, taken: Array, year: int
) -> tuple[Array, Array, Array]:
    shape = (len(totals), len(model.yearly_sd))
    estimated, copies, given = np.zeros(shape, bool), np.full(shape, -1), np.zeros(shape)
    done, history = year - model.stock.first_year, len(model.assumed_rates)
    rows = np.arange(len(totals))
    estimated[:done, 0] = True
    for fleet, names in enumerate(model.catches.values()):
        column, assumed = fleet + 1, model.assumed_rates[:, fleet]
        own = [model.totals.index(name) for name in names]
        catches = totals[:, own]
        given[: min(done, history), column] = assumed[:done]
        if not names:
            stock = model.stock
            first, last = stock.reference.bycatch_span(stock.last_year + 1)
            recent = assumed[max(first - stock.first_year, 0) : last - stock.first_year + 1]
            given[history:done, column] = recent.mean()
            continue
        estimated[:, column] = (catches > 0).any(axis=1)
        # A year whose catch is not yet known repeats the rate of the last year with a catch.
        awaited = taken[:, own].any(axis=1) | (rows >= history)
        latest = np.maximum.accumulate(np.where(estimated[:, column], rows, -1))
        late = np.isnan(catches).all(axis=1) & awaited & (rows < done) & (latest >= 0)
        copies[late, column] = latest[late] * shape[1] + column
    return estimated, copies, given
