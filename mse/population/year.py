"""One year's arithmetic, written once. It runs on NumPy's arrays, and is recorded for a fit.

Numbers are (..., sex, stage, size); leading axes may be replicates or years.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, Backend
from mse.population.fishing import fishing_of
from mse.population.population import Population
from mse.population.rates import Molt, Rates
from mse.population.stock_tables import Season
from mse.population.yearly import factors_of, with_factors

_TINY_RATE = 1e-12  # keeps 0 / 0 out of cells that nothing kills
_NEARLY_NONE = 1e-15  # rounding may leave the survival of a very high rate just below 0
_MOST_TAKEN = 0.99  # of any cell, in Pope's season


class Mortality(NamedTuple):
    """What one season's natural mortality and fishing do to each cell.

    A fleet captures numbers x exposure x its capture rate x its gear's capture.
    """

    survival: Array | None  # the share that lives through it; None if nothing can die
    exposure: Array | None  # mean numbers in it over those at its start; None if no fleet fishes


class YearPath(NamedTuple):
    """The course of a year, season by season.

    `moments` are the numbers at the start of each season, and last those at the start of the next
    year. If spawning is part-way through a season, the numbers then come just before the last.
    """

    moments: Sequence[Array]
    mortality: Sequence[Mortality]  # by season


def per_cell(values: Array) -> Array:
    """Add three axes to a value by replicate or year, so that it broadcasts over the cells."""
    return values[..., None, None, None]


def season_mortality(
    natural: Array | None, deaths: Array | None, captures: Array | None, xp: Backend
) -> Mortality:
    """A season's survival and exposure by cell, from its instantaneous rates (Baranov's equation).

    `natural` is the season's part of M, and `deaths` the rate at which all its fleets kill; either
    may be None. `captures`, the rate at which they capture, is given only for a pulse on captures.
    """
    if deaths is None:
        survival = None if natural is None else xp.exp(-natural)
        return Mortality(survival, exposure=None)
    # Z = M + F_dead. Animals are used up at that rate, or in a pulse on captures at M + F_captured.
    total = deaths if natural is None else deaths + natural
    depletion = total
    if captures is not None:
        depletion = captures if natural is None else captures + natural
    depletion = depletion + _TINY_RATE
    # exposure = (1 - exp(-depletion)) / depletion, and survival = 1 - Z exposure
    exposure = -xp.expm1(-depletion) / depletion
    return Mortality(survival=1 - total * exposure, exposure=exposure)


def pope_mortality(natural: Array | None, deaths: Array, xp: Backend) -> Mortality:
    """A season whose catch is all taken at its middle. `deaths` is the share that is then killed.

    exposure = exp(-M / 2), and survival = exp(-M) (1 - deaths). Where the fleets together would
    kill over 99% of a cell, each gets its part of that 99%.
    """
    to_middle: Any = 1.0 if natural is None else xp.exp(-natural / 2)
    achieved = _MOST_TAKEN / xp.maximum(deaths, _MOST_TAKEN)
    survival = to_middle**2 * (1 - achieved * deaths)
    return Mortality(survival, exposure=to_middle * achieved)


def mortality_of(
    population: Population, rates: Rates, capture_rates: Array, xp: Backend = np
) -> list[Mortality]:
    """Every season's mortality, at capture rates given as (..., fleet)."""
    all_fishing = fishing_of(population, rates)
    seasons = []
    for index, season in enumerate(population.stock.seasons):
        fishing = [
            (per_cell(capture_rates[..., one.fleet]), one.gear)
            for one in all_fishing
            if one.season == index
        ]
        natural = rates.natural_by_season[index]
        deaths: Any = sum(rate * gear.death for rate, gear in fishing) if fishing else None
        captures: Any = None
        if season.fishing == "pulse_on_captures":
            captures = sum(rate * gear.capture for rate, gear in fishing)
        if season.fishing == "pope" and fishing:
            seasons.append(pope_mortality(natural, deaths, xp))
        else:
            seasons.append(season_mortality(natural, deaths, captures, xp))
    return seasons


def molt(population: Population, numbers: Array, rates: Molt) -> Any:
    """The numbers after a molt. Molters grow and take a new shell; the others' shells age."""
    molting = numbers * rates.probability
    # One small product for each replicate, so that rounding cannot depend on the block's size.
    grown = molting.sum(axis=-2, keepdims=True) @ rates.growth
    not_molting = population.shell_ageing @ (numbers - molting)
    return not_molting + grown * rates.destination


