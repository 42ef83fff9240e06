"""Finding a best fishing rate that lies between, or below, the rates of a grid."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from mse.arrays import Array

_NEGLIGIBLE_RATE = 1e-9


def with_finer_rates(grid: Array, lowest: float, spacing: float) -> Array:
    """The grid, with rates added so that from `lowest` up none is over `spacing` above the last.

    The spacing is a share of the rate, so the grid itself is fine enough from step / spacing on.
    """
    highest = min(grid[1] / spacing, grid[-1])
    if lowest >= highest:
        return grid
    count = math.ceil(math.log(highest / lowest) / math.log1p(spacing)) + 1
    added = np.array([float(f"{rate:.3g}") for rate in np.geomspace(lowest, highest, count)])
    return np.union1d(grid, added[added < grid[-1]])


def peak_rate(yield_at: Callable[[Array], Array], grid: Array, yields: Array) -> float:
    """The rate of the highest yield, given the `yields` on a grid; 0 if no rate gives any."""
    while True:
        peak = int(yields.argmax())
        below, above = max(peak - 1, 0), min(peak + 1, len(grid) - 1)
        if yields[above] > 0:
            break
        if grid[above] - grid[below] < _NEGLIGIBLE_RATE:
            return float(grid[peak])
        # Past the rate that ends the stock, yield is flat at 0 and would mislead the search.
        grid = np.linspace(grid[below], grid[above], 9)
        yields = yield_at(grid)
    ends = grid[below], grid[above]
    inside = minimize_scalar(
        lambda f: -yield_at(np.array([f]))[0], bounds=ends, options={"xatol": 1e-8 * ends[1]}
    )
    rates = np.array([*ends, inside.x])  # the search itself never reaches an end
    return float(rates[yield_at(rates).argmax()])
