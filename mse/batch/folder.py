"""The run folder: which study it belongs to, and which of its files a run may change.

Its "manifest", mse-run.json, records the settings of the stored work and lists the files that runs
wrote. Its "summaries" are the files made from results.nc: the metrics, comparison and report.
"""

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
from mse.batch.failed_fits import clear_failed_fits
from mse.batch.fingerprint import Fingerprint
from mse.batch.netcdf import FORMAT_VERSION, HDF5_LOCK_ADVICE, ResultsFile, can_write, check_format
from mse.batch.provenance import library_versions
from mse.batch.snapshot import snapshot
from mse.batch.store import GENERATION, Store, generation_of
from mse.batch.units import DamagedError, Unit, parse_unit_name
from mse.common.errors import InputError, RunError, StudyWarning, warn
from mse.performance.comparison import COLUMNS
from mse.study.study import Study

Manifest = dict[
    str, Any
]  # docs/reference/run-folder.md lists its keys; it is empty in a new folder

MANIFEST = "mse-run.json"
MEASURED = "mse-metrics.json.gz"
_LOCK = ".mse-lock"
_MOST_CHANGES_SHOWN = 6
_MOST_ATTEMPTS_TO_SAVE = 3
_FIRST_LINES = {  # by which these files are known to be ours
    "comparison.csv": ",".join(COLUMNS),
    "report.html": "<!doctype html><!-- The report of a fishery-mse run. -->",
}


