"""Replays a GMACS run with our arithmetic, to check its numbers, biomass and reference points."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.printed import Printed
from mse.importers.gmacs.reported import unusable
from mse.importers.gmacs.sources import Sources
from mse.importers.gmacs.stock_parts import Units
from mse.importers.gmacs.tokens import FormatError
from mse.population import Population
from mse.population.year import end_season, mortality_of
from mse.reference import Trajectory

SSB_LIMIT, REFERENCE_LIMIT = 1e-4, 1e-3  # relative
_CLEARLY_WORSE = 1.5  # an error above this many times the least is more than rounding


class Unprinted(NamedTuple):
    """What GMACS uses but does not print, as the replay finds it."""

    growth: Array  # (year, sex, from, to)
    recruit_sizes: list[Array]  # by sex: the share of recruits in each class


class LargestErrors(NamedTuple):
    """How far the replay is, at worst, from what GMACS printed."""

    numbers: float  # in one class, as a share of its sex's numbers
    ssb: float  # relative


class Replay:
    """Steps a stock (`population`) through the years of the run that it was imported from."""

    def __init__(self, run: Printed, units: Units, population: Population) -> None:
        self._run = run
        self._units = units
        self._population = population
        # The history, rebuilt from the first year's numbers alone as the operating model does.
        self.trajectory = Trajectory.of_stock(population)
        self._recruitment = self.trajectory.recruitment
        self._rates = [self.trajectory.rates_in(year) for year in run.data.years]
        self._mortality = [
            mortality_of(population, rates, capture_rates)
            for rates, capture_rates in zip(self._rates, self.trajectory.capture_rates, strict=True)
        ]
        self._printed_millions = run.numbers * units.to_millions

    def _advance(
        self,
        numbers: Array,
        steps: range,
        growth: Array | None = None,
        recruit_sizes: Array | None = None,
    ) -> Array:
        """Return millions by (..., sex, stage, size) after some seasons' deaths, molt and recruits.

        `steps` counts seasons from the start of the first year. A `growth` matrix, or recruits'
        shares by size, replace the stock's where they are given.
        """
        seasons = self._population.stock.seasons
        for step in steps:
            year, season = divmod(step, len(seasons))
            molt = self._rates[year].molt
            if growth is not None:
                molt = molt._replace(growth=growth)
            recruit_shares = self._rates[year].recruit_shares
            if recruit_sizes is not None:
                recruit_shares = recruit_shares.sum(axis=-1, keepdims=True) * recruit_sizes
            survival = self._mortality[year][season].survival
            recruits = self._recruitment[year] * recruit_shares
            numbers = end_season(
                self._population, seasons[season], numbers, survival, molt, recruits
            )
        return numbers

    def errors(self, growth: Array | None = None, recruit_sizes: Array | None = None) -> Array:
        """Step each year's printed numbers on by a year, and compare them with the next year's.

        It returns, by (year, sex), the largest gap in any class as a share of that sex's numbers.
        A `growth` matrix, or recruits' shares by size, replace the stock's where they are given.
        """
        data = self._run.data
        replayed = []
        for year, numbers in enumerate(self._printed_millions[:-1]):
            first_step = year * data.seasons + data.numbers_season
            one_year = range(first_step, first_step + data.seasons)
            replayed.append(self._advance(numbers, one_year, growth, recruit_sizes))
        printed = self._printed_millions[1:]
        gaps = printed - replayed  # (year, sex, stage, size)
        if data.maturities == 2:  # shells have no bearing on a terminal molt
            immature = gaps[:, :, 0]
            mature = gaps[:, :, 1:].sum(axis=2)
            gaps = np.stack([immature, mature], axis=2)
        return ratio(abs(gaps).max(axis=(2, 3)), printed.sum(axis=(2, 3)) + 1e-300)

    def unprinted(self) -> Unprinted:
        """Find which growth matrix each year has, and how many size classes take recruits.

        GMACS prints neither. For each sex, every pair of a printed matrix and a distribution of
        recruits is tried, and those that best give each next year's numbers are returned.
        """
        run = self._run
        growth, recruit_sizes = [], []
        for sex, matrices in enumerate(run.growth):
            distributions = run.recruit_sizes[sex]
            rescaled = [ratio(matrix, matrix.sum(axis=-1, keepdims=True)) for matrix in matrices]
            errors = np.array(  # (distribution, matrix, year)
                [
                    [self.errors(matrix, shares)[:, sex] for matrix in rescaled]
                    for shares in distributions
                ]
            )
            # The distribution with the fewest classes is taken, unless another does clearly better.
            typical_errors = np.median(errors.min(axis=1), axis=1)
            is_good = typical_errors <= _CLEARLY_WORSE * typical_errors.min()
            first_good = int(np.argmax(is_good))
            recruit_sizes.append(distributions[first_good])
            choices = _matrix_of_each_year(errors[first_good], run.data)
            growth.append([matrices[choice] for choice in choices])
        return Unprinted(np.swapaxes(growth, 0, 1), recruit_sizes)

    def first_numbers(self) -> Array:
        """Return numbers by (sex, stage, size) at the start of the first year, in the run's unit.

        If GMACS prints those of a later season, it finds the starting numbers that lead to them.
        The seasons between are linear, printed = moves x start + recruits, so this is a least
        squares problem, solved with no number below 0.
        """
        seasons_before = range(self._run.data.numbers_season)
        if not seasons_before:
            return np.asarray(self._run.numbers[0])
        printed = self._printed_millions[0]
        recruits = self._advance(0 * printed, seasons_before)
        one_in_each_class = np.eye(printed.size).reshape(-1, *printed.shape)
        survivors = self._advance(one_in_each_class, seasons_before) - recruits
        moves = survivors.reshape(printed.size, -1).T
        start, _residual = nnls(moves, (printed - recruits).ravel(), maxiter=100 * printed.size)
        return np.asarray(start.reshape(printed.shape) / self._units.to_millions)

    def check(self) -> LargestErrors:
        """Refuse a run that the stock does not reproduce, and return the largest errors."""
        return LargestErrors(numbers=self._check_numbers(), ssb=self._check_ssb())

    def _check_numbers(self) -> float:
        """Return the largest error of a one-year step, or refuse the run if it is too large."""
        run, errors = self._run, self.errors()
        is_close = errors <= run.error_limit  # a NaN is not
        if not is_close.all():
            year, sex = np.argwhere(~is_close)[0]
            raise FormatError(
                run.source,
                run.numbers_lines[year + 1],
                f"expected the {run.data.sexes[sex]} numbers of {run.data.years[0] + year + 1} to "
                "follow from those of the year before, but a class is off by "
                f"{errors[year, sex]:.2g} of their total (the limit is {run.error_limit:g}). "
                "Either the files are not all of one run, or it uses an option that is not "
                "supported",
            )
        return float(errors.max())

    def _check_ssb(self) -> float:
        """Return the largest relative error of any year's SSB, or refuse the run if too large."""
        run = self._run
        printed_tonnes = run.ssb * self._units.to_tonnes
        gaps = abs(ratio(self.trajectory.spawning, printed_tonnes) - 1)
        if run.data.mating_season < run.data.numbers_season:
            # The first mating precedes the first printed numbers, so its gap does not count.
            gaps[0] *= 0
        if not gaps.max() <= max(SSB_LIMIT, 5 * run.error_limit):
            year = run.data.years[int(np.argmax(gaps))]
            raise InputError(
                f"{run.source}: expected its SSB to be that of its mature males, but in {year} "
                f"they differ by {gaps.max():.2%}. Either the file is damaged, or the run counts "
                "females"
            )
        return float(gaps.max())

    def fmsy(self) -> float:
        """Return F_MSY of the directed fleets together, in the first projected year."""
        return float(self.trajectory.view(self._run.data.years.stop).conditions.fmsy)


