"""Running the command as a user would, and watching its time and memory."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

# The command, with clocks around its saving and its workers.
_TIMED = """
import atexit, json, time
from mse.api import execution
from mse.batch import runner
from mse.batch.folder import RunFolder
from mse.cli.main import main

spent = [0.0, 0.0, 0.0]
def timed(function, clock, account):
    def wrapper(*arguments):
        started = clock()
        result = function(*arguments)
        spent[account] += clock() - started
        return result
    return wrapper
RunFolder.save = timed(RunFolder.save, time.thread_time, 0)  # it runs while the workers do
execution.assemble = timed(execution.assemble, time.perf_counter, 0)
runner.dispatch = timed(runner.dispatch, time.perf_counter, 1)
execution.page_of = timed(execution.page_of, time.perf_counter, 2)
atexit.register(lambda: print(json.dumps(spent)))
main()
"""


class Measured(NamedTuple):
    seconds: float  # without the report
    saving_seconds: float
    working_seconds: float  # from starting the workers to the last unit
    peak_megabytes: float  # of any one process
    stored_megabytes: float


def timed_command(*arguments: object, environment: dict[str, str] | None = None) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-P", "-m", "mse", *map(str, arguments)]
    subprocess.run(command, capture_output=True, check=True, env=environment)
    return time.perf_counter() - started


def mse_run(*options: object) -> Measured:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, "-c", _TIMED, "run", *map(str, options), "--out", folder]
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(
                    peak, *(member.memory_info().rss for member in (process, *process.children()))
                )
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise RuntimeError(f"mse run {options} exited with {process.returncode}")
        output.seek(0)
        saving, working, report = json.loads(output.read().splitlines()[-1])
        return Measured(
            seconds - report,
            saving,
            working,
            peak / 1e6,
            Path(folder, "results.nc").stat().st_size / 1e6,
        )
