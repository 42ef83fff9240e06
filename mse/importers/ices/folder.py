"""Finds the files of an ICES stock in a folder."""

import re
from pathlib import Path

from mse.common.errors import InputError
from mse.tables.lowestoft import type_of_file

# FLR's files have any names, but say what they hold. Here they get the names that SAM uses.
_BY_FLR_TYPE = {
    25: "cn.dat",
    26: "cw.dat",
    3: "lw.dat",
    23: "dw.dat",
    2: "lf.dat",
    4: "sw.dat",
    6: "mo.dat",
    5: "nm.dat",
    7: "pf.dat",
    8: "pm.dat",
    27: "f.dat",
    28: "n.dat",
}
_DISCARD_NUMBERS = 22
_OF_ONE_FLEET = re.compile(r"cn[_-]?\w+\.dat")
_MOST_FILES = 500


def files_in(folder: Path) -> dict[str, Path]:
    """Return the folder's files by their usual names, which are in lower case."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder: {error.strerror}") from None
    files = {path.name.lower(): path for path in paths}
    if "cn.dat" in files:
        return files
    by_fleet = [name for name in files if _OF_ONE_FLEET.fullmatch(name)]
    if len(by_fleet) > 1:
        raise InputError(
            f"{folder}: {by_fleet[0]} and {by_fleet[1]} look like several catch fleets, which "
            "cannot be imported; give the total catch as cn.dat"
        )
    return files | _by_type(folder, paths[:_MOST_FILES])


def _by_type(folder: Path, paths: list[Path]) -> dict[str, Path]:
    by_type: dict[int, Path] = {}
    for path in paths:
        code = type_of_file(path) if path.suffix.lower() in (".dat", ".txt") else None
        if code is None or code not in {*_BY_FLR_TYPE, _DISCARD_NUMBERS}:
            continue
        if code in by_type:
            raise InputError(
                f"{folder}: there is no cn.dat, and {by_type[code].name} and {path.name} both say "
                f"that they are of type {code}; name the files cn.dat, cw.dat, sw.dat and so on"
            )
        by_type[code] = path
    if 25 not in by_type and _DISCARD_NUMBERS in by_type:
        raise InputError(f"{folder}: has landings and discards, but needs their sum as cn.dat")
    if 25 not in by_type and {2, 3} <= by_type.keys():  # the landings are the whole catch
        by_type[25], by_type[26] = by_type.pop(2), by_type.pop(3)
    return {name: by_type[code] for code, name in _BY_FLR_TYPE.items() if code in by_type}
