"""The risk around one path of a biomass pool, by quadrature."""

import numpy as np
from scipy.special import ndtr

from mse import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(64)
_TINY = 1e-300


def risk_below(
    level: Array, biomass: Array, loss: float, biomass_sd: float, loss_sd: float
) -> Array:
    """Pr(CB* (1 - Loss*) <= level), for CB* lognormal with mean `biomass`, and Loss* normal.

    The sum runs over the error with the smaller effect, so that what is summed is smooth.
    """
    if not (biomass_sd or loss_sd):
        return np.asarray(1.0 * (biomass * (1 - loss) <= level))
    needed = (level / np.maximum(biomass, 1e-100) * np.exp(biomass_sd**2 / 2))[:, None]
    if biomass_sd * (1 - loss) < loss_sd:
        chances = ndtr((needed * np.exp(-biomass_sd * _NODES) - (1 - loss)) / loss_sd)
    else:
        survival = np.maximum(1 - loss - loss_sd * _NODES, _TINY)
        chances = ndtr((np.log(np.maximum(needed, _TINY)) - np.log(survival)) / biomass_sd)
    return np.asarray(np.minimum((chances * _WEIGHTS).sum(axis=1) / _WEIGHTS.sum(), 1))
