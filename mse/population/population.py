"""A stock made ready for arithmetic: from its parameter vector to the rates of any years."""

import bisect
import functools
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.common.arrays import Array, Backend, ratio, read_only
from mse.common.errors import SettingError
from mse.population.currency import Currency, SpawningBiomass
from mse.population.curves import Form
from mse.population.description import Stock
from mse.population.fleet_rates import FleetRates
from mse.population.formulas import Derived
from mse.population.growth import GrowthBySize, MeanGrowth
from mse.population.likelihoods import Likelihood
from mse.population.parameter_rows import ParameterRows
from mse.population.parameters import Parameters
from mse.population.processes import (
    PROCESS_ERROR,
    TIER4_MORTALITY,
    add_processes,
    growth_of,
    with_those_of_seasons,
)
from mse.population.rate_checks import check_rates
from mse.population.rates import GRAMS_IN_KG, Gear, Molt, Rates
from mse.population.stock_recruit import CURVE
from mse.population.structure import Stage
from mse.population.values import Values


def _stage_without_molt(stages: tuple[Stage, ...]) -> list[int]:
    """For each stage, the position of the stage that its animals enter if they do not molt.

    New shells become old, where the stock has such a stage. Other animals stay where they are.
    """
    destinations = []
    for stage in stages:
        with_old_shell = stage._replace(shell="old")
        destination = with_old_shell if with_old_shell in stages else stage
        destinations.append(stages.index(destination))
    return destinations


