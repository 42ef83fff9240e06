"""The output folder of any command but `mse run`, which replaces only what it wrote itself."""

import hashlib
import json
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import xarray as xr

from mse.batch import atomic
from mse.common.errors import InputError, RunError

_RECORD = ".mse-written.json"  # the digest of each file that was written, by name


def folder_named(name: str) -> Path:
    """Return runs/NAME, with any character that is unsafe in a folder's name replaced."""
    safe_name = re.sub(r"[^\w.+ -]", "_", name).strip(". ")
    return Path("runs") / (safe_name or "study")


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    """Return the content of a netCDF4 file that holds the dataset."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "data.nc")
        dataset.to_netcdf(path, engine="netcdf4")
        return path.read_bytes()


def check_folder(folder: Path, names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse a `folder` that cannot be made, or in which files of these `names` are the user's.

    With `overwrite`, the user's files are no obstacle.
    """
    try:
        for path in (folder, *folder.parents):
            if path.is_file():
                raise InputError(f"{path}: this is a file; give a folder with --out")
        existing = {folder / name for name in names if (folder / name).exists()}
        foreign = existing - _unedited_output(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if foreign and not overwrite:
        raise InputError(
            f"{min(foreign)}: this file was edited, or is from elsewhere, so it is left alone; "
            "choose another folder with --out, or replace it with --overwrite"
        )


def publish(folder: Path, files: Mapping[str, bytes], *, overwrite: bool) -> None:
    """Write `files`, by name, into the `folder`, and remove the rest of any earlier output there.

    A file that the user made or edited is never removed, and is replaced only with `overwrite`.
    """
    check_folder(folder, files, overwrite=overwrite)
    try:
        stale = _unedited_output(folder) - {folder / name for name in files}
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            atomic.write_bytes(folder / name, content)
        for path in stale:
            path.unlink()
        record = {name: _digest(content) for name, content in files.items()}
        atomic.write_bytes(folder / _RECORD, json.dumps(record, indent=1).encode())
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror or error}") from error


def _unedited_output(folder: Path) -> set[Path]:
    """Return the files in the folder that are still just as `publish` last wrote them."""
    try:
        record = dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return set()
    unedited = set()
    for path in [*folder.glob("*"), *folder.glob("*/*")]:
        recorded_digest = record.get(path.relative_to(folder).as_posix())
        if recorded_digest and path.is_file() and recorded_digest == _digest(path.read_bytes()):
            unedited.add(path)
    return unedited


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
