"""Noticing and keeping what users change in a run folder's study.toml and inputs/."""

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
    """Return, by name, the digests that a file may have if it is still as a run wrote it.

    A file has more than one only while a run is replacing it.
    """
    if "digests" in manifest:
        return dict(manifest["digests"])
    if "study_digest" in manifest:  # the first release noted only that of study.toml
        return {"study.toml": [manifest["study_digest"]]}
    return {}


def edited_files(folder: Path, names: list[str], manifest: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the content of each named file in the `folder` that may hold a user's edits.

    Such a file differs from what the `manifest` says a run wrote, or was already edited when it
    was last run.
    """
    digests_as_run = digests_in(manifest)
    run_as_edited = manifest.get("edited", [])
    edited = {}
    for name in names:
        content = atomic.content_of(folder / name)
        if content is None:
            continue
        if name in run_as_edited or digest(content) not in digests_as_run.get(name, []):
            edited[name] = content
    return edited


def keep_copies(folder: Path, files: Mapping[str, bytes]) -> None:
    """Save `files`, which are about to be replaced or removed, in a new edited-N/, and warn."""
    if not files:
        return
    copies = _make_folder_for_copies(folder)
    for name, content in files.items():
        (copies / name).parent.mkdir(parents=True, exist_ok=True)
        atomic.write_bytes(copies / name, content)
    warn(
        f"{folder}: the study as now run takes the place of {', '.join(files)}, which may hold "
        f"your edits; what was there is kept in {copies.name}/"
    )


def _make_folder_for_copies(folder: Path) -> Path:
    """Make the first of edited-1, edited-2, ... that does not exist yet, and return it."""
    for number in itertools.count(1):
        copies = folder / f"edited-{number}"
        try:
            copies.mkdir()
        except FileExistsError:
            continue
        break
    return copies
