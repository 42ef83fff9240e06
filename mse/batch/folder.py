"""The run folder: whose it is, what it was run with, and which of its files are ours."""

import contextlib
import dataclasses
import errno
import itertools
import json
import secrets
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mse.batch import atomic, edits, locking
from mse.batch.fingerprint import Fingerprint
from mse.batch.netcdf import FORMAT_VERSION, HDF5_LOCK_ADVICE, ResultsFile, can_write, check_format
from mse.batch.provenance import library_versions
from mse.batch.snapshot import snapshot
from mse.batch.store import GENERATION, Store, generation_of
from mse.batch.units import DamagedError, Unit, covers
from mse.common.errors import InputError, RunError, StudyWarning, warn
from mse.performance.comparison import COLUMNS
from mse.study.study import Study

MANIFEST = "mse-run.json"
MEASURED = "mse-metrics.json.gz"
_LOCK = ".mse-lock"
_MOST_CHANGES_SHOWN = 6
_FIRST_LINES = {  # by which these files are known to be ours
    "comparison.csv": ",".join(COLUMNS),
    "report.html": "<!doctype html><!-- The report of a fishery-mse run. -->",
}


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.name = path  # for messages
        self.path = path = path.absolute()  # a plugin in another thread may change directory
        self.units = path / "units"
        self.results = path / "results.nc"
        self.metrics, self.comparison = path / "metrics.csv", path / "comparison.csv"
        self.report = path / "report.html"
        self._files: dict[str, bytes] = {}  # the study as run, once the folder is claimed
        self.generation = ""
        self._can_lock: bool | None = None

    def manifest(self) -> dict[str, Any]:
        path = self.path / MANIFEST
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            check_format(manifest["format_version"], path)
            Fingerprint(**manifest["fingerprint"])
            _ = manifest["files"], manifest["plan"]["trials"]
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{self.name}: this is not a run folder; it has no {MANIFEST}"
            ) from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}: the file is damaged; run the study into another folder"
            ) from None
        return manifest

    def locked(self) -> contextlib.AbstractContextManager[None]:
        """Held to change anything but a unit file, where the file system can lock."""
        if self._can_lock is None:
            reason = locking.why_no_locks(self.path / _LOCK)
            self._can_lock = reason is None
            if reason:
                self._do_without_locks(reason)
        return locking.holding(self.path / _LOCK) if self._can_lock else contextlib.nullcontext()

    def _do_without_locks(self, reason: str) -> None:
        problem = f"{self.name}: files cannot be locked here ({reason})"
        with atomic.partial_for(self.path / "trial.nc") as partial:
            if not can_write(partial):
                raise InputError(f"{problem}, and netCDF cannot write; {HDF5_LOCK_ADVICE}")
        warn(f"{problem}; the run goes on without locks, so runs that share it may repeat work")

    def claim(self, study: Study, fingerprint: Fingerprint, *, overwrite: bool) -> None:
        """Make this the study's folder, unless that would spoil what it holds."""
        self._make()
        with self.locked():
            stored = self._manifest_if_any()
            self._files = snapshot(study.draft, self._is_free)
            if stored and overwrite:
                atomic.write_bytes(self.path / GENERATION, secrets.token_hex(8).encode())
            self.generation = generation_of(self.path)
            if stored and not overwrite and self._changes(fingerprint, stored):
                with Store(self.path) as store:
                    overwrite = store.is_empty
            if stored and overwrite:
                self._clear_work()
            elif stored:
                self._refuse_changes(fingerprint, stored)
                _warn_of_libraries(stored)
                fingerprint = fingerprint.over(Fingerprint(**stored["fingerprint"]))
            self._record(study, fingerprint, stored, afresh=overwrite)

    def _manifest_if_any(self) -> dict[str, Any]:
        return self.manifest() if (self.path / MANIFEST).exists() else {}

    def _is_free(self, name: str) -> bool:
        # The manifest is read last, since a run that starts with us lists a file before writing it.
        return not (self.path / name).exists() or name in self._manifest_if_any().get("files", [])

    def check_claim(self, fingerprint: Fingerprint) -> None:
        """Stop if another run has taken the folder for other settings, or has overwritten it."""
        self._check_generation()
        self._refuse_changes(fingerprint, self.manifest())

    def _check_generation(self) -> None:
        if generation_of(self.path) != self.generation:
            raise RunError(
                f"{self.name}: another run started it afresh with --overwrite, so this one has "
                "stopped; to have both, give each its own --out"
            )

    def reclaim(self, study: Study, fingerprint: Fingerprint) -> None:
        """Before assembling: another run may have used the folder meanwhile."""
        self._check_generation()
        stored = self.manifest()
        self._refuse_changes(fingerprint, stored)
        merged = fingerprint.over(Fingerprint(**stored["fingerprint"]))
        self._record(study, merged, stored, afresh=False)

    def _make(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in self.path.iterdir()]
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise InputError(f"{self.name}: cannot be used as a folder: {error.strerror}") from None
        foreign = [name for name in names if name != _LOCK and not atomic.PARTIAL.fullmatch(name)]
        if foreign and not (self.path / MANIFEST).exists():
            raise InputError(
                f"{self.name}: this folder holds other files and is not a run folder, so it is "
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
                f"{self.name}: its stored results came from other settings:\n  "
                + "\n  ".join(shown)
                + (
                    "\nKeep them by choosing another folder with --out, "
                    "or start afresh with --overwrite."
                )
            )

    def _record(
        self, study: Study, fingerprint: Fingerprint, stored: dict[str, Any], *, afresh: bool
    ) -> None:
        earlier = stored.get("files", [])
        # Only names that are found in inputs/ are trusted, as the manifest may have been edited.
        found = [path for path in (self.path / "inputs").rglob("*") if path.is_file()]
        inputs = {path.relative_to(self.path).as_posix() for path in found}
        unused = sorted(inputs.intersection(earlier) - self._files.keys())
        removed = unused if afresh else []
        users = edits.users_files(self.path, [*self._files, *unused], stored)
        lost = {
            name: content
            for name, content in users.items()
            if name in removed or content != self._files.get(name, content)
        }
        edits.keep_copies(self.path, lost)
        for name in removed:
            (self.path / name).unlink(missing_ok=True)
        before = edits.digests_in(stored)
        now = {name: [edits.digest(content)] for name, content in self._files.items()}
        manifest = {
            "format_version": FORMAT_VERSION,
            "libraries": library_versions(),
            "plan": {
                "replicates": study.table.replicates,
                "trials": [[*trial, fingerprint.key(*trial)] for trial in study.trials],
            },
            "files": sorted({*self._files, *earlier}),
            # Edits that were run as they stand: this folder may hold their only copy.
            "edited": sorted((users.keys() - lost.keys()) & set(earlier) & before.keys()),
            "fingerprint": dataclasses.asdict(fingerprint),
            "study_digest": edits.digest(self._files["study.toml"]),
        }
        # Listed before they are written, so that a kill leaves none unlisted or seeming edited.
        either = {name: sorted({*now[name], *before.get(name, [])}) for name in now}
        self._write_manifest(manifest | {"digests": before | either})
        for name, content in self._files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            atomic.write_bytes(self.path / name, content)
        self._write_manifest(manifest | {"digests": before | now})

    def _write_manifest(self, manifest: dict[str, Any]) -> None:
        atomic.write_bytes(self.path / MANIFEST, json.dumps(manifest, indent=1).encode())

    def changed_since_run(self) -> list[str]:
        """Those of study.toml and the inputs that differ from what was run."""
        known = edits.digests_in(self.manifest())
        present = {name: atomic.content_of(self.path / name) for name in known}
        return [
            name
            for name, content in present.items()
            if content is not None and edits.digest(content) not in known[name]
        ]

    def _is_foreign(self, path: Path) -> bool:
        if path.name not in _FIRST_LINES:
            return False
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

    def drop_summaries(self, keeping: Collection[Path] = ()) -> None:
        """So that they never outlive their results."""
        for path in (self.metrics, self.path / MEASURED, self.comparison, self.report):
            if path not in keeping and not self._is_foreign(path):
                path.unlink(missing_ok=True)

    def _clear_work(self) -> None:
        self.results.unlink(missing_ok=True)
        self.drop_summaries()
        for path in self.units.glob("*"):
            if covers(path):
                path.unlink(missing_ok=True)
        self.sweep()

    def save(self, unit: Unit, *, durable: bool = False) -> None:
        self._check_generation()
        for attempts_left in (2, 1, 0):
            try:
                return unit.save(self.units, self.generation, durable=durable)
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
        if self._has_whole_results():
            return f"{damaged} could not be read, but is whole now."
        names = (self.path / f"results-damaged-{count}.nc" for count in itertools.count(1))
        with contextlib.suppress(FileNotFoundError):  # another run moved it first
            kept = damaged.rename(next(name for name in names if not name.exists()))
            message += f" The file is kept as {kept.name}."
        return message

    def _has_whole_results(self) -> bool:
        """Another run may have mended them since we looked."""
        try:
            results = ResultsFile(self.results, generation_of(self.path))
        except (DamagedError, FileNotFoundError):
            return False
        results.close()
        return results.has_checksum

    def is_being_assembled(self) -> bool:
        partials = self.path.glob(f".{self.results.name}.*.partial")
        return not all(map(atomic.is_abandoned, partials))

    def sweep(self) -> None:
        """Remove what killed runs left half written."""
        for path in [*self.path.glob(".*.partial"), *self.units.glob(".*.partial")]:
            if atomic.PARTIAL.fullmatch(path.name) and atomic.is_abandoned(path):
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
