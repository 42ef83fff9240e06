"""Finding a GMACS run's input files."""

import re
from pathlib import Path
from typing import NamedTuple

from mse.common.errors import InputError
from mse.importers.gmacs.tokens import Tokens

_POINTER = "gmacs.dat"  # the file that names the other three
_SUFFIXES = {"data": ".dat", "control": ".ctl", "projection": ".prj"}


class Inputs(NamedTuple):
    """The paths of a run's three input files."""

    data: Path
    control: Path
    projection: Path


def _files(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder: {error.strerror}") from None


def find(folder: Path, name: str) -> Path:
    """Return the path of a folder's file, whatever the letter case of its name. It may not exist.

    Runs are often made on Windows, where letter case does not matter.
    """
    matches = [path for path in _files(folder) if path.name.lower() == name.lower()]
    return matches[0] if len(matches) == 1 else folder / name


def find_inputs(folder: Path) -> Inputs:
    """Return the files that gmacs.dat names, or without it the folder's only file of each kind."""
    pointer = find(folder, _POINTER)
    if pointer.exists():
        tokens = Tokens(pointer)
        return Inputs(**{kind: find(folder, _read_name(tokens, kind)) for kind in _SUFFIXES})
    return Inputs(**{kind: _only_file(folder, kind) for kind in _SUFFIXES})


def _read_name(tokens: Tokens, kind: str) -> str:
    """Read the next path in gmacs.dat, and return its file name without any folders."""
    written = tokens.word(f"the name of the {kind} file")
    # Only the run folder's files are read, wherever they were when the run was made.
    name = re.split(r"[/\\]", written)[-1]
    if not name.isprintable() or name in ("", ".", "..") or len(name) > 200:
        raise tokens.error(f"expected the name of the {kind} file, not {name[:40]!r}")
    return name


def _only_file(folder: Path, kind: str) -> Path:
    """Return the folder's one data, control or projection file, known by its suffix."""
    suffix = _SUFFIXES[kind]
    found = [path for path in _files(folder) if path.suffix.lower() == suffix]
    if len(found) == 1:
        return found[0]
    if kind == "control":
        # An import of the 2.20 family does without it, so only reading this path is an error.
        return folder / f"*{suffix}"
    raise InputError(
        f"{folder}: expected {_POINTER}, or else just one {kind} file (*{suffix}), "
        f"but found {len(found)}"
    )
