"""A tape: recorded arithmetic on single numbers, laid out for `tape_machine` to run.

Every number has a *place* in one array of values: first the inputs, then the constants, and then
the result of each operation.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from mse.autodiff import kinds, tape_machine
from mse.autodiff.linear import LinearSystem
from mse.autodiff.nodes import Node, Recording, recording_errors
from mse.common.arrays import Array


class _Solve(NamedTuple):
    """The places of a linear system's entries, and of its unknowns."""

    matrix: Array
    right_side: Array
    unknowns: slice
    # The matrix's entries that are not constants: their rows, columns and places.
    rows: Array
    columns: Array
    places: Array


class Tape:
    """The operations that lead from a recording's inputs to some outputs.

    It never changes once made. A `TapeRun` holds the values.
    """

    def __init__(self, recording: Recording, outputs: Iterable[Any]) -> None:
        """Each of the `outputs` is a node of the recording, or a constant."""
        outputs = list(outputs)
        self.input_count = len(recording.inputs)
        self._place_of: dict[Any, int] = {node: at for at, node in enumerate(recording.inputs)}
        groups, constants = _needed(recording, outputs)
        for constant in constants:
            self._place_of[constant] = len(self._place_of)

        # The operands of each place. Inputs and constants have none, so theirs are never read.
        self._left = [0] * len(self._place_of)
        self._right = [0] * len(self._place_of)
        runs_and_solves = [self._lay_out(nodes) for nodes in groups]

        self.outputs = np.array([self._place_of[output] for output in outputs], np.uint32)
        self.stages = _in_stages(runs_and_solves)
        self.left = np.array(self._left, np.uint32)
        self.right = np.array(self._right, np.uint32)
        self.constants = np.array(constants, float)
        del self._place_of, self._left, self._right  # so that the nodes can be freed

    @classmethod
    def of(cls, function: Callable[[Array], Any], input_count: int) -> "Tape":
        """Record a function from a vector of inputs to a number or an array."""
        recording = Recording(input_count)
        with recording_errors():
            outputs = function(recording.inputs)
        return cls(recording, outputs.flat if isinstance(outputs, np.ndarray) else [outputs])

    def _lay_out(self, nodes: list[Node]) -> "tuple[int, int, int] | _Solve":
        """Give places to a group of like nodes. Return their run: (kind, first place, end)."""
        if nodes[0].kind == kinds.SOLUTION:
            return self._lay_out_solve(nodes)
        kind, first = nodes[0].kind, len(self._left)
        for node in nodes:
            self._place_of[node] = len(self._left)
            self._left.append(self._place_of[node.left])
            self._right.append(self._place_of[node.right])
        if kind in tape_machine.KINDS_RUN_IN_ROWS:
            # Fill the last row with operations on the constant 1, whose results nothing reads.
            spare = [self._place_of[1.0]] * (-len(nodes) % tape_machine.LANES)
            self._left += spare
            self._right += spare
        return kind, first, len(self._left)

    def _lay_out_solve(self, unknowns: list[Node]) -> _Solve:
        """Give places to all the unknowns of one linear system, of which these are needed."""
        system: LinearSystem = unknowns[0].left
        first, count = len(self._left), len(system.right_side)
        for unknown in unknowns:
            self._place_of[unknown] = first + unknown.right
        self._left += [0] * count
        self._right += [0] * count

        places_of = np.vectorize(self._place_of.__getitem__, otypes=[int])
        matrix = np.asfortranarray(places_of(system.matrix))  # the order that LAPACK wants
        rows, columns = np.nonzero(system.varies)
        return _Solve(
            matrix=matrix,
            right_side=places_of(system.right_side),
            unknowns=slice(first, first + count),
            rows=rows,
            columns=columns,
            places=matrix[rows, columns],
        )