def summary_of(
    trajectory: Trajectory, sources: Sources, units: Units, run: Printed | None
) -> pd.DataFrame:
    """Return the rows of summary.csv: our biomass and reference points, beside any of GMACS's.

    Fishing rates are those of the first directed fleet.
    """
    # The view has one replicate, so each of its quantities is an array of one value.
    view = trajectory.view(trajectory.end)
    f_ofl = view.tier3.f_ofl
    first_directed = int(np.argmax(view.conditions.directed_shares > 0))
    share = view.conditions.directed_shares[first_directed]
    fleet = list(sources.fleets.values())[first_directed].fleet
    reported = run.reported if run else unusable(len(sources.data.fleets), "absent")
    reported_ssb = run.ssb[-1] if run else np.nan
    rows = [
        ("mmb", trajectory.spawning[-1], reported_ssb * units.to_tonnes, "t"),
        ("bmsy", view.bmsy[0], reported.bmsy * units.to_tonnes, "t"),
        ("fmsy", share * view.conditions.fmsy, reported.fmsy[fleet], "1/year"),
        ("f_ofl", share * f_ofl[0], reported.f_ofl[fleet], "1/year"),
        ("ofl", view.harvest.as_gmacs_has_it(f_ofl).dead[0], reported.ofl * units.to_tonnes, "t"),
        ("ofl_removals", view.harvest.at(f_ofl).dead[0], np.nan, "t"),
    ]
    return pd.DataFrame(rows, columns=["quantity", "value", "reported", "unit"])


def _matrix_of_each_year(errors: Array, data: DataFile) -> list[int]:
    """Choose a growth matrix for each year of the run, and return their positions.

    `errors` is (matrix, step), for the steps from each year's printed numbers to the next's. A step
    keeps the matrix of the one before, unless another does clearly better.
    """
    choice = int(errors[:, 0].argmin())
    choices = []
    for step_errors in errors.T:
        is_still_good = step_errors[choice] <= _CLEARLY_WORSE * step_errors.min()
        if not is_still_good:
            choice = int(step_errors.argmin())
        choices.append(choice)
    if data.growth_season < data.numbers_season:
        # Each step starts after its year's molt and holds the next year's, so none holds the first.
        choices.insert(0, choices[0])
    choices.append(choices[-1])  # for a last year whose molt no step holds
    return choices[: len(data.years)]
