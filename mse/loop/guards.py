"""Keeps accidents out of a run: a change of directory, a lack of memory, or a mixed block."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator


class MixedBlockError(Exception):
    """The block's replicates must be treated differently, so they have to be run apart."""


@contextlib.contextmanager
def same_directory() -> Iterator[Callable[[], None]]:
    """End in the working directory in which we began. It gives a function that goes back sooner."""
    try:
        start = os.getcwd()  # noqa: PTH109  # a Path costs more than many a rule does
    except FileNotFoundError:  # a worker can outlive the folder in which it was started
        start = os.curdir

    def go_back() -> None:
        try:  # noqa: SIM105  # as would `suppress`
            os.chdir(start)
        except (FileNotFoundError, PermissionError):
            pass

    try:
        yield go_back
    finally:
        go_back()


def raise_if_out_of_memory(error: BaseException) -> None:
    """That is the machine's failure and not the plugin's answer, so it must not be stored."""
    if isinstance(error, MemoryError):
        raise error
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        raise MemoryError(str(error)) from error
    if isinstance(error.__cause__, MemoryError):
        raise error.__cause__
