"""A stock fitted to its real observations (docs/fitting.md)."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mse.arrays import Array
from mse.assessment import starts
from mse.assessment.cautions import missing_catches, unused_catches
from mse.assessment.fitting import jittered, scales
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import arrange
from mse.assessment.optimiser import Stopping, approach, newton, polish
from mse.assessment.priors import at_key, on_scale
from mse.assessment.problem import Problem
from mse.data import Data, DataSeries, Series
from mse.errors import InputError, SettingError
from mse.population import Currency, Population, Stock, data_cautions, delay_of, observed
from mse.population.curves import logistic
from mse.reference.view import Trajectory
from mse.settings import Positive, Settings

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_STOPPING = Stopping(tolerance=1e-8, max_evaluations=1000)
_MALE_SHARE = "recruitment.male_share"


class FitSettings(Settings):
    starts: Annotated[int, Field(ge=0, le=1000)] = 8
    recruitment_sd: Positive | Literal["none"] = 1.0
    capture_rate_sd: Positive | Literal["none"] = 1.5
    projected_means: list[str] = []
    objective_constant: float = 0.0


class Start(NamedTuple):
    point: Array
    converged: bool
    evaluations: int


def real_data(population: Population) -> Data:
    series = {}
    for name, sampling in population.stock.data.items():
        if not sampling.observed_years():
            cause = (
                "has no observations to fit; give them, or drop the series by setting it to false"
            )
            raise SettingError(["data", name], cause)
        if values := observed(population, name):
            about = DataSeries(sampling.source, delay=delay_of(population, sampling))
            series[name] = Series(about, np.array(list(values)), np.array([list(values.values())]))
    return Data(series, {}, 1)


@dataclass(frozen=True, eq=False)
class StockFit:
    """A point in the parameters of a model of the data that are known at the start of `year`."""

    model: AssessmentModel
    settings: FitSettings
    data: Data
    year: int
    point: Array
    converged: bool = False
    held: tuple[int, ...] = ()  # coordinates that a profile fixes
    starts: tuple[Start, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        return {own.name: getattr(self, own.name) for own in fields(self)}  # without the caches

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.model, arrange(self.model, self.data, self.year))

    def at(self, point: Array, *, converged: bool = False) -> "StockFit":
        moved = replace(self, point=point, converged=converged)
        vars(moved)["problem"] = self.problem
        return moved

    @cached_property
    def _informed(self) -> Array:
        """Which of the stock's estimated parameters start in a year that the data reach."""
        estimated = self.model.estimated
        steps = np.array(self.model.population.parameters.step_years)[estimated.positions]
        of_surveys = np.array([name.startswith("surveys.") for name in estimated.names], bool)
        return np.asarray(steps < self.year + of_surveys)

    @cached_property
    def free(self) -> Array:
        """Which coordinates are estimated."""
        model, problem = self.model, self.problem
        has_cells = np.isin(np.arange(len(model.yearly_sd)), problem.cells % len(model.yearly_sd))
        means = has_cells & np.isfinite(model.yearly_sd)
        free = np.concatenate([self._informed, means, np.ones(len(problem.cells), bool)])
        free[list(self.held)] = False
        return free

    def whole(self, estimates: Array) -> Array:
        point = self.point.copy()
        point[self.free] = estimates
        return point

    def objective(self, estimates: Array) -> tuple[float, Array]:
        """Less its constants, and its gradient, as a function of the free coordinates."""
        value, gradient = self.problem(self.whole(estimates))
        return value, gradient[self.free]

    def optimised(self) -> "StockFit":
        """The nearest optimum, confirmed by a fresh Hessian."""
        optimum = polish(self.objective, self.point[self.free], _STOPPING)
        return self.at(self.whole(optimum.point), converged=optimum.converged)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The estimated past, with the parameters that hold after it."""
        trajectory, parameters = (
            self.problem.trajectory(self.point),
            self.model.population.parameters,
        )
        values, steps = trajectory.values.copy(), np.array(parameters.step_years)
        # A peel knows nothing of the steps that lie in the years cut off: the last before holds.
        estimated = self.model.estimated.positions
        for position in estimated[
            ~self._informed & (steps[estimated] <= self.model.stock.last_year)
        ]:
            values[position] = values[parameters.step_before(position)]
        for key in self.settings.projected_means:
            places = np.arange(len(values))[parameters.spans[key]]
            past, link = places[steps[places] < self.year], parameters.links[places[0]]
            if key == _MALE_SHARE:  # the share of all recruits, so that each sex keeps its mean
                years = np.arange(self.model.stock.first_year, self.year)
                shares = trajectory.population.process(key, values, years).ravel()
                rows = trajectory.rows(
                    self.model.stock.reference.recruitment_span(self.year), self.year
                )
                mean = np.average(
                    (shares * np.ones(len(years)))[rows], weights=trajectory.recruitment[rows]
                )
            else:
                mean = on_scale(values[past], link).mean()
                mean = {"log": np.exp(mean), "logit": logistic(mean, np)}.get(link, mean)
            values[places[steps[places] >= self.year]] = mean
        return replace(trajectory, values=values)

    def data_cautions(self) -> list[str]:
        """The values that are left out or look wrong, and the catches that are guessed."""
        model, observations, cautions = self.model, self.problem.observations, list[str]()
        for name, series in model.stock.data.items():
            cautions += data_cautions(model.population, name, series)
        cautions += missing_catches(model, self.data, self.year)
        cautions += unused_catches(model, observations)
        return cautions

    def estimates(self) -> dict[str, float]:
        """The stock's estimated parameters, by name, on their natural scales."""
        estimated = self.model.estimated
        values = self.trajectory.values[estimated.positions].tolist()
        return dict(zip(estimated.names, values, strict=True))

    def advice(self, population: Population | None = None) -> dict[str, float]:
        """Last year's spawning biomass, and this year's reference points and limits."""
        trajectory = replace(self.trajectory, population=population or self.model.population)
        view, reference = trajectory.view(self.year), trajectory.population.stock.reference
        rule = view.tier3
        figures = {
            spawning_name(self.model.stock): self.trajectory.spawning[-1:],
            "bmsy": view.bmsy,
            "msst": view.bmsy / 2,
            "fmsy": [view.conditions.fmsy],
            "f_ofl": rule.f_ofl,
            "ofl": rule.at_f_ofl.dead,
            "ofl_retained": rule.at_f_ofl.retained,
            "abc": (1 - reference.abc_buffer) * rule.at_f_ofl.dead,
            "projected_biomass": rule.at_f_ofl.spawning,
        }
        return {name: float(np.asarray(value)[0]) for name, value in figures.items()}


