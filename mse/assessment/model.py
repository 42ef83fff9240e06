"""The assessment model: what a fit assumes and estimates, before it sees any data."""

import importlib.util
import re
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from mse.assessment.priors import at_key, estimated_parameters
from mse.assessment.recruit_curve import SD_ABOUT_THE_MEAN, fitted_curve
from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError, StudyWarning
from mse.population.description import Stock
from mse.population.formulas import check_formula, is_formula
from mse.population.likelihoods import TotalLikelihood
from mse.population.links import on_scale
from mse.population.population import Population
from mse.population.prediction import taken_in
from mse.population.priors import Penalty, Prior
from mse.population.stock_recruit import CURVE
from mse.population.yearly import yearly_keys

Gradient = Literal["adjoint", "jax"]

# The columns of the yearly table, which `AssessmentModel` describes.
RECRUITMENT_COLUMN = 0
FIRST_FLEET_COLUMN = 1

DIE_OFF = "(die-off)"  # no user's fleet can have this name
_PADDED_LENGTHS = (20, 40, 60, 80, 100, 120, 145, 170)


class YearlyName(NamedTuple):
    """What a penalty means by a name that stands for part of the yearly table."""

    kind: Literal["entries", "deviations", "average_rate", "sex_ratio"]
    column: int
    fleet: str = ""
    sex: str | None = None


class Schedule(NamedTuple):
    """When each catch or index is observed, and how well. Both arrays are (year, series)."""

    taken: Array
    precision: Array  # weight / variance


def padded_length(years: int) -> int:
    """Round a number of years up to one of a few lengths, so that few have to be compiled."""
    for length in _PADDED_LENGTHS:
        if length >= years:
            return length
    length = _PADDED_LENGTHS[-1]
    while length < years:
        length += length // 5
    return length


def _available(gradient: Gradient) -> Gradient:
    """Return the way to work out gradients that was asked for, or the default if JAX is absent."""
    if gradient == "jax" and importlib.util.find_spec("jax") is None:
        warnings.warn(
            'gradient = "jax" needs JAX, which is not installed, so the default is used; it gives '
            'the same fits, faster. To have JAX, run: pip install "fishery-mse[jax]"',
            StudyWarning,
            stacklevel=3,
        )
        return "adjoint"
    return gradient


