"""The short loops that every refit or evaluation makes. In NumPy they would cost more."""

import math

from mse.autodiff import compiled
from mse.common.arrays import Array


@compiled
def fill_cells(table: Array, cells: Array, coordinates: Array, point: Array) -> None:
    """Fill these cells of the flattened yearly table, from the logs at these coordinates."""
    for index in range(len(cells)):
        table[cells[index]] = math.exp(point[coordinates[index]])


@compiled
def add_gradient_by_cells(
    table: Array, cells: Array, coordinates: Array, by_table: Array, gradient: Array
) -> None:
    """Give each coordinate the gradient of every cell that it fills: d/d(ln x) = x d/dx."""
    for index in range(len(cells)):
        gradient[coordinates[index]] += table[cells[index]] * by_table[cells[index]]


@compiled
def add_normal_priors(
    point: Array, means: Array, mean_coordinates: Array, precisions: Array, gradient: Array
) -> float:
    """Return the sum of (x - mean)^2 / (2 sd^2) over a point's coordinates, and add its gradient.

    The first coordinates have the given `means`. The rest are cells, whose mean is at one of the
    `mean_coordinates`, so each cell also pulls on that mean.
    """
    value = 0.0
    for index in range(len(point)):
        cell = index - len(means)
        deviation = point[index] - (means[index] if cell < 0 else point[mean_coordinates[cell]])
        slope = precisions[index] * deviation
        value += slope * deviation / 2
        gradient[index] += slope
        if cell >= 0:
            gradient[mean_coordinates[cell]] -= slope
    return value


@compiled
def copy_upper_triangle(source: Array, target: Array) -> None:
    """Copy it into the top left corner of a matrix that may be larger, and make the rest 0."""
    for column in range(len(target)):
        target_column = target[:, column]
        copied = column + 1 if column < len(source) else 0
        for row in range(copied):
            target_column[row] = source[row, column]
        target_column[copied:] = 0