def spawning_name(stock: Stock) -> str:
    is_mmb = stock.reference.currency == Currency(sex="male") and not stock.classes.ages
    return "mmb" if is_mmb else "ssb"


def at_start(stock: Stock, settings: FitSettings) -> StockFit:
    """Not yet fitted: at the stock's own values, yearly ones included."""
    sds = [
        math.inf if sd == "none" else sd
        for sd in (settings.recruitment_sd, settings.capture_rate_sd)
    ]
    model, year = AssessmentModel(stock, {}, sds[0], sds[1]), stock.last_year + 1
    population = model.population
    for key in settings.projected_means:
        with at_key("projected_means"):
            places = population.parameters.matching(key)
            steps = [population.parameters.step_years[at] for at in places]
            if (
                key not in population.parameters.spans
                or len(set(steps)) < len(steps)
                or year not in steps
            ):
                raise InputError(f"{key} needs to be one number a year, with a step in {year}")
    fit = StockFit(model, settings, real_data(population), year, np.empty(0))
    recruitment = population.history_series(stock.recruitment.history, "recruitment", "history")
    yearly = np.column_stack([recruitment, model.assumed_rates]).ravel()[fit.problem.cells]
    logs = np.log(np.where(yearly > 0, yearly, starts.FIRST_RATE))
    own = model.estimated.coordinates(population.values)
    return fit.at(starts.with_means(fit.problem, own, logs))


def _from_start(start: StockFit, own: Array) -> Start:
    problem, before = start.problem, start.problem.evaluations
    point = starts.cold_start(problem, own, start.point[start.model.fixed_count :])
    scale, reach = (values[start.free] for values in scales(problem))
    near = approach(start.objective, point[start.free], scale, reach)
    fit = start.at(start.whole(near)).optimised()
    return Start(fit.point, fit.converged, problem.evaluations - before)


def best_fit(start: StockFit, map_: Map = map) -> StockFit:
    """The best of the fits from the start itself and from jitters of it."""
    if not start.settings.starts:
        return start
    estimated = start.model.estimated
    owns = jittered(estimated, start.point[: len(estimated.names)], start.settings.starts)
    found = tuple(map_(partial(_from_start, start), owns))
    best = min(found, key=lambda own: (not own.converged, start.problem(own.point)[0]))
    point = best.point[start.free]
    if best.converged:
        point = newton(start.objective, point)
    return replace(start, starts=found).at(start.whole(point), converged=best.converged)
