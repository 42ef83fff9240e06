"""The input files of a 2020 GMACS assessment, as a stock with its data, priors and penalties."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array
from mse.errors import InputError
from mse.gmacs import stock_parts
from mse.gmacs.blocks import read_parameters
from mse.gmacs.control_file import FREE, LEADING, LOGISTIC, Curve, Parameter, read_control
from mse.gmacs.data_file import read_data
from mse.gmacs.folder import find, find_inputs
from mse.gmacs.projection_file import read_projection
from mse.gmacs.sources import Series, Sources, Table, season_name
from mse.gmacs.stock_parts import carried, discard_mortality, recruit_sizes, steps
from mse.gmacs.tokens import FormatError

_SUM_TO_ZERO = 1e6  # the weight that stands in for a constraint
_LOG_19 = math.log(19)


class Translation(NamedTuple):
    model: Table
    assessment: Table
    unit: str


def translate(folder: Path, unit: str, parameter_file: str | None = None) -> Translation:
    """Values are the control file's starts, or those of a parameter file such as gmacs.par."""
    return _Translator(folder, unit, parameter_file).translation()


class _Translator:
    def __init__(self, folder: Path, unit: str, parameter_file: str | None) -> None:
        inputs = find_inputs(folder)
        self.data = data = read_data(inputs.data)
        if (len(data.sexes), data.maturities, data.shells) != (2, 2, 1) or data.tagging_rows:
            raise InputError(
                f"{data.path}: only models like that of 2020 snow crab can be fitted, with two "
                "sexes, two maturity states, one shell state and no tagging data; "
                "a fitted run of another can be imported with `mse import gmacs`"
            )
        self.control = read_control(inputs.control, data)
        self.projection = read_projection(inputs.projection, data, legacy=True)
        self.saved = read_parameters(find(folder, parameter_file)) if parameter_file else None
        self.units, self.sources = stock_parts.units_of(unit, self.control.weight), Sources(data)
        self.sizes = [
            (low + high) / 2 for low, high in zip(data.edges, data.edges[1:], strict=False)
        ]
        self.priors: Table = {}
        self.penalties: Table = {}
        self.projected_means: list[str] = []
        self.constant = 0.0

    def _saved(self, name: str, start: Any) -> Array:
        if self.saved is None:
            return np.array(start, float, ndmin=1)
        return self.saved[name].matrix(np.size(start), low=-500, high=500)

    def _value(self, own: Parameter) -> float:
        if self.saved is None:
            return own.value
        saved = float(self._saved(own.name, 0)[0])
        value = math.exp(saved) if own.name.startswith("log_") else saved
        return min(max(value, own.low), own.high)

    def _use(self, key: str, own: Parameter, times: float = 1.0) -> float:
        """The value of one of the stock's parameters, which is GMACS's `times` a factor."""
        if own.estimated:
            self.priors[key] = {"bounds": sorted([own.low * times, own.high * times])}
            if own.normal:
                mean, sd = own.normal
                self.priors[key] |= {"mean": mean * times, "sd": sd * abs(times), "natural": True}
            self.constant += -math.log(abs(times)) if own.normal else math.log(own.uniform_width)
        return self._value(own) * times

    def _unbounded(self, own: Parameter) -> float:
        """One that is estimated in another form here, so that it can have no prior of its own."""
        if own.normal or not own.estimated:
            raise self.control.error(own.line, f"expected {own.name} to be estimated, uniformly")
        self.constant += math.log(own.uniform_width)
        return self._value(own)

    def _by_size(self, key: str, parameters: list[Parameter]) -> list[float]:
        pairs = zip(self.sizes, parameters, strict=True)
        values = [self._use(f"{key}.{size:g}", own) for size, own in pairs]
        # The commonest prior goes to the whole curve, and only the others to their sizes.
        own = {size: self.priors.pop(f"{key}.{size:g}", {"fixed": True}) for size in self.sizes}
        self.priors[key] = usual = max(own.values(), key=list(own.values()).count)
        self.priors |= {f"{key}.{size:g}": prior for size, prior in own.items() if prior != usual}
        return values

    def _penalise(self, name: str, of: list[str], on: str, weight: float, **more: Any) -> None:
        self.penalties[name] = {"of": of, "on": on, "weight": weight, **more}

    def translation(self) -> Translation:
        data, weight = self.data, self.control.weight * self.units.to_kg
        shares = np.array([*data.shares, data.shares[-1]])
        base_mortality = self._value(self.control.theta[0])
        with np.errstate(over="ignore"):  # the stock refuses what is not finite
            model = stock_parts.outline(data, self.projection, shares, base_mortality) | {
                "natural_mortality": self._natural_mortality(),
                "weight": dict(zip(data.sexes, weight.tolist(), strict=True)),
                **self._growth(),
                "recruitment": self._recruitment(),
                "initial_numbers": self._initial_numbers(),
                "fleets": {name: self._fleet(name) for name in self.sources.fleets},
                "surveys": self._surveys(),
                "data": {name: self._series(own) for name, own in self.sources.series.items()},
            }
        if data.increments:
            columns = map(list, zip(*data.increments, strict=True))
            model["growth_data"] = dict(
                zip(("size", "sex", "increment", "cv"), columns, strict=True)
            )
        assessment = {
            "recruitment_sd": "none",
            "capture_rate_sd": "none",
            "projected_means": self.projected_means,
            "objective_constant": self.constant,
        }
        model |= {"priors": self.priors, "penalties": self.penalties}
        return Translation(model, assessment, self.units.name)

    def _natural_mortality(self) -> Table:
        table: Table = {}
        for at, sex in enumerate(self.data.sexes):
            mature, immature = (
                f"natural_mortality.{stage}_{sex}" for stage in ("mature", "immature")
            )
            value, offset = (
                self._use(mature, self.control.theta[at]),
                self.control.immature_offsets[at],
            )
            table[f"mature_{sex}"] = value
            table[f"immature_{sex}"] = {"value": value, "multiplier": np.exp(self._value(offset))}
            self.priors[immature] = {"like": mature}
            if offset.estimated and offset.normal:
                prior = {"mean": np.exp(offset.normal[0]), "sd": offset.normal[1]}
                self.priors[f"{immature}.multiplier"] = prior
            elif offset.estimated:
                self._unbounded(offset)
                bounds = np.exp([offset.low, offset.high]).tolist()
                self.priors[f"{immature}.multiplier"] = {"bounds": bounds}
        return table

    def _growth(self) -> Table:
        control, growth, maturity = self.control, {}, {}
        for at, sex in enumerate(self.data.sexes):
            alpha, beta, scale = control.growth[3 * at : 3 * at + 3]
            growth[sex] = {
                "name": "linear",
                "intercept": self._use(f"growth.{sex}.intercept", alpha),
                "slope": self._use(f"growth.{sex}.slope", beta, -1.0),
                "scale": self._use(f"growth.{sex}.scale", scale),
                "distribution": "size_after" if control.growth_of_size else "increment",
                "plus_group": False,
            }
            key, first = f"maturity.{sex}", 6 + at * len(self.sizes)
            maturity[sex] = self._by_size(key, control.growth[first : first + len(self.sizes)])
            weight = control.emphasis["maturing"]
            self._penalise(
                f"smooth maturing, {sex}", [key], "differences", weight, sd=1, natural=True
            )
        return {"growth": growth, "maturity": maturity}

    def _recruitment(self) -> Table:
        control, years, theta = self.control, self.data.years, self.control.theta
        if estimated := [own for own in (theta[2], *theta[5:LEADING]) if own.estimated]:
            raise control.error(estimated[0].line, f"expected {estimated[0].name} to be fixed")
        logs = self._unbounded(theta[4]) + self._saved("rec_dev_est", np.zeros(len(years)))
        start = np.full(len(years), math.log(control.male_share / (1 - control.male_share)))
        shares = 1 / (1 + np.exp(-self._saved("logit_rec_prop_est", start)))
        mean, scale, female_mean, female_scale, log_sd = map(self._value, theta[5:10])
        gammas = [(mean, scale), (mean * np.exp(female_mean), scale * np.exp(female_scale))]
        if min(mean, scale) <= 0:
            raise control.error(theta[5].line, "expected recruits' mean size and scale above 0")
        # With no stock-recruit curve, GMACS still adds the density of residuals that are all 0.
        self.constant += len(years) * (log_sd + math.log(2 * math.pi) / 2)
        key = "recruitment.male_share"
        self.priors[key] = {"free": True}
        self.projected_means.append(key)
        emphasis = control.emphasis
        self._penalise(
            "smooth recruitment", ["recruitment"], "differences", emphasis["recruitment"], sd=1
        )
        self._penalise("yearly sex ratio", [key], "values", 1, sd=2)
        self._penalise("centred sex ratio", [key], "mean", _SUM_TO_ZERO)
        self._penalise(
            "overall sex ratio", ["recruited_sex_ratio"], "values", emphasis["sex_ratio"]
        )
        sizes = {
            sex: recruit_sizes(self.data, *gamma, classes).tolist()
            for sex, gamma, classes in zip(
                self.data.sexes, gammas, control.recruit_classes, strict=True
            )
        }
        return {
            "history": dict(zip(years, 2 * np.exp(logs) * self.units.to_millions, strict=True)),
            "male_share": dict(zip(years, shares, strict=True)) | {years.stop: 0.5},
            "sizes": stock_parts.by_group(sizes),
            "future": {"name": "resample", "years": list(self.projection.recruitment)},
        }

    def _initial_numbers(self) -> Table:
        """exp(theta 4) exp(delta) / sum of exp(delta), with the first delta 0: so all are free."""
        theta = self.control.theta
        relative = np.exp([0, *map(self._unbounded, theta[LEADING:])])
        numbers = (
            np.exp(self._unbounded(theta[3])) * self.units.to_millions * relative / relative.sum()
        )
        groups = [f"{stage}_{sex}" for sex in self.data.sexes for stage in ("mature", "immature")]
        keys = [f"initial_numbers.{group}" for group in groups]
        for group, key in zip(groups, keys, strict=True):
            self.priors[key] = {"free": True}
            weight = self.control.emphasis["initial"]
            self._penalise(f"smooth first numbers, {group}", [key], "differences", weight, sd=1)
        self._penalise("level first numbers", keys, "from_first", 1)
        return dict(zip(groups, numbers.reshape(len(groups), -1).tolist(), strict=True))

    def _logistic(self, key: str, own: Curve, *, scaled: bool) -> Table:
        if own.kind != LOGISTIC:
            raise self.control.error(own.parameters[0].line, "expected a logistic curve here")
        return {
            "name": "logistic",
            "midpoint": self._use(f"{key}.midpoint", own.parameters[0]),
            "width": self._use(f"{key}.width", own.parameters[1], _LOG_19),
            **({"scale_at": self.sizes[-1]} if scaled else {}),
        }

    def _fleet(self, name: str) -> Table:
        data, (fleet, season), key = self.data, self.sources.fleets[name], f"fleets.{name}"
        gear, fishing = self.control.gears[fleet], self.control.fishing[fleet]
        rows = [row for row in data.catches if row.fleet == fleet]
        if odd := [row for row in rows if row.season != season or row.value <= 0]:
            cause = "expected a catch above 0, in the fleet's one season; a fit supports no other"
            raise FormatError(data.path, odd[0].line, cause)
        if (
            not (fishing.estimated and fishing.mean_f and fishing.female_ratio)
            or gear.within is not None
        ):
            raise self.control.error(
                fishing.line, f"expected {name} to have an F of its own, estimated"
            )

        def yearly(mean: str, start: float, deviations: str, years: list[int]) -> dict[int, float]:
            logs = self._saved(f"{mean}[{fleet + 1}]", math.log(start))
            if years:
                logs = logs + self._saved(f"{deviations}[{fleet + 1}]", np.zeros(len(years)))
            return dict(zip(years or data.years[:1], np.exp(logs).tolist(), strict=True))

        rates = yearly("log_fbar", fishing.mean_f, "log_fdev", sorted({row.year for row in rows}))
        years = sorted(
            {row.year for row in rows if row.sex == "female" and fishing.female_estimated}
        )
        females = yearly("log_foff", fishing.female_ratio, "log_fdov", years)
        table = {
            "season": season_name(season),
            "directed": self.projection.directed[fleet],
            "capture_rate": dict.fromkeys(data.years, 0.0) | rates,
            "handling_mortality": steps(data.years, carried(discard_mortality(data, fleet))),
        }
        if years:
            self.priors[f"{key}.relative_rate.female"] = {"free": True}
            self.projected_means.append(f"{key}.relative_rate.female")
            first = females.pop(years[0])  # it holds from the start, as no female is caught before
            females = {data.years[0]: first, **females, data.years.stop: first}
        if years or females[data.years[0]] != 1:
            table["relative_rate"] = {"female": females}
        for part, curves in (("selectivity", gear.selectivity), ("retention", gear.retention)):
            table[part] = {
                group: self._logistic(f"{key}.{part}.{group}", own, scaled=gear.scaled)
                for group, own in curves.items()
            }
        return table

    def _surveys(self) -> Table:
        surveys, gears = self.sources.surveys, self.control.gears
        tables: Table = {}
        for name, survey in surveys.items():
            tables[name] = {
                "season": season_name(survey.season),
                "selectivity": {},
                "availability": {},
            }
            for group, own in gears[survey.fleet].selectivity.items():
                if own.kind == FREE:
                    key = f"surveys.{name}.availability.{group}"
                    tables[name]["availability"][group] = self._by_size(key, own.parameters)
                    # GMACS counts each of these twice.
                    weight = 2 * self.control.emphasis["free"]
                    self._penalise(f"smooth {name}, {group}", [key], "differences", weight, sd=1)
                elif own.kind == LOGISTIC:
                    key, scaled = f"surveys.{name}.selectivity.{group}", gears[survey.fleet].scaled
                    tables[name]["selectivity"][group] = self._logistic(key, own, scaled=scaled)
        names = {survey.fleet: name for name, survey in surveys.items()}
        owners: dict[int, tuple[str, float]] = {}
        for name, survey in surveys.items():
            gear = gears[survey.fleet]
            first = next(iter(gear.selectivity.values()))
            mirrored = -first.kind - 1 if first.kind < 0 else None
            for part, other in (("selectivity", mirrored), ("availability", gear.within)):
                if other is not None:
                    if other not in names or not tables[names[other]][part] or tables[name][part]:
                        cause = (
                            f"expected {name} to mirror a logistic survey, or lie within a free one"
                        )
                        raise self.control.error(first.parameters[0].line, cause)
                    tables[name][part] = tables[names[other]][part]
                    end = ".*.*" if part == "selectivity" else ".*"
                    like = f"surveys.{names[other]}.{part}{end}"
                    self.priors[f"surveys.{name}.{part}{end}"] = {"like": like}
            tables[name]["catchability"] = self._catchability(name, owners)
        return tables

    def _catchability(self, name: str, owners: dict[int, tuple[str, float]]) -> Table:
        table, survey = {}, self.sources.surveys[name]
        users = [own[0] for own in (*self.sources.fleets.values(), *self.sources.surveys.values())]
        if users.count(survey.fleet) > 1:
            raise InputError(
                f"{self.data.path}: {self.data.fleets[survey.fleet]} has indices beside catches, "
                "or in several seasons, which a fit does not support"
            )
        for sex in self.data.sexes:
            rows = [row for row in survey.rows if sex in self.sources.sexes_of(row)]
            if odd := [row for row in rows if row.q != rows[0].q]:
                cause = "expected one catchability for each survey and sex; a fit supports no more"
                raise FormatError(self.data.path, odd[0].line, cause)
            key = f"surveys.{name}.catchability.{sex}"
            if rows and rows[0].q in owners:
                self.priors[key] = {"like": owners[rows[0].q][0]}
            elif rows:
                owners[rows[0].q] = key, self._use(key, self.control.catchability[rows[0].q])
            table[sex] = owners[rows[0].q][1] if rows else 1.0
        return table

    def _series(self, series: Series) -> Table:
        control, rows, first = self.control, series.rows, series.rows[0]
        if series.kind == "sizes":
            if len(first.sizes) != self.data.classes:
                cause = "expected every size class; a fit supports no less"
                raise FormatError(self.data.path, first.line, cause)
            times = control.sample_multipliers[first.block]
            return series.table | {
                "precision": {row.year: row.sample_size * times for row in rows},
                "weight": control.size_weights[first.block],
                "likelihood": "robust" if control.robust[first.block] else "multinomial",
                "observed_sizes": {"all": {row.year: list(row.sizes) for row in rows}},
            }
        unit = self.units.to_tonnes if first.measure == "biomass" else self.units.to_millions
        is_catch = series.kind == "catch"
        extra = 0.0 if is_catch else control.extra_cv[first.q]
        return series.table | {
            "precision": {row.year: math.hypot(row.cv, extra) for row in rows},
            "weight": control.catch_weights[first.block]
            if is_catch
            else control.index_weights[first.q],
            "observed": {row.year: row.value * row.multiplier * unit for row in rows},
        }
