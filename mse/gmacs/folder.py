"""Finding a GMACS run's input files."""

import re
from pathlib import Path
from typing import NamedTuple

from mse.errors import InputError
from mse.gmacs.tokens import Tokens

_POINTER = "gmacs.dat"
_KINDS = {"data": ".dat", "control": ".ctl", "projection": ".prj"}


class Inputs(NamedTuple):
    data: Path
    control: Path
    projection: Path


def _files(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder: {error.strerror}") from None


def find(folder: Path, name: str) -> Path:
    """Runs are often made on Windows, where the letter case of a name does not matter."""
    same = [path for path in _files(folder) if path.name.lower() == name.lower()]
    return same[0] if len(same) == 1 else folder / name


def find_inputs(folder: Path) -> Inputs:
    """Those that gmacs.dat names, or without it the folder's only file of each kind."""
    if (pointer := find(folder, _POINTER)).exists():
        tokens, paths = Tokens(pointer), []
        for kind in _KINDS:
            # Only the folder's own files are read, wherever they were when the run was made.
            name = re.split(r"[/\\]", tokens.word(f"the name of the {kind} file"))[-1]
            if not name.isprintable() or name in ("", ".", "..") or len(name) > 200:
                raise tokens.error(f"expected the name of the {kind} file, not {name[:40]!r}")
            paths.append(find(folder, name))
        return Inputs(*paths)
    paths = []
    for kind, suffix in _KINDS.items():
        found = [path for path in _files(folder) if path.suffix.lower() == suffix]
        if len(found) != 1 and kind != "control":  # an import of the 2.20 family does without it
            raise InputError(
                f"{folder}: expected {_POINTER}, or else just one {kind} file (*{suffix}), "
                f"but found {len(found)}"
            )
        paths.append(found[0] if len(found) == 1 else folder / f"*{suffix}")
    return Inputs(*paths)
