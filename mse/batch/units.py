"""A unit of finished work, and its file: a checksum, a line of JSON, then the raw arrays."""

import json
import os
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from isal.isal_zlib import crc32

from mse.batch.atomic import replacing
from mse.common.arrays import Array
from mse.loop.failures import FailedFit

_UNIT_FILE = re.compile(r"(?P<key>[0-9a-f]{16})-(?P<first>\d+)-(?P<last>\d+)\.unit")
_LONGEST_CHECKSUM_LINE = 20


class DamagedError(Exception):
    """Stored work cannot be read back whole. The only argument is the path of its file."""


@dataclass(frozen=True)
class Unit:
    """The results of consecutive replicates of one trial (one scenario with one strategy)."""

    key: str  # a digest of all that decides the trial's numbers
    replicates: range  # counted from 0
    arrays: Mapping[str, Array]  # by variable; each is (replicate, year, ...)
    errors: Mapping[int, str]  # why each failed replicate failed
    seconds: Array  # of work, by replicate
    failed_fits: Sequence[FailedFit] = ()  # on their way from a worker; its file lacks them

    @property
    def file_name(self) -> str:
        """KEY-FIRST-LAST.unit, with the replicates counted from 1."""
        return f"{self.key}-{self.replicates.start + 1}-{self.replicates.stop}.unit"

    def part(self, replicates: range) -> "Unit":
        """Return a unit of only these `replicates`, which must all lie within this one."""
        first_row = replicates.start - self.replicates.start
        rows = slice(first_row, first_row + len(replicates))
        arrays = {name: array[rows] for name, array in self.arrays.items()}
        errors = {index: error for index, error in self.errors.items() if index in replicates}
        return Unit(self.key, replicates, arrays, errors, self.seconds[rows])

    def save(self, folder: Path, generation: str, *, durable: bool = False) -> None:
        """Write the unit's file into `folder`, whole or not at all.

        `generation` is the run folder's mark of its latest overwrite. A `durable` file also
        survives a power cut.
        """
        little_endian = {
            name: np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            for name, array in self.arrays.items()
        }
        header = {
            "file": self.file_name,
            "generation": generation,
            "arrays": [
                [name, array.dtype.str, array.shape, crc32(array.data)]
                for name, array in little_endian.items()
            ],
            "errors": self.errors,
            "seconds": self.seconds.tolist(),
        }
        header_line = json.dumps(header).encode() + b"\n"
        folder.mkdir(exist_ok=True)
        with (
            replacing(folder / self.file_name, durable=durable) as partial,
            partial.open("wb") as file,
        ):
            file.write(_checksum_line(header_line))
            file.write(header_line)
            for array in little_endian.values():
                file.write(array.data)


class UnitName(NamedTuple):
    """What the name of a unit's file says about its contents."""

    key: str
    replicates: range


def parse_unit_name(path: Path) -> UnitName | None:
    """Return the key and replicates in a unit file's name, or None for any other file."""
    match = _UNIT_FILE.fullmatch(path.name)
    if not match:
        return None
    return UnitName(match["key"], range(int(match["first"]) - 1, int(match["last"])))


def load_unit(path: Path, generation: str, names: Container[str] | None = None) -> Unit:
    """Read a unit's file: all its arrays, or only those in `names`.

    Raises `DamagedError` if anything that is read fails its checksum. Work from before an
    overwrite, which lacks the folder's present `generation`, counts as damaged too.
    """
    unit_name = parse_unit_name(path) or UnitName("", range(0))
    arrays = {}
    with path.open("rb") as file:
        header = _read_header(file, path, generation)
        for name, dtype, shape, checksum in header["arrays"]:
            array = np.empty(shape, dtype)
            if names is not None and name not in names:
                file.seek(array.nbytes, os.SEEK_CUR)
                continue
            bytes_read = file.readinto(array.data)
            if bytes_read != array.nbytes or crc32(array.data) != checksum:
                raise DamagedError(path)
            arrays[name] = array
    errors = {int(index): error for index, error in header["errors"].items()}
    return Unit(unit_name.key, unit_name.replicates, arrays, errors, np.array(header["seconds"]))


def _read_header(file: BinaryIO, path: Path, generation: str) -> dict[str, Any]:
    """Return a unit file's JSON header, or raise if it is damaged, renamed or out of date."""
    checksum_line = file.readline(_LONGEST_CHECKSUM_LINE)
    header_line = file.readline()
    if not header_line or checksum_line != _checksum_line(header_line):
        raise DamagedError(path)
    header: dict[str, Any] = json.loads(header_line)
    was_renamed = header["file"] != path.name
    predates_overwrite = generation and header.get("generation") != generation
    if was_renamed or predates_overwrite:
        raise DamagedError(path)
    return header


def _checksum_line(header_line: bytes) -> bytes:
    return b"%d\n" % crc32(header_line)
