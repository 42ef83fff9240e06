"""The lock on a run folder. It saves runs from repeating work; no result depends on it."""

import contextlib
import errno
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

from mse.batch.progress import Reporter, duration

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 60.0
_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES)


def why_no_locks(path: Path) -> str | None:
    """Return the system's reason why this file cannot be locked, or None if it can be.

    Left to find out for itself, filelock may fall back on a marker file, which a killed run
    leaves behind and for which the next would wait for ever.
    """
    if sys.platform != "win32":
        import fcntl

        with path.open("ab") as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in _HELD_BY_ANOTHER:
                    return error.strerror or str(error)
    return None


@contextlib.contextmanager
def holding(path: Path) -> Iterator[None]:
    """Hold the lock file at `path` for the block, first waiting for any other run to release it.

    The user is told of a wait even if progress is off. The system releases the lock if we are
    killed.
    """
    lock = filelock.FileLock(path)
    started = time.monotonic()
    seconds_to_next_line = _QUIET_SECONDS
    while not lock.is_locked:
        try:
            lock.acquire(timeout=seconds_to_next_line)
        except filelock.Timeout:
            Reporter(enabled=True).say(
                f"Waiting for another run to finish checking or assembling {path.parent}: it holds "
                f"the lock {path.name} ({duration(time.monotonic() - started)} so far)."
            )
            seconds_to_next_line = _SECONDS_BETWEEN_LINES
    try:
        yield
    finally:
        lock.release()
