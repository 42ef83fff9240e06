"""Keeping what users change in a run folder's study.toml and inputs/."""

import hashlib
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse.batch import atomic
from mse.common.errors import warn


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def digests_in(manifest: Mapping[str, Any]) -> dict[str, list[str]]:
    """Of each file as it was run. The first release noted only that of study.toml."""
    first = {"study.toml": [manifest["study_digest"]]} if "study_digest" in manifest else {}
    return dict(manifest.get("digests", first))


def users_files(folder: Path, names: list[str], manifest: Mapping[str, Any]) -> dict[str, bytes]:
    """Those of the named files that hold anything but what a run put there."""
    known, adopted = digests_in(manifest), manifest.get("edited", [])
    present = {name: atomic.content_of(folder / name) for name in names}
    return {
        name: content
        for name, content in present.items()
        if content is not None and (name in adopted or digest(content) not in known.get(name, []))
    }


def keep_copies(folder: Path, files: Mapping[str, bytes]) -> None:
    """Save files that are about to be replaced or removed, and say so."""
    if not files:
        return
    for count in itertools.count(1):
        home = folder / f"edited-{count}"
        try:
            home.mkdir()
        except FileExistsError:
            continue
        break
    for name, content in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        atomic.write_bytes(home / name, content)
    warn(
        f"{folder}: the study as now run takes the place of {', '.join(files)}, which may hold "
        f"your edits; what was there is kept in {home.name}/"
    )
