"""The interpreter that runs a program's steps forward for its states, and backward for its gradient.

`values[address]` is a row, and `slopes[address]` is the slope of the objective by that row. A
number fills all the lanes of its row, and its slope is the total of its row of slopes.
"""

from typing import Any, NamedTuple

import numpy as np

from mse.autodiff import kinds, simd
from mse.autodiff.compiling import compiled, subroutine
from mse.autodiff.functions import value_and_slope
from mse.autodiff.simd import number, rows_in, total, where_positive
from mse.common.arrays import Array

# A row that is to be read with a shift is first copied between blank ones, at the memory's start:
# blank, a matrix's operand, blank, the slope of its result, blank.
SCRATCH_ROWS = 5

INSTRUCTION = np.dtype(
    [
        ("kind", np.uint32),
        ("result", np.uint32),  # its address
        ("first_term", np.uint32),
        ("end_term", np.uint32),
        ("mask", np.uint32),  # the address of a row that is 0 in the spare lanes, and else 1
        ("detail", np.int32),  # a column to read, a function's kind, or a matrix's lowest move
    ]
)
TERM = np.dtype([("number", np.uint32), ("left", np.uint32), ("right", np.uint32)])  # addresses
SCORE = np.dtype(
    [("if_datum", np.uint32), ("first", np.uint32), ("end", np.uint32), ("result", np.uint32)]
)


class Code(NamedTuple):
    """A compiled step. Its instructions are those for stepping, the shared ones, then the scores'."""

    instructions: Array
    terms: Array  # (period, term): the instructions' operands
    scores: Array
    first_state: Array  # the address of each of its rows
    next_state: Array
    state: int  # the address of the state's first row; the others follow it
    carried: int  # where the slopes by the next state wait
    stepping_end: int  # in the instructions
    shared_end: int
    first_varying: int  # rows below this address have no gradient


@compiled
def objective(
    code: Code,
    width: simd.Width,
    periods: Array,
    data: Array,
    inputs: Array,
    by_inputs: Array,
    value_memory: Array,
    slope_memory: Array,
    states: Array,
) -> float:
    """Return the sum of all steps' scores, and fill `states`, `by_inputs` and the slopes.

    The way forward keeps only each step's state. The way back works each step out again, which is
    quicker than fetching all its rows from main memory.
    """
    values, slopes = rows_in(value_memory, width), rows_in(slope_memory, width)
    lanes = len(width) * simd.LANE_GROUP
    row_count = len(code.next_state)
    instructions = code.instructions

    for row in range(row_count):
        rows_in(states[0], width)[row * lanes] = values[code.first_state[row]]
    for step in range(len(periods)):
        terms = code.terms[periods[step]]
        step_data, step_inputs = rows_in(data[step], width), rows_in(inputs[step], width)
        for row in range(row_count):
            values[code.state + row * lanes] = rows_in(states[step], width)[row * lanes]
        _forward(instructions[: code.stepping_end], terms, values, step_inputs, step_data, lanes)
        for row in range(row_count):
            rows_in(states[step + 1], width)[row * lanes] = values[code.next_state[row]]

    objective = 0.0
    for step in range(len(periods) - 1, -1, -1):
        terms = code.terms[periods[step]]
        step_data, step_inputs = rows_in(data[step], width), rows_in(inputs[step], width)
        for row in range(row_count):
            values[code.state + row * lanes] = rows_in(states[step], width)[row * lanes]
        common = instructions[: code.shared_end]
        _forward(common, terms, values, step_inputs, step_data, lanes)

        # The step bears on the objective through its own scores, and through the next state.
        for score in code.scores:
            if data[step, score.if_datum] != 0:
                of_score = instructions[score.first : score.end]
                _forward(of_score, terms, values, step_inputs, step_data, lanes)
                objective += value_memory[score.result]
                slope_memory[score.result] += 1
                _backward(
                    of_score, terms, values, slopes, by_inputs[step], code.first_varying, lanes
                )
        for row in range(row_count):
            slopes[code.next_state[row]] += slopes[code.carried + row * lanes]
        _backward(common, terms, values, slopes, by_inputs[step], code.first_varying, lanes)

        for row in range(row_count):
            slopes[code.carried + row * lanes] = slopes[code.state + row * lanes]
            slopes[code.state + row * lanes] = 0.0

    for row in range(row_count):
        slopes[code.first_state[row]] += slopes[code.carried + row * lanes]
    return objective


@compiled
def outputs_of_cases(
    code: Code,
    width: simd.Width,
    states: Array,
    inputs: Array,
    last_inputs: Array,
    value_memory: Array,
    outputs: Array,
) -> None:
    """Do one step from each state, and keep the numbers that stand in place of its next state.

    A case whose inputs are its `last_inputs` keeps the outputs that it has.
    """
    values = rows_in(value_memory, width)
    lanes = len(width) * simd.LANE_GROUP
    for case in range(len(states)):
        is_new = False
        for column in range(inputs.shape[1]):
            is_new |= inputs[case, column] != last_inputs[case, column]
            last_inputs[case, column] = inputs[case, column]
        if is_new:
            for address in range(0, states.shape[1], lanes):
                values[code.state + address] = rows_in(states[case], width)[address]
            its_inputs = rows_in(inputs[case], width)
            no_data = its_inputs  # which nothing reads
            _forward(code.instructions, code.terms[0], values, its_inputs, no_data, lanes)
            for output in range(len(outputs)):
                outputs[output, case] = value_memory[code.next_state[output]]


