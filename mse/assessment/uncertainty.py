"""A fit's curvature: checks of its optimum, and standard errors by the delta method."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mse.arrays import Array
from mse.assessment.stock_fit import StockFit

_STEP = 1e-5
_FLAT = 1e-9  # an eigenvalue of the scaled Hessian that differences cannot tell from 0
_AT_BOUND = 1e-3  # of the range between the bounds


class Curvature(NamedTuple):
    """In the optimiser's free coordinates."""

    gradient: Array
    eigenvalues: Array  # of the Hessian, scaled to a unit diagonal
    covariance: Array  # NaN unless the Hessian is positive definite
    gradient_error: float  # the largest relative gap from a difference of the objective

    @property
    def positive_definite(self) -> bool:
        return bool(self.eigenvalues.min() > _FLAT)


def curvature(fit: StockFit) -> Curvature:
    """The Hessian is from central differences of the gradient."""
    point = fit.point[fit.free]
    steps = _STEP * np.eye(len(point))
    rows = [fit.objective(point + step)[1] - fit.objective(point - step)[1] for step in steps]
    hessian = (np.array(rows) + np.transpose(rows)) / (4 * _STEP)
    scale = 1 / np.sqrt(np.maximum(abs(np.diag(hessian)), 1e-6))
    eigenvalues, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    axes *= scale[:, None]
    covariance = axes / eigenvalues @ axes.T if eigenvalues.min() > _FLAT else hessian * np.nan
    return Curvature(fit.objective(point)[1], eigenvalues, covariance, _gradient_error(fit, scale))


def _gradient_error(fit: StockFit, scale: Array) -> float:
    """Away from the optimum, where the gradient is not 0."""
    errors = []
    for direction in scale * np.random.default_rng(0).standard_normal((5, len(scale))):
        point, step = fit.point[fit.free] + 0.1 * direction, 1e-4 * direction
        difference = fit.objective(point + step)[0] - fit.objective(point - step)[0]
        errors.append(abs(difference / (2 * fit.objective(point)[1] @ step) - 1))
    return float(max(errors))


def standard_errors(fit: StockFit, covariance: Array, derive: Callable[[StockFit], Array]) -> Array:
    """Of any figures that can be derived from a fit."""
    point, figures = fit.point[fit.free], derive(fit)
    moved = [derive(fit.at(fit.whole(point + step))) for step in _STEP * np.eye(len(point))]
    slopes = (np.array(moved) - figures) / _STEP
    return np.asarray(np.sqrt((covariance @ slopes * slopes).sum(axis=0)))


def parameter_table(fit: StockFit, known: Curvature) -> pd.DataFrame:
    """The stock's own estimated parameters, on their natural scales."""
    estimated = fit.model.estimated
    own, free = fit.point[: len(estimated.names)], fit.free[: len(estimated.names)]
    slopes = (estimated.natural(own + _STEP) - estimated.natural(own - _STEP)) / (2 * _STEP)
    bounded, count = ~np.isnan(estimated.low), free.sum()
    ends = [
        np.where(bounded, estimated.natural(bounded * end), np.nan)
        for end in (-np.pi / 2, np.pi / 2)
    ]
    table = pd.DataFrame(
        {
            "parameter": estimated.names,
            "estimate": estimated.natural(own),
            "lower": ends[0],
            "upper": ends[1],
            "at_bound": bounded & ((1 - abs(np.sin(own))) / 2 < _AT_BOUND),
        }
    )[free]
    table.insert(2, "se", abs(slopes[free]) * np.sqrt(np.diag(known.covariance)[:count]))
    return table.assign(gradient=known.gradient[:count]).reset_index(drop=True)


def draws(fit: StockFit, covariance: Array, count: int) -> pd.DataFrame:
    """Normal in the optimiser's coordinates, with a column for each value that varies."""
    stock, random = fit.model.stock, np.random.default_rng(0)
    points = random.multivariate_normal(fit.point[fit.free], covariance, count, method="eigh")
    paths = [fit.at(fit.whole(point)).trajectory for point in points]
    keys = ["recruitment.history", *(f"fleets.{name}.capture_rate" for name in stock.fleets)]
    names = [f"{key}.{year}" for year in range(stock.first_year, fit.year) for key in keys]
    rows = [
        np.append(own.values, np.column_stack([own.recruitment, own.capture_rates]))
        for own in paths
    ]
    table = pd.DataFrame(rows, columns=[*fit.model.population.parameters.names, *names])
    return table.loc[:, table.nunique() > 1]


def p_star_abc(ofl: float, se: float, p_star: float, extra_sd: float = 0.0) -> float:
    """The catch that passes a lognormal OFL with probability P*: OFL exp(z(P*) sd)."""
    sd = math.sqrt(math.log1p((se / ofl) ** 2) + extra_sd**2) if ofl > 0 else 0.0
    return ofl * math.exp(ndtri(p_star) * sd)
