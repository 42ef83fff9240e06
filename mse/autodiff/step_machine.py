"""The interpreter that runs a program's steps: forward for states, and backward for the gradient.

`values[address]` is a row, and `number(values, address)` is its first lane. The way back needs no
code of its own here, since `way_back` has turned it into instructions like any others.
"""

from typing import Any, NamedTuple

import numpy as np

from mse.autodiff import kinds, simd
from mse.autodiff.compiling import compiled, inlined, subroutine
from mse.autodiff.functions import value_and_slope
from mse.autodiff.simd import number, rows_in, set_number, total, where_positive
from mse.common.arrays import Array

# A row that is to be read with a shift is first copied between blank ones, at the memory's start:
# blank, a matrix's operand, blank, the slope by its result, blank. The state lies after them.
SCRATCH_ROWS = 5

INSTRUCTION = np.dtype(
    [
        ("kind", np.uint32),
        ("result", np.uint32),  # its address; for SKIP, how many instructions to pass over
        ("first_term", np.uint32),
        ("end_term", np.uint32),
        ("mask", np.uint32),  # the address of a row that is 0 in the spare lanes, and else 1
        ("detail", np.int32),  # a column to read, a function's kind, or a matrix's lowest move
    ]
)
TERM = np.dtype([("number", np.uint32), ("left", np.uint32), ("right", np.uint32)])  # addresses


class Code(NamedTuple):
    """One pass through a step."""

    instructions: Array
    terms: Array  # (period, term): the instructions' operands
    outputs: Array  # their addresses
    one: int  # the address of a row of ones
    to_slopes: int  # how far after a curve its slope lies


@compiled
def objective(
    forward: Code,
    backward: Code,
    width: simd.Width,
    periods: Array,
    data: Array,
    inputs: Array,
    by_inputs: Array,
    memory: Array,
    states: Array,
) -> float:
    """Return the sum of all steps' scores, from `states[0]` on. Fill the other states and slopes.

    The outputs of `forward` are the next state. Those of `backward` are the slopes by the state,
    then by the inputs, and last the score. The way forward keeps only each step's state. The way
    back works each step out again, which is quicker than fetching all its rows from main memory.
    """
    values = rows_in(memory, width)
    lanes = len(width) * simd.LANE_GROUP
    row_count, input_count = len(forward.outputs), inputs.shape[1]
    by_next_state = (SCRATCH_ROWS + row_count) * lanes

    for step in range(len(periods)):
        _run(forward, periods[step], width, memory, states[step], inputs[step], data[step])
        for row in range(row_count):
            rows_in(states[step + 1], width)[row * lanes] = values[forward.outputs[row]]

    for row in range(row_count):
        values[by_next_state + row * lanes] = 0.0
    scores = 0.0
    for step in range(len(periods) - 1, -1, -1):
        _run(backward, periods[step], width, memory, states[step], inputs[step], data[step])
        for row in range(row_count):
            values[by_next_state + row * lanes] = values[backward.outputs[row]]
        for column in range(input_count):
            by_inputs[step, column] = memory[backward.outputs[row_count + column]]
        scores += memory[backward.outputs[row_count + input_count]]
    return scores


@compiled
def outputs_of_cases(
    code: Code,
    width: simd.Width,
    states: Array,
    inputs: Array,
    last_inputs: Array,
    memories: Array,
    outputs: Array,
) -> None:
    """Do one step from each state, and keep its outputs, which are numbers.

    A case whose inputs are its `last_inputs` keeps the outputs that it has.
    """
    for case in range(len(states)):
        is_new = False
        for column in range(inputs.shape[1]):
            is_new |= inputs[case, column] != last_inputs[case, column]
            last_inputs[case, column] = inputs[case, column]
        if is_new:
            memory = memories[case % len(memories)]
            no_data = inputs[case]  # which nothing reads
            _run(code, np.uint32(0), width, memory, states[case], inputs[case], no_data)
            for output in range(len(outputs)):
                outputs[output, case] = memory[code.outputs[output]]


