"""The run folder: whose it is, what it was run with, and which of its files are ours."""

import contextlib
import dataclasses
import errno
import hashlib
import itertools
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from mse.batch import atomic
from mse.batch.fingerprint import Fingerprint
from mse.batch.netcdf import FORMAT_VERSION, check_format
from mse.batch.provenance import library_versions
from mse.batch.snapshot import snapshot
from mse.batch.store import Store
from mse.batch.units import Unit, covers
from mse.errors import InputError, StudyWarning
from mse.performance.comparison import COLUMNS
from mse.study.study import Study

MANIFEST = "mse-run.json"
_LOCK = ".mse-lock"
_MOST_CHANGES_SHOWN = 6
_FIRST_LINES = {  # by which these files are known to be ours
    "comparison.csv": ",".join(COLUMNS),
    "report.html": "<!doctype html><!-- The report of a fishery-mse run. -->",
}


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.units = path / "units"
        self.results = path / "results.nc"
        self.metrics, self.comparison = path / "metrics.csv", path / "comparison.csv"
        self.report = path / "report.html"
        self._files: dict[str, bytes] = {}  # the study as run, once the folder is claimed

    def manifest(self) -> dict[str, Any]:
        path = self.path / MANIFEST
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            check_format(manifest["format_version"], path)
            Fingerprint(**manifest["fingerprint"])
            _ = manifest["files"], manifest["plan"]["trials"]
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{self.path}: this is not a run folder; it has no {MANIFEST}"
            ) from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}: the file is damaged; run the study into another folder"
            ) from None
        return manifest

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Held to change anything but a unit file. The system releases it if we are killed."""
        with filelock.FileLock(self.path / _LOCK):
            yield

    def claim(self, study: Study, fingerprint: Fingerprint, *, overwrite: bool) -> None:
        """Make this the study's folder, unless that would spoil what it holds."""
        self._make()
        with self.locked():
            stored = self.manifest() if (self.path / MANIFEST).exists() else None
            ours = stored["files"] if stored else []
            self._files = snapshot(
                study.draft, lambda name: name in ours or not (self.path / name).exists()
            )
            if stored and not overwrite:
                with Store(self.path) as store:
                    overwrite = store.is_empty and bool(self._changes(fingerprint, stored))
            if stored and overwrite:
                self._clear_work()
            elif stored:
                self._refuse_changes(fingerprint, stored)
                _warn_of_libraries(stored)
                fingerprint = fingerprint.over(Fingerprint(**stored["fingerprint"]))
            self._record(study, fingerprint, stored)

    def reclaim(self, study: Study, fingerprint: Fingerprint) -> None:
        """Under the lock, before assembling: another run may have used the folder meanwhile."""
        stored = self.manifest()
        self._refuse_changes(fingerprint, stored)
        merged = fingerprint.over(Fingerprint(**stored["fingerprint"]))
        self._record(study, merged, stored)

    def _make(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in self.path.iterdir()]
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise InputError(f"{self.path}: cannot be used as a folder: {error.strerror}") from None
        foreign = [name for name in names if name != _LOCK and not atomic.PARTIAL.fullmatch(name)]
        if foreign and not (self.path / MANIFEST).exists():
            raise InputError(
                f"{self.path}: this folder holds other files and is not a run folder, so it is "
                "left alone; choose another with --out"
            )

    def _changes(self, fingerprint: Fingerprint, stored: dict[str, Any]) -> list[str]:
        return fingerprint.changes_from(Fingerprint(**stored["fingerprint"]))

    def _refuse_changes(self, fingerprint: Fingerprint, stored: dict[str, Any]) -> None:
        if changes := self._changes(fingerprint, stored):
            shown = changes[:_MOST_CHANGES_SHOWN]
            if len(changes) > len(shown):
                shown.append(f"and {len(changes) - len(shown)} more")
            raise InputError(
                f"{self.path}: its stored results came from other settings:\n  "
                + "\n  ".join(shown)
                + (
                    "\nKeep them by choosing another folder with --out, "
                    "or start afresh with --overwrite."
                )
            )

    def _record(
        self, study: Study, fingerprint: Fingerprint, stored: dict[str, Any] | None
    ) -> None:
        earlier = stored["files"] if stored else []
        manifest = {
            "format_version": FORMAT_VERSION,
            "libraries": library_versions(),
            "plan": {
                "replicates": study.table.replicates,
                "trials": [[*trial, fingerprint.key(*trial)] for trial in study.trials],
            },
            # Listed before they are written, so that a kill leaves no file of ours unlisted.
            "files": sorted({*self._files, *earlier}),
            "fingerprint": dataclasses.asdict(fingerprint),
            "study_digest": hashlib.sha256(self._files["study.toml"]).hexdigest(),
        }
        atomic.write_bytes(self.path / MANIFEST, json.dumps(manifest, indent=1).encode())
        for name, content in self._files.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            atomic.write_bytes(self.path / name, content)

    def study_was_edited(self) -> bool:
        digest = hashlib.sha256((self.path / "study.toml").read_bytes()).hexdigest()
        return bool(self.manifest().get("study_digest", digest) != digest)

    def _is_foreign(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return file.readline(200).strip() != _FIRST_LINES[path.name].encode()
        except FileNotFoundError:
            return False

    def write_own(self, path: Path, content: bytes) -> bool:
        """False if a user's file of the same name is in the way."""
        if self._is_foreign(path):
            return False
        atomic.write_bytes(path, content)
        return True

    def drop_summaries(self) -> None:
        """So that they never outlive their results."""
        self.metrics.unlink(missing_ok=True)
        for path in (self.comparison, self.report):
            if not self._is_foreign(path):
                path.unlink(missing_ok=True)

    def _clear_work(self) -> None:
        self.results.unlink(missing_ok=True)
        self.drop_summaries()
        for path in self.units.glob("*"):
            if covers(path):
                path.unlink(missing_ok=True)
        inputs = {f"inputs/{path.name}": path for path in (self.path / "inputs").glob("*")}
        for name in self.manifest()["files"]:
            if name in inputs and name not in self._files:
                inputs[name].unlink()
        self.sweep()

    def save(self, unit: Unit) -> None:
        for attempts_left in (2, 1, 0):
            try:
                return unit.save(self.units)
            except FileNotFoundError:  # another run swept the folder at that moment
                if not attempts_left:
                    raise
        return None

    def discard(self, damaged: Path) -> str:
        """Results are only moved aside: the fault may lie with the disk, and pass."""
        message = f"{damaged} is damaged; its work will be done again."
        if damaged != self.results:
            damaged.unlink(missing_ok=True)
            return message
        names = (self.path / f"results-damaged-{count}.nc" for count in itertools.count(1))
        kept = damaged.rename(next(name for name in names if not name.exists()))
        return f"{message} The file is kept as {kept.name}."

    def sweep(self) -> None:
        """Remove what killed runs left half written. A live run that loses its file tries again."""
        for path in [*self.path.glob(".*.partial"), *self.units.glob(".*.partial")]:
            if atomic.PARTIAL.fullmatch(path.name):
                path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.units.rmdir()


def _warn_of_libraries(stored: dict[str, Any]) -> None:
    now = library_versions()
    before = stored.get("libraries", now)
    if changed := [
        f"{name} {before[name]} to {now[name]}"
        for name in now
        if before.get(name, now[name]) != now[name]
    ]:
        warnings.warn(
            "this run was started with other libraries "
            f"({', '.join(changed)}); its new replicates are "
            "as valid, but may differ by rounding from those of an unbroken run.",
            StudyWarning,
            stacklevel=2,
        )
