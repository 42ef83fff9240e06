"""One year's arithmetic, written once for NumPy and JAX arrays alike.

Numbers are (..., sex, stage, size); leading axes may be replicates or years.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array, Backend
from mse.population.description import Season
from mse.population.population import Population
from mse.population.rates import Molt, Rates

_TINY_RATE = 1e-12  # keeps 0 / 0 out of cells that nothing kills


class Mortality(NamedTuple):
    """One season's. A fleet captures numbers x exposure x its rate x its gear's capture."""

    survival: Array | None
    exposure: Array | None


class YearPath(NamedTuple):
    moments: Sequence[Array]  # numbers at the start of each season, then of the next year
    mortality: Sequence[Mortality]


def per_cell(values: Array) -> Array:
    """Give a value for each replicate or year the three axes of the cells."""
    return values[..., None, None, None]


def season_mortality(
    natural: Array | None, deaths: Array | None, captures: Array | None, xp: Backend
) -> Mortality:
    """From the season's natural mortality, and its summed rates of deaths and captures."""
    if deaths is None:
        return Mortality(None if natural is None else xp.exp(-natural), None)
    # Z = share M + F_dead. A pulse on captures depletes by Z2 = share M + F_captured instead.
    total, depletion = deaths, deaths if captures is None else captures
    if natural is not None:
        total = deaths + natural
        depletion = total if captures is None else captures + natural
    depletion = depletion + _TINY_RATE
    exposure = -xp.expm1(-depletion) / depletion
    return Mortality(1 - total * exposure, exposure)


def mortality_of(
    population: Population, rates: Rates, capture_rates: Array, xp: Backend = np
) -> list[Mortality]:
    """Every season's mortality, at capture rates given as (..., fleet)."""
    seasons = []
    for index, season in enumerate(population.stock.seasons):
        fishing = [
            (per_cell(capture_rates[..., fleet]), rates.gears[fleet])
            for fleet, its_season in enumerate(population.fleet_seasons)
            if its_season == index
        ]
        deaths: Any = sum(rate * gear.death for rate, gear in fishing) if fishing else None
        captures: Any = None
        if season.fishing == "pulse_on_captures":
            captures = sum(rate * gear.capture for rate, gear in fishing)
        seasons.append(season_mortality(rates.natural_by_season[index], deaths, captures, xp))
    return seasons


def molt(population: Population, numbers: Array, rates: Molt) -> Any:
    """Molters grow and take a new shell; the others stay in their class, and their shells age."""
    molting = numbers * rates.probability
    # One small product for each replicate, so that rounding cannot depend on the block's size.
    grown = molting.sum(axis=-2, keepdims=True) @ rates.growth
    return population.shell_ageing @ (numbers - molting) + grown * rates.destination


def end_season(
    population: Population,
    season: Season,
    numbers: Array,
    survival: Array | None,
    molting: Molt,
    recruits: Array | None,
) -> Array:
    """Mortality, then growth, then recruitment. `recruits` is by cell."""
    if survival is not None:
        numbers = numbers * survival
    if season.growth:
        numbers = molt(population, numbers, molting)
    if season.recruitment and recruits is not None:
        numbers = numbers + recruits
    return numbers


def run_year(
    population: Population,
    rates: Rates,
    numbers: Array,
    mortality: Sequence[Mortality],
    recruitment: Array | None,
) -> YearPath:
    recruits = None if recruitment is None else per_cell(recruitment) * rates.recruit_shares
    moments = [numbers]
    for season, (survival, _) in zip(population.stock.seasons, mortality, strict=True):
        numbers = end_season(population, season, numbers, survival, rates.molt, recruits)
        moments.append(numbers)
    return YearPath(moments, mortality)


def exposed(population: Population, path: YearPath, fleet: int) -> Any:
    """The numbers that a fleet would capture at a rate of 1, if it selected them fully."""
    season = population.fleet_seasons[fleet]
    return path.moments[season] * path.mortality[season].exposure


def molt_matrix(population: Population, rates: Rates) -> Any:
    """The molt as a matrix over stages and sizes: (sex, to, from)."""
    sexes, stages, sizes = population.structure.shape
    single_animals = np.eye(stages * sizes).reshape(-1, 1, stages, sizes).repeat(sexes, axis=1)
    after = molt(population, single_animals, rates.molt)
    return after.reshape(stages * sizes, sexes, -1).transpose(1, 2, 0)


def equilibrium(
    population: Population,
    rates: Rates,
    mortality: Sequence[Mortality],
    molting: Array,
    xp: Backend = np,
    sexes: slice = slice(None),
) -> Any:
    """Numbers at the start of the year under a steady recruitment of 1, from `molt_matrix`.

    The year is linear, N' = A N + r, so N = (I - A)^-1 r, for each sex apart. Only the
    `sexes` asked for are solved; the result has that many.
    """
    shape = population.structure.shape
    around_molt, grown = [np.ones(shape), np.ones(shape)], False
    for season, (survival, _) in zip(population.stock.seasons, mortality, strict=True):
        if survival is not None:
            around_molt[grown] = around_molt[grown] * survival
        grown = grown or season.growth
    before, after = (survival.reshape(shape[0], -1)[sexes] for survival in around_molt)
    year = after[:, :, None] * molting[sexes] * before[:, None, :]
    recruits = run_year(population, rates, np.zeros(shape), mortality, np.array(1.0)).moments[-1]
    solve = xp.linalg.solve
    if xp is not np and shape[1] == 1 and not population.most_down:
        from jax.scipy.linalg import solve_triangular  # JAX's general solver is slow to pivot

        solve = partial(solve_triangular, lower=True)
    steady = solve(np.eye(year.shape[-1]) - year, recruits.reshape(shape[0], -1, 1)[sexes])
    return xp.maximum(steady.reshape(-1, *shape[1:]), 0)


def initial_numbers(population: Population, values: Array, rates: Rates, xp: Backend = np) -> Any:
    """The given numbers, plus the equilibrium of `initial_recruitment` at the initial rates."""
    stock, structure = population.stock, population.structure
    year = np.array([stock.first_year])
    # Numbers given for a group start in its first stage: new shell.
    new_shell = structure.cells(shell="new") * np.ones(structure.shape)
    numbers = population.process("initial_numbers", values, year, xp)[0] * new_shell
    if stock.initial_old_shells:
        old = population.process("initial_old_shells", values, year, xp)[0]
        numbers = numbers + old * structure.cells(shell="old")
    if any(stock.initial_recruitment.values):
        fishing = [
            population.process(f"fleets.{name}.initial_rate", values, year, xp).ravel()
            for name in population.fleets
        ]
        mortality = mortality_of(population, rates, xp.concatenate(fishing), xp)
        recruitment = population.process("initial_recruitment", values, year, xp)[0]
        numbers = numbers + recruitment * equilibrium(
            population, rates, mortality, molt_matrix(population, rates), xp
        )
    return numbers


def replay(
    population: Population, values: Array, capture_rates: Array, recruitment: Array
) -> tuple[Rates, YearPath]:
    """Run from the first year. Each moment of the path has years as its leading axis."""
    years = population.stock.first_year + np.arange(len(recruitment))
    rates = population.rates(values, years)
    starts = [initial_numbers(population, values, rates.of_year(0))]
    for index in range(len(years) - 1):
        own = rates.of_year(index)
        mortality = mortality_of(population, own, capture_rates[index])
        starts.append(
            run_year(population, own, starts[-1], mortality, recruitment[index]).moments[-1]
        )
    mortality = mortality_of(population, rates, capture_rates)
    return rates, run_year(population, rates, np.stack(starts), mortality, recruitment)
