"""The table of curves by size that the kernel reads, and its derivative by JAX."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.backend import fast_options, start_jax
from mse.assessment.model import AssessmentModel
from mse.common.arrays import Array, Backend
from mse.population.population import Population
from mse.population.sampling import Sampling
from mse.population.year import initial_numbers

# The keys of the stock on which a curve depends, and its function of (values, years, backend).
Recipe = tuple[tuple[str, ...], Callable[..., Any]]


class SampledCurves(NamedTuple):
    """The positions of the two curves whose product is a series' count of each animal."""

    gear: int
    measure: int


def _molt_probability(population: Population, values: Array, years: Array, xp: Backend) -> Any:
    return population.molt(values, years, xp).probability


def _molt_destination(population: Population, values: Array, years: Array, xp: Backend) -> Any:
    return population.molt(values, years, xp).destination


def _caught(
    population: Population, fleet: str, kind: str, values: Array, years: Array, xp: Backend
) -> Any:
    """Return a fleet's "total", "dead", "retained" or discarded catch at a capture rate of 1."""
    gear = population.gear(fleet, values, years, xp)
    if kind in ("total", "dead"):
        return gear.capture if kind == "total" else gear.death
    return gear.capture * (gear.retention if kind == "retained" else 1 - gear.retention)


def _counted(
    population: Population,
    maturity: str | None,
    weighed: bool,
    values: Array,
    years: Array,
    xp: Backend,
) -> Any:
    """Return what one animal adds to a series: its weight or 1, x its chance of that maturity."""
    factor = population.weight(values, years, xp) if weighed else np.ones((1, 1, 1, 1))
    if maturity is None:
        return factor
    mature = population.mature(values, years, xp)
    return factor * (mature if maturity == "mature" else 1 - mature)


def _natural(population: Population, season: int, values: Array, years: Array, xp: Backend) -> Any:
    """Return the part of the year's natural mortality rate that falls in a season."""
    if not population.stock.seasons[season].takes_time:
        return np.zeros((1, 1, 1, 1))
    return population.season_share(season, values, years, xp) * population.process(
        "natural_mortality", values, years, xp
    )


def _survival(population: Population, season: int, values: Array, years: Array, xp: Backend) -> Any:
    return xp.exp(-_natural(population, season, values, years, xp))


