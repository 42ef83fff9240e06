"""A fit's uncertainty: its Hessian, standard errors by the delta method, and random draws."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mse.assessment.optimiser import unit_diagonal_scale
from mse.assessment.stock_fit import StockFit
from mse.common.arrays import Array
from mse.reference import Trajectory

_STEP = 1e-5  # for finite differences
_FLAT = 1e-9  # an eigenvalue of the scaled Hessian that differences cannot tell from 0
_AT_BOUND = 1e-3  # of the range between the bounds
_CHECKED_DIRECTIONS = 5


class Curvature(NamedTuple):
    """The shape of the objective at a fit's point, in the optimiser's free coordinates."""

    gradient: Array
    eigenvalues: Array  # of the Hessian, scaled to a unit diagonal
    covariance: Array  # NaN unless the Hessian is positive definite
    gradient_error: float  # the largest relative gap from a difference of the objective

    @property
    def positive_definite(self) -> bool:
        return bool(self.eigenvalues.min() > _FLAT)


def _value_at(fit: StockFit, estimates: Array) -> float:
    value, _ = fit.objective(estimates)
    return value


def _gradient_at(fit: StockFit, estimates: Array) -> Array:
    _, gradient = fit.objective(estimates)
    return gradient


def _hessian(fit: StockFit) -> Array:
    """Return the Hessian in the free coordinates, from central differences of the gradient."""
    point = fit.point[fit.free]
    steps = _STEP * np.eye(len(point))
    changes = np.array(
        [_gradient_at(fit, point + step) - _gradient_at(fit, point - step) for step in steps]
    )
    return np.asarray((changes + changes.T) / (4 * _STEP))  # changes / (2 x step), made symmetric


def curvature(fit: StockFit) -> Curvature:
    """Return a fit's gradient, its Hessian's eigenvalues, and the covariance of its estimates.

    The covariance is the inverse of the Hessian.
    """
    point, hessian = fit.point[fit.free], _hessian(fit)
    scale = unit_diagonal_scale(hessian)
    eigenvalues, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    axes *= scale[:, None]
    is_positive_definite = eigenvalues.min() > _FLAT
    covariance = (axes / eigenvalues) @ axes.T if is_positive_definite else hessian * np.nan
    return Curvature(_gradient_at(fit, point), eigenvalues, covariance, _gradient_error(fit, scale))


def _gradient_error(fit: StockFit, scale: Array) -> float:
    """Return the gradient's largest relative error against differences of the objective.

    It is checked in a few random directions, a little way from the optimum, where it is not 0.
    `scale` is a typical distance for each free coordinate.
    """
    directions = scale * np.random.default_rng(0).standard_normal((_CHECKED_DIRECTIONS, len(scale)))
    errors = []
    for direction in directions:
        point = fit.point[fit.free] + 0.1 * direction
        step = 1e-4 * direction
        actual_change = _value_at(fit, point + step) - _value_at(fit, point - step)
        predicted_change = 2 * _gradient_at(fit, point) @ step
        errors.append(abs(actual_change / predicted_change - 1))
    return float(max(errors))


def standard_errors(fit: StockFit, covariance: Array, derive: Callable[[StockFit], Array]) -> Array:
    """Return the standard error of each figure that `derive` computes from a fit.

    By the delta method, a figure's variance is J' C J, for its slopes J by the free coordinates and
    their `covariance` C.
    """
    point = fit.point[fit.free]
    figures = derive(fit)
    moved = [derive(fit.at(fit.whole(point + step))) for step in _STEP * np.eye(len(point))]
    slopes = (np.array(moved) - figures) / _STEP  # (coordinate, figure)
    variances = ((covariance @ slopes) * slopes).sum(axis=0)
    return np.asarray(np.sqrt(variances))


def _at_bounds(fit: StockFit, sds: Array) -> Array:
    """Return whether each coordinate of the fit's point lies at a bound.

    `sds` are those of the free coordinates. A catchability of 0.003 between 0 and 5 is near its
    bound, but many sds from it, and so does not count.
    """
    is_bounded = np.zeros(len(fit.point), bool)
    is_bounded[fit.problem.stock_part] = fit.model.estimated.bounded
    share_from_bound = (1 - abs(np.sin(fit.point))) / 2
    is_clear = np.zeros(len(fit.point), bool)
    is_clear[fit.free] = abs(np.cos(fit.point[fit.free])) > sds  # cos x is the angle that is left
    return np.asarray(is_bounded & (share_from_bound < _AT_BOUND) & ~is_clear)


def parameter_table(fit: StockFit, known: Curvature) -> pd.DataFrame:
    """Return a row for each of the stock's estimated parameters, given the fit's `curvature`.

    The estimate, its standard error and its bounds are on the natural scale. The gradient is by the
    optimiser's coordinate.
    """
    estimated = fit.model.estimated
    bounded = estimated.bounded
    coordinates = fit.point[fit.problem.stock_part]
    free = fit.free[fit.problem.stock_part]

    # A bounded parameter's coordinate is an angle, which meets the bounds at -pi / 2 and pi / 2.
    def bound_at(angle: float) -> Array:
        return np.where(bounded, estimated.natural(np.where(bounded, angle, 0.0)), np.nan)

    sds = np.sqrt(np.diag(known.covariance))
    table = pd.DataFrame(
        {
            "parameter": estimated.names,
            "estimate": estimated.natural(coordinates),
            "lower": bound_at(-np.pi / 2),
            "upper": bound_at(np.pi / 2),
            "at_bound": _at_bounds(fit, sds)[fit.problem.stock_part],
        }
    )[free]

    # The stock's parameters come first among the free coordinates.
    count = free.sum()
    rise = estimated.natural(coordinates + _STEP) - estimated.natural(coordinates - _STEP)
    slopes = rise / (2 * _STEP)
    table.insert(2, "se", abs(slopes[free]) * sds[:count])
    return table.assign(gradient=known.gradient[:count]).reset_index(drop=True)


class Spread(NamedTuple):
    """How far draws may lie from a fit's estimates."""

    covariance: Array  # in the free coordinates
    held: list[str]  # the parameters that are at their bounds, and stay there
    flat_directions: int  # in which the objective does not rise, and nothing is drawn


