"""Translates the input files of a 2020 GMACS assessment into a stock with data and priors."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.importers.gmacs import stock_parts
from mse.importers.gmacs.blocks import read_parameters
from mse.importers.gmacs.control_file import FREE, LOGISTIC, Curve, Parameter, read_control
from mse.importers.gmacs.data_file import Increment, Row, read_data
from mse.importers.gmacs.folder import find, find_inputs
from mse.importers.gmacs.projection_file import read_projection
from mse.importers.gmacs.sources import Series, Sources, Table, season_name
from mse.importers.gmacs.stock_parts import discard_mortality, filled_forward, recruit_sizes, steps
from mse.importers.gmacs.tokens import FormatError

_SUM_TO_ZERO = 1e6  # the weight that stands in for a constraint
_LOG_19 = math.log(19)  # a logistic's width, from 50% to 95%, over GMACS's spread


class Translation(NamedTuple):
    """A config's `[model]` and `[assessment]` tables, and the unit of the files' biomass."""

    model: Table
    assessment: Table
    unit: str


class _Catchability(NamedTuple):
    """The stock's parameter that stands for one of GMACS's catchabilities."""

    key: str
    value: float


def translate(folder: Path, unit: str, parameter_file: str | None = None) -> Translation:
    """Translate the GMACS input files in `folder`, whose biomass is in `unit`, into a config.

    Parameters take the control file's starting values, or those of a `parameter_file` in the
    folder, such as gmacs.par.
    """
    return _Translator(folder, unit, parameter_file).translation()


class _Translator:
    """Builds a stock's tables from GMACS's files, and gathers its priors and penalties on the way.

    `constant` sums the terms of GMACS's objective that depend on no parameter, so that the two
    objectives can be compared.
    """

    def __init__(self, folder: Path, unit: str, parameter_file: str | None) -> None:
        inputs = find_inputs(folder)
        data = read_data(inputs.data)
        is_like_snow_crab = len(data.sexes) == 2 and data.maturities == 2 and data.shells == 1
        if not is_like_snow_crab or data.tags:
            raise InputError(
                f"{data.path}: only models like that of 2020 snow crab can be fitted, with two "
                "sexes, two maturity states, one shell state and no tagging data; "
                "a fitted run of another can be imported with `mse import gmacs`"
            )
        self.data = data
        self.control = read_control(inputs.control, data)
        self.projection = read_projection(inputs.projection, data, legacy=True)
        self.saved = read_parameters(find(folder, parameter_file)) if parameter_file else None
        self.units = stock_parts.units_of(unit, self.control.weight)
        self.sources = Sources(data)
        self.sizes = data.sizes.tolist()
        self.priors: Table = {}
        self.penalties: Table = {}
        self.projected_means: list[str] = []  # yearly parameters whose mean goes on after the fit
        self.constant = 0.0

    def translation(self) -> Translation:
        """Build the whole config. Call it only once, as it adds to the priors and the constant."""
        data = self.data
        weight_kg = self.control.weight * self.units.to_kg
        shares = np.array([*data.shares, data.shares[-1]])  # the last year's go on
        mature_male_mortality = self._value(self.control.theta.natural_mortality[0])
        with np.errstate(over="ignore"):  # the stock refuses what is not finite
            model = stock_parts.outline(data, self.projection, shares, mature_male_mortality) | {
                "natural_mortality": self._natural_mortality(),
                "weight": dict(zip(data.sexes, weight_kg.tolist(), strict=True)),
                **self._growth_and_maturity(),
                "recruitment": self._recruitment(),
                "initial_numbers": self._initial_numbers(),
                "fleets": {name: self._fleet(name) for name in self.sources.fleets},
                "surveys": self._surveys(),
                "data": {
                    name: self._observed(series) for name, series in self.sources.series.items()
                },
            }
        del model["reference"]["ofl_form"]  # a fit of this build reports the catch that is removed
        if data.increments:
            model["growth_data"] = {
                column: [getattr(molt, column) for molt in data.increments]
                for column in Increment._fields
            }
        assessment = {
            "recruitment_sd": "none",
            "capture_rate_sd": "none",
            "projected_means": self.projected_means,
            "objective_constant": self.constant,
        }
        model |= {"priors": self.priors, "penalties": self.penalties}
        return Translation(model, assessment, self.units.name)

    def _saved_or(self, name: str, start: Any) -> Array:
        """Return a vector from the parameter file, or `start` as a vector if there is no file."""
        if self.saved is None:
            return np.array(start, float, ndmin=1)
        return self.saved[name].matrix(np.size(start), low=-500, high=500)

    def _value(self, parameter: Parameter) -> float:
        """Return a parameter's saved value, kept within its bounds, or else its starting value."""
        if self.saved is None:
            return parameter.value
        saved = float(self._saved_or(parameter.name, 0).item())
        value = math.exp(saved) if parameter.name.startswith("log_") else saved
        return min(max(value, parameter.low), parameter.high)

    def _adopt(self, key: str, parameter: Parameter, times: float = 1.0) -> float:
        """Make GMACS's `parameter` x `times` the stock's parameter `key`, and return its value.

        If GMACS estimates it, its bounds and prior are noted, scaled likewise.
        """
        if parameter.estimated:
            prior: Table = {"bounds": sorted([parameter.low * times, parameter.high * times])}
            if parameter.normal:
                mean, sd = parameter.normal.mean, parameter.normal.sd
                prior |= {"mean": mean * times, "sd": sd * abs(times), "natural": True}
                self.constant -= math.log(abs(times))  # scaling the sd scales the density
            else:
                self.constant += math.log(parameter.uniform_width)
            self.priors[key] = prior
        return self._value(parameter) * times

    def _adopt_without_prior(self, parameter: Parameter) -> float:
        """Return the value of a parameter that the stock estimates in another form.

        No prior can be carried over to that form, so GMACS's must be uniform: a mere constant.
        """
        if parameter.normal or not parameter.estimated:
            cause = f"expected {parameter.name} to be estimated, uniformly"
            raise self.control.error(parameter.line, cause)
        self.constant += math.log(parameter.uniform_width)
        return self._value(parameter)

    def _adopt_by_size(self, key: str, parameters: list[Parameter]) -> list[float]:
        """Make one parameter for each size class the stock's curve `key`, and return the values."""
        size_keys = [f"{key}.{size:g}" for size in self.sizes]
        values = [
            self._adopt(size_key, parameter)
            for size_key, parameter in zip(size_keys, parameters, strict=True)
        ]
        # The commonest prior goes to the whole curve, and only the others to their sizes.
        priors = [self.priors.pop(size_key, {"fixed": True}) for size_key in size_keys]
        commonest = max(priors, key=priors.count)
        self.priors[key] = commonest
        for size_key, prior in zip(size_keys, priors, strict=True):
            if prior != commonest:
                self.priors[size_key] = prior
        return values

    def _penalise(self, name: str, of: list[str], on: str, weight: float, **more: Any) -> None:
        """Add a penalty on the parameters `of`. `on` says on what, such as their "differences"."""
        self.penalties[name] = {"of": of, "on": on, "weight": weight, **more}

    def _natural_mortality(self) -> Table:
        """Return M by sex and maturity, where immature M = mature M x exp(offset)."""
        table: Table = {}
        for sex_index, sex in enumerate(self.data.sexes):
            mature_key = f"natural_mortality.mature_{sex}"
            immature_key = f"natural_mortality.immature_{sex}"
            mature_m = self._adopt(mature_key, self.control.theta.natural_mortality[sex_index])
            offset = self.control.immature_offsets[sex_index]
            multiplier = np.exp(self._value(offset))
            table[f"mature_{sex}"] = mature_m
            table[f"immature_{sex}"] = {"value": mature_m, "multiplier": multiplier}
            self.priors[immature_key] = {"like": mature_key}
            if offset.estimated and offset.normal:
                prior = {"mean": np.exp(offset.normal.mean), "sd": offset.normal.sd}
                self.priors[f"{immature_key}.multiplier"] = prior
            elif offset.estimated:
                self._adopt_without_prior(offset)
                bounds = np.exp([offset.low, offset.high]).tolist()
                self.priors[f"{immature_key}.multiplier"] = {"bounds": bounds}
        return table

    def _growth_and_maturity(self) -> Table:
        """Return the stock's `growth`, and its `maturity`: the chance of maturing at each size."""
        control = self.control
        growth, maturity = {}, {}
        for sex_index, sex in enumerate(self.data.sexes):
            molt = control.growth[sex_index]
            # The mean increment is alpha - beta x size, so the slope is -beta.
            growth[sex] = {
                "name": "linear",
                "intercept": self._adopt(f"growth.{sex}.intercept", molt.alpha),
                "slope": self._adopt(f"growth.{sex}.slope", molt.beta, times=-1.0),
                "scale": self._adopt(f"growth.{sex}.scale", molt.scale),
                "distribution": "size_after" if control.growth_of_size else "increment",
                "plus_group": False,
            }
            key = f"maturity.{sex}"
            maturity[sex] = self._adopt_by_size(key, control.maturing[sex_index])
            weight = control.emphasis["maturing"]
            self._penalise(
                f"smooth maturing, {sex}", [key], "differences", weight, sd=1, natural=True
            )
        return {"growth": growth, "maturity": maturity}

    def _recruitment(self) -> Table:
        """Return the stock's `recruitment`: each year's millions, their sexes and their sizes."""
        control, years, theta = self.control, self.data.years, self.control.theta
        self._require_fixed_recruitment_parameters()
        log_mean = self._adopt_without_prior(theta.log_mean_recruits)
        log_recruits = log_mean + self._saved_or("rec_dev_est", np.zeros(len(years)))
        # GMACS's mean is that of one sex.
        recruits = 2 * np.exp(log_recruits) * self.units.to_millions
        starting_logit = math.log(control.male_share / (1 - control.male_share))
        logits = self._saved_or("logit_rec_prop_est", np.full(len(years), starting_logit))
        male_shares = 1 / (1 + np.exp(-logits))
        sizes = self._recruit_sizes()
        self._penalise_recruitment()
        return {
            "history": dict(zip(years, recruits, strict=True)),
            "male_share": dict(zip(years, male_shares, strict=True)) | {years.stop: 0.5},
            "sizes": stock_parts.by_group(sizes),
            "future": {"name": "resample", "years": list(self.projection.recruitment)},
        }

    def _require_fixed_recruitment_parameters(self) -> None:
        """Refuse a control file that estimates recruits' sizes or a stock-recruit relation."""
        theta = self.control.theta
        for parameter in (
            theta.log_unfished_recruits,
            theta.recruit_mean_size,
            theta.recruit_size_scale,
            theta.female_mean_size_offset,
            theta.female_size_scale_offset,
            theta.log_recruitment_sd,
            theta.steepness,
            theta.recruitment_autocorrelation,
        ):
            if parameter.estimated:
                raise self.control.error(parameter.line, f"expected {parameter.name} to be fixed")

    def _recruit_sizes(self) -> dict[str, list[float]]:
        """Return, by sex, the share of recruits in each size class, from a gamma distribution."""
        theta = self.control.theta
        mean = self._value(theta.recruit_mean_size)
        scale = self._value(theta.recruit_size_scale)
        female_mean = mean * np.exp(self._value(theta.female_mean_size_offset))
        female_scale = scale * np.exp(self._value(theta.female_size_scale_offset))
        if min(mean, scale) <= 0:
            cause = "expected recruits' mean size and scale above 0"
            raise self.control.error(theta.recruit_mean_size.line, cause)
        male_classes, female_classes = self.control.recruit_classes
        return {
            "male": recruit_sizes(self.data, mean, scale, male_classes).tolist(),
            "female": recruit_sizes(self.data, female_mean, female_scale, female_classes).tolist(),
        }

    def _penalise_recruitment(self) -> None:
        """Add GMACS's penalties on recruitment and on its sex ratio, which is free each year."""
        emphasis = self.control.emphasis
        # With no stock-recruit curve, GMACS still adds the density of residuals that are all 0.
        log_sd = self._value(self.control.theta.log_recruitment_sd)
        self.constant += len(self.data.years) * (log_sd + math.log(2 * math.pi) / 2)
        key = "recruitment.male_share"
        self.priors[key] = {"free": True}
        self.projected_means.append(key)
        self._penalise(
            "smooth recruitment", ["recruitment"], "differences", emphasis["recruitment"], sd=1
        )
        self._penalise("yearly sex ratio", [key], "values", 1, sd=2)
        self._penalise("centred sex ratio", [key], "mean", _SUM_TO_ZERO)
        self._penalise(
            "overall sex ratio", ["recruited_sex_ratio"], "values", emphasis["sex_ratio"]
        )

    def _initial_numbers(self) -> Table:
        """Return the first year's millions at size, by maturity and sex, and add their penalties.

        In GMACS, N_i = total x exp(delta_i) / sum of exp(delta), and the first delta is 0. That
        leaves every N_i free, so the stock estimates them directly.
        """
        theta = self.control.theta
        deviations = [self._adopt_without_prior(delta) for delta in theta.initial_deviations]
        relative = np.exp([0, *deviations])
        total = np.exp(self._adopt_without_prior(theta.log_initial_total)) * self.units.to_millions
        numbers = total * relative / relative.sum()
        groups = [f"{stage}_{sex}" for sex in self.data.sexes for stage in ("mature", "immature")]
        keys = [f"initial_numbers.{group}" for group in groups]
        weight = self.control.emphasis["initial"]
        for group, key in zip(groups, keys, strict=True):
            self.priors[key] = {"free": True}
            self._penalise(f"smooth first numbers, {group}", [key], "differences", weight, sd=1)
        self._penalise("level first numbers", keys, "from_first", 1)
        return dict(zip(groups, numbers.reshape(len(groups), -1).tolist(), strict=True))

    def _logistic(self, key: str, curve: Curve, *, scaled: bool) -> Table:
        """Return a logistic curve as the stock's `key`; if `scaled`, 1 at the largest size."""
        if curve.kind != LOGISTIC:
            raise self.control.error(curve.line, "expected a logistic curve here")
        midpoint, spread = curve.parameters
        table = {
            "name": "logistic",
            "midpoint": self._adopt(f"{key}.midpoint", midpoint),
            "width": self._adopt(f"{key}.width", spread, times=_LOG_19),
        }
        if scaled:
            table["scale_at"] = self.sizes[-1]
        return table

    def _fleet(self, name: str) -> Table:
        """Return one entry of the stock's `fleets`: its yearly rates, selectivity and retention."""
        data = self.data
        fleet, season = self.sources.fleets[name].fleet, self.sources.fleets[name].season
        gear, fishing = self.control.gears[fleet], self.control.fishing[fleet]
        catches = [row for row in data.catches if row.fleet == fleet]
        unsupported = [row for row in catches if row.season != season or row.value <= 0]
        if unsupported:
            cause = "expected a catch above 0, in the fleet's one season; a fit supports no other"
            raise FormatError(data.path, unsupported[0].line, cause)
        has_estimated_f = fishing.estimated and fishing.mean_f and fishing.female_ratio
        if not has_estimated_f or gear.within is not None:
            cause = f"expected {name} to have an F of its own, estimated"
            raise self.control.error(fishing.line, cause)

        years = sorted({row.year for row in catches})
        rates = self._yearly(
            f"log_fbar[{fleet + 1}]", f"log_fdev[{fleet + 1}]", fishing.mean_f, years
        )
        female_ratios = self._female_ratios(name, catches)
        handling_mortality = filled_forward(discard_mortality(data, fleet))
        table = {
            "season": season_name(season),
            "directed": self.projection.directed[fleet],
            "capture_rate": dict.fromkeys(data.years, 0.0) | rates,
            "handling_mortality": steps(data.years, handling_mortality),
        }
        if female_ratios != {data.years[0]: 1}:
            table["relative_rate"] = {"female": female_ratios}
        for part, curves in (("selectivity", gear.selectivity), ("retention", gear.retention)):
            table[part] = {
                group: self._logistic(f"fleets.{name}.{part}.{group}", curve, scaled=gear.scaled)
                for group, curve in curves.items()
            }
        return table

    def _yearly(
        self, log_mean_name: str, deviations_name: str, start: float, years: list[int]
    ) -> dict[int, float]:
        """Return exp(log mean + deviation) by year, from the parameter file's vectors so named.

        Without that file each year has `start`. With no `years`, the mean stands in the first year.
        """
        log_mean = self._saved_or(log_mean_name, math.log(start))
        if not years:
            return {self.data.years[0]: np.exp(log_mean).item()}
        deviations = self._saved_or(deviations_name, np.zeros(len(years)))
        return dict(zip(years, np.exp(log_mean + deviations).tolist(), strict=True))

    def _female_ratios(self, name: str, catches: list[Row]) -> dict[int, float]:
        """Return a fleet's female F over its male F, by the year from which each ratio holds.

        If GMACS estimates the ratio, it is free in each year with a catch of females.
        """
        fleet = self.sources.fleets[name].fleet
        fishing = self.control.fishing[fleet]
        years = []
        if fishing.female_estimated:
            years = sorted({row.year for row in catches if row.sex == "female"})
        ratios = self._yearly(
            f"log_foff[{fleet + 1}]", f"log_fdov[{fleet + 1}]", fishing.female_ratio, years
        )
        if not years:
            return ratios
        key = f"fleets.{name}.relative_rate.female"
        self.priors[key] = {"free": True}
        self.projected_means.append(key)
        first = ratios.pop(years[0])  # it holds from the start, as no female is caught before
        return {self.data.years[0]: first, **ratios, self.data.years.stop: first}

    def _surveys(self) -> Table:
        """Return the stock's `surveys`, with their curves and catchabilities."""
        # All come first with the curves that are theirs alone, since one may borrow a later one's.
        tables = {name: self._survey_curves(name) for name in self.sources.surveys}
        adopted: dict[int, _Catchability] = {}
        for name, survey in self.sources.surveys.items():
            gear = self.control.gears[survey.fleet]
            first_curve = next(iter(gear.selectivity.values()))
            if first_curve.mirrored_fleet is not None:
                self._borrow(tables, name, "selectivity", first_curve.mirrored_fleet, first_curve)
            if gear.within is not None:
                self._borrow(tables, name, "availability", gear.within, first_curve)
            tables[name]["catchability"] = self._catchability(name, adopted)
        return tables

    def _survey_curves(self, name: str) -> Table:
        """Return a survey's season and the curves that it does not borrow from another.

        A logistic curve becomes its `selectivity`, and one that is free by size its `availability`.
        """
        survey = self.sources.surveys[name]
        gear = self.control.gears[survey.fleet]
        table: Table = {"season": season_name(survey.season), "selectivity": {}, "availability": {}}
        for group, curve in gear.selectivity.items():
            if curve.kind == FREE:
                key = f"surveys.{name}.availability.{group}"
                table["availability"][group] = self._adopt_by_size(key, curve.parameters)
                weight = 2 * self.control.emphasis["free"]  # GMACS counts each of these twice
                self._penalise(f"smooth {name}, {group}", [key], "differences", weight, sd=1)
            elif curve.kind == LOGISTIC:
                key = f"surveys.{name}.selectivity.{group}"
                table["selectivity"][group] = self._logistic(key, curve, scaled=gear.scaled)
        return table

    def _borrow(self, tables: Table, name: str, part: str, from_fleet: int, curve: Curve) -> None:
        """Give survey `name` the selectivity or availability (`part`) of another fleet's survey.

        `tables`, the surveys by name, is changed in place, and a prior ties the two surveys'
        parameters together. An error points at the line of the borrower's `curve`.
        """
        survey_names = {survey.fleet: other for other, survey in self.sources.surveys.items()}
        lender = survey_names.get(from_fleet)
        if lender is None or not tables[lender][part] or tables[name][part]:
            cause = f"expected {name} to mirror a logistic survey, or lie within a free one"
            raise self.control.error(curve.line, cause)
        tables[name][part] = tables[lender][part]
        # A selectivity's keys end in a group and an argument; an availability's in a group.
        pattern = f"{part}.*.*" if part == "selectivity" else f"{part}.*"
        self.priors[f"surveys.{name}.{pattern}"] = {"like": f"surveys.{lender}.{pattern}"}

    def _catchability(self, name: str, adopted: dict[int, _Catchability]) -> Table:
        """Return a survey's catchability by sex; 1 for a sex of which it has no index.

        `adopted` holds GMACS's catchabilities that the stock has so far, by their numbers. A new
        one is added to it, and one that is used again is tied to its first use.
        """
        sources = self.sources
        survey = sources.surveys[name]
        gmacs_fleets = [fleet.fleet for fleet in sources.fleets.values()]
        gmacs_fleets += [other.fleet for other in sources.surveys.values()]
        if gmacs_fleets.count(survey.fleet) > 1:
            raise InputError(
                f"{self.data.path}: {self.data.fleets[survey.fleet]} has indices beside catches, "
                "or in several seasons, which a fit does not support"
            )
        table = {}
        for sex in self.data.sexes:
            rows = [row for row in survey.rows if sex in sources.sexes_of(row)]
            if not rows:
                table[sex] = 1.0
                continue
            q = rows[0].q
            with_another_q = [row for row in rows if row.q != q]
            if with_another_q:
                cause = "expected one catchability for each survey and sex; a fit supports no more"
                raise FormatError(self.data.path, with_another_q[0].line, cause)
            key = f"surveys.{name}.catchability.{sex}"
            if q in adopted:
                self.priors[key] = {"like": adopted[q].key}
            else:
                value = self._adopt(key, self.control.indices.catchability[q])
                adopted[q] = _Catchability(key, value)
            table[sex] = adopted[q].value
        return table

    def _observed(self, series: Series) -> Table:
        """Return an entry of the stock's `data`, with its observations, precision and weight."""
        if series.kind == "sizes":
            return series.table | self._observed_sizes(series.rows)
        control, rows, first = self.control, series.rows, series.rows[0]
        if series.kind == "catch":
            extra_cv, weight = 0.0, control.catch_weights[first.block]
        else:
            extra_cv, weight = control.indices.extra_cv[first.q], control.indices.weights[first.q]
        factor = self.units.to_tonnes if first.measure == "biomass" else self.units.to_millions
        return series.table | {
            "precision": {row.year: math.hypot(row.cv, extra_cv) for row in rows},
            "weight": weight,
            "observed": {row.year: row.value * row.multiplier * factor for row in rows},
        }

    def _observed_sizes(self, rows: list[Row]) -> Table:
        """Return the keys that hold a series of size compositions, and say how it is fitted."""
        first, controls = rows[0], self.control.sizes
        if len(first.sizes) != self.data.classes:
            cause = "expected every size class; a fit supports no less"
            raise FormatError(self.data.path, first.line, cause)
        multiplier = controls.sample_multipliers[first.block]
        return {
            "precision": {row.year: row.sample_size * multiplier for row in rows},
            "weight": controls.weights[first.block],
            "likelihood": "robust" if controls.robust[first.block] else "multinomial",
            "observed_sizes": {"all": {row.year: list(row.sizes) for row in rows}},
        }
