"""Gives each row of a step its address in the machine's memory, and writes the machine's tables.

The memory holds, in order:

    scratch space | constant lines | results of data alone | other results | the tape's outputs
                                                           ^ `first_varying`

So an address alone tells the machine whether a row has a gradient.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mse.autodiff import kinds, step_machine
from mse.autodiff.curves import Curve, Curves
from mse.autodiff.rows import Operation
from mse.autodiff.schedule import Schedule
from mse.autodiff.step import Step
from mse.common.arrays import Array, read_only

_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Return zeros that start at a cache line, where the CPU reads whole rows fastest."""
    count = math.prod(shape)
    memory = np.zeros(count + _CACHE_LINE // 8)
    address = memory.__array_interface__["data"][0]
    skipped = (-address % _CACHE_LINE) // memory.itemsize
    return memory[skipped : skipped + count].reshape(shape)


class Layout:
    """The addresses of one step's rows.

    Attributes:
        outputs: The part of the memory that holds the lines which the tape works out.
        output_nodes: The node or constant that goes into each of its places.
    """

    def __init__(self, step: Step, schedule: Schedule, first_state: list[Curve]) -> None:
        self._step = step
        self._schedule = schedule
        self._first_state = first_state
        self._curves: Curves = step.operations.curves
        self._address_of_line: dict[int, int] = {}
        self._address_of_result: dict[Operation, int] = {}

        self._size = step_machine.SCRATCH_ROWS * step.lanes
        self._constants, self._constant_values = self._place_lines(varying=False)
        self._place_results(varying=False)
        self._first_varying = self._size
        self._place_results(varying=True)
        self._carried = self._reserve(len(schedule.state))
        self.outputs, self.output_nodes = self._place_lines(varying=True)

    def memory(self) -> Array:
        """Return the memory with its constants filled in, and 0 elsewhere."""
        memory = np.zeros(self._size)
        memory[self._constants] = self._constant_values
        return read_only(memory)

    def _reserve(self, rows: int) -> int:
        """Add this many rows to the memory, and return the first one's address."""
        address = self._size
        self._size += rows * self._step.lanes
        return address

    def _in_order(self) -> list[Operation]:
        """Return every operation that the machine runs. One that two scores need comes twice."""
        schedule = self._schedule
        of_scores = [operation for operations in schedule.by_score for operation in operations]
        return [*schedule.stepping, *schedule.shared, *of_scores]

    def _mask(self, operation: Operation) -> Curve:
        return self._curves.mask(operation.length) if operation.length else self._curves.one

    def _place_lines(self, *, varying: bool) -> tuple[slice, list[Any]]:
        """Give addresses to the constant or the varying lines in use. Return where, and what."""
        curves = [self._curves.one, *self._first_state]
        for operation in self._in_order():
            curves += [item for item in operation.operands if isinstance(item, Curve)]
            curves.append(self._mask(operation))
        in_use = dict.fromkeys(number for curve in curves for number in curve.line_numbers)

        # The machine may read a matrix's diagonal past its ends, so a blank row lies on each side.
        self._reserve(1)
        start, values = self._size, []
        for number in in_use:
            if self._curves.line_varies(number) == varying:
                self._address_of_line[number] = self._reserve(1)
                values += self._curves.lines[number]
        return slice(start, self._reserve(1)), values

    def _place_results(self, *, varying: bool) -> None:
        """Give addresses to the results that have a gradient, or to those that have none."""
        schedule = self._schedule
        for operation in [*schedule.state, *schedule.stepping, *schedule.shared]:
            if operation.varies == varying:
                self._address_of_result[operation] = self._reserve(1)
        # A score is finished before the next begins, so they can all use the same rows.
        counts = [sum(item.varies == varying for item in items) for items in schedule.by_score]
        first_address = self._reserve(max(counts, default=0))
        if varying:
            self._varying_of_scores = first_address
        else:
            self._constant_of_scores = first_address

    def _place_score(self, operations: list[Operation]) -> None:
        """Give one score's operations their addresses, among the rows that all scores use."""
        next_address = {True: self._varying_of_scores, False: self._constant_of_scores}
        for operation in operations:
            self._address_of_result[operation] = next_address[operation.varies]
            next_address[operation.varies] += self._step.lanes

    def _address(self, item: Operation | Curve, period: int = 0) -> int:
        if isinstance(item, Curve):
            return self._address_of_line[item.line_numbers[period]]
        return self._address_of_result[item]

    def _addresses(self, items: list[Operation] | list[Curve]) -> Array:
        return np.array([self._address(item) for item in items], np.uint32)

    def _terms(self, operation: Operation) -> Iterator[tuple[Operation | Curve, ...]]:
        """Yield an operation's operands as the machine takes them: (number, left, right)."""
        one, operands = self._curves.one, operation.operands
        if operation.kind in (kinds.SUM, kinds.TOTAL):
            yield from zip(operands[0::3], operands[1::3], operands[2::3], strict=True)
        elif operation.kind == kinds.TIMES_MATRIX:
            row, *diagonals = operands
            yield from ((one, row, diagonal) for diagonal in diagonals)
        else:
            yield (one, *operands, one, one)[:3]

    def code(self, next_state: list[Operation]) -> step_machine.Code:
        """Write the tables that the machine reads."""
        schedule = self._schedule
        instructions: list[tuple[int, ...]] = []
        terms: list[list[tuple[int, ...]]] = [[] for _ in range(self._curves.periods)]

        def write(operations: list[Operation]) -> None:
            for operation in operations:
                first_term = len(terms[0])
                for period, terms_of_period in enumerate(terms):
                    for term in self._terms(operation):
                        terms_of_period.append(tuple(self._address(item, period) for item in term))
                result, mask = self._address(operation), self._address(self._mask(operation))
                end_term = len(terms[0])
                instructions.append(
                    (operation.kind, result, first_term, end_term, mask, operation.detail)
                )

        write([*schedule.stepping, *schedule.shared])
        scores = []
        for score, operations in zip(self._step.scores, schedule.by_score, strict=True):
            first = len(instructions)
            self._place_score(operations)
            write(operations)
            scores.append((score.if_datum, first, len(instructions), self._address(score.value)))

        return step_machine.Code(
            instructions=np.array(instructions, step_machine.INSTRUCTION),
            terms=np.array(terms, step_machine.TERM),
            scores=np.array(scores, step_machine.SCORE),
            first_state=self._addresses(self._first_state),
            next_state=self._addresses(next_state),
            state=self._address(schedule.state[0]),
            carried=self._carried,
            stepping_end=len(schedule.stepping),
            shared_end=len(schedule.stepping) + len(schedule.shared),
            first_varying=self._first_varying,
        )