class Population:
    """A stock's structure and processes, ready to give the rates of any years.

    The same object serves the operating model, the assessment and per-recruit sums. So its methods
    take a parameter vector, `values`; the attribute of that name is the one that the study gives.
    Arrays by year are (year, sex, stage, size), with length 1 along any axis where nothing varies.
    """

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        self.structure = stock.structure()
        self.fleets = tuple(stock.fleets)
        self.surveys = tuple(stock.surveys)
        self.sources = self.fleets + self.surveys
        fleets, surveys = stock.fleets.values(), stock.surveys.values()
        self.directed = np.array([fleet.directed for fleet in fleets])
        self.directed_fleets = tuple(name for name in self.fleets if stock.fleets[name].directed)
        # Seasons are known by their position in the year.
        self.seasons_of_fleet = tuple(tuple(map(stock.season_index, one.seasons)) for one in fleets)
        self.fleet_seasons = tuple(map(min, self.seasons_of_fleet))  # in which each starts
        self.fished_seasons = frozenset().union(*self.seasons_of_fleet)
        self.survey_seasons = tuple(stock.season_index(survey.season) for survey in surveys)
        # Where a year's path holds the numbers at mating: see `YearPath`.
        self.mating = len(stock.seasons) if stock.before_spawning else stock.mating

        class_count = len(self.structure.sizes)
        reaches = [growth.reach(class_count) for growth in growth_of(stock).values()]
        # The most classes that an animal can move in a year.
        self.most_down = max(down for down, _ in reaches)
        self.most_up = max(up for _, up in reaches)
        stages = self.structure.stages
        self.stage_unmolted = _stage_without_molt(stages)
        self.shell_ageing = np.eye(len(stages))[:, self.stage_unmolted]  # (to, from)

        self.parameters = Parameters(self.structure, stock.first_year)
        self._processes = add_processes(stock, self.parameters)
        named = {
            name: self.parameters.number(f"named.{name}", value)
            for name, value in stock.named.items()
        }
        self.derived = Derived(named, self.parameters.formulas)
        self.values = read_only(np.array(self.parameters.values))
        check_rates(self)

    @functools.cached_property
    def key(self) -> str:
        """A digest of the stock's settings, by which its copies share what is recorded of it."""
        return hashlib.sha256(repr(self.stock).encode()).hexdigest()

    def by_cell(self, key: str, groups: Mapping[str, Form], year: int) -> tuple[Array, Array]:
        """Evaluate, in one year, curves by group that are not among the stock's parameters.

        Returns their values, (sex, stage, size), and a mask of the cells that the groups cover.
        Errors name the setting as `key`.
        """
        parameters = Parameters(self.structure, year)
        process = parameters.process(key, groups, default=0.0)
        by_year = process.evaluate(
            self.structure, np.array(parameters.values), np.array([year]), np
        )
        return by_year[0], process.covered_cells

    def process(self, path: str, values: Array, years: Array, xp: Backend = np) -> Any:
        """The process at a study's key, such as "fleets.pots.retention", by year and cell."""
        if isinstance(values, ParameterRows):
            return values.curves(self._processes[path], self.structure, years.item())
        return self._processes[path].evaluate(self.structure, values, years, xp)

    def change_years(self, *prefixes: str) -> Array:
        """The first year, and the years in which any process under these keys changes, in order."""
        years = [self.stock.first_year]
        for path, process in self._processes.items():
            if any(f"{path}.".startswith(f"{prefix}.") for prefix in prefixes):
                years += process.period_starts
        return np.unique(years)

    def period_of(self, year: int) -> int:
        """The first year that has the same rates as this one."""
        return max((first for first in self.parameters.change_years if first <= year), default=year)

    def rates_in(self, values: Array, year: int, xp: Backend = np) -> Rates:
        """The rates of one year, from a parameter vector, with no axis of years."""
        rates = self.rates(values, np.array([year]), xp)
        return rates if isinstance(values, ParameterRows) else rates.of_year(0)

    def rates(self, values: Array, years: Array, xp: Backend = np) -> Rates:
        """The rates of the given years, from a parameter vector, with years as the first axis."""
        natural = self.process("natural_mortality", values, years, xp)
        of_fleets = FleetRates(self, values, years, xp)
        gears = tuple(map(of_fleets.gear, self.fleets))
        season_gears = tuple(map(of_fleets.season_gears, self.fleets))
        natural_by_season = tuple(
            self.season_share(index, values, years, xp) * natural if season.takes_time else None
            for index, season in enumerate(self.stock.seasons)
        )
        return Rates(
            natural_mortality=natural,
            natural_by_season=natural_by_season,
            weight=self.weight(values, years, xp),
            mature=self.mature(values, years, xp),
            legal=self._legal(gears, years, xp),
            molt=self.molt(values, years, xp),
            recruit_shares=self.recruit_shares(values, years, xp),
            gears=gears,
            surveys=tuple(map(of_fleets.survey, self.surveys)),
            samplers=tuple(map(of_fleets.sampler, self.sources)),
            tier4_mortality=self._if_given(TIER4_MORTALITY, values, years, xp),
            season_gears=season_gears if any(season_gears) else (),
            fecundity=self._fecundity(values, years, xp),
            before_spawning=self._before_spawning(values, years, xp),
            process_error=self._process_error(values, years, xp),
        )

    def _fecundity(self, values: Array, years: Array, xp: Backend) -> Any:
        """With no `spawning_unit`, fecundity is in kg, like a weight."""
        given = self._if_given("fecundity", values, years, xp)
        return given if given is None or self.stock.spawning_unit else given * GRAMS_IN_KG

    def _before_spawning(self, values: Array, years: Array, xp: Backend) -> Any:
        if not self.stock.before_spawning:
            return None
        keys = ("before_spawning.natural_mortality", "before_spawning.fishing")
        return tuple(self.process(key, values, years, xp) for key in keys)

    def _process_error(self, values: Array, years: Array, xp: Backend) -> Any:
        """The known factors on the numbers, which are 1 after the history."""
        factors = self._if_given(PROCESS_ERROR, values, years, xp)
        if factors is None:
            return None
        is_past = 1.0 * (years <= self.stock.last_year)[:, None, None, None]
        return factors * is_past + (1 - is_past)

    def with_curves_of(self, year: int, path: str, values: Array) -> Array:
        """A parameter vector under which the process at `path` always had that year's curves."""
        values = values.copy()
        for key in with_those_of_seasons(path, self._processes, "resampled"):
            for piece in self._processes[key].pieces:
                period = bisect.bisect_right(piece.period_starts, year) - 1
                past_periods = bisect.bisect_right(piece.period_starts, self.stock.last_year)
                for places in piece.positions.values():
                    values[places[:past_periods]] = values[places[min(period, len(places) - 1)]]
        return values

    def unfished_recruitment(self, values: Array) -> Any:
        """The R0 that the stock-recruit curve has as a parameter, or None if it has none."""
        span = self.parameters.spans.get(f"{CURVE}.unfished_recruitment")
        return None if span is None else values[span.start]

    def curve_tau(self, values: Array, unfished_spawning: Any) -> Any:
        """The stock-recruit curve's tau (see `stock_recruit.py`), given its B0."""
        curve = self.stock.recruitment.curve
        assert curve is not None
        span = self.parameters.spans.get(f"{CURVE}.{curve.shape_key}")
        shape = getattr(curve, curve.shape_key) if span is None else values[span.start]
        return curve.tau(shape, unfished_spawning)

    def share_of_recruits(self, values: Array, spawning: Array, unfished_spawning: Any) -> Array:
        """The share of unfished recruitment that the curve gives this spawning biomass."""
        curve = self.stock.recruitment.curve
        assert curve is not None
        depletion = ratio(spawning, unfished_spawning)
        tau = self.curve_tau(values, unfished_spawning)
        return np.asarray(curve.formulas.recruits(depletion, tau))

    def has_process(self, path: str) -> bool:
        return path in self._processes

    def _if_given(self, path: str, values: Array, years: Array, xp: Backend) -> Any:
        """An optional process by year and cell, or None if the stock does not have it."""
        return self.process(path, values, years, xp) if self.has_process(path) else None

    def _legal(self, gears: tuple[Gear, ...], years: Array, xp: Backend) -> Any:
        """The share of animals that may be landed, by year and cell.

        In a stock by size, only males are legal. A legal size of "retained" means the largest
        share that any directed fleet keeps.
        """
        structure, legal_size = self.structure, self.stock.reference.legal_size
        legal_sex = "male" if structure.axis == "size" else None
        is_legal_sex = structure.cells(legal_sex)[:, :1]
        if legal_size == "retained":
            retentions = [gears[fleet].retention for fleet in np.flatnonzero(self.directed)]
            return is_legal_sex * functools.reduce(xp.maximum, retentions)
        limit_by_year = np.array([legal_size])
        change = self.stock.gear
        if change and change.legal_size:
            has_changed = years >= (change.from_year or self.stock.start_year())
            limit_by_year = np.where(has_changed, change.legal_size, legal_size)
        return is_legal_sex * (structure.sizes >= limit_by_year[:, None, None, None])

    def season_share(self, index: int, values: Array, years: Array, xp: Backend = np) -> Any:
        """The share of each year's natural mortality that falls in the season at this position."""
        return self.process(f"seasons.{index + 1}.natural_mortality", values, years, xp)

    def mean_size_after(self, sex: str, sizes: Array, values: Array, xp: Backend = np) -> Any:
        """The mean size after one molt from each of `sizes`, in the year of the growth data."""
        growth = self._processes["growth"]
        differs_by_sex = len(growth.piece_of_cell) > 1
        sex_index = self.structure.sexes.index(sex)
        piece = growth.pieces[growth.piece_of_cell[sex_index if differs_by_sex else 0, 0]]
        if not isinstance(piece.form, MeanGrowth) or isinstance(piece.form, GrowthBySize):
            cause = "growth that is given by class has no mean increment to fit"
            raise SettingError(["growth_data"], cause)
        growth_data = self.stock.growth_data
        year = (growth_data and growth_data.year) or self.stock.last_year
        period = bisect.bisect_right(piece.period_starts, year) - 1
        by_period = piece.form.size_after(sizes, piece.arguments(values, [period]), xp)
        return by_period[0]

    def spawning(self, rates: Rates, currency: Currency | None = None) -> SpawningBiomass:
        """The function from numbers to spawning biomass; by default in the stock's currency."""
        return (currency or self.stock.reference.currency).biomass(self.structure, rates)

    def weight(self, values: Array, years: Array, xp: Backend = np) -> Any:
        """The weight of one animal in grams, by year and cell."""
        return self.process("weight", values, years, xp) * GRAMS_IN_KG

    def mature(self, values: Array, years: Array, xp: Backend = np) -> Any:
        """The share that is mature, by year and cell: 0 or 1 where maturity is a stage."""
        if self.structure.terminal_molt:
            return self.structure.cells(maturity="mature")[None].astype(float)
        return self.process("maturity", values, years, xp)

    def molt(self, values: Array, years: Array, xp: Backend = np) -> Molt:
        """The chance of molting, the growth matrices, and the stages that molters enter."""
        probability = self.process("molt_probability", values, years, xp)
        growth = self.process("growth", values, years, xp)[:, :, 0]  # the same in every stage
        # Masks, (stage, 1). The first stage has new shells; under a terminal molt it is the
        # immature one, and the second is that of mature animals with new shells.
        stage_count = len(self.structure.stages)
        first_stage = np.eye(stage_count, 1)
        second_stage = np.eye(stage_count, 1, k=-1)
        if not self.structure.terminal_molt:
            return Molt(probability, growth, destination=first_stage[None, None])
        # Only immature animals molt; a share of them matures, by their new size.
        maturing = self.process("maturity", values, years, xp)
        return Molt(
            probability=probability * first_stage,
            growth=growth,
            destination=(1 - maturing) * first_stage + maturing * second_stage,
        )

    def recruit_shares(self, values: Array, years: Array, xp: Backend = np) -> Any:
        """The share of a year's recruits that enters each cell. All enter the first stage."""
        sex_count, stage_count, _ = self.structure.shape
        by_size = self.process("recruitment.sizes", values, years, xp)
        male_share = self.process("recruitment.male_share", values, years, xp)
        by_sex = 1.0
        if sex_count == 2:
            is_male = self.structure.cells(sex="male")[:, :1]
            by_sex = is_male * male_share + ~is_male * (1 - male_share)
        first_stage = np.eye(stage_count, 1)
        return by_sex * first_stage * by_size / by_size.sum(axis=-1, keepdims=True)

    def selectivity(self, source: str, values: Array, years: Array, xp: Backend = np) -> Any:
        """A fleet's or survey's selectivity x its availability, by year and cell."""
        return FleetRates(self, values, years, xp).selectivity(source)

    def gear(self, fleet: str, values: Array, years: Array, xp: Backend = np) -> Gear:
        """What a fleet captures, keeps and kills at a capture rate of 1, by year and cell."""
        return FleetRates(self, values, years, xp).gear(fleet)

    def survey(self, name: str, values: Array, years: Array, xp: Backend = np) -> Any:
        """The share that a survey sees: catchability x selectivity x availability."""
        return FleetRates(self, values, years, xp).survey(name)

    def likelihood(self, name: str, values: Array | None = None) -> Likelihood:
        """The named series' likelihood, with its own parameters from `values` or the study."""
        values = self.values if values is None else values
        parameters = {key: values[at] for key, at in self._likelihood_positions[name].items()}
        return self.stock.data[name].likelihood_with(parameters, self.structure)

    @functools.cached_property
    def _likelihood_positions(self) -> dict[str, dict[str, int]]:
        """For each series, where its likelihood's own parameters lie in the parameter vector."""
        spans = self.parameters.spans
        return {
            name: {key: spans[f"data.{name}.{key}"].start for key in series.likelihood_parameters}
            for name, series in self.stock.data.items()
        }

    def history_series(self, given: Values, *keys: str) -> Array:
        """A setting's value in every year of the history, from one number or from numbers by year.

        A value does not carry over to later years: a missing year is an error at `keys`.
        """
        years = range(self.stock.first_year, self.stock.last_year + 1)
        if given.labels is None:
            return np.full(len(years), given.values[0])
        by_year = given.by_year()
        for year in years:
            if year not in by_year:
                raise SettingError(keys, f"has no value for {year}; each year needs one, if only 0")
        return np.array([by_year[year] for year in years])
