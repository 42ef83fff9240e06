"""Gradients by central differences, as a check that shares no code with the recorded ones."""

import numpy as np


def central_differences(function, point, step=1e-4):
    """The five-point rule, whose error is of the order of step^4."""
    gradient = np.empty(point.shape)
    for index in np.ndindex(point.shape):
        move = np.zeros(point.shape)
        move[index] = step
        near = function(point + move) - function(point - move)
        far = function(point + 2 * move) - function(point - 2 * move)
        gradient[index] = (8 * near - far) / (12 * step)
    return gradient
