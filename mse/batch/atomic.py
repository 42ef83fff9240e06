"""Writing files so that each is either whole or absent, whenever the process is killed.

A file is first written under a hidden name, as a "partial" file, and then renamed in one step.
"""

import os
import re
import secrets
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = re.compile(r"\..*\.[0-9a-f]{12}\.partial")
_WRITER = re.compile(r".*\.(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})\.[0-9a-f]{12}\.partial")
_ABANDONED_AFTER_SECONDS = 3600


def _machine() -> str:
    """Return a short code for this machine's name, which is safe in a file's name."""
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


@contextmanager
def partial_for(path: Path) -> Iterator[Path]:
    """Give a temporary path beside `path`, and at the end remove any file that is left there.

    Its name says which machine and process is writing, for `is_abandoned`.
    """
    writer = f"{_machine()}-{os.getpid()}"
    partial = path.with_name(f".{path.name[:100]}.{writer}.{secrets.token_hex(6)}.partial")
    try:
        yield partial
    finally:
        partial.unlink(missing_ok=True)


def put_in_place(partial: Path, path: Path, *, durable: bool = True) -> None:
    """Rename the finished file `partial` to `path`, replacing any file of that name.

    A `durable` file is flushed to the disk first, so that it survives a power cut. That is slow,
    and work that is cheap to redo can do without.
    """
    if durable:
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
    partial.replace(path)


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Give a temporary path, whose file replaces `path` if the block raises no error."""
    with partial_for(path) as partial:
        yield partial
        put_in_place(partial, path, durable=durable)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace the file in one step, unless it already holds this content."""
    if content_of(path) != content:
        with replacing(path) as partial:
            partial.write_bytes(content)


def content_of(path: Path) -> bytes | None:
    """Return the file's bytes, or None if there is no such file."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def is_abandoned(partial: Path) -> bool:
    """Return whether nothing is writing this partial file any more.

    A writer on another machine cannot be looked up, so only a long silence shows that it has gone.
    """
    if _writer_has_exited(partial):
        return True
    try:
        seconds_unchanged = time.time() - partial.stat().st_mtime
    except FileNotFoundError:
        return True
    return seconds_unchanged > _ABANDONED_AFTER_SECONDS


def _writer_has_exited(partial: Path) -> bool:
    """Return whether the file's name points to a process on this machine that no longer exists."""
    writer = _WRITER.fullmatch(partial.name)
    if not writer or writer["machine"] != _machine() or os.name != "posix":
        return False
    try:
        os.kill(int(writer["process"]), 0)  # sends nothing; it only asks if the process exists
    except ProcessLookupError:
        return True
    except PermissionError:  # it exists, and is another user's
        pass
    return False
