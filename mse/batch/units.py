"""A unit of finished work, and its file: a checksum, a line of JSON, then the raw arrays."""

import json
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from isal.isal_zlib import crc32

from mse.batch.atomic import replacing
from mse.common.arrays import Array

UNIT_FILE = re.compile(r"([0-9a-f]{16})-(\d+)-(\d+)\.unit")


class DamagedError(Exception):
    """Stored work that cannot be read back whole."""


@dataclass(frozen=True)
class Unit:
    """Some replicates of one trial. Arrays are (replicate, year, ...)."""

    key: str
    replicates: range  # counted from 0
    arrays: Mapping[str, Array]
    errors: Mapping[int, str]
    seconds: Array  # of work, by replicate

    @property
    def file_name(self) -> str:
        return f"{self.key}-{self.replicates.start + 1}-{self.replicates.stop}.unit"

    def part(self, replicates: range) -> "Unit":
        rows = slice(
            replicates.start - self.replicates.start, replicates.stop - self.replicates.start
        )
        arrays = {name: array[rows] for name, array in self.arrays.items()}
        errors = {index: error for index, error in self.errors.items() if index in replicates}
        return Unit(self.key, replicates, arrays, errors, self.seconds[rows])

    def save(self, folder: Path, generation: str, *, durable: bool = False) -> None:
        arrays = {
            name: np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            for name, array in self.arrays.items()
        }
        about = {
            "file": self.file_name,
            "generation": generation,
            "arrays": [
                [name, own.dtype.str, own.shape, crc32(own.data)] for name, own in arrays.items()
            ],
            "errors": self.errors,
            "seconds": self.seconds.tolist(),
        }
        header = json.dumps(about).encode() + b"\n"
        folder.mkdir(exist_ok=True)
        with (
            replacing(folder / self.file_name, durable=durable) as partial,
            partial.open("wb") as file,
        ):
            file.writelines(
                [b"%d\n" % crc32(header), header, *(own.data for own in arrays.values())]
            )


def covers(path: Path) -> tuple[str, range] | None:
    """The key and replicates of a unit file, by its name; None for any other file."""
    match = UNIT_FILE.fullmatch(path.name)
    return (match[1], range(int(match[2]) - 1, int(match[3]))) if match else None


def load_unit(path: Path, generation: str, names: Collection[str] | None = None) -> Unit:
    """Each array that is read is verified against its checksum.

    Work from before an overwrite, which has another `generation`, counts as damaged.
    """
    key, replicates = covers(path) or ("", range(0))
    arrays = {}
    with path.open("rb") as file:
        checksum, header = file.readline(20), file.readline()
        if checksum != b"%d\n" % crc32(header) or not header:
            raise DamagedError(path)
        about = json.loads(header)
        if about["file"] != path.name or (generation and about.get("generation") != generation):
            raise DamagedError(path)
        for name, dtype, shape, expected in about["arrays"]:
            array = np.empty(shape, dtype)
            if names is not None and name not in names:
                file.seek(array.nbytes, os.SEEK_CUR)
                continue
            if file.readinto(array.data) != array.nbytes or crc32(array.data) != expected:
                raise DamagedError(path)
            arrays[name] = array
    errors = {int(index): error for index, error in about["errors"].items()}
    return Unit(key, replicates, arrays, errors, np.array(about["seconds"]))
