"""Our arithmetic against a GMACS run: each year's numbers, its biomass and its reference points."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from mse.arrays import Array, ratio
from mse.errors import InputError
from mse.gmacs.printed import Printed
from mse.gmacs.sources import Sources
from mse.gmacs.stock_parts import Units
from mse.gmacs.tokens import FormatError
from mse.population import Population, total
from mse.population.year import end_season, mortality_of, replay, season_mortality
from mse.reference import StockView, Trajectory

SSB_LIMIT, REFERENCE_LIMIT = 1e-4, 1e-3  # relative


class Replay:
    def __init__(self, run: Printed, units: Units, population: Population) -> None:
        self._run, self._units, self._population = run, units, population
        stock = population.stock
        self._recruitment = population.history_series(stock.recruitment.history)
        self._capture_rates = np.column_stack(
            [population.history_series(fleet.capture_rate) for fleet in stock.fleets.values()]
        )
        rates = population.rates(population.values, np.array(run.data.years))
        self._rates = [rates.of_year(at) for at in range(len(run.data.years))]
        self._mortality = [
            mortality_of(population, own, fishing)
            for own, fishing in zip(self._rates, self._capture_rates, strict=True)
        ]
        self._numbers = run.numbers * units.to_millions

    def _advance(
        self, numbers: Array, steps: range, growth: Array | None = None, sizes: Array | None = None
    ) -> Array:
        """Through seasons, counted from the very first; with any other growth or recruits."""
        seasons = self._population.stock.seasons
        for step in steps:
            year, season = divmod(step, len(seasons))
            molt, shares = self._rates[year].molt, self._rates[year].recruit_shares
            molt = molt if growth is None else molt._replace(growth=growth)
            shares = shares if sizes is None else shares.sum(axis=-1, keepdims=True) * sizes
            survival, recruits = (
                self._mortality[year][season].survival,
                self._recruitment[year] * shares,
            )
            numbers = end_season(
                self._population, seasons[season], numbers, survival, molt, recruits
            )
        return numbers

    def errors(self, growth: Array | None = None, sizes: Array | None = None) -> Array:
        """(year, sex): the largest gap in any cell a year on, as a share of that sex's numbers."""
        data, printed = self._run.data, self._numbers[1:]
        firsts = range(data.numbers_season, data.seasons * len(printed), data.seasons)
        gaps = printed - [
            self._advance(numbers, range(first, first + data.seasons), growth, sizes)
            for numbers, first in zip(self._numbers, firsts, strict=False)
        ]
        if data.maturities == 2:  # shells have no bearing on a terminal molt
            gaps = np.stack([gaps[:, :, 0], gaps[:, :, 1:].sum(axis=2)], axis=2)
        return ratio(abs(gaps).max(axis=(2, 3)), printed.sum(axis=(2, 3)) + 1e-300)

    def unprinted(self) -> tuple[Array, Sequence[Array]]:
        """GMACS prints neither which growth matrix each year has, nor how many classes recruit.

        These are the ones, by sex, that best give each next year's numbers.
        """
        data, growth, sizes = self._run.data, [], []
        for sex, (matrices, candidates) in enumerate(
            zip(self._run.growth, self._run.recruit_sizes, strict=True)
        ):
            scaled = [ratio(matrix, matrix.sum(axis=-1, keepdims=True)) for matrix in matrices]
            errors = np.array(
                [[self.errors(own, shares)[:, sex] for own in scaled] for shares in candidates]
            )
            # The fewest classes, and the earlier year's matrix, unless another does clearly better.
            worst = np.median(errors.min(axis=1), axis=1)
            best = int(np.argmax(worst <= 1.5 * worst.min()))
            chosen = [int(errors[best, :, 0].argmin())]
            for own in errors[best].T:
                chosen.append(
                    chosen[-1] if own[chosen[-1]] <= 1.5 * own.min() else int(own.argmin())
                )
            # A step from after the molt of one year holds the molt of the next.
            chosen = chosen[data.growth_season >= data.numbers_season :] + chosen[-1:]
            growth.append([matrices[at] for at in chosen[: len(data.years)]])
            sizes.append(candidates[best])
        return np.swapaxes(growth, 0, 1), sizes

    def first_numbers(self) -> Array:
        """At the start of the first year, in the run's unit: those that lead to the printed."""
        before, printed = range(self._run.data.numbers_season), self._numbers[0]
        if not before:
            return np.asarray(self._run.numbers[0])
        recruits = self._advance(0 * printed, before)
        singles = np.eye(printed.size).reshape(-1, *printed.shape)
        moves = (self._advance(singles, before) - recruits).reshape(printed.size, -1)
        numbers = nnls(moves.T, (printed - recruits).ravel(), maxiter=100 * printed.size)[0]
        return np.asarray(numbers.reshape(printed.shape) / self._units.to_millions)

    def check(self) -> dict[str, float]:
        """Refuse a run that the stock does not reproduce, and give the largest errors."""
        run, errors = self._run, self.errors()
        if not errors.max() <= run.limit:
            year, sex = np.argwhere(~(errors <= run.limit))[0]
            raise FormatError(
                run.source,
                run.lines[year + 1],
                f"expected the {run.data.sexes[sex]} numbers of {run.data.years[0] + year + 1} to "
                "follow from those of the year before, but a class is off by "
                f"{errors[year, sex]:.2g} of their total (the limit is {run.limit:g}). Either the "
                "files are not all of one run, or it uses an option that is not supported",
            )
        gaps = abs(ratio(self._trajectory.spawning, run.ssb * self._units.to_tonnes) - 1)
        gaps[0] *= run.data.mating_season >= run.data.numbers_season  # or else it is not printed
        if not gaps.max() <= max(SSB_LIMIT, 5 * run.limit):
            year = run.data.years[int(np.argmax(gaps))]
            raise InputError(
                f"{run.source}: expected its SSB to be that of its mature males, but in {year} "
                f"they differ by {gaps.max():.2%}. Either the file is damaged, or the run counts "
                "females"
            )
        return {"numbers": float(errors.max()), "ssb": float(gaps.max())}

    @cached_property
    def _trajectory(self) -> Trajectory:
        """From the first year's numbers alone, as the operating model rebuilds it."""
        population = self._population
        path = replay(population, population.values, self._capture_rates, self._recruitment)[1]
        numbers = np.concatenate([path.moments[0], path.moments[-1][-1:]])
        return Trajectory(
            population, population.values, numbers, self._capture_rates, self._recruitment
        )

    def fmsy(self) -> float:
        """Of the directed fleets together."""
        return self._trajectory.view(self._run.data.years.stop).conditions.fmsy

    def summary(self, sources: Sources) -> pd.DataFrame:
        """Ours beside GMACS's. Fishing rates are those of the first directed fleet."""
        view, reported = self._trajectory.view(self._run.data.years.stop), self._run.reported
        first = int(np.argmax(view.conditions.directed_shares > 0))
        share, fleet = (
            view.conditions.directed_shares[first],
            list(sources.fleets.values())[first][0],
        )
        tonnes = self._units.to_tonnes
        rows = [
            ("mmb", self._trajectory.spawning[-1], self._run.ssb[-1] * tonnes, "t"),
            ("bmsy", view.bmsy[0], reported.bmsy * tonnes, "t"),
            ("fmsy", share * view.conditions.fmsy, reported.fmsy[fleet], "1/year"),
            ("f_ofl", share * view.tier3.f_ofl[0], reported.f_ofl[fleet], "1/year"),
            ("ofl", _ofl_as_gmacs_has_it(view), reported.ofl * tonnes, "t"),
            ("ofl_removals", view.tier3.at_f_ofl.dead[0], np.nan, "t"),
        ]
        return pd.DataFrame(rows, columns=["quantity", "value", "reported", "unit"])


def _ofl_as_gmacs_has_it(view: StockView) -> float:
    """The sum of N w F_dead (1 - exp(-Z2)) / Z2, with Z2 = share M + F_captured in every season."""
    conditions, f, ofl = view.conditions, view.tier3.f_ofl, 0.0
    path = conditions.year(view.numbers, f, view.mean_recruitment)
    for season, fishing in conditions.fishing.items():
        deaths = fishing.bycatch_death + f[0] * fishing.directed_death
        captures = fishing.bycatch_capture + f[0] * fishing.directed_capture
        exposure = season_mortality(
            view.rates.natural_by_season[season], deaths, captures, np
        ).exposure
        ofl += float(total(path.moments[season] * exposure, deaths * view.rates.weight)[0])
    return ofl
