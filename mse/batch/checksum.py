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
_END_ADDRESS_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # by the version of the header, which is byte 8
_HEADER_BYTES = 52


def _line_for(file: BinaryIO, length: int) -> bytes:
    file.seek(0)
    checksum = 0
    for start in range(0, length, _BYTES_AT_ONCE):
        checksum = crc32(file.read(min(_BYTES_AT_ONCE, length - start)), checksum)
    return _LINE % checksum


def add_checksum(path: Path) -> None:
    with path.open("rb+") as file:
        line = _line_for(file, file.seek(0, os.SEEK_END))
        file.seek(0, os.SEEK_END)
        file.write(line)


def last_line(file: BinaryIO) -> bytes:
    """The bytes where the checksum belongs."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - _LINE_BYTES, 0))
    return file.read()


def verify_checksum(path: Path) -> bool:
    """Raise `DamagedError` if the file fails its checksum; give False if it never had one.

    Files of the first release have none, nor have those that another program has saved.
    """
    with path.open("rb") as file:
        line, size = last_line(file), file.tell()
        if line.startswith(_MARK):
            if line != _line_for(file, size - _LINE_BYTES):
                raise DamagedError(path)
            return True
        file.seek(0)
        header = file.read(_HEADER_BYTES)
    # A file that is longer or shorter than it says has lost its checksum to the damage.
    if header.startswith(_HDF5_SIGNATURE) and _stated_size(header) != size:
        raise DamagedError(path)
    return False


def _stated_size(header: bytes) -> int | None:
    if len(header) < _HEADER_BYTES or header[8] not in _END_ADDRESS_AT:
        return None
    start = _END_ADDRESS_AT[header[8]]
    return int.from_bytes(header[start : start + 8], "little")
