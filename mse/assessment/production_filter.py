"""The likelihood of a surplus-production model with process error, by an extended Kalman filter.

The state is x = ln(B / K) at the start of each year, which the filter takes to be normal.
"""

import math
from typing import NamedTuple

from mse.autodiff.compiling import compiled, subroutine
from mse.common.arrays import Array

_LEAST_SHARE_LEFT = 0.05  # of the stock after a year's catch; a fit is pushed away from less
_LEAST_GROWTH = 0.05  # factor on a stock that is far above K
_SD_OF_UNTAKEN_CATCH = 0.1  # on the log scale
_STEP = 1e-5  # of central differences, on the log scale


class Assumed(NamedTuple):
    """What a fit takes as known."""

    power: float  # p, the Pella-Tomlinson shape less 1
    process_sd: float
    log_first_depletion: float
    first_depletion_sd: float


@subroutine
def _a_year_on(state: float, catch: float, r: float, power: float) -> tuple[float, float, float]:
    """Return next year's state, its slope by this year's, and any catch that could not be taken.

    B' = B + (r / p) B (1 - (B / K)^p) - C. The `catch` is a share of K, and so is B here. The last
    value is ln(catch asked / catch taken).
    """
    biomass, crowding = math.exp(state), math.expm1(power * state)  # (B / K)^p - 1
    grown = biomass * (1 - r * crowding / power)
    grown_slope = grown - biomass * r * (1 + crowding)
    if grown < _LEAST_GROWTH * biomass:
        grown = grown_slope = _LEAST_GROWTH * biomass
    share_left = 1 - catch / grown
    if share_left >= _LEAST_SHARE_LEFT:
        return math.log(grown - catch), grown_slope / (grown - catch), 0.0
    # The share bends smoothly towards 0, so that the fit can find its way back from here.
    bent = _LEAST_SHARE_LEFT / (2 - share_left / _LEAST_SHARE_LEFT)
    bent_slope = (bent / _LEAST_SHARE_LEFT) ** 2
    slope = grown_slope / grown * (1 + bent_slope * (1 - share_left) / bent)
    return math.log(grown * bent), slope, math.log((1 - share_left) / (1 - bent))


@compiled
def filtered(
    logs: Array, catches: Array, log_index: Array, index_variance: Array, assumed: Assumed
) -> tuple[float, float, float]:
    """Return the negative log likelihood, and the states of the last year and the one after it.

    `logs` are those of r, K and the index at K. `catches` has each year's, and the two arrays of
    the index have one year more, with NaN where there is none.
    """
    r, capacity = math.exp(logs[0]), math.exp(logs[1])
    state, variance = assumed.log_first_depletion, assumed.first_depletion_sd**2
    objective, last_state = 0.0, state
    for year in range(len(log_index)):
        if year > 0:
            last_state = state
            catch = catches[year - 1] / capacity
            state, slope, untaken = _a_year_on(state, catch, r, assumed.power)
            variance = slope**2 * variance + assumed.process_sd**2
            objective += (untaken / _SD_OF_UNTAKEN_CATCH) ** 2 / 2
        if not math.isnan(log_index[year]):
            # ln I = ln(q K) + x + error
            surprise = log_index[year] - logs[2] - state
            surprise_variance = variance + index_variance[year]
            objective += (surprise**2 / surprise_variance + math.log(surprise_variance)) / 2
            gain = variance / surprise_variance
            state, variance = state + gain * surprise, (1 - gain) * variance
    return objective, last_state, state


@compiled
def with_gradient(
    logs: Array,
    gradient: Array,
    catches: Array,
    log_index: Array,
    index_variance: Array,
    assumed: Assumed,
) -> float:
    """Return the negative log likelihood, and fill in its `gradient` by the three `logs`."""
    for position in range(len(logs)):
        centre = logs[position]
        logs[position] = centre + _STEP
        above = filtered(logs, catches, log_index, index_variance, assumed)[0]
        logs[position] = centre - _STEP
        below = filtered(logs, catches, log_index, index_variance, assumed)[0]
        logs[position] = centre
        gradient[position] = (above - below) / (2 * _STEP)
    return filtered(logs, catches, log_index, index_variance, assumed)[0]
