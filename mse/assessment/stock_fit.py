"""Fitting a stock to its real observations, as `mse assess` does (docs/how-to/fitting.md)."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mse.assessment import starts
from mse.assessment.cautions import missing_catches, phantom_catches, unused_catches
from mse.assessment.fitting import jittered, near_an_optimum
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import arrange
from mse.assessment.optimiser import Stopping, newton, polish
from mse.assessment.priors import at_key
from mse.assessment.problem import Problem
from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError
from mse.interfaces.data import Data, DataSeries, Series
from mse.interfaces.settings import Positive, Settings
from mse.population import Currency, Population, Stock, data_cautions, delay_of, observed
from mse.population.curves import logistic
from mse.population.links import on_scale
from mse.reference.trajectory import Trajectory

# Like Python's `map`, though it may share the work among processes.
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
    """Where the fit from one starting point ended."""

    point: Array
    converged: bool
    evaluations: int


def real_data(population: Population) -> Data:
    """Return the stock's real observations, in the form of one replicate's simulated data."""
    series = {}
    for name, sampling in population.stock.data.items():
        if not sampling.observed_years():
            raise SettingError(
                ["data", name],
                "has no observations to fit; give them, or drop the series by setting it to false",
            )
        by_year = observed(population, name)
        if by_year:
            about = DataSeries(sampling.source, delay=delay_of(population, sampling))
            values = np.array(list(by_year.values()))
            series[name] = Series(about, years=np.array(list(by_year)), values=values[None])
    return Data(series, tacs={}, replicates=1)


@dataclass(frozen=True, eq=False)
class StockFit:
    """A model, the data known at the start of `year`, and a value for every parameter.

    Those values are the `point`, laid out as `Problem` describes. It need not be an optimum:
    `optimised` returns the fit at the nearest one.
    """

    model: AssessmentModel
    settings: FitSettings
    data: Data
    year: int
    point: Array
    converged: bool = False
    held: tuple[int, ...] = ()  # coordinates that a profile fixes
    starts: tuple[Start, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        """Leave the caches out when a fit is sent to another process."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.model, arrange(self.model, self.data, self.year))

    def at(self, point: Array, *, converged: bool = False) -> "StockFit":
        """Return the same model and data at another point."""
        moved = replace(self, point=point, converged=converged)
        vars(moved)["problem"] = self.problem  # share the cache, which is slow to build
        return moved

    @cached_property
    def _informed(self) -> Array:
        """Whether each of the stock's parameters starts in a year that the data reach.

        A named parameter does so if any formula that reads it does.
        """
        population = self.model.population
        names, step_years = population.parameters.names, population.parameters.step_years
        is_of_survey = np.array([name.startswith("surveys.") for name in names], bool)
        # The survey at the start of `year` may be known, but nothing else of that year is.
        informed = np.array(step_years) <= np.where(is_of_survey, self.year, self.year - 1)
        for position, readers in population.derived.readers().items():
            informed[position] = informed[readers].any()
        return informed

    @cached_property
    def free(self) -> Array:
        """A mask of the point's coordinates that the optimiser may move.

        It leaves out those that are `held`, parameters of years past the data, and the mean of any
        yearly column that has no estimates or no prior.
        """
        yearly_sd = self.model.yearly_sd
        has_cells = np.isin(np.arange(len(yearly_sd)), self.problem.cell_columns)
        free_means = has_cells & np.isfinite(yearly_sd)
        free_cells = np.ones(len(self.problem.cells), bool)
        free = np.concatenate(
            [self._informed[self.model.estimated.positions], free_means, free_cells]
        )
        free[list(self.held)] = False
        return free

    def whole(self, estimates: Array) -> Array:
        """Return a copy of the point, with `estimates` in place of its free coordinates."""
        point = self.point.copy()
        point[self.free] = estimates
        return point

    def objective(self, estimates: Array) -> tuple[float, Array]:
        """Return the objective (less its constants) and its gradient, at these free coordinates."""
        value, gradient = self.problem(self.whole(estimates))
        return value, gradient[self.free]

    def optimised(self) -> "StockFit":
        """Return the fit at the nearest optimum, confirmed by a fresh Hessian."""
        optimum = polish(self.objective, self.point[self.free], _STOPPING)
        return self.at(self.whole(optimum.point), converged=optimum.converged)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The stock's estimated history, with the parameter values that hold after it."""
        fitted = self.problem.trajectory(self.point)
        values = fitted.values.copy()
        self._carry_forward_last_steps(values)
        for key in self.settings.projected_means:
            self._project_at_mean(key, values, fitted)
        return replace(fitted, values=values)

    def _carry_forward_last_steps(self, values: Array) -> None:
        """In the parameter vector, give each step in a year that a peel cut off the value before.

        A retrospective peel has no data for those years, so it must know nothing of their steps.
        """
        parameters = self.model.population.parameters
        for position in self.model.estimated.moved_positions():
            step_year = parameters.step_years[position]
            is_later_step = self.model.stock.first_year < step_year <= self.model.stock.last_year
            if is_later_step and not self._informed[position]:
                values[position] = values[parameters.step_before(position)]

    def _project_at_mean(self, key: str, values: Array, fitted: Trajectory) -> None:
        """In the parameter vector, set the yearly parameter `key` to its past mean from `year`."""
        parameters = self.model.population.parameters
        positions = np.arange(len(values))[parameters.spans[key]]
        is_past = np.array(parameters.step_years)[positions] < self.year
        if key == _MALE_SHARE:
            mean = self._male_share_of_all_recruits(values, fitted)
        else:
            mean = _mean_on_scale(values[positions[is_past]], parameters.links[positions[0]])
        values[positions[~is_past]] = mean

    def _male_share_of_all_recruits(self, values: Array, fitted: Trajectory) -> float:
        """Return the males' share of all the recruits in the years that set the reference points.

        Unlike a plain mean of the yearly shares, it keeps each sex's mean recruitment.
        """
        stock = self.model.stock
        years = np.arange(stock.first_year, self.year)
        shares = fitted.population.process(_MALE_SHARE, values, years).ravel()
        share_by_year = shares * np.ones(len(years))  # there may be one share for all years
        rows = fitted.rows(stock.reference.recruitment_span(self.year), self.year)
        return float(np.average(share_by_year[rows], weights=fitted.recruitment[rows]))

    def data_cautions(self) -> list[str]:
        """Return warnings of values that are left out or look wrong, and of guessed catches."""
        model, observations = self.model, self.problem.observations
        cautions: list[str] = []
        for name, series in model.stock.data.items():
            cautions += data_cautions(model.population, name, series)
        cautions += missing_catches(model, self.data, self.year)
        cautions += unused_catches(model, observations)
        return cautions

    def phantom_catches(self) -> list[str]:
        """Return a warning for each catch that the fit puts at over 100 times the observed."""
        fitted = self.problem.trajectory(self.point)
        return list(phantom_catches(self.model, self.problem.observations, fitted))

    def estimates(self) -> dict[str, float]:
        """Return the stock's estimated parameters, by name, on their natural scales."""
        return self.model.estimated.by_name(self.trajectory.values)

    def advice(self, population: Population | None = None) -> dict[str, float]:
        """Return last year's spawning biomass, and this year's reference points and catch limits.

        Masses are in tonnes. Give a `population` to use other settings for the reference points.
        """
        trajectory = replace(self.trajectory, population=population or self.model.population)
        view = trajectory.view(self.year)
        abc_buffer = trajectory.population.stock.reference.abc_buffer
        tier3 = view.tier3
        # Each is an array with one replicate.
        figures = {
            spawning_name(self.model.stock): self.trajectory.spawning[-1:],
            "bmsy": view.bmsy,
            "msst": view.bmsy / 2,
            "fmsy": [view.conditions.fmsy],
            "f_ofl": tier3.f_ofl,
            "ofl": tier3.at_f_ofl.dead,
            "ofl_retained": tier3.at_f_ofl.retained,
            "abc": (1 - abc_buffer) * tier3.at_f_ofl.dead,
            "projected_biomass": tier3.at_f_ofl.spawning,
        }
        return {name: float(np.asarray(value)[0]) for name, value in figures.items()}