@subroutine
def _run(
    code: Code,
    period: Any,
    width: simd.Width,
    memory: Array,
    state: Array,
    inputs: Array,
    data: Array,
) -> None:
    """Take in a step's state, and work out the result of each instruction in turn."""
    values, terms = rows_in(memory, width), code.terms[period]
    lanes = len(width) * simd.LANE_GROUP
    for address in range(0, len(state), lanes):
        values[SCRATCH_ROWS * lanes + address] = rows_in(state, width)[address]

    position = np.uint64(0)  # unsigned, so that Numba need not allow for negative indices
    while position < np.uint64(len(code.instructions)):
        instruction = code.instructions[position]
        position += np.uint64(1)
        kind, result, detail = instruction.kind, instruction.result, np.int64(instruction.detail)
        first, end = instruction.first_term, instruction.end_term

        if kind == kinds.SUM_OF_NUMBERS:
            x = 0.0
            for index in range(first, end):
                term = terms[index]
                x += memory[term.number] * memory[term.left] * memory[term.right]
            memory[result] = x
        elif kind == kinds.SUM:
            values[result] = _sum_of_terms(values, terms, np.int64(first), end, code.one)
        elif kind == kinds.TOTAL:  # its first term names the weights
            y = _sum_of_terms(values, terms, first + 1, end, code.one)
            memory[result] = total(y * values[terms[first].left])
        elif kind == kinds.ADD_TO_SLOPE:  # its first term names the curve
            y = _sum_of_terms(values, terms, first + 1, end, code.one)
            values[terms[first].left + code.to_slopes] += y
        elif kind == kinds.INPUT:
            memory[result] = number(rows_in(inputs, width), detail)
        elif kind == kinds.DATUM:
            memory[result] = number(rows_in(data, width), detail)
        elif kind == kinds.DATA_ROW:
            values[result] = rows_in(data, width)[detail]
        elif kind == kinds.FUNCTION_OF_NUMBER and detail == kinds.RECIPROCAL:  # which is common
            memory[result] = 1 / memory[terms[first].left]
        elif kind == kinds.FUNCTION_OF_NUMBER:
            memory[result] = value_and_slope(detail, memory[terms[first].left])[0]
        elif kind == kinds.SLOPE_AT_NUMBER:
            memory[result] = value_and_slope(detail, memory[terms[first].left])[1]
        elif kind == kinds.SKIP:
            if number(rows_in(data, width), detail) == 0:
                position += result
                for index in range(first, end):  # its terms name the results that others read
                    if terms[index].number == code.one:
                        values[terms[index].left] = 0.0
                    else:
                        memory[terms[index].number] = 0.0
        elif kind == kinds.TIMES_MATRIX:
            # y[j] = the sum over moves k of x[j - k] diagonal_k[j]
            values[lanes] = values[terms[first].left]
            y = simd.filled(values, 0.0)
            for index in range(first, end):
                move = detail + np.int64(index - first)
                y += values[lanes - move] * values[terms[index].right]
            values[result] = y
        elif kind == kinds.BACK_THROUGH_MATRIX:
            # With g the slope by y, that by diagonal_k[j] is g[j] x[j - k], and that by x[i] is
            # the sum over moves k of g[i + k] diagonal_k[i + k].
            values[lanes] = values[terms[first].left]
            values[3 * lanes] = g = values[terms[first].number]
            for index in range(first, end):
                move = detail + np.int64(index - first)
                values[terms[index].right + code.to_slopes] += g * values[lanes - move]
            y = simd.filled(values, 0.0)
            for index in range(first, end):
                move = detail + np.int64(index - first)
                y += values[3 * lanes + move] * values[terms[index].right + move]
            values[result] = y
        elif kind == kinds.MAXIMUM_OF_NUMBERS:
            x, other = memory[terms[first].left], memory[terms[first].right]
            memory[result] = other if x < other or other != other else x  # a NaN is passed on
        elif kind == kinds.MAXIMUM:
            a, b = values[terms[first].left], values[terms[first].right]
            at_a_tie = 0.5 * a + 0.5 * b  # which also passes on a NaN
            values[result] = where_positive(a - b, a, where_positive(b - a, b, at_a_tie))
        else:
            _apply_function(instruction, terms[first], values, code.one, lanes)


@inlined
def _apply_function(instruction: Any, term: Any, values: Any, one: int, lanes: int) -> None:
    """Work out a quotient of rows, or a function of one."""
    kind, result = instruction.kind, instruction.result
    a = values[term.right if kind == kinds.DIVIDE else term.left]
    if instruction.mask != one:  # the spare lanes are given a 1, of which every function is finite
        a = where_positive(values[instruction.mask], a, 1.0)
    if kind == kinds.DIVIDE:
        values[result] = values[term.left] / a
    elif kind == kinds.LOG:
        values[result] = simd.log(a)
    elif kind == kinds.EXPM1:
        values[result] = simd.expm1(a)
    elif kind == kinds.EXP:
        values[result] = simd.exp(a)
    else:
        values[result] = a
        for address in range(result, result + lanes):
            value, slope = value_and_slope(np.int64(instruction.detail), number(values, address))
            set_number(values, address, slope if kind == kinds.SLOPE_BY_LANE else value)


@inlined
def _sum_of_terms(values: Any, terms: Array, first: Any, end: int, one: int) -> Any:
    """Return the sum of number x left x right, over these terms."""
    y = simd.filled(values, 0.0)
    for index in range(np.uint64(first), np.uint64(end)):
        term = terms[index]
        if term.right == one:
            y += number(values, term.number) * values[term.left]
        else:
            y += number(values, term.number) * values[term.left] * values[term.right]
    return y
