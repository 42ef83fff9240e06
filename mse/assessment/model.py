"""What an assessment assumes, before it sees any data."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import joblib
import numpy as np

from mse.arrays import Array
from mse.assessment.priors import at_key, choose, on_scale
from mse.errors import InputError, SettingError
from mse.population.description import Stock
from mse.population.estimation import Penalty, Prior
from mse.population.population import Population
from mse.population.prediction import taken_in

# JAX compiles the objective for each of these numbers of years, so a fit is padded to the next.
_BUCKETS = (20, 40, 60, 80, 100, 120, 145, 170)
DIE_OFF = "(die-off)"  # no user's fleet can have this name
_YEARLY_SUBJECTS = (["recruitment"], ["recruited_sex_ratio"])


def bucket(years: int) -> int:
    size = next((size for size in _BUCKETS if size >= years), _BUCKETS[-1])
    while size < years:
        size += size // 5
    return size


class AssessmentModel:
    """The yearly values form a table: recruitment, then each fleet's capture rate."""

    def __init__(
        self,
        stock: Stock,
        priors: Mapping[str, Prior],
        recruitment_sd: float,
        capture_rate_sd: float,
        gradient: Literal["adjoint", "jax"] = "adjoint",
    ) -> None:
        self.stock, self.gradient = stock, gradient
        self.population = Population(stock)
        inherited = {key: prior for key, prior in stock.priors.items() if key not in priors}
        self._priors = {**inherited, **priors}
        self.estimated = choose(self.population, self._priors)
        self.penalised = {
            name: self._places(name, penalty)
            for name, penalty in stock.penalties.items()
            if penalty.of not in _YEARLY_SUBJECTS
        }
        for sex in stock.growth_data.sex if stock.growth_data else ():
            if sex not in stock.sexes:
                raise SettingError(["growth_data"], f"it has {sex}s, but the stock has none")
            self.population.mean_size_after(sex, np.ones(1), self.population.values)
        self.yearly_sd = np.array([recruitment_sd] + [capture_rate_sd] * len(stock.fleets))
        self.is_die_off = np.array([False, *(name == DIE_OFF for name in stock.fleets)])
        self.totals = [name for name, series in stock.data.items() if series.cv]
        self._schedule = np.empty((0, 0), bool), np.empty((0, 0))
        self.compositions: dict[str, slice] = {}  # each one's rows among those of all
        first = 0
        for name, series in stock.data.items():
            if series.sample_size:
                self.compositions[name] = slice(
                    first, first + len(series.rows(self.population.structure))
                )
                first = self.compositions[name].stop
        self.catches = {
            fleet: [name for name in self.totals if stock.data[name].source == fleet]
            for fleet in stock.fleets
        }
        self.assumed_rates = np.column_stack(
            [self.population.history_series(fleet.capture_rate) for fleet in stock.fleets.values()]
        )
        for name, fleet in stock.fleets.items():
            if fleet.directed and not self.catches[name]:
                raise InputError(f"the assessment needs a catch series, with a cv, from {name}")
        if not any(stock.data[name].source in stock.surveys for name in self.totals):
            raise InputError("the assessment needs a survey index: a series with a cv")

    def _places(self, name: str, penalty: Penalty) -> Array:
        parameters = self.population.parameters
        with at_key("penalties", name, "of"):
            places = [at for pattern in penalty.of for at in parameters.matching(pattern)]
            for at in () if penalty.natural else places:
                if not np.isfinite(on_scale(parameters.values[at], parameters.links[at])):
                    value = f"{parameters.names[at]} is {parameters.values[at]:g}"
                    raise InputError(f"{value}, so the penalty needs natural = true")
        return np.array(places)

    def schedule(self, years: int) -> tuple[Array, Array]:
        """For the first years, as (year, total): whether it is taken, and weight / variance."""
        if years > len(self._schedule[0]):
            calendar = self.stock.first_year + np.arange(2 * years)
            taken, precision = [], []
            for series in (self.stock.data[name] for name in self.totals):
                cv = series.precision_in(calendar)
                variance = np.log1p(cv**2) if series.distribution == "lognormal" else cv**2
                taken.append(taken_in(self.population, series, calendar))
                precision.append(series.weight / variance)
            self._schedule = np.column_stack(taken), np.column_stack(precision)
        return self._schedule[0][:years], self._schedule[1][:years]

    @property
    def fixed_count(self) -> int:
        """Parameters that are not yearly: the stock's own, then the mean of each yearly column."""
        return len(self.estimated.names) + len(self.yearly_sd)

    @cached_property
    def _key(self) -> str:
        return str(joblib.hash((repr(self.stock), repr(self._priors))))

    # Copies are equal, so that a worker compiles once however many strategies it runs.
    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AssessmentModel) and self._key == other._key

    def padded_years(self, year: int) -> int:
        """It depends on the fit's own years alone, so a longer run changes no earlier fit."""
        needed = year - self.stock.first_year + 1
        return needed if self.gradient == "adjoint" else bucket(needed)
