"""Chooses the catches and the index of a surplus-production model, and lays them out by year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import mse
from mse import Array
from mse.assessment import ProductionData
from mse.population import Population, taken_in
from mse.reference import Conditions
from mse_estimators.landings import catch_series, directed_fleets, whole_landings

_LOWEST_INDEX = 1e-4  # as a share of the highest, since an index of 0 has no logarithm


def choose_index(given: str | None, offered: Mapping[str, mse.DataSeries]) -> str:
    """Return the `given` series, or else the one called index, or else the only survey total."""
    totals = [name for name, series in offered.items() if not series.axes]
    surveys = [name for name in totals if offered[name].survey]
    if given is None and ("index" in surveys or len(surveys) == 1):
        return "index" if "index" in surveys else surveys[0]
    if given is None or given not in totals:
        choices = ", ".join(surveys or totals) or "none"
        cause = f"name the series that follows the stock's biomass; the model has {choices}"
        raise mse.SettingError(["estimator", "index"], cause)
    return given


def fishery_totals(offered: Mapping[str, mse.DataSeries]) -> list[str]:
    """Return the series that could be catches: a fishery's totals in tonnes."""
    return [
        name
        for name, series in offered.items()
        if not series.survey and not series.axes and series.unit == "t"
    ]


def landings_of(population: Population) -> list[str]:
    """Return the series that go on, and add up to all the directed fleets' retained catch."""
    stock, year = population.stock, population.stock.last_year + 1
    names = catch_series(population, directed_fleets(population))
    going_on = [name for name in names if (stock.data[name].last_year or year) >= year]
    no_bycatch = np.zeros(len(population.fleets))
    conditions = Conditions(population, population.rates_in(population.values, year), no_bycatch)
    landings = whole_landings(conditions, going_on)
    if not landings:
        cause = "no series give all the retained catch in tonnes; name those to add up"
        raise mse.SettingError(["catch"], cause)
    return landings


@dataclass(frozen=True)
class Layout:
    """Turns one replicate's series into a value for each year from `first_year`."""

    catch: Sequence[str]
    index: str
    first_year: int
    years_late: int  # 1 if a year's index is of the biomass at that year's end, else 0
    index_cv: float | None  # None if the stock gives each year's
    population: Population | None  # of a structured stock

    def catches(self, data: mse.Data, year: int) -> tuple[Array, list[int]]:
        """Return the catch of each year before `year`, and the years in which it is a guess.

        A catch that is due but not reported is that year's TAC, or with none the year before's.
        """
        years = np.arange(self.first_year, year)
        catches = np.zeros(len(years))
        has_any, lacks_some = np.zeros(len(years), bool), np.zeros(len(years), bool)
        for name in self.catch:
            rows = data[name].years - self.first_year
            catches[rows] += data[name].values[0]
            has_any[rows] = True
            is_lacking = self._is_due(name, years)
            is_lacking[rows] = False
            lacks_some |= is_lacking
        guessed = []
        for row in np.flatnonzero(lacks_some | ~has_any).tolist():
            if self.first_year + row in data.tacs:
                catches[row] = data.tacs[self.first_year + row].item()
            elif lacks_some[row] and row > 0:
                catches[row] = max(catches[row], catches[row - 1])
                guessed.append(self.first_year + row)
        return catches, guessed

    def _is_due(self, name: str, years: Array) -> Array:
        """Whether a catch should be reported in each year. A real stock lists no closed years."""
        if self.population is None:
            return np.ones(len(years), bool)
        return taken_in(self.population, self.population.stock.data[name], years).copy()

    def by_year(self, data: mse.Data, year: int) -> ProductionData:
        """Return all that a fit at the start of `year` needs. An earlier index is left out."""
        index = data[self.index]
        rows = index.years + self.years_late - self.first_year
        year_count = year + 1 - self.first_year
        is_used = (rows >= 0) & (rows < year_count)
        values, rows = index.values[0, is_used], rows[is_used]
        log_index, variance = np.full((2, year_count), np.nan)
        if values.any():
            log_index[rows] = np.log(np.maximum(values, _LOWEST_INDEX * values.max()))
            variance[rows] = np.log1p(self._cvs(index.years[is_used]) ** 2)
        return ProductionData(self.catches(data, year)[0], log_index, variance)

    def _cvs(self, years: Array) -> Array:
        if self.index_cv is None and self.population:
            return self.population.stock.data[self.index].full_precision_in(years)
        return np.full(len(years), self.index_cv)