def _needed(recording: Recording, outputs: list[Any]) -> tuple[list[list[Node]], list[float]]:
    """Return the nodes on which the outputs depend, in groups, and the constants that they use.

    A group's nodes have the same depth and kind, so none needs another, and one loop does them all.
    The groups are in an order in which they can be run.
    """
    needed: set[Node] = set()
    constants = {1.0: None}  # a dictionary, as it keeps its order

    def need(operands: Iterable[Any]) -> None:
        for operand in operands:
            if isinstance(operand, Node):
                needed.add(operand)
            else:
                constants[float(operand)] = None

    need(outputs)
    groups: dict[tuple[int, int, int], list[Node]] = defaultdict(list)
    systems: dict[LinearSystem, int] = {}  # each is numbered, as it is a group of its own
    for node in reversed(recording.nodes.values()):
        if node not in needed:
            continue
        if node.kind != kinds.SOLUTION:
            need((node.left, node.right))
        elif node.left not in systems:
            systems[node.left] = len(systems) + 1
            need([*node.left.matrix.flat, *node.left.right_side])
        system_number = systems[node.left] if node.kind == kinds.SOLUTION else 0
        groups[node.depth, node.kind, system_number].append(node)
    return [groups[key][::-1] for key in sorted(groups)], list(constants)


def _in_stages(runs_and_solves: list[Any]) -> list[Array | _Solve]:
    """Join the runs between solves into tables, each of which the machine runs in one call."""
    stages: list[Any] = []
    for item in runs_and_solves:
        if isinstance(item, _Solve):
            stages.append(item)
        elif stages and isinstance(stages[-1], list):
            stages[-1].append(item)
        else:
            stages.append([item])
    return [np.array(stage, np.uint64) if isinstance(stage, list) else stage for stage in stages]


class TapeRun:
    """The memory in which a tape is run. Threads must not share one."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        place_count = len(tape.left)
        self._values = np.empty(place_count)
        self._values[tape.input_count :][: len(tape.constants)] = tape.constants
        self._slopes = np.empty(place_count)  # of the final result, by each value
        # For the rarer kinds: each operation's own slope by its left and right operand.
        self._by_left = np.empty(place_count)
        self._by_right = np.empty(place_count)
        self._factors: dict[int, tuple[Array, Array]] = {}  # each solve's LU factors, by stage

    def forward(self, inputs: Array, out: Array | None = None) -> Array:
        """Return the outputs at these inputs, in `out` if that is given."""
        tape, values = self._tape, self._values
        values[: tape.input_count] = inputs
        for index, stage in enumerate(tape.stages):
            if isinstance(stage, _Solve):
                factors, pivots, _ = dgetrf(values[stage.matrix], overwrite_a=True)
                self._factors[index] = factors, pivots
                values[stage.unknowns], _ = dgetrs(factors, pivots, values[stage.right_side])
            else:
                tape_machine.forward(
                    stage, tape.left, tape.right, values, self._by_left, self._by_right
                )
        outputs = np.empty(len(tape.outputs)) if out is None else out
        tape_machine.gather(values, tape.outputs, outputs)
        return outputs

    def backward(self, by_outputs: Array) -> Array:
        """Given the gradient of some result by the outputs, return its gradient by the inputs.

        This is the chain rule, at the inputs of the last `forward`.
        """
        tape, slopes = self._tape, self._slopes
        slopes.fill(0)
        tape_machine.scatter(slopes, tape.outputs, by_outputs)
        for index, stage in reversed(list(enumerate(tape.stages))):
            if isinstance(stage, _Solve):
                self._back_through_solve(stage, *self._factors[index])
            else:
                tape_machine.backward(
                    stage,
                    tape.left,
                    tape.right,
                    self._values,
                    self._by_left,
                    self._by_right,
                    slopes,
                )
        return slopes[: tape.input_count].copy()

    def _back_through_solve(self, solve: _Solve, factors: Array, pivots: Array) -> None:
        """For A x = b and the gradient g by x, that by b is u = A'^-1 g, and by A it is -u x'."""
        unknowns = self._values[solve.unknowns]
        by_right_side, _ = dgetrs(factors, pivots, self._slopes[solve.unknowns], trans=1)
        by_matrix = -by_right_side[solve.rows] * unknowns[solve.columns]
        np.add.at(self._slopes, solve.right_side, by_right_side)
        np.add.at(self._slopes, solve.places, by_matrix)