@subroutine
def _forward(
    instructions: Array, terms: Array, values: Any, inputs: Any, data: Any, lanes: int
) -> None:
    """Work out the result of each instruction, from the first to the last."""
    for instruction in instructions:
        kind, result = instruction.kind, instruction.result
        if kind == kinds.SUM or kind == kinds.TOTAL:
            y = simd.filled(values, 0.0)
            for index in range(instruction.first_term, instruction.end_term):
                term = terms[index]
                y += number(values, term.number) * values[term.left] * values[term.right]
            if kind == kinds.SUM:
                values[result] = y
            else:
                values[result] = total(y * values[instruction.mask])
        elif kind == kinds.INPUT:
            values[result] = number(inputs, instruction.detail)
        elif kind == kinds.DATUM:
            values[result] = number(data, instruction.detail)
        elif kind == kinds.DATA_ROW:
            values[result] = data[instruction.detail]
        elif kind == kinds.TIMES_MATRIX:
            # y[j] = the sum over moves k of x[j - k] diagonal_k[j]
            values[lanes] = values[terms[instruction.first_term].left]
            y = simd.filled(values, 0.0)
            move = instruction.detail
            for index in range(instruction.first_term, instruction.end_term):
                y += values[lanes - move] * values[terms[index].right]
                move += 1
            values[result] = y
        elif kind == kinds.FUNCTION_OF_NUMBER:
            x = number(values, terms[instruction.first_term].left)
            values[result] = value_and_slope(instruction.detail, x)[0]
        else:
            # The spare lanes are given a 1, of which every function is finite.
            term, mask = terms[instruction.first_term], values[instruction.mask]
            a = where_positive(mask, values[term.left], 1.0)
            if kind == kinds.LOG:
                values[result] = simd.log(a)
            elif kind == kinds.EXPM1:
                values[result] = simd.expm1(a)
            elif kind == kinds.EXP:
                values[result] = simd.exp(a)
            elif kind == kinds.DIVIDE:
                values[result] = a / where_positive(mask, values[term.right], 1.0)
            elif kind == kinds.MAXIMUM:
                # The product passes on a NaN in a, which the comparison alone would hide.
                b = values[term.right]
                values[result] = where_positive(a - b, a, b) + 0.0 * a
            else:  # FUNCTION_BY_LANE
                values[result] = a
                for address in range(result, result + lanes):
                    value, _ = value_and_slope(instruction.detail, number(values, address))
                    simd.set_number(values, address, value)


@subroutine
def _backward(
    instructions: Array,
    terms: Array,
    values: Any,
    slopes: Any,
    by_inputs: Array,
    first_varying: int,
    lanes: int,
) -> None:
    """Pass each result's slope g back to its operands, and clear it for the next step."""
    for position in range(len(instructions) - 1, -1, -1):
        instruction = instructions[position]
        kind, result = instruction.kind, instruction.result
        if result < first_varying:
            continue
        g = slopes[result]
        slopes[result] = 0.0
        if kind == kinds.SUM or kind == kinds.TOTAL:
            if kind == kinds.TOTAL:
                g = total(g) * values[instruction.mask]
            for index in range(instruction.first_term, instruction.end_term):
                term = terms[index]
                scaled = g * number(values, term.number)
                if term.left >= first_varying:
                    slopes[term.left] += scaled * values[term.right]
                if term.right >= first_varying:
                    slopes[term.right] += scaled * values[term.left]
                if term.number >= first_varying:
                    slopes[term.number] += g * values[term.left] * values[term.right]
            continue
        if kind == kinds.INPUT:
            by_inputs[instruction.detail] += total(g)
            continue

        term = terms[instruction.first_term]
        if kind == kinds.TIMES_MATRIX:
            # The slope by x[i] is the sum over moves k of g[i + k] diagonal_k[i + k].
            values[lanes] = values[term.left]
            values[3 * lanes] = g
            by_x = simd.filled(values, 0.0)
            move = instruction.detail
            for index in range(instruction.first_term, instruction.end_term):
                diagonal = terms[index].right
                by_x += values[3 * lanes + move] * values[diagonal + move]
                if diagonal >= first_varying:
                    slopes[diagonal] += g * values[lanes - move]
                move += 1
            slopes[term.left] += by_x
        elif kind == kinds.FUNCTION_OF_NUMBER:
            _, slope = value_and_slope(instruction.detail, number(values, term.left))
            slopes[term.left] += g * slope
        elif kind == kinds.LOG:
            slopes[term.left] += g / where_positive(
                values[instruction.mask], values[term.left], 1.0
            )
        elif kind == kinds.EXPM1:
            slopes[term.left] += g * (values[result] + 1.0)
        elif kind == kinds.EXP:
            slopes[term.left] += g * values[result]
        elif kind == kinds.DIVIDE:
            # y = a / b, so dy/da = 1 / b and dy/db = -y / b
            g_over_b = g / where_positive(values[instruction.mask], values[term.right], 1.0)
            slopes[term.left] += g_over_b
            slopes[term.right] -= g_over_b * values[result]
        elif kind == kinds.MAXIMUM:
            # The larger takes the slope. At a tie, each takes half.
            gap = values[term.left] - values[term.right]
            share_of_left = where_positive(gap, 1.0, where_positive(0.0 - gap, 0.0, 0.5))
            slopes[term.left] += g * share_of_left
            slopes[term.right] += g * (1.0 - share_of_left)
        else:  # FUNCTION_BY_LANE; its slopes are gathered in the scratch space
            values[lanes] = where_positive(values[instruction.mask], values[term.left], 1.0)
            for address in range(lanes, 2 * lanes):
                _, slope = value_and_slope(instruction.detail, number(values, address))
                simd.set_number(values, address, slope)
            slopes[term.left] += g * values[lanes]
