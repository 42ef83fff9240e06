"""The folder of a fit or an import. It replaces what it wrote itself, and nothing else."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from mse.batch import atomic
from mse.conditioning.stock_file import TABLES
from mse.errors import InputError, RunError

_RECORD = ".mse-written.json"
_NAMES = ("study.toml", "summary.csv", "fit.nc", "report.html")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _present(folder: Path) -> dict[Path, bool]:
    """The files that could be replaced, and whether each is just as it was written."""
    try:
        record = json.loads((folder / _RECORD).read_bytes())
    except (OSError, ValueError):
        record = {}
    record = record if isinstance(record, dict) else {}
    paths = [*(folder / name for name in _NAMES), *sorted((folder / TABLES).glob("*.csv"))]
    return {
        path: record.get(path.relative_to(folder).as_posix()) == _digest(path.read_bytes())
        for path in paths
        if path.exists()
    }


def check_folder(folder: Path, *, overwrite: bool) -> None:
    try:
        if blocking := [path for path in (folder, *folder.parents) if path.is_file()]:
            raise InputError(f"{blocking[0]}: this is a file; give a folder with --out")
        foreign = [path for path, is_ours in _present(folder).items() if not is_ours]
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if foreign and not overwrite:
        raise InputError(
            f"{foreign[0]}: this file was edited, or is from elsewhere, so it is left alone; "
            "choose another folder with --out, or replace it with --overwrite"
        )


def publish(folder: Path, files: Mapping[str, bytes], *, overwrite: bool) -> None:
    check_folder(folder, overwrite=overwrite)
    try:
        stale = [path for path, is_ours in _present(folder).items() if is_ours]
        (folder / TABLES).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            atomic.write_bytes(folder / name, content)
        for path in set(stale) - {folder / name for name in files}:
            path.unlink()
        record = {name: _digest(content) for name, content in files.items()}
        atomic.write_bytes(folder / _RECORD, json.dumps(record, indent=1).encode())
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror or error}") from error
