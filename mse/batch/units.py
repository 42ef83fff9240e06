"""A unit of finished work, and its file."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.batch.atomic import replacing

UNIT_FILE = re.compile(r"([0-9a-f]{16})-(\d+)-(\d+)\.npz")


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
        return f"{self.key}-{self.replicates.start + 1}-{self.replicates.stop}.npz"

    def part(self, replicates: range) -> "Unit":
        rows = slice(
            replicates.start - self.replicates.start, replicates.stop - self.replicates.start
        )
        arrays = {name: array[rows] for name, array in self.arrays.items()}
        errors = {index: error for index, error in self.errors.items() if index in replicates}
        return Unit(self.key, replicates, arrays, errors, self.seconds[rows])

    def save(self, folder: Path, *, durable: bool = False) -> None:
        about = {
            "file": self.file_name,
            "variables": list(self.arrays),
            "errors": self.errors,
            "seconds": self.seconds.tolist(),
        }
        folder.mkdir(exist_ok=True)
        with (
            replacing(folder / self.file_name, durable=durable) as partial,
            partial.open("wb") as file,
        ):
            np.savez(
                file,
                *self.arrays.values(),
                about=np.frombuffer(json.dumps(about).encode(), "uint8"),
            )


def covers(path: Path) -> tuple[str, range] | None:
    """The key and replicates of a unit file, by its name; None for any other file."""
    match = UNIT_FILE.fullmatch(path.name)
    return (match[1], range(int(match[2]) - 1, int(match[3]))) if match else None


def load_unit(path: Path, names: list[str] | None = None) -> Unit:
    """Each array that is read is verified against the zip format's checksum."""
    key, replicates = covers(path) or ("", range(0))
    try:
        with path.open("rb") as file, np.load(file) as stored:
            about = json.loads(stored["about"].tobytes())
            places = enumerate(about["variables"])
            arrays = {
                name: stored[f"arr_{at}"] for at, name in places if names is None or name in names
            }
        if about["file"] != path.name:
            raise DamagedError(path)
    except (FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # damage can surface as almost any error
        raise DamagedError(path) from error
    errors = {int(index): error for index, error in about["errors"].items()}
    return Unit(key, replicates, arrays, errors, np.array(about["seconds"]))
