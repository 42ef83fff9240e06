"""Gives each row of a step its address in the machine's memory, and writes the machine's tables.

The memory holds these, in order:

    scratch space | state | slopes by the next state | numbers | rows | lines | slopes by the lines

The lines are the constant ones, then those that the tape works out, and last the first state.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mse.autodiff import kinds, step_machine
from mse.autodiff.curves import Curve, Line
from mse.autodiff.operations import Operand, Operation
from mse.autodiff.passes import Pass
from mse.autodiff.step import Step
from mse.common.arrays import Array, read_only

_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Return zeros that start at a cache line, where the CPU reads whole rows fastest."""
    count = math.prod(shape)
    memory = np.zeros(count + _CACHE_LINE // 8)
    skipped = (-memory.ctypes.data % _CACHE_LINE) // memory.itemsize
    return memory[skipped : skipped + count].reshape(shape)


class Layout:
    """The addresses of one step's rows.

    Attributes:
        tape_outputs: The part of the memory that the tape fills.
        output_nodes: The node or constant that goes into each of its places.
        to_slopes: How far after a line its slope lies.
        blank_memory: The memory with its constants filled in, and 0 elsewhere.
    """

    def __init__(self, step: Step, passes: list[Pass], first_state: Sequence[Line] = ()) -> None:
        self._lanes = lanes = step.lanes
        self._curves = curves = step.operations.curves
        state_size = step.state.cells.size * lanes
        self._state = step_machine.SCRATCH_ROWS * lanes
        self.slopes_by_next_state = slice(self._state + state_size, self._state + 2 * state_size)
        self._numbers = self.slopes_by_next_state.stop
        most_numbers = max(each.number_count for each in passes)
        self._rows = self._numbers + math.ceil(most_numbers / lanes) * lanes

        # The machine may read a matrix's diagonal past its ends, so a blank row lies on each side.
        first_line = self._rows + (max(each.row_count for each in passes) + 1) * lanes
        in_use = self._lines_in_use(passes)
        constant = [number for number in in_use if not curves.line_varies(number)]
        varying = [number for number in in_use if curves.line_varies(number)]
        self._address_of_line = dict(zip(constant + varying, itertools.count(first_line, lanes)))

        lines = [*(curves.lines[number] for number in varying), *first_state]
        self.output_nodes: list[Any] = [value for line in lines for value in line]
        first_output = first_line + len(constant) * lanes
        self.tape_outputs = slice(first_output, first_output + len(self.output_nodes))
        self.to_slopes = self.tape_outputs.stop + lanes - first_line

        memory = np.zeros(self.tape_outputs.stop + lanes)
        memory[first_line:first_output] = np.ravel([curves.lines[number] for number in constant])
        self.blank_memory = read_only(memory)

    def _lines_in_use(self, passes: list[Pass]) -> list[int]:
        curves = [self._curves.one]
        for operation in (operation for each in passes for operation in each.needed):
            curves += [item for item in operation.operands if isinstance(item, Curve)]
            curves.append(self._curves.mask(operation.length))
        return list(dict.fromkeys(number for curve in curves for number in curve.line_numbers))

    def _addresses(self, item: Operand, of_pass: Pass) -> list[int]:
        """Return where the machine finds a value, in each period."""
        if isinstance(item, Curve):
            return [self._address_of_line[number] for number in item.line_numbers]
        if item.kind == kinds.CURVE:
            return self._addresses(item.operands[0], of_pass)
        if item.kind == kinds.STATE:
            address = self._state + item.detail
        elif item.kind == kinds.SLOPE_BY_NEXT_STATE:
            address = self.slopes_by_next_state.start + item.detail
        elif item.is_number:
            address = self._numbers + of_pass.place_of[item]
        else:
            address = self._rows + of_pass.place_of[item] * self._lanes
        return [address] * self._curves.periods

    def _terms(self, operation: Operation) -> list[tuple[Operand, ...]]:
        """Return an operation's operands as the machine takes them: (number, left, right)."""
        one, kind, operands = self._curves.one, operation.kind, operation.operands
        if kind in (kinds.SUM, kinds.SUM_OF_NUMBERS):
            return operation.terms()
        if kind in (kinds.TOTAL, kinds.ADD_TO_SLOPE):
            return [(one, operands[0], one), *operation.terms()]
        if kind == kinds.TIMES_MATRIX:
            row, *diagonals = operands
            return [(one, row, diagonal) for diagonal in diagonals]
        if kind == kinds.BACK_THROUGH_MATRIX:
            slope, row, *diagonals = operands
            return [(slope, row, diagonal) for diagonal in diagonals]
        return [(one, *operands, one, one)[:3]]

    def code(self, of_pass: Pass) -> step_machine.Code:
        """Write the tables that the machine reads."""
        one = self._curves.one
        instructions: list[tuple[int, ...]] = []
        terms: list[tuple[Operand, ...]] = []

        def address(item: Operand) -> int:
            return self._addresses(item, of_pass)[0]

        def write(kind: int, result: int, its_terms: list[Any], mask: Curve, detail: int) -> None:
            first_term = len(terms)
            terms.extend(its_terms)
            instructions.append((kind, result, first_term, len(terms), address(mask), detail))

        for if_datum, group in itertools.groupby(of_pass.operations, lambda item: item.if_datum):
            operations = list(group)
            if if_datum is not None:
                to_clear = [
                    (item, one, one) if item.is_number else (one, item, one)
                    for item in of_pass.read_later(operations)
                ]
                write(kinds.SKIP, len(operations), to_clear, one, if_datum)
            for item in operations:
                mask = self._curves.mask(item.length)
                write(item.kind, address(item), self._terms(item), mask, item.detail)

        addresses = np.array(
            [[self._addresses(item, of_pass) for item in term] for term in terms], np.uint32
        ).reshape(len(terms), 3, self._curves.periods)
        by_period = np.ascontiguousarray(addresses.transpose(2, 0, 1))
        return step_machine.Code(
            instructions=np.array(instructions, step_machine.INSTRUCTION),
            terms=by_period.view(step_machine.TERM)[..., 0],
            outputs=np.array([address(output) for output in of_pass.outputs], np.uint32),
            one=address(one),
            to_slopes=self.to_slopes,
        )