def end_season(
    population: Population,
    season: Season,
    numbers: Array,
    survival: Array | None,
    molting: Molt,
    recruits: Array | None,
) -> Array:
    """The numbers at the end of a season: after mortality, then any growth, then any recruitment.

    `survival` and `recruits` are by cell, and None means no deaths or no recruits.
    """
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
    xp: Backend = np,
) -> YearPath:
    """Take the numbers at the start of a year through its seasons, each with its `mortality`.

    `recruitment` is the year's total in millions, by replicate or year, or None for no recruits.
    """
    recruits = None if recruitment is None else per_cell(recruitment) * rates.recruit_shares
    moments = []
    for season, (survival, _) in zip(population.stock.seasons, mortality, strict=True):
        moments.append(numbers)
        numbers = end_season(population, season, numbers, survival, rates.molt, recruits)
    if rates.before_spawning:
        mating = population.stock.mating
        moments.append(moments[mating] * _until_spawning(rates, mating, mortality[mating], xp))
    if rates.process_error is not None:
        numbers = numbers * rates.process_error
    return YearPath([*moments, numbers], mortality)


def total_mortality(survival: Any, xp: Backend) -> Any:
    """Z = -ln(survival)"""
    return -xp.log(xp.maximum(survival, _NEARLY_NONE))


def _until_spawning(rates: Rates, season: int, mortality: Mortality, xp: Backend) -> Any:
    """The share that lives from the start of the mating season to spawning: exp(-pm M - pf F)."""
    assert rates.before_spawning is not None
    if mortality.survival is None:
        return 1.0
    share_of_natural, share_of_fishing = rates.before_spawning
    natural: Any = rates.natural_by_season[season]
    natural = 0.0 if natural is None else natural
    fishing = total_mortality(mortality.survival, xp) - natural
    return xp.exp(-share_of_natural * natural - share_of_fishing * fishing)


def exposed_in(path: YearPath, season: int) -> Any:
    """The numbers that a fleet would capture in a season at a rate of 1, if it selected all."""
    return path.moments[season] * path.mortality[season].exposure


def exposed(population: Population, path: YearPath, fleet: int) -> Any:
    """The same, in the season of a fleet that has only one."""
    seasons = population.seasons_of_fleet[fleet]
    if len(seasons) > 1:
        raise ValueError("this fleet fishes in several seasons; use fishing_of and exposed_in")
    return exposed_in(path, seasons[0])


def molt_matrix(population: Population, rates: Rates) -> Any:
    """The molt as a matrix for each sex, (..., sex, to, from), over its stages and sizes in a row.

    It is found by molting a single animal from each stage and size.
    """
    sex_count, stage_count, size_count = population.structure.shape
    cell_count = stage_count * size_count
    leading_axes = [1] * (rates.molt.growth.ndim - 3)
    single_animals = np.eye(cell_count).reshape(-1, *leading_axes, 1, stage_count, size_count)
    after = molt(population, single_animals.repeat(sex_count, axis=-3), rates.molt)
    return _by_sex(after).transpose(*range(1, after.ndim - 1), 0)


def _by_sex(numbers: Any) -> Any:
    """Put each sex's stages and sizes in one row."""
    return numbers.reshape(*numbers.shape[:-2], -1)


def equilibrium(
    population: Population,
    rates: Rates,
    mortality: Sequence[Mortality],
    molting: Array,
    xp: Backend = np,
    sexes: slice = slice(None),
) -> Any:
    """The numbers at the start of the year, (..., sex, stage, size), under steady recruitment of 1.

    The year is linear, N' = A N + r, so N = (I - A)^-1 r, for each sex apart. `molting` comes from
    `molt_matrix`. Only the `sexes` asked for are solved, and the result has that many.
    """
    shape = population.structure.shape
    _, stage_count, size_count = shape
    # A = survival after the molt x the molt x survival before it. The molt ends its season.
    seasons_before = population.stock.season_with("growth") + 1
    before = _by_sex(_survival_through(mortality[:seasons_before], shape))
    after = _by_sex(_survival_through(mortality[seasons_before:], shape))
    molting = molting[..., sexes, :, :]
    transition = after[..., sexes, :, None] * molting * before[..., sexes, None, :]
    # r is what a year leaves of one recruit to an empty stock.
    steady_rates = rates._replace(process_error=None)  # which is one year's chance
    path = run_year(population, steady_rates, np.zeros(shape), mortality, np.array(1.0), xp)
    recruits = path.moments[-1]
    identity = np.eye(stage_count * size_count)
    steady = xp.linalg.solve(identity - transition, _by_sex(recruits)[..., sexes, :, None])
    return xp.maximum(steady.reshape(*steady.shape[:-2], stage_count, size_count), 0)


