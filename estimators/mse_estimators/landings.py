"""A year's directed fishing, as the survey estimator can know it from catch reports and TACs."""

from collections.abc import Callable

import numpy as np

import mse
from mse import Array
from mse.population import (
    Population,
    YearPath,
    exposed_in,
    fishing_of,
    mortality_of,
    predict,
    run_year,
    taken_in,
    total,
)
from mse.reference import Conditions, Harvest

_ROUNDS = 40  # of correcting capture rates for the catch that they give
_FIRST_RATE = 0.1
_LANDED_TONNES = ("retained", "biomass")


def in_year(data: mse.Data, name: str, year: int) -> Array | None:
    """Return a series' values in one year, by replicate, or None if it has none then."""
    found = np.flatnonzero(data[name].years == year)
    return data[name].values[:, found[0]] if found.size else None


def catch_series(population: Population, fleets: list[str]) -> list[str]:
    """Return the names of these fleets' catch series, without their size compositions."""
    data = population.stock.data
    return [name for name, series in data.items() if series.cv and series.source in fleets]


def directed_fleets(population: Population) -> list[str]:
    return [name for name, fleet in population.stock.fleets.items() if fleet.directed]


def whole_landings(conditions: Conditions, names: list[str]) -> list[str]:
    """Return those of these series that add up to all the retained catch, or [] if none do."""
    population = conditions.population
    structure, data = population.structure, population.stock.data
    chosen = []
    for fleet in directed_fleets(population):
        fishing = fishing_of(population, conditions.rates, population.fleets.index(fleet))
        kept = sum(one.kept for one in fishing) * np.ones(structure.shape) > 0
        uncounted = kept
        # Where maturity is no stage, a series of mature animals covers no whole cell.
        landings = {
            name: data[name]
            for name in names
            if (data[name].source, data[name].catch, data[name].measure) == (fleet, *_LANDED_TONNES)
            and (structure.terminal_molt or not data[name].maturity)
            and not data[name].ages
        }
        # By series: the cells whose retained catch it counts.
        counts = {
            name: kept & (structure.cells(series.sex, series.maturity, series.shell) > 0)
            for name, series in landings.items()
        }
        # The widest comes first, so that a total and its parts are not both counted.
        for name in sorted(counts, key=lambda name: -counts[name].sum()):
            if not (counts[name] & ~uncounted).any():
                chosen.append(name)
                uncounted = uncounted & ~counts[name]
        if uncounted.any():
            return []
    return chosen


