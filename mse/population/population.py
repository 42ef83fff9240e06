"""A stock made ready for arithmetic: from its parameter vector to the rates of any years."""

import bisect
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mse.arrays import Array, Backend, read_only
from mse.errors import SettingError
from mse.population.currency import Currency
from mse.population.curves import Constant, ConstantShare, FirstClass, Form
from mse.population.description import Stock
from mse.population.gear_change import switched
from mse.population.growth import Ageing, MeanGrowth
from mse.population.parameters import Parameters, Process
from mse.population.rates import Gear, Molt, Rates
from mse.population.values import Values

_GRAMS_IN_KG = 1000.0


class Population:
    """The same object serves the operating model, the assessment and per-recruit sums."""

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        self.structure = stock.structure()
        self.fleets = tuple(stock.fleets)
        self.surveys = tuple(stock.surveys)
        self.directed = np.array([fleet.directed for fleet in stock.fleets.values()])
        self.fleet_seasons = tuple(stock.season_index(f.season) for f in stock.fleets.values())
        self.survey_seasons = tuple(stock.season_index(s.season) for s in stock.surveys.values())
        self.mating = stock.mating
        self.parameters = Parameters(self.structure, stock.first_year)
        self._growth = stock.growth or {"all": Ageing()}
        reaches = [own.reach(len(self.structure.sizes)) for own in self._growth.values()]
        self.most_down, self.most_up = map(max, zip(*reaches, strict=True))  # classes, in a year
        self._processes = self._add_processes(stock)
        self.values = read_only(np.array(self.parameters.values))
        # Where each stage goes when it does not molt: new shells become old.
        stages = self.structure.stages
        aged = [stage._replace(shell=stage.shell and "old") for stage in stages]
        self.stage_unmolted = [
            stages.index(old) if old in stages else at for at, old in enumerate(aged)
        ]
        self.shell_ageing = np.eye(len(stages))[:, self.stage_unmolted]  # (to, from)
        self._check_rates()

    def _add_processes(self, stock: Stock) -> dict[str, Process]:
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
            add(f"fleets.{name}.relative_rate", fleet.relative_rate, default=1.0)
            add(f"fleets.{name}.retention", fleet.retention, default=0.0)
            add_handling = add if isinstance(fleet.handling_mortality, dict) else add_single
            add_handling(f"fleets.{name}.handling_mortality", fleet.handling_mortality)
            add_single(f"fleets.{name}.initial_rate", Constant(value=fleet.initial_rate))
        for name, survey in stock.surveys.items():
            add(f"surveys.{name}.catchability", survey.catchability)
            add(
                f"surveys.{name}.selectivity",
                survey.selectivity,
                default=None if survey.selectivity else 1.0,
            )
            add(f"surveys.{name}.availability", survey.availability, default=1.0)
        return processes | dict(switched(stock, self.parameters, processes))

    def by_cell(self, key: str, groups: Mapping[str, Form], year: int) -> tuple[Array, Array]:
        """Curves that are no parameters of the stock, and a mask of the cells that they cover."""
        own = Parameters(self.structure, year)
        process = own.process(key, groups, default=0.0)
        curves = process.evaluate(self.structure, np.array(own.values), np.array([year]), np)
        return curves[0], process.owner[:, :, None] >= 0

    def process(self, path: str, values: Array, years: Array, xp: Backend = np) -> Any:
        return self._processes[path].evaluate(self.structure, values, years, xp)

    def change_years(self, *prefixes: str) -> Array:
        """The years in which any process under these keys changes."""
        starts = [
            process.period_starts
            for path, process in self._processes.items()
            if any(f"{path}.".startswith(f"{prefix}.") for prefix in prefixes)
        ]
        return np.unique([self.stock.first_year, *(year for own in starts for year in own)])

    def period_of(self, year: int) -> int:
        """The first year that has the same rates as this one."""
        return max((first for first in self.parameters.change_years if first <= year), default=year)

    def rates_in(self, values: Array, year: int, xp: Backend = np) -> Rates:
        return self.rates(values, np.array([year]), xp).of_year(0)

    def rates(self, values: Array, years: Array, xp: Backend = np) -> Rates:
        """The rates of the given years, from a parameter vector."""
        at = (values, years, xp)
        natural = self.process("natural_mortality", *at)
        gears = tuple(self.gear(name, *at) for name in self.fleets)
        return Rates(
            natural_mortality=natural,
            natural_by_season=tuple(
                self.season_share(index, *at) * natural if season.takes_time else None
                for index, season in enumerate(self.stock.seasons)
            ),
            weight=self.weight(*at),
            mature=self.mature(*at),
            legal=self._legal(gears, years, xp),
            molt=self.molt(*at),
            recruit_shares=self.recruit_shares(*at),
            gears=gears,
            surveys=tuple(self.survey(name, *at) for name in self.surveys),
        )

    def _legal(self, gears: tuple[Gear, ...], years: Array, xp: Backend) -> Any:
        """By size, only males are legal. "retained" is the share that directed fleets keep."""
        structure, size, gear = self.structure, self.stock.reference.legal_size, self.stock.gear
        sexes = structure.cells("male" if structure.axis == "size" else None)[:, :1]
        if size == "retained":
            kept = [gears[fleet].retention for fleet in np.flatnonzero(self.directed)]
            return sexes * functools.reduce(xp.maximum, kept)
        limit = np.array([size])
        if gear and gear.legal_size:
            changed = years >= (gear.from_year or self.stock.start_year())
            limit = np.where(changed, gear.legal_size, size)
        return sexes * (structure.sizes >= limit[:, None, None, None])

    def season_share(self, index: int, *at: Any) -> Any:
        """Of the year's natural mortality."""
        return self.process(f"seasons.{index + 1}.natural_mortality", *at)

    def mean_size_after(self, sex: str, sizes: Array, values: Array, xp: Backend = np) -> Any:
        """After one molt, with the growth of the last historical year."""
        growth = self._processes["growth"]
        piece = growth.pieces[growth.owner[self.structure.sexes.index(sex) % len(growth.owner), 0]]
        if not isinstance(piece.form, MeanGrowth):
            raise SettingError(["growth_data"], "a growth matrix has no mean increment to fit")
        period = bisect.bisect_right(piece.period_starts, self.stock.last_year) - 1
        return piece.form.size_after(sizes, piece.arguments(values, [period]), xp)[0]

    def spawning(self, rates: Rates, currency: Currency | None = None) -> Callable[[Array], Array]:
        """The function from numbers to spawning biomass; by default in the stock's currency."""
        return (currency or self.stock.reference.currency).biomass(self.structure, rates)

    def weight(self, *at: Any) -> Any:
        return self.process("weight", *at) * _GRAMS_IN_KG

    def mature(self, *at: Any) -> Any:
        if self.structure.terminal_molt:
            return self.structure.cells(maturity="mature")[None].astype(float)
        return self.process("maturity", *at)

    def molt(self, *at: Any) -> Molt:
        probability = self.process("molt_probability", *at)
        growth = self.process("growth", *at)[:, :, 0]
        first, second = np.eye(len(self.structure.stages) + 1)[:2, :-1, None]
        if not self.structure.terminal_molt:
            return Molt(probability, growth, first[None, None])
        # Only immature animals molt; a share of them matures, by their new size.
        maturing = self.process("maturity", *at)
        return Molt(probability * first, growth, (1 - maturing) * first + maturing * second)

    def recruit_shares(self, *at: Any) -> Any:
        sexes, stages, _ = self.structure.shape
        by_size = self.process("recruitment.sizes", *at)
        male_share = self.process("recruitment.male_share", *at)
        is_male = self.structure.cells(sex="male")[:, :1]
        by_sex = is_male * male_share + ~is_male * (1 - male_share) if sexes == 2 else 1.0
        first_stage = np.eye(stages, 1)
        return by_sex * first_stage * by_size / by_size.sum(axis=-1, keepdims=True)

    def gear(self, fleet: str, *at: Any) -> Gear:
        selectivity, relative_rate, kept, handling = (
            self.process(f"fleets.{fleet}.{part}", *at)
            for part in ("selectivity", "relative_rate", "retention", "handling_mortality")
        )
        capture = selectivity * relative_rate
        return Gear(capture, kept, capture * (kept + handling * (1 - kept)))

    def survey(self, name: str, *at: Any) -> Any:
        catchability = self.process(f"surveys.{name}.catchability", *at)
        seen = catchability * self.process(f"surveys.{name}.selectivity", *at)
        if not self.stock.surveys[name].availability:
            return seen
        return seen * self.process(f"surveys.{name}.availability", *at)

    def _check_rates(self) -> None:
        years = np.array(sorted(self.parameters.change_years))
        if (self.process("recruitment.sizes", self.values, years).sum(axis=-1) <= 0).any():
            raise SettingError(["recruitment", "sizes"], "the shares sum to 0")
        if (self.process("natural_mortality", self.values, years) < 1e-6).any():
            raise SettingError(["natural_mortality"], "should be above 0 for every animal")
        seasons = range(len(self.stock.seasons))
        whole = np.ravel(sum(self.season_share(index, self.values, years) for index in seasons))
        if (wrong := np.flatnonzero(abs(whole - 1) > 1e-3)).size:
            when = f" in {years[wrong[0]]}" * (len(whole) > 1)
            cause = f"natural_mortality should sum to 1, not {whole[wrong[0]]:g}{when}"
            raise SettingError(["seasons"], cause)
        shares = [f"fleets.{name}.retention" for name in self.fleets]
        for path in (*shares, "maturity", "molt_probability"):
            if (self.process(path, self.values, years) > 1 + 1e-12).any():
                raise SettingError(path.split("."), "passes 1 at some sizes; check scale_at")

    def history_series(self, given: Values, *keys: str) -> Array:
        """A value for every year of the history. Unlike a step, none carries over."""
        years = range(self.stock.first_year, self.stock.last_year + 1)
        if given.labels is None:
            return np.full(len(years), given.values[0])
        by_year = given.by_year()
        if missing := [year for year in years if year not in by_year]:
            raise SettingError(
                keys, f"has no value for {missing[0]}; each year needs one, if only 0"
            )
        return np.array([by_year[year] for year in years])
