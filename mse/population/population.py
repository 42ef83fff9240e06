"""A stock made ready for arithmetic: from its parameter vector to the rates of any years."""

import bisect
import functools
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.common.arrays import Array, Backend, read_only
from mse.common.errors import SettingError, unknown
from mse.population.currency import Currency, SpawningBiomass
from mse.population.curves import Amount, Constant, ConstantShare, FirstClass, Form, Number
from mse.population.description import Stock
from mse.population.formulas import Derived
from mse.population.gear_switch import switched_processes
from mse.population.growth import Ageing, GrowthBySize, MeanGrowth
from mse.population.likelihoods import Likelihood
from mse.population.parameter_rows import ParameterRows
from mse.population.parameters import Parameters, Process
from mse.population.rates import Gear, Molt, Rates, Sampler
from mse.population.structure import Stage
from mse.population.values import Values

_GRAMS_IN_KG = 1000.0
_TIER4_MORTALITY = "reference.tier4.natural_mortality"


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


def _single_numbers(stock: Stock) -> dict[str, Values]:
    """The parameters, by key, that are optional, and no functions of size."""
    by_key: dict[str, object] = {
        f"fleets.{name}.mean_rate": fleet.mean_rate for name, fleet in stock.fleets.items()
    }
    for name, given in stock.recruitment.deviations or ():
        by_key[f"recruitment.deviations.{name}"] = given
    by_key["initial_total"] = stock.initial_total
    by_key[_TIER4_MORTALITY] = stock.reference.tier4 and stock.reference.tier4.natural_mortality
    return {key: given for key, given in by_key.items() if isinstance(given, Values)}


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
        # Seasons are known by their position in the year.
        self.fleet_seasons = tuple(stock.season_index(fleet.season) for fleet in fleets)
        self.survey_seasons = tuple(stock.season_index(survey.season) for survey in surveys)
        self.mating = stock.mating

        self._growth = stock.growth or {"all": Ageing()}
        class_count = len(self.structure.sizes)
        reaches = [growth.reach(class_count) for growth in self._growth.values()]
        # The most classes that an animal can move in a year.
        self.most_down = max(down for down, _ in reaches)
        self.most_up = max(up for _, up in reaches)
        stages = self.structure.stages
        self.stage_unmolted = _stage_without_molt(stages)
        self.shell_ageing = np.eye(len(stages))[:, self.stage_unmolted]  # (to, from)

        self.parameters = Parameters(self.structure, stock.first_year)
        self._processes = self._add_processes(stock)
        named = {
            name: self.parameters.number(f"named.{name}", value)
            for name, value in stock.named.items()
        }
        self.derived = Derived(named, self.parameters.formulas)
        self.values = read_only(np.array(self.parameters.values))
        self._check_rates()

    @functools.cached_property
    def key(self) -> str:
        """A digest of the stock's settings, by which its copies share what is recorded of it."""
        return hashlib.sha256(repr(self.stock).encode()).hexdigest()

    def _add_processes(self, stock: Stock) -> dict[str, Process]:
        """Add every curve of the stock to `self.parameters`, and return the processes by key.

        The order in which they are added is the order of the parameter vector.
        """
        processes: dict[str, Process] = {}

        def add(path: str, groups: Any, **options: Any) -> None:
            processes[path] = self.parameters.process(path, groups, **options)

        def add_single(path: str, form: Any) -> None:
            processes[path] = self.parameters.single(path, form)

        add("natural_mortality", stock.natural_mortality)
        for index, season in enumerate(stock.seasons, 1):
            share = ConstantShare(value=season.natural_mortality)
            add_single(f"seasons.{index}.natural_mortality", share)
        add("weight", stock.weight)
        add("growth", self._growth, by_stage=False)
        add("molt_probability", stock.molt_probability, by_stage=False, default=1.0)
        add("maturity", stock.maturity, by_stage=False)
        add("recruitment.sizes", stock.recruitment.sizes or {"all": FirstClass()}, by_stage=False)
        add_single("recruitment.male_share", ConstantShare(value=stock.recruitment.male_share))
        add_single("initial_recruitment", Constant(value=stock.initial_recruitment))
        add("initial_numbers", stock.initial_numbers, default=0.0)
        add("initial_old_shells", stock.initial_old_shells, default=0.0)
        for name, fleet in stock.fleets.items():
            add(f"fleets.{name}.selectivity", fleet.selectivity)
            add(f"fleets.{name}.availability", fleet.availability, default=1.0)
            add(f"fleets.{name}.relative_rate", fleet.relative_rate, default=1.0)
            add(f"fleets.{name}.retention", fleet.retention, default=0.0)
            if isinstance(fleet.handling_mortality, dict):
                add(f"fleets.{name}.handling_mortality", fleet.handling_mortality)
            else:
                add_single(f"fleets.{name}.handling_mortality", fleet.handling_mortality)
            add_single(f"fleets.{name}.initial_rate", Constant(value=fleet.initial_rate))
        for name, survey in stock.surveys.items():
            add(f"surveys.{name}.catchability", survey.catchability)
            # A selectivity may be left out, but one that is given must cover every animal.
            default = None if survey.selectivity else 1.0
            add(f"surveys.{name}.selectivity", survey.selectivity, default=default)
            add(f"surveys.{name}.availability", survey.availability, default=1.0)
            add(f"surveys.{name}.retention", survey.retention, default=0.0)
            if survey.timing:
                add_single(f"surveys.{name}.timing", Constant(value=survey.timing))
        for name, series in stock.data.items():
            for key, given in series.likelihood_parameters.items():
                add_single(f"data.{name}.{key}", Constant(value=given))
        for key, given in _single_numbers(stock).items():
            may_be_negative = key.endswith(("autocorrelation", "bias_correction"))
            add_single(key, Number(value=given) if may_be_negative else Amount(value=given))
        for path, span in stock.averaged.items():
            if path not in processes:
                raise SettingError(["averaged", path], unknown("process", path, processes))
            processes[path] = self.parameters.averaged(processes[path], span, stock.last_year + 1)
        return processes | switched_processes(stock, self.parameters, processes)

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
        gears = tuple(self.gear(name, values, years, xp) for name in self.fleets)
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
            surveys=tuple(self.survey(name, values, years, xp) for name in self.surveys),
            samplers=tuple(self._sampler(name, values, years, xp) for name in self.sources),
            tier4_mortality=(
                self.process(_TIER4_MORTALITY, values, years, xp)
                if _TIER4_MORTALITY in self._processes
                else None
            ),
        )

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
        return self.process("weight", values, years, xp) * _GRAMS_IN_KG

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

    def _owner_of_gear(self, source: str) -> str:
        """The fleet or survey whose curves a source has: its own, unless it names a `gear`."""
        survey = self.stock.surveys.get(source)
        return survey.gear if survey and survey.gear else source

    def _path_of(self, source: str) -> str:
        return f"fleets.{source}" if source in self.fleets else f"surveys.{source}"

    def _sampler(self, source: str, values: Array, years: Array, xp: Backend) -> Sampler | None:
        """The further curves that a source's data series need, or None if they need none."""
        series = [one for one in self.stock.data.values() if one.source == source]
        survey = self.stock.surveys.get(source)
        selectivity = retention = timing = None
        if any(one.selectivity_only for one in series):
            selectivity = self.selectivity(source, values, years, xp)
        if survey and survey.sorts_its_catch:
            path = self._path_of(self._owner_of_gear(source))
            retention = self.process(f"{path}.retention", values, years, xp)
        if survey and survey.timing:
            timing = self.process(f"surveys.{source}.timing", values, years, xp)
        sampler = Sampler(selectivity, retention, timing)
        return sampler if any(part is not None for part in sampler) else None

    def selectivity(self, source: str, values: Array, years: Array, xp: Backend = np) -> Any:
        """A fleet's or survey's selectivity x its availability, by year and cell."""
        stock = self.stock
        source = self._owner_of_gear(source)
        settings = stock.fleets.get(source) or stock.surveys[source]
        path = self._path_of(source)
        selected = self.process(f"{path}.selectivity", values, years, xp)
        if not settings.availability:
            return selected
        return selected * self.process(f"{path}.availability", values, years, xp)

    def gear(self, fleet: str, values: Array, years: Array, xp: Backend = np) -> Gear:
        """What a fleet captures, keeps and kills at a capture rate of 1, by year and cell."""
        selectivity = self.selectivity(fleet, values, years, xp)
        relative_rate = self.process(f"fleets.{fleet}.relative_rate", values, years, xp)
        retention = self.process(f"fleets.{fleet}.retention", values, years, xp)
        handling_mortality = self.process(f"fleets.{fleet}.handling_mortality", values, years, xp)
        capture = selectivity * relative_rate
        # All that are kept die, and so does a share of those that are thrown back.
        death = capture * (retention + handling_mortality * (1 - retention))
        return Gear(capture, retention, death)

    def survey(self, name: str, values: Array, years: Array, xp: Backend = np) -> Any:
        """The share that a survey sees: catchability x selectivity x availability."""
        catchability = self.process(f"surveys.{name}.catchability", values, years, xp)
        if self.stock.surveys[name].gear:
            return catchability * self.selectivity(name, values, years, xp)
        seen = catchability * self.process(f"surveys.{name}.selectivity", values, years, xp)
        if not self.stock.surveys[name].availability:
            return seen
        return seen * self.process(f"surveys.{name}.availability", values, years, xp)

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

    def _check_rates(self) -> None:
        """Refuse the study's parameters if they give impossible rates in any period."""
        years = np.array(sorted(self.parameters.change_years))
        recruit_sizes = self.process("recruitment.sizes", self.values, years)
        if (recruit_sizes.sum(axis=-1) <= 0).any():
            raise SettingError(["recruitment", "sizes"], "the shares sum to 0")
        if (self.process("natural_mortality", self.values, years) < 1e-6).any():
            raise SettingError(["natural_mortality"], "should be above 0 for every animal")
        self._check_season_shares(years)
        retentions = [f"{self._path_of(name)}.retention" for name in self.sources]
        handling = [f"fleets.{name}.handling_mortality" for name in self.fleets]
        for path in (*retentions, *handling, "maturity", "molt_probability"):
            if (self.process(path, self.values, years) > 1 + 1e-12).any():
                raise SettingError(path.split("."), "passes 1 at some sizes; check scale_at")

    def _check_season_shares(self, years: Array) -> None:
        """Refuse seasons whose shares of natural mortality do not sum to 1 in each year."""
        seasons = range(len(self.stock.seasons))
        shares = [self.season_share(index, self.values, years) for index in seasons]
        sums = np.ravel(sum(shares))  # by year, or just one if no share changes
        for year, year_sum in zip(years, sums, strict=False):
            if abs(year_sum - 1) > 1e-3:
                when = f" in {year}" if len(sums) > 1 else ""
                cause = f"natural_mortality should sum to 1, not {year_sum:g}{when}"
                raise SettingError(["seasons"], cause)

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