class FishedYear:
    """One year from given numbers. Only the directed fleets' catch is taken from them."""

    def __init__(self, conditions: Conditions, numbers: Array, data: mse.Data, year: int) -> None:
        self._conditions, self._numbers, self._data, self._year = conditions, numbers, data, year
        self._population = conditions.population
        self._fleets = directed_fleets(self._population)
        self._zeros = np.zeros(data.replicates)

    def path(self, earlier: Callable[[int], "FishedYear"]) -> YearPath:
        """Return the numbers through the year, fished to its landings, else TAC, else any report.

        `earlier` gives another year, whose rate a late catch with no TAC repeats.
        """
        reports = self._reports(catch_series(self._population, self._fleets), self._year)
        landings = [reports[name] for name in whole_landings(self._conditions, list(reports))]
        tac = None if landings else self._data.tacs.get(self._year)
        landed = np.sum(landings, axis=0) if landings else None
        if tac is not None and self._data.tac_counts == "retained":
            landed = tac
        if landed is not None and len(self._fleets) == 1:
            harvest = Harvest(self._conditions, self._numbers, self._zeros)
            f = harvest.effort(mse.Advice(tac=landed)).f
            return self._conditions.year(self._numbers, f, self._zeros)
        if tac is not None:
            return self._path_at(self._rates_for_tac(tac))
        return self._path_at(self._reported_rates(earlier))

    def _path_at(self, capture_rates: Array) -> YearPath:
        """Run the year, with no recruits, at capture rates given as (replicate, fleet)."""
        population, rates = self._population, self._conditions.rates
        mortality = mortality_of(population, rates, capture_rates)
        return run_year(population, rates, self._numbers, mortality, self._zeros)

    def _reports(self, names: list[str], year: int) -> dict[str, Array]:
        """Return the values, by name, of those of these series that have one in `year`."""
        values = {name: in_year(self._data, name, year) for name in names}
        return {name: value for name, value in values.items() if value is not None}

    def _latest_year(self, fleet: str) -> int | None:
        """Return the last year, up to this one, for which the fleet has reported, if any."""
        names = catch_series(self._population, [fleet])
        years = [year for name in names for year in self._data[name].years.tolist()]
        return max((year for year in years if year <= self._year), default=None)

    def _latest_reports(self, fleet: str) -> dict[str, Array]:
        last = self._latest_year(fleet)
        return {} if last is None else self._reports(catch_series(self._population, [fleet]), last)

    def _latest_open_reports(self, fleet: str) -> dict[str, Array]:
        """Each series' last value above 0, for each replicate."""
        reports = {}
        for name in self._latest_reports(fleet):
            series = self._data[name]
            backwards = series.values[:, series.years <= self._year][:, ::-1]
            reports[name] = backwards[np.arange(len(backwards)), (backwards > 0).argmax(axis=1)]
        return reports

    def _is_due(self, fleet: str) -> bool:
        """Whether its catch of this year is reported, now or later."""
        population, year = self._population, np.array([self._year])
        names = catch_series(population, [fleet])
        taken = (taken_in(population, population.stock.data[name], year)[0] for name in names)
        return self._year > population.stock.last_year or any(taken)

    def _reported_rates(self, earlier: Callable[[int], "FishedYear"]) -> Array:
        """Return the capture rates, as (replicate, fleet), that give the year's reported catches.

        A late catch repeats the last reported rate. With none on record, the assumed rate holds.
        """
        due = [fleet for fleet in self._fleets if self._is_due(fleet)]
        rates = self._rates_giving({fleet: self._latest_reports(fleet) for fleet in due})
        for fleet in due:
            last = self._latest_year(fleet)
            if last is not None and last < self._year:
                rates_then = earlier(last)._rates_giving({fleet: self._latest_reports(fleet)})
                position = self._population.fleets.index(fleet)
                rates[:, position] = rates_then[:, position]
        return rates

    def _rates_giving(self, reports: dict[str, dict[str, Array]]) -> Array:
        """Find by iteration the capture rates, as (replicate, fleet), that give these catches.

        `reports` is by fleet and series. A directed fleet with none has its assumed rate.
        """
        population, stock = self._population, self._population.stock
        rates = np.zeros((self._data.replicates, len(stock.fleets)))
        for fleet in self._fleets:
            assumed = stock.fleets[fleet].capture_rate.in_year(self._year, 0.0)
            rates[:, population.fleets.index(fleet)] = (
                _FIRST_RATE if reports.get(fleet) else assumed
            )
        reported = [fleet for fleet in reports if reports[fleet]]
        for _ in range(_ROUNDS if reported else 0):
            path = self._path_at(rates)
            for fleet in reported:
                share = self._reported_over_expected(reports[fleet], path, rates)
                rates[:, population.fleets.index(fleet)] *= share
            rates = np.minimum(rates, stock.max_f)
        return rates

    def _reported_over_expected(
        self, reports: dict[str, Array], path: YearPath, rates: Array
    ) -> Array:
        """Return one fleet's reported catch over that expected at `rates`, by replicate.

        Only series in tonnes count if it has any, and of those only landings if it has any.
        """
        population, data = self._population, self._population.stock.data
        in_tonnes = [name for name in reports if data[name].measure == "biomass"] or list(reports)
        names = [name for name in in_tonnes if data[name].catch == "retained"] or in_tonnes
        expected = [
            predict(population, data[name], self._conditions.rates, path, rates) for name in names
        ]
        return mse.ratio(np.sum([reports[name] for name in names], 0), np.sum(expected, 0))

    def _rates_for_tac(self, tac: Array) -> Array:
        """Find by iteration the capture rates, as (replicate, fleet), that catch the TAC.

        The fleets' rates keep the ratios that give the catches they had when they last fished.
        """
        population = self._population
        rates = self._rates_giving({name: self._latest_open_reports(name) for name in self._fleets})
        rates[~rates.any(axis=1)] = _FIRST_RATE * population.directed
        shares = rates / rates.sum(axis=1, keepdims=True)
        counts_dead_catch, f = self._data.tac_counts == "total", self._zeros + _FIRST_RATE
        for _ in range(_ROUNDS):
            path = self._path_at(f[:, None] * shares)
            catch_per_f = sum(
                shares[:, position]
                * self._catch_at_unit_rate(path, position, dead=counts_dead_catch)
                for position in np.flatnonzero(population.directed).tolist()
            )
            left = np.maximum(tac - self._dead_bycatch(path), 0) if counts_dead_catch else tac
            f = np.minimum(mse.ratio(left, catch_per_f), population.stock.max_f)
        return np.asarray(f[:, None] * shares)

    def _catch_at_unit_rate(self, path: YearPath, fleet: int, *, dead: bool) -> Array:
        """Return the tonnes that a fleet kills (if `dead`) or retains, per unit of capture rate."""
        by_season = [
            total(exposed_in(path, one.season), one.dead_tonnes if dead else one.kept_tonnes)
            for one in fishing_of(self._population, self._conditions.rates, fleet)
        ]
        return np.asarray(sum(by_season))

    def _dead_bycatch(self, path: YearPath) -> Array:
        """Return the tonnes that bycatch fleets kill, by replicate.

        Each repeats its latest reported catch or, with no report, its assumed rate.
        """
        population, stock = self._population, self._population.stock
        first, last = stock.reference.bycatch_span(stock.last_year + 1)
        usual_years = slice(max(first - stock.first_year, 0), last - stock.first_year + 1)
        dead = self._zeros
        for position, (name, fleet) in enumerate(stock.fleets.items()):
            if fleet.directed:
                continue
            reports = self._latest_reports(name)
            if reports:
                rate = self._reported_over_expected(reports, path, np.ones(len(stock.fleets)))
            elif fleet.future_rate is not None:
                rate = np.array(fleet.future_rate)
            else:
                rate = population.history_series(fleet.capture_rate)[usual_years].mean()
            dead = dead + rate * self._catch_at_unit_rate(path, position, dead=True)
        return dead