class AssessmentModel:
    """A stock, with the priors that say which of its parameters a fit estimates.

    A fit also estimates the *yearly table*. It has a row for each year, and its columns are
    recruitment, each fleet's capture rate, and any factors. The log of an entry has a normal prior
    about its column's estimated mean, with the sd `recruitment_sd` or `capture_rate_sd`. That is
    not so for a column that `has_deviations`, whose mean and priors the stock gives.

    `priors` are laid over the stock's. `gradient` says what works out the gradient: our recording
    of the model ("adjoint"), or JAX.

    Attributes:
        estimated: The stock's parameters that are estimated.
        curve: The stock-recruit curve, if recruitments are held about it.
        yearly_keys: The stock's key for each column of the yearly table.
        yearly_names: The names by which penalties read that table.
        yearly_sd: The prior's sd for each column of the yearly table.
        is_die_off: Whether each column is the fleet that stands for die-offs.
        totals: The names of the series with one number a year: catches and survey indices.
        indices: Those of `totals` that come from a survey.
        catches: Those of `totals` that come from each fleet.
        compositions: For each size composition, its rows among those of all compositions.
        bin_counts: For each size composition, how many bins its rows have.
        assumed_rates: The stock's capture rates in its history, as (year, fleet).
    """

    def __init__(
        self,
        stock: Stock,
        priors: Mapping[str, Prior],
        recruitment_sd: float,
        capture_rate_sd: float,
        gradient: Gradient = "adjoint",
    ) -> None:
        self.stock = stock
        self.gradient = _available(gradient)
        self.population = Population(stock)

        # The last pattern that matches a parameter decides, so the new priors all go last.
        inherited = {key: prior for key, prior in stock.priors.items() if key not in priors}
        self._priors = {**inherited, **priors}
        self.estimated = estimated_parameters(self.population, self._priors)
        self._check_growth_data()
        self.curve = fitted_curve(stock)
        # A recruitment bears on the objective from the year of its spawning.
        self.years_of_spawning_before = stock.recruitment_lag if self.curve else 0
        self._check_curve()

        self.yearly_keys = yearly_keys(stock)
        self.fleet_columns = slice(FIRST_FLEET_COLUMN, FIRST_FLEET_COLUMN + len(stock.fleets))
        self.factor_columns = slice(self.fleet_columns.stop, None)
        spans = self.population.parameters.spans
        mean_keys = ["recruitment.deviations.mean"]
        mean_keys += [f"fleets.{name}.mean_rate" for name in stock.fleets]
        self._mean_positions = {
            column: spans[key].start for column, key in enumerate(mean_keys) if key in spans
        }
        self.has_deviations = np.ones(len(self.yearly_keys), bool)
        self.has_deviations[: len(mean_keys)] = [key in spans for key in mean_keys]
        self.yearly_sd = np.full(len(self.yearly_keys), capture_rate_sd, float)
        self.yearly_sd[RECRUITMENT_COLUMN] = SD_ABOUT_THE_MEAN if self.curve else recruitment_sd
        self.yearly_sd[self.has_deviations] = np.inf
        self.is_die_off = np.array(self.yearly_keys) == f"fleets.{DIE_OFF}.capture_rate"
        self.yearly_names = self._yearly_names()
        for name, penalty in stock.penalties.items():
            with at_key("penalties", name, "of"):
                self._check_penalty(penalty)

        self.totals = [name for name, series in stock.data.items() if series.cv]
        self.indices = [name for name in self.totals if stock.data[name].source in stock.surveys]
        self.compositions = self._composition_rows()
        self.bin_counts = {
            name: len(stock.data[name].bin_labels(self.population.structure))
            for name in self.compositions
        }
        self.catches = {
            fleet: [name for name in self.totals if stock.data[name].source == fleet]
            for fleet in stock.fleets
        }
        self.assumed_rates = np.column_stack(
            [self.population.history_series(fleet.capture_rate) for fleet in stock.fleets.values()]
        )
        self._schedule = Schedule(taken=np.empty((0, 0), bool), precision=np.empty((0, 0)))
        self._cvs = np.empty((0, 0))
        self._check_needed_series()

    def column_of(self, fleet: str) -> int:
        return FIRST_FLEET_COLUMN + self.population.fleets.index(fleet)

    def column_means(self, values: Array) -> list[Any]:
        """Return the mean that the parameter vector gives each yearly column, or else 1."""
        positions = map(self._mean_positions.get, range(len(self.yearly_keys)))
        return [1.0 if position is None else values[position] for position in positions]

    def _yearly_names(self) -> dict[str, YearlyName]:
        names = {
            "recruitment": YearlyName("entries", RECRUITMENT_COLUMN),
            "recruited_sex_ratio": YearlyName("sex_ratio", RECRUITMENT_COLUMN),
        }
        for column in np.flatnonzero(self.has_deviations).tolist():
            name = re.sub(r"(history|capture_rate)$", "deviations", self.yearly_keys[column])
            names[name] = YearlyName("deviations", column)
        for fleet in self.stock.fleets:
            for sex in self.stock.sexes:
                average = YearlyName("average_rate", self.column_of(fleet), fleet, sex)
                names[f"fleets.{fleet}.average_rate.{sex}"] = average
        return names

    def _check_penalty(self, penalty: Penalty) -> None:
        """Refuse a penalty on what the stock lacks, or on the log of a parameter that is 0."""
        parameters = self.population.parameters
        for entry in penalty.of:
            if is_formula(entry):
                check_formula(entry, self.stock.named)
            elif entry not in self.yearly_names:
                for position in parameters.matching(entry):
                    value = parameters.values[position]
                    on_its_scale = on_scale(value, parameters.links[position])
                    if not (penalty.natural or np.isfinite(on_its_scale)):
                        raise InputError(
                            f"{parameters.names[position]} is {value:g}, "
                            "so the penalty needs natural = true"
                        )

    def _check_curve(self) -> None:
        """Refuse a prior on a curve that is not fitted, and a steepness that is not bounded."""
        estimated, steepness = self.estimated, f"{CURVE}.steepness"
        of_curve = [name for name in estimated.names if name.startswith(f"{CURVE}.")]
        if of_curve and not self.curve:
            cause = f"{of_curve[0]} can be estimated only if {CURVE} has an sd"
            raise SettingError(["priors"], cause)
        if self.curve and steepness in of_curve:
            at, highest = estimated.names.index(steepness), self.curve.formulas.max_steepness
            low, high = np.exp([estimated.low[at], estimated.high[at]])
            if estimated.links[at] != "log" or not 0.2 - 1e-9 < low < high < highest + 1e-9:
                raise SettingError(["priors", steepness], f"needs bounds within 0.2 to {highest:g}")

    def _check_growth_data(self) -> None:
        """Refuse measured molts of a sex whose growth the stock cannot predict."""
        if not self.stock.growth_data:
            return
        for sex in self.stock.growth_data.sex:
            if sex not in self.stock.sexes:
                raise SettingError(["growth_data"], f"it has {sex}s, but the stock has none")
            # This raises if the sex's growth has no mean size after a molt.
            self.population.mean_size_after(sex, np.ones(1), self.population.values)

    def _check_needed_series(self) -> None:
        for name, fleet in self.stock.fleets.items():
            if fleet.directed and not self.catches[name]:
                raise InputError(f"the assessment needs a catch series, with a cv, from {name}")
        if not self.indices:
            raise InputError("the assessment needs a survey index: a series with a cv")

    def _composition_rows(self) -> dict[str, slice]:
        """Stack the rows (groups of animals) of all size compositions, and return each one's."""
        rows = {}
        first = 0
        for name, series in self.stock.data.items():
            if series.sample_size:
                end = first + len(series.rows(self.population.structure))
                rows[name] = slice(first, end)
                first = end
        return rows

    def columns_of(self, names: list[str]) -> list[int]:
        """Return the columns that these catches or indices have in an array of all `totals`."""
        return [self.totals.index(name) for name in names]

    def likelihood_of_total(self, name: str, values: Array | None = None) -> TotalLikelihood:
        """Return the likelihood of one of the `totals`, with any added CV from `values`."""
        return cast(TotalLikelihood, self.population.likelihood(name, values))

    def schedule(self, years: int) -> Schedule:
        """Return when and how precisely the `totals` are observed in the stock's first years."""
        self._plan_ahead(years)
        return Schedule(self._schedule.taken[:years], self._schedule.precision[:years])

    def cvs(self, years: int) -> Array:
        """Return the CVs of the `totals` in the stock's first years, as (year, series)."""
        self._plan_ahead(years)
        return self._cvs[:years]

    def _plan_ahead(self, years: int) -> None:
        """Work out the schedule and CVs if need be. Each refit adds a year, so go far."""
        if years <= len(self._cvs):
            return
        calendar_years = self.stock.first_year + np.arange(2 * years)
        taken, cvs, precision = [], [], []
        for name in self.totals:
            series = self.stock.data[name]
            taken.append(taken_in(self.population, series, calendar_years))
            cvs.append(series.precision_in(calendar_years))
            precision.append(series.weight / self.likelihood_of_total(name).variance(cvs[-1]))
        self._schedule = Schedule(np.column_stack(taken), np.column_stack(precision))
        self._cvs = np.column_stack(cvs)

    @property
    def fixed_count(self) -> int:
        """How many parameters do not grow with the years: the stock's, and each column's mean."""
        return len(self.estimated.names) + len(self.yearly_sd)

    @cached_property
    def _key(self) -> str:
        return self.population.key + repr(self._priors)

    # Copies are equal, so that a worker compiles once however many strategies it runs.
    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AssessmentModel) and self._key == other._key

    def padded_years(self, year: int) -> int:
        """Return how many years the arrays of a fit made in `year` hold, with any padding for JAX.

        It depends on that fit's years alone, so a longer run changes no earlier fit.
        """
        needed = year - self.stock.first_year + 1
        return needed if self.gradient == "adjoint" else padded_length(needed)
