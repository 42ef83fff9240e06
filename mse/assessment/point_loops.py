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
def pack(matrix: Array, triangle: Array) -> None:
    """Copy a matrix's upper triangle into a vector, column after column."""
    for column in range(len(matrix)):
        source, target = matrix[:, column], triangle[column * (column + 1) // 2 :]
        for row in range(column + 1):
            target[row] = source[row]


@compiled
def unpack(triangle: Array, places: Array, matrix: Array) -> None:
    """Fill a matrix with 0, but for these rows and columns of a packed one in its top corner."""
    for column in range(len(matrix)):
        target = matrix[:, column]
        count = 0
        if column < len(places):
            count, place = column + 1, places[column]
            source = triangle[place * (place + 1) // 2 :]
            if place == column:  # none has been left out so far; this loop is the quicker
                for row in range(count):
                    target[row] = source[row]
            else:
                for row in range(count):
                    target[row] = source[places[row]]
        target[count:] = 0
