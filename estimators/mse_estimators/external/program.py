"""Runs a program in a scratch folder, and sees that neither outlasts its use."""

import contextlib
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path

import psutil

PRINTED = "printed.txt"  # the program's standard output and error
_HAS_PROCESS_GROUPS = os.name == "posix"
# Each worker has one core, and results should not vary with the machine's number of them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Scratch:
    """A temporary folder, which is removed when nothing refers to this object any more."""

    def __init__(self) -> None:
        self.path = Path(tempfile.gettempdir(), f"mse-external-{uuid.uuid4().hex}").absolute()
        # The janitor hears of it first, since this process may be killed at any moment.
        _tell_janitor(str(self.path), is_in_use=True)
        self.path.mkdir(mode=0o700)
        weakref.finalize(self, _remove, str(self.path))

    def write(self, name: str, content: bytes) -> Path:
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # quicker than emptying it, and it may have become a link
        path.write_bytes(content)
        return path

    def duplicate(self) -> "Scratch":
        copy = Scratch()
        shutil.copytree(self.path, copy.path, symlinks=True, dirs_exist_ok=True)
        return copy

    def contents(self, most_bytes: int) -> dict[str, bytes]:
        """Return its files by relative path, leaving out the largest if they come to too much."""
        files = [path for path in self.path.rglob("*") if path.is_file() and not path.is_symlink()]
        contents = {}
        for path in sorted(files, key=lambda path: path.stat().st_size):
            most_bytes -= path.stat().st_size
            if most_bytes >= 0:
                contents[path.relative_to(self.path).as_posix()] = path.read_bytes()
        return contents


def _remove(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    _tell_janitor(folder, is_in_use=False)


def run_program(command: Sequence[str], folder: Path, timeout: float) -> str | None:
    """Run a command in a folder, with no shell. Return why it failed, or None if it did not."""
    with (folder / PRINTED).open("wb") as printed:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | _ONE_THREAD | {"PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # its children then share a process group with it alone
        )
    _tell_janitor(process.pid, is_in_use=True)
    timed_out = threading.Event()

    def stop() -> None:
        timed_out.set()
        _end(process)

    # A timer, because `wait(timeout)` polls, and would add up to 50 ms to every fit.
    timer = threading.Timer(timeout, stop)
    try:
        timer.start()
        status = process.wait()
    finally:
        timer.cancel()
        _end(process)
        process.wait()
        _tell_janitor(process.pid, is_in_use=False)
    if timed_out.is_set():
        timer.join()
        return f"the program was stopped at its timeout of {timeout:g} s"
    if status < 0:
        return f"the program was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"the program exited with status {status}" if status else None


def _end(process: subprocess.Popen[bytes]) -> None:
    """Kill a program if it still runs, and whatever it started."""
    if process.returncode is None:
        with contextlib.suppress(psutil.Error):
            program = psutil.Process(process.pid)
            for member in [program, *program.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    member.kill()
    # The group also holds children whose parent has gone.
    if _HAS_PROCESS_GROUPS:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _tell_janitor(thing: int | str, *, is_in_use: bool) -> None:
    """Name a process group or a folder that should, or need no longer, go if we are killed."""
    if _HAS_PROCESS_GROUPS:
        with contextlib.suppress(BrokenPipeError):
            os.write(_janitor_of(os.getpid()), json.dumps([is_in_use, thing]).encode() + b"\n")


@functools.cache
def _janitor_of(process_id: int) -> int:
    """Start this process's janitor, and return the pipe to it. A forked process needs its own."""
    its_end, our_end = os.pipe()
    subprocess.run(
        [sys.executable, "-I", "-S", Path(__file__).with_name("janitor.py")],
        cwd="/",
        stdin=its_end,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        check=False,
    )
    os.close(its_end)
    return our_end