class RunFolder:
    """The folder of a run. A run must `claim` it before it saves anything there."""

    def __init__(self, path: Path) -> None:
        self.name = path  # as the user gave it, for messages
        self.path = path.absolute()  # a plugin in another thread may change directory
        self.units = self.path / "units"
        self.results = self.path / "results.nc"
        self.metrics = self.path / "metrics.csv"
        self.comparison = self.path / "comparison.csv"
        self.report = self.path / "report.html"
        # These two are set when the folder is claimed.
        self._study_files: dict[str, bytes] = {}  # study.toml and its inputs, by name
        self.generation = ""  # the mark of the latest overwrite
        self._can_lock: bool | None = None  # None until a lock is first wanted

    def manifest(self) -> Manifest:
        """Read the manifest, and raise `InputError` if it is absent, damaged or too new."""
        path = self.path / MANIFEST
        try:
            manifest: Manifest = json.loads(path.read_bytes())
            check_format(manifest["format_version"], path)
            # Try the parts that are needed later, so that damage shows here.
            _stored_fingerprint(manifest)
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

    def _manifest_if_any(self) -> Manifest:
        return self.manifest() if (self.path / MANIFEST).exists() else {}

    def locked(self) -> contextlib.AbstractContextManager[None]:
        """Return a context that holds the folder's lock, or does nothing where locks do not work.

        A run holds the lock whenever it changes anything but a unit file.
        """
        if self._can_lock is None:
            reason = locking.why_no_locks(self.path / _LOCK)
            self._can_lock = reason is None
            if reason:
                self._do_without_locks(reason)
        return locking.holding(self.path / _LOCK) if self._can_lock else contextlib.nullcontext()

    def _do_without_locks(self, reason: str) -> None:
        """Warn that files cannot be locked, or refuse to start if that also stops netCDF."""
        problem = f"{self.name}: files cannot be locked here ({reason})"
        with atomic.partial_for(self.path / "trial.nc") as partial:
            if not can_write(partial):
                raise InputError(f"{problem}, and netCDF cannot write; {HDF5_LOCK_ADVICE}")
        warn(f"{problem}; the run goes on without locks, so runs that share it may repeat work")

    def claim(self, study: Study, fingerprint: Fingerprint, *, overwrite: bool) -> None:
        """Make this the study's folder, and write the manifest, study.toml and the inputs there.

        Stored work is kept if its settings agree with the study's `fingerprint`. If they do not,
        this raises `InputError`. With `overwrite`, the work is removed in either case.
        """
        self._make()
        with self.locked():
            stored = self._manifest_if_any()
            self._study_files = snapshot(study.draft, self._may_write)
            if stored and overwrite:
                atomic.write_bytes(self.path / GENERATION, secrets.token_hex(8).encode())
            self.generation = generation_of(self.path)
            afresh = overwrite or self._differs_but_has_no_work(fingerprint, stored)
            if stored and afresh:
                self._clear_work()
            elif stored:
                self._refuse_changes(fingerprint, stored)
                _warn_of_libraries(stored)
                fingerprint = fingerprint.over(_stored_fingerprint(stored))
            self._record(study, fingerprint, stored, afresh=afresh)

    def check_claim(self, fingerprint: Fingerprint) -> None:
        """Stop if another run has taken the folder for other settings, or has overwritten it."""
        self._check_generation()
        self._refuse_changes(fingerprint, self.manifest())

    def reclaim(self, study: Study, fingerprint: Fingerprint) -> None:
        """Check the claim and write the study's files again: another run may have replaced them."""
        self._check_generation()
        stored = self.manifest()
        self._refuse_changes(fingerprint, stored)
        merged = fingerprint.over(_stored_fingerprint(stored))
        self._record(study, merged, stored, afresh=False)

    def _make(self) -> None:
        """Create the folder if need be. Refuse one that holds files but is not a run folder."""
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

    def _may_write(self, name: str) -> bool:
        """Return whether this name in the folder is unused, or is that of a file a run wrote."""
        if not (self.path / name).exists():
            return True
        # The manifest is read last, since a run that starts with us lists a file before writing it.
        return name in self._manifest_if_any().get("files", [])

    def _differs_but_has_no_work(self, fingerprint: Fingerprint, stored: Manifest) -> bool:
        """Return whether a run with other settings claimed the folder, but left nothing to lose."""
        if not stored or not fingerprint.changes_from(_stored_fingerprint(stored)):
            return False
        with Store(self.path) as store:
            return store.is_empty

    def _check_generation(self) -> None:
        """Stop if another run has overwritten the folder since this one claimed it."""
        if generation_of(self.path) != self.generation:
            raise RunError(
                f"{self.name}: another run started it afresh with --overwrite, so this one has "
                "stopped; to have both, give each its own --out"
            )

    def _refuse_changes(self, fingerprint: Fingerprint, stored: Manifest) -> None:
        """Raise `InputError`, naming what changed, if the stored work has other settings."""
        changes = fingerprint.changes_from(_stored_fingerprint(stored))
        if not changes:
            return
        shown = changes[:_MOST_CHANGES_SHOWN]
        if len(changes) > len(shown):
            shown.append(f"and {len(changes) - len(shown)} more")
        listing = "\n  ".join(shown)
        raise InputError(
            f"{self.name}: its stored results came from other settings:\n  {listing}\n"
            "Keep them by choosing another folder with --out, or start afresh with --overwrite."
        )

    def _record(
        self, study: Study, fingerprint: Fingerprint, stored: Manifest, *, afresh: bool
    ) -> None:
        """Write the study's files, and a manifest in place of the `stored` one.

        If the run starts `afresh`, inputs that only earlier runs used are removed.
        """
        still_edited = self._make_way(stored, remove_unused=afresh)
        earlier_files = stored.get("files", [])
        earlier_digests = edits.digests_in(stored)
        manifest = {
            "format_version": FORMAT_VERSION,
            "libraries": library_versions(),
            "plan": {
                "replicates": study.table.replicates,
                "trials": [
                    [scenario, strategy, fingerprint.key(scenario, strategy)]
                    for scenario, strategy in study.trials
                ],
            },
            "files": sorted({*self._study_files, *earlier_files}),
            # Edits that were run as they stand: this folder may hold their only copy.
            "edited": sorted(still_edited.intersection(earlier_files, earlier_digests)),
            "fingerprint": dataclasses.asdict(fingerprint),
            "study_digest": edits.digest(self._study_files["study.toml"]),
        }
        self._write_study_files(manifest, earlier_digests)

    def _make_way(self, stored: Manifest, *, remove_unused: bool) -> set[str]:
        """Copy aside the edited files that this run will replace or remove, and do the removing.

        Returns the names of the edited files that stay as they are.
        """
        unused = self._unused_inputs(stored)
        to_remove = unused if remove_unused else []
        edited = edits.edited_files(self.path, [*self._study_files, *unused], stored)
        would_be_lost = {}
        for name, content in edited.items():
            is_replaced = name in self._study_files and self._study_files[name] != content
            if is_replaced or name in to_remove:
                would_be_lost[name] = content
        edits.keep_copies(self.path, would_be_lost)
        for name in to_remove:
            (self.path / name).unlink(missing_ok=True)
        return edited.keys() - would_be_lost.keys()

    def _unused_inputs(self, stored: Manifest) -> list[str]:
        """Return the names of the inputs that earlier runs wrote, and this study does not need."""
        # Only names that are found in inputs/ are trusted, as the manifest may have been edited.
        paths = [path for path in (self.path / "inputs").rglob("*") if path.is_file()]
        present = {path.relative_to(self.path).as_posix() for path in paths}
        written_by_runs = present.intersection(stored.get("files", []))
        return sorted(written_by_runs - self._study_files.keys())

    def _write_study_files(self, manifest: Manifest, earlier_digests: dict[str, list[str]]) -> None:
        """Write study.toml and the inputs, and the `manifest` with their digests added.

        While the files are being written, the manifest lists both their old and new digests. So a
        kill at any moment leaves no file unlisted, and none that seems to have been edited.
        """
        new_digests = {name: [edits.digest(content)] for name, content in self._study_files.items()}
        old_and_new = {
            name: sorted({*digests, *earlier_digests.get(name, [])})
            for name, digests in new_digests.items()
        }
        self._write_manifest(manifest, earlier_digests | old_and_new)
        for name, content in self._study_files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            atomic.write_bytes(self.path / name, content)
        self._write_manifest(manifest, earlier_digests | new_digests)

    def _write_manifest(self, manifest: Manifest, digests: dict[str, list[str]]) -> None:
        text = json.dumps(manifest | {"digests": digests}, indent=1)
        atomic.write_bytes(self.path / MANIFEST, text.encode())

    def changed_since_run(self) -> list[str]:
        """Return the names of the files, among study.toml and the inputs, edited since the run."""
        changed = []
        for name, digests_as_run in edits.digests_in(self.manifest()).items():
            content = atomic.content_of(self.path / name)
            if content is not None and edits.digest(content) not in digests_as_run:
                changed.append(name)
        return changed

    def _is_foreign(self, path: Path) -> bool:
        """Return whether this is a user's file that only shares its name with a summary."""
        if path.name not in _FIRST_LINES:
            return False
        try:
            with path.open("rb") as file:
                first_line = file.readline(200).strip()
        except FileNotFoundError:
            return False
        return first_line != _FIRST_LINES[path.name].encode()

    def write_own(self, path: Path, content: bytes) -> bool:
        """Write a summary and return True, or return False if a user's file is in the way."""
        if self._is_foreign(path):
            return False
        atomic.write_bytes(path, content)
        return True

    def drop_summaries(self, keeping: Collection[Path] = ()) -> None:
        """Remove the summaries, apart from those in `keeping`, lest they outlive their results."""
        for path in (self.metrics, self.path / MEASURED, self.comparison, self.report):
            if path not in keeping and not self._is_foreign(path):
                path.unlink(missing_ok=True)

    def _clear_work(self) -> None:
        """Remove results.nc, its summaries, every unit file and the failed fits."""
        self.results.unlink(missing_ok=True)
        self.drop_summaries()
        clear_failed_fits(self.path)
        for path in self.units.glob("*"):
            if parse_unit_name(path):
                path.unlink(missing_ok=True)
        self.sweep()

    def save(self, unit: Unit, *, durable: bool = False) -> None:
        """Write a unit's file into units/. A `durable` file also survives a power cut."""
        self._check_generation()
        for attempt in range(1, _MOST_ATTEMPTS_TO_SAVE + 1):
            try:
                unit.save(self.units, self.generation, durable=durable)
            except FileNotFoundError:  # another run removed the empty units/ at that moment
                if attempt == _MOST_ATTEMPTS_TO_SAVE:
                    raise
            else:
                return

    def discard(self, damaged: Path) -> str:
        """Get a damaged file out of the way, and return a message that tells the user so.

        A unit file is deleted. results.nc is only renamed, because the fault may be the disk's
        and the file may be readable later.
        """
        message = f"{damaged} is damaged; its work will be done again."
        if damaged != self.results:
            damaged.unlink(missing_ok=True)
            return message
        if self._has_whole_results():  # another run has mended them since we looked
            return f"{damaged} could not be read, but is whole now."
        numbered = (self.path / f"results-damaged-{number}.nc" for number in itertools.count(1))
        kept = next(path for path in numbered if not path.exists())
        try:
            damaged.rename(kept)
        except FileNotFoundError:  # another run moved it first
            return message
        return f"{message} The file is kept as {kept.name}."

    def _has_whole_results(self) -> bool:
        """Return whether results.nc opens, and has a checksum that it passes."""
        try:
            results = ResultsFile(self.results, generation_of(self.path))
        except (DamagedError, FileNotFoundError):
            return False
        results.close()
        return results.has_checksum

    def is_being_assembled(self) -> bool:
        """Return whether any live run is writing a new results.nc."""
        partials = self.path.glob(f".{self.results.name}.*.partial")
        return any(not atomic.is_abandoned(partial) for partial in partials)

    def sweep(self) -> None:
        """Remove what killed runs left half written, and then units/ if it is empty."""
        for path in [*self.path.glob(".*.partial"), *self.units.glob(".*.partial")]:
            if atomic.PARTIAL.fullmatch(path.name) and atomic.is_abandoned(path):
                path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.units.rmdir()


def _stored_fingerprint(manifest: Manifest) -> Fingerprint:
    return Fingerprint(**manifest["fingerprint"])


def _warn_of_libraries(stored: Manifest) -> None:
    """Warn if any numerical library has another version than when the folder was last run."""
    versions_then = stored.get("libraries", {})
    changes = [
        f"{name} {versions_then[name]} to {version}"
        for name, version in library_versions().items()
        if name in versions_then and versions_then[name] != version
    ]
    if changes:
        warnings.warn(
            f"this run was started with other libraries ({', '.join(changes)}); its new replicates "
            "are as valid, but may differ by rounding from those of an unbroken run.",
            StudyWarning,
            stacklevel=2,
        )
