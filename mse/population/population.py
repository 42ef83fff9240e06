"""A stock made ready for arithmetic: from its parameter vector to the rates of any years."""

from typing import Any

import numpy as np

from mse.arrays import Array, Backend, read_only
from mse.errors import SettingError
from mse.population.curves import Constant, ConstantShare
from mse.population.description import Stock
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
        self.mating = stock.season_index(stock.reference.mating_season)
        self.parameters = Parameters(self.structure, stock.first_year)
        self._processes = self._add_processes(stock)
        self.values = read_only(np.array(self.parameters.values))
        # Where each stage goes when it does not molt: new shells become old.
        stages = self.structure.stages
        aged = [stage._replace(shell=stage.shell and "old") for stage in stages]
        self.stage_unmolted = [stages.index(a if a in stages else s) for a, s in zip(aged, stages, strict=True)]
        self._check_rates()

    def _add_processes(self, stock: Stock) -> dict[str, Process]:
        processes: dict[str, Process] = {}

        def add(path: str, groups: Any, **options: Any) -> None:
            processes[path] = self.parameters.process(path, groups, **options)

        def add_single(path: str, form: Any) -> None:
            processes[path] = self.parameters.single(path, form)

        add("natural_mortality", stock.natural_mortality)
        add("weight", stock.weight)
        add("growth", stock.growth, by_stage=False)
        add("molt_probability", stock.molt_probability, by_stage=False, default=1.0)
        add("maturity", stock.maturity, by_stage=False)
        add("recruitment.sizes", stock.recruitment.sizes, by_stage=False)
        add_single("recruitment.male_share", ConstantShare(value=stock.recruitment.male_share))
        add_single("initial_recruitment", Constant(value=stock.initial_recruitment))
        add("initial_numbers", stock.initial_numbers, default=0.0)
        for name, fleet in stock.fleets.items():
            add(f"fleets.{name}.selectivity", fleet.selectivity)
            add(f"fleets.{name}.relative_rate", fleet.relative_rate, default=1.0)
            add(f"fleets.{name}.retention", fleet.retention, default=0.0)
            handling = ConstantShare(value=fleet.handling_mortality)
            add_single(f"fleets.{name}.handling_mortality", handling)
        for name, survey in stock.surveys.items():
            add(f"surveys.{name}.catchability", survey.catchability)
            add(f"surveys.{name}.selectivity", survey.selectivity)
        return processes

    def process(self, path: str, values: Array, years: Array, xp: Backend = np) -> Any:
        return self._processes[path].evaluate(self.structure, values, years, xp)

    def rates(self, values: Array, years: Array, xp: Backend = np) -> Rates:
        """The rates of the given years, from a parameter vector."""

        def get(path: str) -> Any:
            return self.process(path, values, years, xp)

        sexes, stages, sizes = self.structure.shape
        first_stage = (np.arange(stages) == 0)[:, None]
        if self.structure.terminal_molt:
            # Only immature animals molt; a share of them matures, by their new size.
            mature: Array = self.structure.cells(maturity="mature")[None].astype(float)
            probability = get("molt_probability") * first_stage
            maturing = get("maturity")
            destination = (1 - maturing) * first_stage + maturing * (np.arange(stages) == 1)[:, None]
        else:
            mature, probability = get("maturity"), get("molt_probability")
            destination = first_stage[None, None].astype(float)

        by_size = get("recruitment.sizes")
        male_share = get("recruitment.male_share")
        is_male = self.structure.cells(sex="male")[:, :1]
        by_sex = xp.where(is_male, male_share, 1 - male_share) if sexes == 2 else 1.0

        def gear(name: str) -> Gear:
            capture = get(f"fleets.{name}.selectivity") * get(f"fleets.{name}.relative_rate")
            capture = xp.broadcast_to(capture, (len(capture), sexes, capture.shape[2], sizes))
            kept = get(f"fleets.{name}.retention")
            handling = get(f"fleets.{name}.handling_mortality")
            return Gear(capture, kept, capture * (kept + handling * (1 - kept)))

        return Rates(
            natural_mortality=get("natural_mortality"),
            weight=get("weight") * _GRAMS_IN_KG,
            mature=mature,
            molt=Molt(probability, get("growth")[:, :, 0], destination),
            recruit_shares=by_sex * first_stage * by_size / by_size.sum(axis=-1, keepdims=True),
            gears=tuple(gear(name) for name in self.fleets),
            surveys=tuple(
                get(f"surveys.{name}.catchability") * get(f"surveys.{name}.selectivity")
                for name in self.surveys
            ),
        )

    def _check_rates(self) -> None:
        years = np.array(sorted(self.parameters.change_years))
        if (self.process("recruitment.sizes", self.values, years).sum(axis=-1) <= 0).any():
            raise SettingError(["recruitment", "sizes"], "the shares sum to 0")
        if (self.process("natural_mortality", self.values, years) < 1e-6).any():
            raise SettingError(["natural_mortality"], "should be above 0 for every animal")
        shares = [f"fleets.{name}.retention" for name in self.fleets]
        for path in (*shares, "maturity", "molt_probability"):
            if (self.process(path, self.values, years) > 1 + 1e-12).any():
                raise SettingError(path.split("."), "passes 1 at some sizes; check scale_at")

    def history_series(self, given: Values, *keys: str) -> Array:
        """A value for every year of the history. Unlike a step, none carries over."""
        years = range(self.stock.first_year, self.stock.last_year + 1)
        if given.labels is None:
            return np.full(len(years), given.values[0])
        by_year = dict(zip(given.labels, given.values, strict=True))
        if missing := [year for year in years if year not in by_year]:
            raise SettingError(keys, f"has no value for {missing[0]}; each year needs one, if only 0")
        return np.array([by_year[year] for year in years])
