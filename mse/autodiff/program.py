"""A program: an objective that is summed over the steps of a process, and its gradient."""

import math
from typing import Any, NamedTuple

import numpy as np

from mse.autodiff import kinds, simd, step_machine
from mse.autodiff.layout import Layout, aligned_zeros
from mse.autodiff.nodes import Recording
from mse.autodiff.passes import Pass
from mse.autodiff.step import Step
from mse.autodiff.tape import Tape, TapeRun
from mse.autodiff.way_back import way_back
from mse.common.arrays import Array


class Evaluation(NamedTuple):
    """A program's objective at one point, with its gradients."""

    value: float
    by_parameters: Array
    by_inputs: Array  # (step, column)


class Program:
    """A recorded step, and the tape of the parameters that it reads.

    It never changes once made. A `ProgramRun` holds the values.
    """

    def __init__(
        self, recording: Recording, step: Step, first_state: Array, next_state: Any
    ) -> None:
        """Compile a step, given the state that the first one takes and the state that it leaves.

        `first_state` and the step's parameters hold constants, or nodes of the `recording`.
        """
        self.lanes = step.lanes
        self.state_shape = step.state_shape
        self.input_count = step.input_count
        self.data_width = step.data_width
        first_rows = np.broadcast_to(first_state, step.state_shape).reshape(
            -1, step.state_shape[-1]
        )
        first_lines = [step.operations.curves.line_of(row) for row in first_rows.tolist()]
        in_every_cell = next_state + 0 * step.state  # broadcast to the state's shape
        next_rows = [
            step.operations.record(kinds.SUM, row.operands_of_terms())
            for row in in_every_cell.cells.flat
        ]
        back = way_back(step, next_rows)
        forward = Pass(next_rows)
        backward = Pass([*back.by_state, *back.by_inputs, back.score], also_done=back.by_curves)

        layout = Layout(step, [forward, backward], first_lines)
        self.forward, self.backward = layout.code(forward), layout.code(backward)
        self.tape = Tape(recording, layout.output_nodes)
        self.blank_memory = layout.blank_memory
        self.tape_outputs = layout.tape_outputs
        self.slopes_by_next_state = layout.slopes_by_next_state


class ProgramRun:
    """A program with its data, and the memory in which it runs. Threads must not share one."""

    def __init__(self, program: Program, period_by_step: Array) -> None:
        """Make room for as many steps as `period_by_step` has. All their data start at 0."""
        step_count = len(period_by_step)
        self._program = program
        self._periods = np.asarray(period_by_step, np.uint32)
        self._width = simd.width_of(program.lanes)
        self._tape = TapeRun(program.tape)
        self._data = aligned_zeros((step_count, program.data_width))
        *cells, row_length = program.state_shape
        state_size = math.prod(cells) * program.lanes
        self._states = aligned_zeros((step_count + 1, state_size))
        # The state before each step and after the last, as the latest evaluation left them.
        self.states = self._states.reshape(-1, *cells, program.lanes)[..., :row_length]

        value_count, to_slopes = len(program.blank_memory), program.backward.to_slopes
        self._memory = aligned_zeros((value_count + to_slopes,))
        self._memory[:value_count] = program.blank_memory
        self._slopes = self._memory[value_count:]
        self._tape_outputs = self._memory[program.tape_outputs]
        self._by_tape_outputs = self._memory[to_slopes:][program.tape_outputs]
        self._first_state = slice(-state_size, None)  # among the tape's outputs
        self._parameters: bytes | None = None  # at which the tape was last run

    def set_data(self, columns: int | slice, by_step: Array) -> None:
        """Give the values of a `Step.datum`, or of `Step.data_rows` as (step, row, lane)."""
        if isinstance(columns, int):
            self._data[:, columns] = by_step
        else:
            rows = self._data[:, columns].reshape(len(self._data), -1, self._program.lanes)
            rows[..., : by_step.shape[-1]] = by_step

    def __call__(self, parameters: Array, inputs: Array) -> Evaluation:
        """Evaluate the objective at these parameters, and at inputs given as (step, column)."""
        self._work_out_curves(parameters)
        self._states[0] = self._tape_outputs[self._first_state]
        self._slopes.fill(0)
        value, by_inputs = self._run_steps(0, inputs)
        self._by_tape_outputs[self._first_state] = self._memory[self._program.slopes_by_next_state]
        return Evaluation(value, self._tape.backward(self._by_tape_outputs), by_inputs)

    def by_late_inputs(self, parameters: Array, state: Array, inputs: Array) -> Array:
        """Return the gradient by the inputs of the last few steps, which start from `state`."""
        self._work_out_curves(parameters)
        first_step = len(self._periods) - len(inputs)
        self.states[first_step] = state
        return self._run_steps(first_step, inputs)[1]

    def _work_out_curves(self, parameters: Array) -> None:
        if parameters.tobytes() != self._parameters:
            self._tape.forward(parameters, out=self._tape_outputs)
            self._parameters = parameters.tobytes()

    def _run_steps(self, first_step: int, inputs: Array) -> tuple[float, Array]:
        """Return the scores from this step on, and their gradient by those steps' inputs."""
        program, periods = self._program, self._periods[first_step:]
        if inputs.shape != (len(periods), program.input_count):  # the machine checks no index
            raise ValueError(f"the inputs should be {len(periods)} by {program.input_count}")
        by_inputs = np.empty(inputs.shape)
        value = step_machine.objective(
            program.forward,
            program.backward,
            self._width,
            periods,
            self._data[first_step:],
            np.ascontiguousarray(inputs, float),
            by_inputs,
            self._memory,
            self._states[first_step:],
        )
        return value, by_inputs
