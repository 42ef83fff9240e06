"""Finds a best fishing rate that lies between, or below, the rates of a grid."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from mse.common.arrays import Array

_NEGLIGIBLE_RATE = 1e-9


def to_three_figures(rates: Array) -> Array:
    return np.array([float(f"{rate:.3g}") for rate in rates])


def with_finer_rates(grid: Array, lowest: float, spacing: float) -> Array:
    """Add rates to an even grid from 0, so that from `lowest` up they are about `spacing` apart.

    The spacing is a share of the rate, so the grid itself is fine enough from step / spacing on.
    """
    step, last_rate = grid[1], grid[-1]
    highest = min(step / spacing, last_rate)
    if lowest >= highest:
        return grid
    # lowest x (1 + spacing)^(count - 1) >= highest
    count = math.ceil(math.log(highest / lowest) / math.log1p(spacing)) + 1
    added = to_three_figures(np.geomspace(lowest, highest, count))
    return np.union1d(grid, added[added < last_rate])


def peak_rate(yield_at: Callable[[Array], Array], grid: Array, yields: Array) -> float:
    """Return the fishing rate with the highest yield, or 0 if no rate gives any.

    `yield_at` turns rates into yields, and `yields` are those at the rates of `grid`. The search
    is between the neighbours of the grid's best rate.
    """
    while True:
        peak = int(yields.argmax())
        below = max(peak - 1, 0)
        above = min(peak + 1, len(grid) - 1)
        low_rate, high_rate = grid[below], grid[above]
        if yields[above] > 0:
            break
        if high_rate - low_rate < _NEGLIGIBLE_RATE:
            return float(grid[peak])
        # Past the rate that ends the stock, yield is flat at 0 and would mislead the search.
        # So zoom in, until the upper neighbour has some yield.
        grid = np.linspace(low_rate, high_rate, 9)
        yields = yield_at(grid)

    def negative_yield(rate: float) -> float:
        return -float(yield_at(np.array([rate])).item())

    optimum = minimize_scalar(
        negative_yield, bounds=(low_rate, high_rate), options={"xatol": 1e-8 * high_rate}
    )
    rates = np.array([low_rate, high_rate, optimum.x])  # the search itself never reaches an end
    return float(rates[yield_at(rates).argmax()])
