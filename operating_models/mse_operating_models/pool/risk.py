"""The chance that a biomass pool falls to a level, found by quadrature around one exact path."""

import numpy as np
from scipy.special import ndtr

from mse import Array

# Gauss-Hermite quadrature: the nodes are values of a standard normal deviate.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(64)
_TINY = 1e-300


def risk_below(
    level: Array, biomass: Array, loss: float, biomass_sd: float, loss_sd: float
) -> Array:
    """Return the chance that B (1 - L) is at most `level`, in each replicate.

    B is lognormal, with mean `biomass` and log sd `biomass_sd`. L is normal, with mean `loss` and
    sd `loss_sd`. One error is summed over, and the other is integrated exactly. The sum takes the
    one with the smaller effect, so that what is summed is smooth.
    """
    if not (biomass_sd or loss_sd):
        return np.asarray(1.0 * (biomass * (1 - loss) <= level))
    level_over_median = level / np.maximum(biomass, 1e-100) * np.exp(biomass_sd**2 / 2)
    level_over_median = level_over_median[:, None]  # against the nodes
    if biomass_sd * (1 - loss) < loss_sd:
        # At each node of B, the chance that 1 - L <= level / B.
        critical_survival = level_over_median * np.exp(-biomass_sd * _NODES)
        chances = ndtr((critical_survival - (1 - loss)) / loss_sd)
    else:
        # At each node of L, the chance that log B <= log level - log(1 - L).
        survival = np.maximum(1 - loss - loss_sd * _NODES, _TINY)
        critical_log_error = np.log(np.maximum(level_over_median, _TINY)) - np.log(survival)
        chances = ndtr(critical_log_error / biomass_sd)
    risk = (chances * _WEIGHTS).sum(axis=1) / _WEIGHTS.sum()
    return np.asarray(np.minimum(risk, 1))
