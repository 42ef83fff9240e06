"""A checksum of the whole of results.nc, in a line after the end of its HDF5 content.

HDF5 can crash or hang on a damaged file, so the check comes before it is opened. Readers stop at
the end that the file's header states, and never see the line. Being in the file, the checksum is
replaced with it in one step, and goes wherever it is copied.
"""

import os
from pathlib import Path
from typing import BinaryIO

from isal.isal_zlib import crc32

from mse.batch.units import DamagedError

_MARK = b"\nfishery-mse crc32 "
_LINE = _MARK + b"%08x\n"
_LINE_BYTES = len(_LINE % 0)
_BYTES_AT_ONCE = 1 << 20
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEADER_VERSION_AT = 8
# Where the header states the file's size, in 8 bytes, by the version of the header.
_SIZE_AT = {0: 40, 1: 44, 2: 28, 3: 28}
_HEADER_BYTES = 52


def _checksum_line(file: BinaryIO, length: int) -> bytes:
    """Return the line that states the CRC-32 of the file's first `length` bytes."""
    file.seek(0)
    checksum = 0
    for start in range(0, length, _BYTES_AT_ONCE):
        portion = file.read(min(_BYTES_AT_ONCE, length - start))
        checksum = crc32(portion, checksum)
    return _LINE % checksum


def add_checksum(path: Path) -> None:
    """Append to a finished file the line that states its checksum."""
    with path.open("rb+") as file:
        size = file.seek(0, os.SEEK_END)
        line = _checksum_line(file, size)
        file.seek(0, os.SEEK_END)
        file.write(line)


def last_line(file: BinaryIO) -> bytes:
    """Return the bytes at the end of the file, where its checksum is if it has one."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - _LINE_BYTES, 0))
    return file.read()


def verify_checksum(path: Path) -> bool:
    """Return True if the file passes its checksum, or False if it never had one.

    Raises `DamagedError` if it fails. Files of the first release have no checksum, nor have those
    that another program has saved.
    """
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        line = last_line(file)
        if line.startswith(_MARK):
            if line != _checksum_line(file, size - _LINE_BYTES):
                raise DamagedError(path)
            return True
        file.seek(0)
        header = file.read(_HEADER_BYTES)
    # A file that is longer or shorter than it says has lost its checksum to the damage.
    if header.startswith(_HDF5_SIGNATURE) and _stated_size(header) != size:
        raise DamagedError(path)
    return False


def _stated_size(header: bytes) -> int | None:
    """Return the size that an HDF5 header gives its file, or None if the header is not valid."""
    if len(header) < _HEADER_BYTES:
        return None
    version = header[_HEADER_VERSION_AT]
    if version not in _SIZE_AT:
        return None
    start = _SIZE_AT[version]
    return int.from_bytes(header[start : start + 8], "little")