def spread_for_draws(fit: StockFit) -> Spread:
    """Return a covariance from which to draw, even if the Hessian is not positive definite."""
    hessian = _hessian(fit)
    at_bounds = _at_bounds(fit, sds=unit_diagonal_scale(hessian)) & fit.free
    moves = ~at_bounds[fit.free]
    hessian = hessian[np.ix_(moves, moves)]
    scale = unit_diagonal_scale(hessian)
    eigenvalues, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    rises = eigenvalues > _FLAT
    axes = axes[:, rises] * scale[:, None]
    covariance = np.zeros((len(moves), len(moves)))
    covariance[np.ix_(moves, moves)] = (axes / eigenvalues[rises]) @ axes.T
    held = [fit.model.estimated.names[place] for place in np.flatnonzero(at_bounds)]
    return Spread(covariance, held, flat_directions=int((~rises).sum()))


def draws(fit: StockFit, covariance: Array, count: int) -> pd.DataFrame:
    """Return `count` random draws of the estimates, which are normal in the free coordinates.

    There is a row for each draw, and a column for each parameter, recruitment and capture rate that
    varies, but none for a formula. The columns are named by the stock's keys. Its
    `attrs` hold the draws' `median_spawning` biomass in the last year.
    """
    stock = fit.model.stock
    random = np.random.default_rng(0)
    points = random.multivariate_normal(fit.point[fit.free], covariance, count, method="eigh")
    rows, spawning = [], []
    for point in points:
        trajectory = fit.at(fit.whole(point)).trajectory
        rows.append(_all_values(trajectory))
        last_year = trajectory.view(trajectory.end)
        spawning.append(fit.model.population.spawning(last_year.last_rates)(last_year.last_year()))
    years = range(stock.first_year, fit.year)
    yearly_names = [f"{key}.{year}" for year in years for key in fit.model.yearly_keys]
    table = pd.DataFrame(rows, columns=[*fit.model.population.parameters.names, *yearly_names])
    formulas = table.columns[list(fit.model.population.parameters.formulas)]
    table = table.loc[:, table.nunique() > 1].drop(columns=formulas, errors="ignore")
    table.attrs["median_spawning"] = float(np.median(spawning))
    return table


def _all_values(trajectory: Trajectory) -> Array:
    """Return the parameter vector, followed by each year's recruitment and capture rates."""
    return np.append(trajectory.values, trajectory.yearly)


def p_star_abc(ofl: float, se: float, p_star: float, extra_sd: float = 0.0) -> float:
    """Return the catch that has the probability `p_star` of exceeding the true OFL.

    The OFL is taken as lognormal, with the standard error `se`. `extra_sd` adds to its log sd.

        sd^2 = ln(1 + (se / OFL)^2) + extra_sd^2
        ABC = OFL exp(z sd), where z is the standard normal quantile at `p_star`
    """
    sd = 0.0
    if ofl > 0:
        cv = se / ofl
        sd = math.sqrt(math.log1p(cv**2) + extra_sd**2)
    return ofl * math.exp(ndtri(p_star) * sd)
