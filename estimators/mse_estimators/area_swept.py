"""Numbers at size from one survey's indices and size compositions, with no model fitted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import mse
from mse import Array
from mse.population import NumbersView, Population, Rates, Sampling, Stock, YearPath, predict
from mse.reference import Conditions
from mse_estimators.landings import FishedYear, in_year

_NO_RATES = np.empty(0)  # a survey's series do not depend on capture rates
_ROUNDS = 20
Expectation = Callable[[Sampling, Array], Array]  # of a series, from the numbers at the survey


class SurveyDesign:
    """The assumed stock, and the series of its survey."""

    def __init__(self, stock: Stock, source: str | None) -> None:
        self.population = population = Population(stock)
        if not stock.surveys or source not in (None, *stock.surveys):
            raise mse.InputError(
                "`source` should be one of the stock's surveys: "
                f"{', '.join(stock.surveys) or 'none'}"
            )
        self.source = source or population.surveys[0]
        self.position = population.surveys.index(self.source)
        self.season = population.survey_seasons[self.position]
        surveyed = {
            name: series for name, series in stock.data.items() if series.source == self.source
        }
        self.indices = {
            name: series
            for name, series in surveyed.items()
            if series.cv and not series.is_of_spawning
        }
        self.compositions = {
            name: series for name, series in surveyed.items() if series.sample_size
        }
        self._check_survey()
        self._conditions: dict[int, Conditions] = {}

    def _check_survey(self) -> None:
        """Refuse a survey that misses some animals, or that comes after the stock has grown."""
        population = self.population
        structure = population.structure
        covered = sum(map(self._counted_by, self.indices.values()))
        if not np.all(covered):
            raise mse.InputError(
                f"it needs indices from {self.source} that cover every sex and maturity"
                + (" and age" if structure.axis == "age" else "")
            )
        seasons_before = population.stock.seasons[: self.season]
        has_grown = any(season.growth for season in seasons_before)
        # By age, the year's recruits can be told from the rest, since they are the first age.
        if has_grown or (self.sees_recruits and structure.axis == "size"):
            raise mse.InputError(
                f"{self.source} should come before the year's growth and recruitment"
            )

    def _counted_by(self, index: Sampling) -> Array:
        """Return 1 for each cell that an index counts, and otherwise 0."""
        structure = self.population.structure
        return structure.cells(index.sex, index.maturity) * index.ages_counted(structure)

    @cached_property
    def sees_recruits(self) -> bool:
        """Whether the year's recruits enter before the survey."""
        return self.population.stock.season_with("recruitment") < self.season

    @cached_property
    def follows_fishing(self) -> bool:
        """Whether some of the year's directed fishing comes before the survey."""
        population = self.population
        has_timing = population.stock.surveys[self.source].timing is not None
        is_within_season = any(
            series.timing == "mean" or (has_timing and series.timing is None)
            for series in self.indices.values()
        )
        first_fished = np.array(population.fleet_seasons)[population.directed].min()
        return bool(first_fished < self.season + is_within_season)

    def conditions(self, year: int) -> Conditions:
        """Return the assumed stock's rates in a year, with no bycatch."""
        population = self.population
        period = population.period_of(year)
        if period not in self._conditions:
            rates = population.rates_in(population.values, period)
            self._conditions[period] = Conditions(
                population, rates, np.zeros(len(population.fleets))
            )
        return self._conditions[period]

    def survey_years(self, data: mse.Data, until: int) -> list[int]:
        """Return the years, up to and including `until`, that have all the survey's indices."""
        years = set.intersection(*(set(data[name].years.tolist()) for name in self.indices))
        return sorted(year for year in years if year <= until)

    def numbers(self, data: mse.Data, year: int, fished: YearPath | None = None) -> Array:
        """Return the numbers as a year's survey's season starts, as (replicate, sex, stage, size).

        The compositions give the shares by size, and the indices the scale; indices that overlap
        are averaged by their precision. The assumed catchability and selectivity are divided out.
        With the year as it was `fished`, they are the numbers had it not been fished till then.
        """
        unfished = self.conditions(year).no_fishing
        mortality = unfished if fished is None else fished.mortality

        def expected(series: Sampling, numbers: Array) -> Array:
            path = YearPath([numbers] * (self.season + 1), mortality)
            rates = self.conditions(year).rates
            return np.asarray(predict(self.population, series, rates, path, _NO_RATES, years=year))

        # Where the compositions say nothing, the animals are spread as in an unfished stock.
        spread = self.conditions(year).unfished_numbers
        if self.sees_recruits:
            spread = self.conditions(year).steady_year(None).moments[self.season]
        sampled = self._shares_by_size(spread + 1e-12 * spread.max(), data, year, expected)
        numbers = self._scaled_to_indices(sampled, data, year, expected)
        for with_fishing, without in zip(mortality[: self.season], unfished, strict=False):
            if with_fishing.survival is not None and without.survival is not None and fished:
                numbers = numbers * mse.ratio(without.survival, with_fishing.survival)
        return numbers

    def _shares_by_size(
        self, spread: Array, data: mse.Data, year: int, expected: Expectation
    ) -> Array:
        """Return numbers, on no particular scale, that would give the year's size compositions."""
        structure = self.population.structure
        sampled = np.tile(spread, (data.replicates, 1, 1, 1))
        for name, series in self.compositions.items():
            counts = in_year(data, name, year)
            if counts is None or (series.maturity and not structure.terminal_molt):
                continue
            of_spread = expected(series, spread)
            # factor = the observed share of each bin / its expected share
            factor = mse.ratio(
                counts * of_spread.sum(axis=(-2, -1), keepdims=True),
                counts.sum(axis=(1, 2), keepdims=True) * of_spread,
            )
            key, names = series.key(structure), series.row_names(structure)
            for row, cells in enumerate(series.rows(structure)):
                for sex, stage in cells:
                    by_class = factor[:, row]
                    if key:
                        # A class takes the mean factor of its bins. One with none is left as it is.
                        shares = key.shares[key.step_in(year), sex % key.shares.shape[1]]
                        by_class = (by_class[:, None] @ shares.T)[:, 0] + ~shares.any(axis=1)
                    if series.plus_group:  # the classes in a plus group all take its factor
                        by_class = by_class[:, series.pooling(names[row], structure).argmax(axis=1)]
                    sampled[:, sex, stage] = spread[sex, stage] * by_class
        sampled += 1e-9 * spread  # so that an index has animals to scale even if none was measured
        return sampled

    def _scaled_to_indices(
        self, sampled: Array, data: mse.Data, year: int, expected: Expectation
    ) -> Array:
        """Scale numbers to each index; where indices overlap, average them by 1 / variance."""
        scaled, weights = np.zeros_like(sampled), np.zeros(self.population.structure.shape)
        for name, series in self.indices.items():
            factor = mse.ratio(np.asarray(in_year(data, name, year)), expected(series, sampled))
            weight = self._counted_by(series) / series.log_sd**2
            scaled = scaled + weight * sampled * factor[:, None, None, None]
            weights = weights + weight
        return np.asarray(scaled / weights)

    def spawners_cv(self) -> float:
        """The CV of the index that holds the spawners, or the largest if several do."""
        structure = self.population.structure
        spawners = structure.cells(self.population.stock.reference.spawners, "mature")
        holding = [
            series
            for series in self.indices.values()
            if (structure.cells(series.sex, series.maturity) & spawners).any()
        ]
        return max(series.full_cv or 0.0 for series in holding)


