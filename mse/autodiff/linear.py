"""Records the solution of linear equations, A x = b, whose entries may be nodes."""

from typing import Any

import numpy as np

from mse.autodiff import kinds
from mse.autodiff.nodes import Node
from mse.common.arrays import Array

_is_node = np.vectorize(lambda entry: isinstance(entry, Node), otypes=[bool])


class LinearSystem:
    """Equations that a tape solves whole. A node of the kind SOLUTION is one of their unknowns.

    Recording their elimination would take a node for each of n^3 steps.
    """

    def __init__(self, matrix: Array, right_side: Array) -> None:
        self.matrix = matrix
        self.right_side = right_side
        self.varies = _is_node(matrix)
        self.nodes: list[Node] = [*matrix[self.varies], *right_side[_is_node(right_side)]]
        self.depth = max((node.depth for node in self.nodes), default=0)


def solve(matrix: Array, right_side: Array) -> Array:
    """Return x: as nodes, or as numbers if all the entries are known."""
    system = LinearSystem(matrix, right_side)
    if not system.nodes:
        return np.linalg.solve(matrix.astype(float), right_side.astype(float))
    is_used = np.where(system.varies, 1.0, matrix).astype(float) != 0
    groups = _groups_in_order(is_used)
    if max(map(len, groups)) <= 2:
        return _by_substitution(matrix, right_side, is_used, groups)
    recording = system.nodes[0].recording
    unknowns = np.empty(len(right_side), object)
    for position in range(len(unknowns)):
        unknowns[position] = recording.node(kinds.SOLUTION, system, position)
    return unknowns


def _groups_in_order(is_used: Array) -> list[tuple[int, ...]]:
    """Group the unknowns that depend on each other. Each group needs only those before it.

    `is_used[i, j]` says whether the equation of unknown i holds unknown j.
    """
    needs = is_used | np.eye(len(is_used), dtype=bool)
    for _ in range(len(is_used).bit_length()):  # each round follows chains twice as long
        needs = needs.astype(float) @ needs > 0
    in_order = np.argsort(needs.sum(axis=1), kind="stable")
    groups = [tuple(np.flatnonzero(needs[i] & needs[:, i]).tolist()) for i in in_order]
    return list(dict.fromkeys(groups))


def _by_substitution(
    matrix: Array, right_side: Array, is_used: Array, groups: list[tuple[int, ...]]
) -> Array:
    """Find the unknowns one or two at a time. That is far quicker than a whole solve."""
    x = np.empty(len(right_side), object)
    solved: list[int] = []

    def less_what_is_known(i: int) -> Any:
        return right_side[i] - sum(matrix[i, j] * x[j] for j in solved if is_used[i, j])

    for group in groups:
        if len(group) == 1:
            (i,) = group
            x[i] = less_what_is_known(i) / matrix[i, i]
        else:  # Cramer's rule
            i, j = group
            b_i, b_j = less_what_is_known(i), less_what_is_known(j)
            determinant = matrix[i, i] * matrix[j, j] - matrix[i, j] * matrix[j, i]
            x[i] = (b_i * matrix[j, j] - b_j * matrix[i, j]) / determinant
            x[j] = (b_j * matrix[i, i] - b_i * matrix[j, i]) / determinant
        solved += group
    return x
