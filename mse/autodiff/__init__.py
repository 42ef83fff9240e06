"""Records NumPy code once, then runs the record forward for values and backward for gradients.

It knows nothing of stocks. docs/methods/autodiff.md explains the design.
"""

from mse.autodiff.backend import xp
from mse.autodiff.compiling import compiled
from mse.autodiff.nodes import Recording, RecordingError, recording_errors
from mse.autodiff.program import Program, ProgramRun
from mse.autodiff.row_function import RowFunction, RowFunctionRun
from mse.autodiff.step import Step
from mse.autodiff.tape import Tape, TapeRun

__all__ = [
    "Program",
    "ProgramRun",
    "Recording",
    "RecordingError",
    "RowFunction",
    "RowFunctionRun",
    "Step",
    "Tape",
    "TapeRun",
    "compiled",
    "recording_errors",
    "xp",
]
