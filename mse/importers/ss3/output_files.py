"""Finds SS3's output files in a folder, and reads their text within the limits on size."""

import gzip
import zlib
from pathlib import Path

from mse.common.errors import InputError
from mse.common.files import read_bytes
from mse.common.input_limits import MAX_SS3_BYTES, MAX_SS3_LINES

_GZIP_START = b"\x1f\x8b"
_CHUNK_BYTES = 1_000_000
# In Latin-1 these count as white space, and would split a fleet's name that was typed in UTF-8.
_FALSE_SPACES = bytes.maketrans(b"\x85\xa0", b"__")


def find_file(folder: Path, name: str) -> Path | None:
    """The file of this name, in any letter case. A plain file is preferred to a gzipped one."""
    try:
        if not folder.is_dir():
            cause = "this is not a folder" if folder.exists() else "there is no such folder"
            raise InputError(f"{folder}: {cause}; give the folder that holds Report.sso")
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    for wanted in (name, f"{name}.gz"):
        matches = [path for path in paths if path.name.lower() == wanted.lower()]
        if len(matches) > 1:
            names = " and ".join(path.name for path in matches)
            raise InputError(f"{folder}: it holds both {names}; keep only one")
        if matches:
            return matches[0]
    return None


def read_text(path: Path) -> str:
    """A file's text, unpacked if it is gzipped."""
    content = _unpack(path) if _is_gzipped(path) else read_bytes(path, MAX_SS3_BYTES)
    if (n_lines := content.count(b"\n")) > MAX_SS3_LINES:
        raise InputError(f"{path}: the file has {n_lines:,} lines; the limit is {MAX_SS3_LINES:,}")
    return content.translate(_FALSE_SPACES).decode("latin-1")


def _is_gzipped(path: Path) -> bool:
    """Goes by the content, as browsers may unpack a file and leave its name."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_SS3_BYTES:
            return False
        with path.open("rb") as file:
            return file.read(len(_GZIP_START)) == _GZIP_START
    except OSError:
        return False  # reading it as a plain file will say what is wrong


def _unpack(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            # The size that a gzipped file states may be wrong, so measure it and keep nothing.
            size = 0
            while chunk := file.read(_CHUNK_BYTES):
                size += len(chunk)
                if size > MAX_SS3_BYTES:
                    raise InputError(
                        f"{path}: unpacked, the file is over the limit of {MAX_SS3_BYTES:,} bytes"
                    )
            file.seek(0)
            return file.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzipped file is damaged: {error}") from None