def _mean_on_scale(values: Array, link: str) -> float:
    """Average values on their link scale (log, logit or plain), and return the natural value."""
    mean = on_scale(values, link).mean()
    if link == "log":
        return float(np.exp(mean))
    if link == "logit":
        return float(logistic(mean, np))
    return float(mean)


def spawning_name(stock: Stock) -> str:
    """Return "mmb" if the stock is by size and counts mature males as spawners, or else "ssb"."""
    is_mmb = stock.reference.currency == Currency(sex="male") and not stock.classes.ages
    return "mmb" if is_mmb else "ssb"


def at_start(stock: Stock, settings: FitSettings) -> StockFit:
    """Set up a fit to the stock's real data, without optimising it.

    Its point holds the stock's own parameters, recruitments and capture rates.
    """
    model = AssessmentModel(
        stock,
        priors={},
        recruitment_sd=_prior_sd(settings.recruitment_sd),
        capture_rate_sd=_prior_sd(settings.capture_rate_sd),
    )
    population = model.population
    year = stock.last_year + 1
    for key in settings.projected_means:
        with at_key("projected_means"):
            _check_can_be_projected(population, key, year)
    fit = StockFit(model, settings, real_data(population), year, point=np.empty(0))
    return fit.at(starts.own_values(fit.problem))