class CurveTable:
    """A table as (row, size): the curves, then the growth matrices, then the first numbers.

    Each curve is there once for each period in which its parameters stay the same, and is known by
    its position. No shape depends on the years of data, so JAX compiles once.
    """

    def __init__(self, model: AssessmentModel) -> None:
        self._model, self._recipes = model, dict[object, Recipe]()
        population, stock = model.population, model.stock
        molting = ("molt_probability", "maturity")
        self.molting = self._add("molting", molting, partial(_molt_probability, population))
        self.destination = self._add("to", molting, partial(_molt_destination, population))
        self.recruits = self._add("recruits", ("recruitment",), population.recruit_shares)
        # A season's natural mortality if it is fished, or else its survival.
        self.natural = [
            self._add(
                ("season", season),
                ("natural_mortality", f"seasons.{season + 1}"),
                partial(
                    _natural if season in population.fleet_seasons else _survival,
                    population,
                    season,
                ),
            )
            for season in range(len(stock.seasons))
        ]
        self.death = [self._fleet(name, "dead") for name in stock.fleets]
        self.capture = [self._fleet(name, "total") for name in stock.fleets]
        self.sampled = {name: self._sampled(series) for name, series in stock.data.items()}
        self._place_rows()
        jax = start_jax()
        flat = partial(self._flat, xp=jax.numpy)
        self._forward = jax.jit(flat, compiler_options=fast_options())

        def backward(stock_coordinates: Array, adjoint: Array) -> Any:
            _, pull_back = jax.vjp(flat, stock_coordinates)
            (gradient,) = pull_back(adjoint)
            return gradient

        self._backward = jax.jit(backward, compiler_options=fast_options())

    def _add(self, key: object, depends: tuple[str, ...], function: Callable[..., Any]) -> int:
        """Add a curve unless `key` has one, and return its position among the curves."""
        self._recipes.setdefault(key, (depends, function))
        return list(self._recipes).index(key)

    def _fleet(self, name: str, kind: str) -> int:
        """Add the curve of one kind of a fleet's catch, and return its position."""
        recipe = partial(_caught, self._model.population, name, kind)
        return self._add((name, kind), (f"fleets.{name}",), recipe)

    def _sampled(self, series: Sampling) -> SampledCurves:
        """Add the curves of a series' gear and of what it measures, and return their positions."""
        population, source = self._model.population, series.source
        if source in population.fleets:
            gear = self._fleet(source, series.catch)
        else:
            gear = self._add((source,), (f"surveys.{source}",), partial(population.survey, source))
        maturity = None if population.structure.terminal_molt else series.maturity
        weighed = series.cv is not None and series.measure == "biomass"
        counted = partial(_counted, population, maturity, weighed)
        measure = self._add((maturity, weighed), ("weight", "maturity"), counted)
        return SampledCurves(gear, measure)

    def _parts(self, values: Array, xp: Backend) -> list[Any]:
        """Return each curve, then the growth matrices, then the first year's numbers."""
        population = self._model.population
        curves = [
            function(values, population.change_years(*depends), xp)
            for depends, function in self._recipes.values()
        ]
        growth = population.molt(values, population.change_years("growth"), xp).growth
        first_rates = population.rates_in(values, self._model.stock.first_year, xp)
        return [*curves, growth, initial_numbers(population, values, first_rates, xp)]

    def _flat(self, stock_coordinates: Array, xp: Backend) -> Any:
        """Return the whole table, as (row, size), at these values of the estimated parameters."""
        population = self._model.population
        parts = self._parts(
            self._model.estimated.fill(population.values, stock_coordinates, xp), xp
        )
        sizes = population.structure.shape[-1]
        return xp.concatenate(
            [xp.broadcast_to(part, (*part.shape[:-1], sizes)).reshape(-1, sizes) for part in parts]
        )

    def _place_rows(self) -> None:
        """Set `rows`, `growth_rows` and `start_row`, which say where each part is in the table."""
        population = self._model.population
        sexes, stages, _ = population.structure.shape
        changes = np.array(sorted(population.parameters.change_years))
        self._changes = changes[changes >= self._model.stock.first_year]
        depends = [*(keys for keys, _ in self._recipes.values()), ("growth",)]
        first, places = 0, []
        for keys, part in zip(depends, self._parts(population.values, np), strict=False):
            rows = first + np.arange(part[..., 0].size).reshape(part.shape[:-1])
            period = np.searchsorted(population.change_years(*keys), self._changes, "right") - 1
            places.append(rows[np.minimum(period, len(rows) - 1)])
            first += rows.size
        shape = (len(self._changes), sexes, stages)
        by_curve = [np.broadcast_to(rows, shape).reshape(shape[0], -1) for rows in places[:-1]]
        self.rows = np.stack(by_curve, axis=1)  # (period, curve, sex and stage)
        self.growth_rows = np.broadcast_to(places[-1][:, :, 0], shape[:2]).copy()
        self.start_row = first

    def periods(self, years: int) -> Array:
        """Return the period of each of the stock's first `years` years."""
        calendar = self._model.stock.first_year + np.arange(years)
        return np.searchsorted(self._changes, calendar, "right") - 1

    def evaluate(self, stock_coordinates: Array) -> Array:
        """Return the table, as (row, size), at these values of the estimated parameters."""
        with start_jax().enable_x64(True):
            return np.asarray(self._forward(stock_coordinates))

    def pull_back(self, stock_coordinates: Array, adjoint: Array) -> Array:
        """Turn `adjoint`, a gradient by the table, into that by the estimated parameters."""
        with start_jax().enable_x64(True):
            return np.asarray(self._backward(stock_coordinates, adjoint))


@lru_cache(maxsize=16)
def curve_table(model: AssessmentModel) -> CurveTable:
    return CurveTable(model)