@dataclass(frozen=True, eq=False)
class SurveyView(NumbersView):
    """The stock at the start of `year`, as the mean of the latest `smoothing` surveys shows it."""

    design: SurveyDesign
    data: mse.Data
    year: int
    smoothing: int
    years_on: int = 0  # since `year`, with no new data

    def _surveys_averaged(self, until: int) -> list[int]:
        """Return the years of the latest `smoothing` surveys, up to and including `until`."""
        years = self.design.survey_years(self.data, until)
        if not years:
            raise mse.InputError(f"there is no survey in or before {until}")
        # Surveys of a stock that has since been replaced are not averaged with those of the new.
        since_restart = [year for year in years if year >= (self.data.restart_year or 0)]
        return (since_restart or years)[-self.smoothing :]

    def _numbers_at_start(self, year: int) -> Array:
        """Return the surveys' mean numbers, plus those that died since the year's start."""
        years = self._surveys_averaged(year)
        return self._with_those_that_died(sum(map(self._surveyed_in, years)) / len(years), year)

    def _surveyed_in(self, year: int) -> Array:
        """Return the numbers of one year's survey, with any that had been caught before it."""
        design = self.design
        numbers = design.numbers(self.data, year)
        # The rate that took the catch depends on the numbers, so the two are corrected in turn.
        for _ in range(_ROUNDS if design.follows_fishing else 0):
            at_start = self._with_those_that_died(numbers, year)
            fished = FishedYear(design.conditions(year), at_start, self.data, year)
            numbers = design.numbers(self.data, year, fished.path(self._fished))
        return numbers

    def _with_those_that_died(self, surveyed: Array | float, year: int) -> Array:
        before = self.design.conditions(year).rates.natural_by_season[: self.design.season]
        mortality = sum(rate for rate in before if rate is not None)
        return np.asarray(surveyed * np.exp(mortality))

    def named(self) -> dict[str, float]:
        return {
            "survey_cv": self.design.spawners_cv() / np.sqrt(len(self._surveys_averaged(self.year)))
        }

    @property
    def population(self) -> Population:
        return self.design.population

    @property
    def rates(self) -> Rates:
        return self.design.conditions(self.year + self.years_on).rates

    @property
    def last_rates(self) -> Rates:
        return self.design.conditions(self.year - 1).rates

    @cached_property
    def numbers(self) -> Array:
        numbers = self._numbers_at_start(self.year)
        if self.design.sees_recruits:  # who have yet to enter as the year starts
            numbers[..., 0] = 0
        return numbers

    @cached_property
    def _last_path(self) -> YearPath:
        """Last year's survey, carried forward by assumed natural mortality and the landings."""
        return self._fished(self.year - 1).path(self._fished)

    def _fished(self, year: int) -> FishedYear:
        """Return a year's fishing. One before the first survey uses that survey's numbers."""
        first_survey = min(self.design.survey_years(self.data, self.year - 1), default=year)
        numbers = self._numbers_at_start(max(year, first_survey))
        return FishedYear(self.design.conditions(year), numbers, self.data, year)

    def moment(self, index: int) -> Array:
        return np.asarray(self._last_path.moments[index] * self._restart_factor)

    @cached_property
    def _restart_factor(self) -> Array | float:
        """New over old mature biomass by sex if the stock was just replaced, or else 1.

        Last year's quantities are scaled by it, so that no rule acts on the stock that is gone.
        """
        restart = self.data.restart_year
        if (
            restart is None
            or not self._surveys_averaged(self.year - 1)[-1]
            < restart
            <= self._surveys_averaged(self.year)[-1]
        ):
            return 1.0
        mature_weight = self.rates.weight * self.rates.mature
        new = (self.numbers * mature_weight).sum(axis=(-2, -1), keepdims=True)
        old = (self._last_path.moments[-1] * mature_weight).sum(axis=(-2, -1), keepdims=True)
        return mse.ratio(new, old)

    def projected(self, advice: mse.Advice) -> "SurveyView":
        """The same animals, under the next year's gear and parameters."""
        return replace(self, years_on=self.years_on + 1)

    def past_years(self) -> list[int]:
        return self.design.survey_years(self.data, self.year)

    def as_of(self, year: int) -> "SurveyView":
        """The past is as it was surveyed, whatever has replaced it since."""
        return SurveyView(self.design, replace(self.data, restart_year=None), year, 1)
