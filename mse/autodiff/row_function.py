"""A recorded step used as a plain function: from many separate states, to a few numbers each."""

from typing import Any

import numpy as np

from mse.autodiff import simd, step_machine
from mse.autodiff.layout import Layout, aligned_zeros
from mse.autodiff.nodes import Recording
from mse.autodiff.passes import Pass
from mse.autodiff.step import Step
from mse.autodiff.tape import Tape, TapeRun
from mse.common.arrays import Array, read_only


class RowFunction:
    """The numbers that a step of one period makes of its state and inputs. It has no gradient."""

    def __init__(self, recording: Recording, step: Step, outputs: list[Any]) -> None:
        """Compile a step. Each output is the sum of one of these arrays."""
        self.lanes = step.lanes
        self.input_count = step.input_count
        to_outputs = Pass([output.sum().cells.item().as_sum() for output in outputs])
        layout = Layout(step, [to_outputs])
        self.code = layout.code(to_outputs)
        self._tape = Tape(recording, layout.output_nodes)
        self._tape_outputs = layout.tape_outputs
        self._blank_memory = layout.blank_memory

    def memory_at(self, parameters: Array) -> Array:
        """Return the machine's memory, with the curves worked out at these inputs of the tape."""
        memory = self._blank_memory.copy()
        TapeRun(self._tape).forward(parameters, out=memory[self._tape_outputs])
        return read_only(memory)

    def memories_at(self, parameters: Array) -> Array:
        """Return a memory for each row of `parameters`. Runs share them, to spare the copying."""
        memories = aligned_zeros((len(parameters), len(self._blank_memory)))
        memories[:] = self._blank_memory
        run = TapeRun(self._tape)
        for memory, row in zip(memories, parameters, strict=True):
            run.forward(row, out=memory[self._tape_outputs])
        return memories


class RowFunctionRun:
    """A function at given parameters and states, ready to be tried at one input after another."""

    def __init__(self, function: RowFunction, memory: Array, states: Array) -> None:
        """`states` has a state for each case, and `memory` comes from `memory_at`.

        If it comes from `memories_at`, the cases take those memories in turn.
        """
        self._code = function.code
        self._width = simd.width_of(function.lanes)
        self._values = memory
        if memory.ndim == 1:
            self._values = aligned_zeros((1, len(memory)))
            self._values[:] = memory
        spare_lanes = function.lanes - states.shape[-1]
        if spare_lanes:
            states = np.concatenate([states, np.zeros((*states.shape[:-1], spare_lanes))], axis=-1)
        self._states = np.array(states, float, order="C").reshape(len(states), -1)
        self.inputs = np.zeros((len(states), function.input_count))  # for the caller to set
        self._last_inputs = np.full_like(self.inputs, np.nan)
        self._outputs = np.empty((len(function.code.outputs), len(states)))

    def outputs(self) -> Array:
        """Return (output, case) at the present `inputs`. Only cases with new inputs are redone."""
        step_machine.outputs_of_cases(
            self._code,
            self._width,
            self._states,
            self.inputs,
            self._last_inputs,
            self._values,
            self._outputs,
        )
        return self._outputs.copy()