def _prior_sd(setting: float | Literal["none"]) -> float:
    """Return the sd that a setting means: having no prior is having one of infinite sd."""
    return math.inf if setting == "none" else setting


def _check_can_be_projected(population: Population, key: str, year: int) -> None:
    """Refuse a key that is not one parameter by year, with a value of its own from `year`."""
    parameters = population.parameters
    step_years = [parameters.step_years[position] for position in parameters.matching(key)]
    one_number_a_year = key in parameters.spans and len(set(step_years)) == len(step_years)
    if not one_number_a_year or year not in step_years:
        raise InputError(f"{key} needs to be one number a year, with a step in {year}")


def _fit_from(start: StockFit, stock_coordinates: Array) -> Start:
    """Optimise from these values of the stock's parameters, and return where that ended."""
    problem, free = start.problem, start.free
    evaluations_before = problem.evaluations
    # Accepted estimates are at an optimum already, which a search from afar might leave.
    own_coordinates = start.model.estimated.off_bounds(start.point[problem.stock_part])
    is_accepted = start.model.stock.accepted and (stock_coordinates == own_coordinates).all()
    point = start.point.copy()
    point[problem.stock_part] = stock_coordinates
    near = point[free]
    if not is_accepted:
        point = starts.cold_start(problem, stock_coordinates, start.point[problem.cells_part])
        near = near_an_optimum(problem, start.objective, point, free)
    fit = start.at(start.whole(near)).optimised()
    return Start(fit.point, fit.converged, problem.evaluations - evaluations_before)


def best_fit(start: StockFit, map_: Map = map) -> StockFit:
    """Fit from `start` and from random points near it, and return the best of those fits.

    The best has the lowest objective among those that converged, and of those, among the ones with
    no `phantom_catches`. But an `accepted` stock keeps the optimum that its own values lead to, and
    its jitters are only a check. If the setting `starts` is 0, `start` is returned unfitted.
    """
    if not start.settings.starts:
        return start
    problem = start.problem
    jitters = jittered(
        start.model.estimated, start.point[problem.stock_part], start.settings.starts
    )
    ends = tuple(map_(partial(_fit_from, start), jitters))

    def rank(end: Start) -> tuple[bool, bool, float]:
        value, _ = problem(end.point)
        return not end.converged, bool(start.at(end.point).phantom_catches()), value

    best = ends[0] if start.model.stock.accepted and ends[0].converged else min(ends, key=rank)
    estimates = best.point[start.free]
    if best.converged:
        estimates = newton(start.objective, estimates)
    return replace(start, starts=ends).at(start.whole(estimates), converged=best.converged)
