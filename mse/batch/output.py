"""The folder of any command but a run. It replaces only what it wrote itself."""

import hashlib
import json
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import xarray as xr

from mse.batch import atomic
from mse.common.errors import InputError, RunError

_RECORD = ".mse-written.json"


def folder_named(name: str) -> Path:
    return Path("runs") / (re.sub(r"[^\w.+ -]", "_", name).strip(". ") or "study")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _ours(folder: Path) -> set[Path]:
    """The files that are just as they were written."""
    try:
        record = dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return set()
    paths = [path for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.is_file()]
    listed = {path: record.get(path.relative_to(folder).as_posix()) for path in paths}
    return {
        path for path, digest in listed.items() if digest and digest == _digest(path.read_bytes())
    }


def check_folder(folder: Path, names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse a folder in which writing these files would lose something."""
    try:
        if blocking := [path for path in (folder, *folder.parents) if path.is_file()]:
            raise InputError(f"{blocking[0]}: this is a file; give a folder with --out")
        foreign = sorted(
            {folder / name for name in names if (folder / name).exists()} - _ours(folder)
        )
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if foreign and not overwrite:
        raise InputError(
            f"{foreign[0]}: this file was edited, or is from elsewhere, so it is left alone; "
            "choose another folder with --out, or replace it with --overwrite"
        )


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        dataset.to_netcdf(path := Path(scratch, "data.nc"), engine="netcdf4")
        return path.read_bytes()


def publish(folder: Path, files: Mapping[str, bytes], *, overwrite: bool) -> None:
    check_folder(folder, files, overwrite=overwrite)
    try:
        stale = _ours(folder) - {folder / name for name in files}
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            atomic.write_bytes(folder / name, content)
        for path in stale:
            path.unlink()
        record = {name: _digest(content) for name, content in files.items()}
        atomic.write_bytes(folder / _RECORD, json.dumps(record, indent=1).encode())
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror or error}") from error
