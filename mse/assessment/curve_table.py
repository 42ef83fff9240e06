"""Every curve that the kernel reads, once for each period, with JAX for its derivative."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mse.arrays import Array, Backend
from mse.assessment.backend import fast_options, start_jax
from mse.assessment.model import AssessmentModel
from mse.population.population import Population
from mse.population.sampling import Sampling
from mse.population.year import initial_numbers

# The keys of the stock on which a curve depends, and its function of (values, years, backend).
Recipe = tuple[tuple[str, ...], Callable[..., Any]]


def _caught(population: Population, fleet: str, kind: str, *at: Any) -> Any:
    gear = population.gear(fleet, *at)
    if kind in ("total", "dead"):
        return gear.capture if kind == "total" else gear.death
    return gear.capture * (gear.retention if kind == "retained" else 1 - gear.retention)


def _counted(population: Population, maturity: str | None, weighed: bool, *at: Any) -> Any:
    factor = population.weight(*at) if weighed else np.ones((1, 1, 1, 1))
    if maturity is None:
        return factor
    mature = population.mature(*at)
    return factor * (mature if maturity == "mature" else 1 - mature)


def _natural(population: Population, season: int, *at: Any) -> Any:
    if not population.stock.seasons[season].takes_time:
        return np.zeros((1, 1, 1, 1))
    return population.season_share(season, *at) * population.process("natural_mortality", *at)


def _survival(population: Population, season: int, values: Array, years: Array, xp: Backend) -> Any:
    return xp.exp(-_natural(population, season, values, years, xp))


class CurveTable:
    """A flat vector of rows by size: the curves, then the growth matrices, then the first numbers.

    Curves are known by position. No shape depends on the years of data, so JAX compiles once.
    """

    def __init__(self, model: AssessmentModel) -> None:
        self._model, self._recipes = model, dict[object, Recipe]()
        population, stock = model.population, model.stock
        molting = ("molt_probability", "maturity")
        self.molting = self._add("molting", molting, lambda *at: population.molt(*at).probability)
        self.destination = self._add("to", molting, lambda *at: population.molt(*at).destination)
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
        self._backward = jax.jit(
            lambda own, adjoint: jax.vjp(flat, own)[1](adjoint)[0], compiler_options=fast_options()
        )

    def _add(self, key: object, depends: tuple[str, ...], function: Callable[..., Any]) -> int:
        self._recipes.setdefault(key, (depends, function))
        return list(self._recipes).index(key)

    def _fleet(self, name: str, kind: str) -> int:
        recipe = partial(_caught, self._model.population, name, kind)
        return self._add((name, kind), (f"fleets.{name}",), recipe)

    def _sampled(self, series: Sampling) -> tuple[int, int]:
        """The two curves whose product is a series' count of each animal: its gear and measure."""
        population, source = self._model.population, series.source
        if source in population.fleets:
            gear = self._fleet(source, series.catch)
        else:
            gear = self._add((source,), (f"surveys.{source}",), partial(population.survey, source))
        maturity = None if population.structure.terminal_molt else series.maturity
        measure = (maturity, series.cv is not None and series.measure == "biomass")
        return gear, self._add(
            measure, ("weight", "maturity"), partial(_counted, population, *measure)
        )

    def _parts(self, values: Array, xp: Backend) -> list[Any]:
        population = self._model.population
        curves = [
            function(values, population.change_years(*depends), xp)
            for depends, function in self._recipes.values()
        ]
        growth = population.molt(values, population.change_years("growth"), xp).growth
        first_rates = population.rates_in(values, self._model.stock.first_year, xp)
        return [*curves, growth, initial_numbers(population, values, first_rates, xp)]

    def _flat(self, own: Array, xp: Backend) -> Any:
        population = self._model.population
        parts = self._parts(self._model.estimated.fill(population.values, own, xp), xp)
        sizes = population.structure.shape[-1]
        return xp.concatenate(
            [xp.broadcast_to(part, (*part.shape[:-1], sizes)).reshape(-1, sizes) for part in parts]
        )

    def _place_rows(self) -> None:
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
        calendar = self._model.stock.first_year + np.arange(years)
        return np.searchsorted(self._changes, calendar, "right") - 1

    def evaluate(self, own: Array) -> Array:
        with start_jax().enable_x64(True):
            return np.asarray(self._forward(own))

    def pull_back(self, own: Array, adjoint: Array) -> Array:
        """From the gradient by the table to the gradient by the parameters."""
        with start_jax().enable_x64(True):
            return np.asarray(self._backward(own, adjoint))


@lru_cache(maxsize=16)
def curve_table(model: AssessmentModel) -> CurveTable:
    return CurveTable(model)
