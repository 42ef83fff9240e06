"""Files that are either whole or absent, whenever the process is killed."""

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
_WRITER = re.compile(r".*\.([0-9a-f]{8})-(\d{1,9})\.[0-9a-f]{12}\.partial")
_ABANDONED_AFTER_SECONDS = 3600


def _machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


@contextmanager
def partial_for(path: Path) -> Iterator[Path]:
    """A temporary path beside this one. Its name says which machine and process is writing."""
    writer = f"{_machine()}-{os.getpid()}"
    partial = path.with_name(f".{path.name[:100]}.{writer}.{secrets.token_hex(6)}.partial")
    try:
        yield partial
    finally:
        partial.unlink(missing_ok=True)


def put_in_place(partial: Path, path: Path, *, durable: bool = True) -> None:
    """`durable` also survives a power cut, at a cost; work that is cheap to redo can do without."""
    if durable:
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
    partial.replace(path)


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Give a temporary path that takes this one's place if the block ends well."""
    with partial_for(path) as partial:
        yield partial
        put_in_place(partial, path, durable=durable)


def write_bytes(path: Path, content: bytes) -> None:
    if content_of(path) != content:
        with replacing(path) as partial:
            partial.write_bytes(content)


def content_of(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def is_abandoned(partial: Path) -> bool:
    """Whether its writer has gone. Of one on another machine, only a long silence shows that."""
    writer = _WRITER.fullmatch(partial.name)
    try:
        if writer and writer[1] == _machine() and os.name == "posix":
            os.kill(int(writer[2]), 0)  # sends nothing; it only asks if the process exists
    except ProcessLookupError:
        return True
    except PermissionError:  # it exists, and is another user's
        pass
    try:
        return time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_SECONDS
    except FileNotFoundError:
        return True
