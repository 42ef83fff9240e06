"""A parameter's *link*: the scale on which it can take any value.

It is "log" for a positive amount, "logit" for a share, or "identity".
"""

from typing import Any

import numpy as np

from mse.common.arrays import Backend
from mse.population.curves import logistic


def on_scale(values: Any, links: Any, xp: Backend = np) -> Any:
    """Return values on their link scales: ln x for "log", ln x - ln(1 - x) for "logit", or x.

    A value that is out of its link's range gives infinity or NaN.
    """
    is_logit = np.asarray(links) == "logit"
    is_logged = is_logit | (np.asarray(links) == "log")
    with np.errstate(divide="ignore", invalid="ignore"):
        log_value = xp.log(xp.where(is_logged, values, 1.0))
        log_complement = xp.log1p(-xp.where(is_logit, values, 0.0))
        logs = log_value - log_complement
    return xp.where(is_logged, logs, values)


def from_scale(linked: Any, links: Any, xp: Backend = np) -> Any:
    """Return values in their usual units, from their link scales. It undoes `on_scale`."""
    natural = xp.where(np.asarray(links) == "logit", logistic(linked, xp), linked)
    is_log = np.asarray(links) == "log"
    logs = xp.where(is_log, linked, 0.0)  # so that exp cannot overflow on the others
    return xp.where(is_log, xp.exp(logs), natural)
