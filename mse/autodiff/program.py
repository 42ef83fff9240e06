"""A program: an objective that is summed over the steps of a process, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from mse.autodiff import simd, step_machine
from mse.autodiff.layout import Layout, aligned_zeros
from mse.autodiff.nodes import Recording
from mse.autodiff.row_arrays import RowArray
from mse.autodiff.schedule import schedule_of
from mse.autodiff.step import Step
from mse.autodiff.tape import Tape, TapeRun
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
        self, recording: Recording, step: Step, first_state: Array, next_state: RowArray
    ) -> None:
        """Compile a step, given the state that the first one takes and the state that it leaves.

        `first_state` and the step's parameters hold constants, or nodes of the `recording`.
        """
        self.lanes = step.lanes
        self.state_shape = step.state_shape
        self.data_width = step.data_width
        row_length = step.state_shape[-1]
        first_rows = np.broadcast_to(first_state, step.state_shape).reshape(-1, row_length)
        first_curves = [step.operations.curves.of(row) for row in first_rows]
        in_every_cell = next_state + 0 * step.state
        next_rows = [row.as_operation() for row in in_every_cell.cells.flat]

        layout = Layout(step, schedule_of(step, next_rows), first_curves)
        self.code = layout.code(next_rows)
        self.tape = Tape(recording, layout.output_nodes)
        self.blank_memory = layout.memory()
        self.tape_outputs = layout.outputs


class ProgramRun:
    """A program with its data, and the memory in which it runs. Threads must not share one."""

    def __init__(self, program: Program, period_by_step: Array) -> None:
        """Make room for as many steps as `period_by_step` has. All their data start at 0."""
        step_count = len(period_by_step)
        self._program = program
        self._periods = np.asarray(period_by_step, np.uint32)
        self._width = simd.width_of(program.lanes)
        self._tape = TapeRun(program.tape)
        self._values = aligned_zeros(program.blank_memory.shape)
        self._values[:] = program.blank_memory
        self._slopes = aligned_zeros(program.blank_memory.shape)
        self._data = np.zeros((step_count, program.data_width))
        *cells, row_length = program.state_shape
        self._states = aligned_zeros((step_count + 1, math.prod(cells) * program.lanes))

        # The state before each step and after the last, as the latest evaluation left them.
        self.states = self._states.reshape(-1, *cells, program.lanes)[..., :row_length]

    def set_data(self, columns: int | slice, by_step: Array) -> None:
        """Give the values of a `Step.datum`, or of `Step.data_rows` as (step, row, lane)."""
        if isinstance(columns, int):
            self._data[:, columns] = by_step
        else:
            rows = self._data[:, columns].reshape(len(self._data), -1, self._program.lanes)
            rows[..., : by_step.shape[-1]] = by_step

    def __call__(self, parameters: Array, inputs: Array) -> Evaluation:
        """Evaluate the objective at these parameters, and at inputs given as (step, column)."""
        program = self._program
        if len(inputs) != len(self._data):  # the machine itself checks no index
            raise ValueError(f"{len(self._data)} steps need inputs, but {len(inputs)} have them")
        self._values[program.tape_outputs] = self._tape.forward(parameters)
        self._slopes.fill(0)
        by_inputs = np.zeros(inputs.shape)
        value = step_machine.objective(
            program.code,
            self._width,
            self._periods,
            self._data,
            np.ascontiguousarray(inputs, float),
            by_inputs,
            self._values,
            self._slopes,
            self._states,
        )
        by_parameters = self._tape.backward(self._slopes[program.tape_outputs])
        return Evaluation(value, by_parameters, by_inputs)
