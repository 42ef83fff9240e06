"""Fits a surplus-production model to catches and an index (docs/methods/production.md)."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array

# What r, K and q are, in the logs that the optimiser moves: those of r, K and q K. The index
# fixes q K well, whatever K is, so these are far less correlated.
_LOGS_OF_PARAMETERS = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, -1.0, 1.0]])
_FLAT_ENOUGH = 1e-3  # a slope of the objective by a log, at which a fit has converged
_NEAR_BOUND = 1e-3  # on the log scale
_NEARLY_FOX = 1e-8  # in place of a power of 0, at which the curve is a limit


class ProductionData(NamedTuple):
    """Catches in tonnes by year, and the index at the start of those years and of the next."""

    catches: Array
    log_index: Array  # NaN in a year with none
    index_variance: Array  # of its log


class ProductionFit(NamedTuple):
    logs: Array  # of r, K and q K
    objective: float
    last_rate: float  # the last catch, as a share of the biomass at the start of its year
    biomass: float  # tonnes, at the start of the next year
    converged: bool
    at_bound: tuple[str, ...]  # the names of the parameters that are


@dataclass(frozen=True, eq=False)
class ProductionModel:
    """The model's fixed settings, and its priors and bounds. Priors are lognormal."""

    shape: float
    process_sd: float
    first_depletion: tuple[float, float]  # a median, and the sd of its log
    medians: Array  # of r, K and q
    sds: Array  # of their logs; infinite for no prior
    bounds: Array  # of r and K, as (parameter, lowest and highest)

    @property
    def power(self) -> float:
        return self.shape - 1 or _NEARLY_FOX

    def fit(self, data: ProductionData, earlier: ProductionFit | None = None) -> ProductionFit:
        """Go on from an `earlier` fit. With none, or if that fails, take the best of 9 starts."""
        if earlier is not None:
            warm = self._fit_from(earlier.logs, data)
            if warm.converged:
                return warm
        log_r, log_k, _ = np.log(self.medians)
        highest_index = np.nanmax(data.log_index)
        fits = [
            self._fit_from(np.array([log_r + r_step, log_k + k_step, highest_index]), data)
            for r_step, k_step in itertools.product((0.0, -1.0, 1.0), repeat=2)
        ]
        return min(fits, key=lambda fit: (not fit.converged, fit.objective))

    def _fit_from(self, start: Array, data: ProductionData) -> ProductionFit:
        """Find the mode of the posterior, within the bounds."""
        from scipy.optimize import fmin_l_bfgs_b  # these are slow to import

        from mse.assessment.production_filter import Assumed, filtered, with_gradient

        depletion, depletion_sd = self.first_depletion
        assumed = Assumed(self.power, self.process_sd, float(np.log(depletion)), depletion_sd)
        log_medians, precisions = np.log(self.medians), self.sds**-2

        def objective(logs: Array) -> tuple[float, Array]:
            gradient = np.empty(3)
            likelihood = with_gradient(logs.copy(), gradient, *data, assumed)
            gaps = _LOGS_OF_PARAMETERS @ logs - log_medians
            pulls = precisions * gaps
            return likelihood + pulls @ gaps / 2, gradient + pulls @ _LOGS_OF_PARAMETERS

        lowest, highest = np.vstack([np.log(self.bounds), [-np.inf, np.inf]]).T
        bounds = list(zip(lowest, highest, strict=True))
        logs, value, ending = fmin_l_bfgs_b(
            objective, start, bounds=bounds, factr=10.0, pgtol=_FLAT_ENOUGH / 10, maxiter=200
        )
        # A step down the slope goes nowhere if the slope is flat, or if it leads out of bounds.
        step = np.clip(logs - ending["grad"], lowest, highest) - logs
        is_at_bound = np.minimum(logs - lowest, highest - logs) < _NEAR_BOUND
        _, *states = filtered(logs, *data, assumed)
        last_biomass, biomass = np.exp(logs[1] + np.array(states)).tolist()
        return ProductionFit(
            logs,
            value,
            data.catches[-1] / last_biomass if data.catches.size else 0.0,
            biomass,
            converged=bool(np.isfinite(value) and (abs(step) < _FLAT_ENOUGH).all()),
            at_bound=tuple(itertools.compress(("r", "k"), is_at_bound)),
        )