def steady_at_mating(
    population: Population,
    rates: Rates,
    capture_rates: Array,
    molting: Array,
    sex: str | None,
    xp: Backend = np,
) -> Any:
    """The numbers at mating, (sex, stage, size), at equilibrium under a steady recruitment of 1.

    `molting` comes from `molt_matrix`. Solving is the costly part, so if only one `sex` is asked
    for, the other's numbers are not worked out and mean nothing.
    """
    sexes = slice(None)
    if sex is not None:
        position = population.structure.sexes.index(sex)
        sexes = slice(position, position + 1)
    mortality = mortality_of(population, rates, capture_rates, xp)
    solved = equilibrium(population, rates, mortality, molting, xp, sexes)
    steady = np.zeros((*solved.shape[:-3], *population.structure.shape), solved.dtype)
    steady[..., sexes, :, :] = solved
    path = run_year(population, rates, steady, mortality, np.array(1.0), xp)
    return path.moments[population.mating]


def _survival_through(seasons: Sequence[Mortality], shape: tuple[int, int, int]) -> Array:
    """The share of each cell that lives through all of these seasons."""
    survival = np.ones(shape)
    for season in seasons:
        if season.survival is not None:
            survival = survival * season.survival
    return survival


def initial_numbers(
    population: Population, values: Array, rates: Rates, xp: Backend = np, *, is_fished: bool = True
) -> Any:
    """The numbers at the start of the first year, (sex, stage, size), from that year's `rates`.

    They are the numbers that the stock gives, plus the equilibrium of its `initial_recruitment`
    when each fleet fishes at its `initial_rate`, or unless `is_fished` at none.
    """
    stock, structure = population.stock, population.structure

    def in_first_year(path: str) -> Any:
        return population.process(path, values, np.array([stock.first_year]), xp)

    # Numbers given for a group start in its first stage: new shell.
    new_shell = structure.cells(shell="new") * np.ones(structure.shape)
    numbers = in_first_year("initial_numbers")[0] * new_shell
    if stock.initial_old_shells:
        numbers = numbers + in_first_year("initial_old_shells")[0] * structure.cells(shell="old")
    if stock.initial_total:
        numbers = numbers * (in_first_year("initial_total")[0] / numbers.sum())
    if any(stock.initial_recruitment.values):
        capture_rates = [
            in_first_year(f"fleets.{name}.initial_rate").ravel() for name in population.fleets
        ]
        mortality = mortality_of(
            population, rates, xp.concatenate(capture_rates) * float(is_fished), xp
        )
        recruitment = in_first_year("initial_recruitment")[0]
        per_recruit = equilibrium(population, rates, mortality, molt_matrix(population, rates), xp)
        numbers = numbers + recruitment * per_recruit
    return numbers


def replay(
    population: Population,
    values: Array,
    capture_rates: Array,
    recruitment: Array,
    factors: Array | None = None,
) -> tuple[Rates, YearPath]:
    """Run the stock from its first year, with capture rates (year, fleet) and recruits by year.

    `factors` are those of `yearly.py`, as (year, factor); by default the stock's own. Returns the
    rates and the path of all those years, each with years as the leading axis.
    """
    years = population.stock.first_year + np.arange(len(recruitment))
    rates = population.rates(values, years)
    starting_numbers = [initial_numbers(population, values, rates.of_year(0))]
    if factors is None:
        factors = factors_of(population.stock, len(years))
    rates = with_factors(population.stock, rates, factors)
    for index in range(len(years) - 1):
        year_rates = rates.of_year(index)
        mortality = mortality_of(population, year_rates, capture_rates[index])
        path = run_year(population, year_rates, starting_numbers[-1], mortality, recruitment[index])
        starting_numbers.append(path.moments[-1])
    # With every year's start known, the seasons of all years are run at once.
    mortality = mortality_of(population, rates, capture_rates)
    return rates, run_year(population, rates, np.stack(starting_numbers), mortality, recruitment)
