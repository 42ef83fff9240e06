"""`mse run`."""

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.api.options import study_changes
from mse.api.report import page_of
from mse.api.results import remember_metrics
from mse.batch import atomic
from mse.batch.assembly import Assembled, assemble
from mse.batch.dispatch import cluster
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import MANIFEST, MEASURED, RunFolder
from mse.batch.measured import measured_file
from mse.batch.output import folder_named
from mse.batch.progress import Reporter
from mse.batch.reading import ReplacedError, read_results
from mse.batch.runner import Shard, check_jobs, do_missing
from mse.batch.status import tally
from mse.batch.store import Store
from mse.batch.units import DamagedError
from mse.common.errors import GO_ON, InputError, RunError, StudyWarning
from mse.loop.failures import explain
from mse.loop.guards import same_directory
from mse.performance.comparison import COLUMNS, compare_all
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all
from mse.report.csv_text import to_csv
from mse.report.decision import first_errors
from mse.study.draft import StudySource
from mse.study.registry import Definition
from mse.study.study import Study, load_study

_MOST_ATTEMPTS = 5


@dataclass(frozen=True)
class Finished:
    results: xr.Dataset
    metrics: pd.DataFrame
    work: pd.DataFrame
    comparison: pd.DataFrame  # empty unless there are scenarios, limits or a baseline


def default_folder(study: Study) -> Path:
    """A run folder's own study continues there; any other goes to runs/NAME."""
    document = study.draft.document
    home = document.files[0].parent if document.files else None
    if home and document.label == str(home / "study.toml") and (home / MANIFEST).exists():
        return home
    return folder_named(study.draft.name)


def read_shard(shard: str | None, *, overwrite: bool) -> Shard:
    if shard is None:
        return Shard()
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(shard).strip())
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--shard {shard}: write I/N, with I from 1 to N")
    if overwrite:
        raise InputError(
            "--shard cannot go with --overwrite, as shards would erase "
            "each other's work; use a new --out"
        )
    return Shard(int(match[1]), int(match[2]))


@contextlib.contextmanager
def _machine_errors(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write to {folder.name}: {error.strerror or error}. {GO_ON}"
        ) from error
    except MemoryError as error:
        raise RunError(
            f"out of memory: {explain(error)}\nAllow more memory, or use fewer --jobs. {GO_ON}"
        ) from error


@same_directory()
def execute(
    study: Study,
    out: Path,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    shard: str | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    report: bool = True,
) -> Finished | None:
    """Bring the folder up to date with the study. None if other shards have yet to finish."""
    share = read_shard(shard, overwrite=overwrite)
    check_jobs(jobs)
    folder, reporter = RunFolder(out), Reporter(enabled=progress)
    fingerprint = Fingerprint.of(study)
    with cluster(scheduler), _machine_errors(folder):
        folder.claim(study, fingerprint, overwrite=overwrite)
        for _ in range(_MOST_ATTEMPTS):
            do_missing(folder, study, fingerprint, share, jobs, reporter)
            with folder.locked():
                try:
                    finished = _finish(folder, study, fingerprint, reporter, report=report)
                except DamagedError as error:
                    reporter.say(folder.discard(Path(error.args[0])))
                    continue
                except (FileNotFoundError, ReplacedError):  # another assembly, with no lock between
                    continue
            if finished:
                return finished
            if share.count > 1:
                reporter.say(
                    "Other shards still have work to do; the last to finish assembles the results."
                )
                return None
        raise RunError(f"work keeps going missing from {out}; is another run changing it?")


def _finish(
    folder: RunFolder, study: Study, fingerprint: Fingerprint, reporter: Reporter, *, report: bool
) -> Finished | None:
    assembled = assemble(folder, study, fingerprint)
    if assembled is None:
        return None
    if assembled.aside:
        reporter.say(
            f"{assembled.aside:,} finished replicates are outside this study; "
            f"they are kept in {folder.name / folder.units.name}."
        )
    results, history = read_results(folder.results, with_history=report)
    with _our_store(folder, assembled) as store:
        if any(results.attrs.get(name) != value for name, value in assembled.attributes.items()):
            raise ReplacedError(folder.results)
        trials = [[*names, fingerprint.key(*names)] for names in study.trials]
        work = tally(store, trials, study.table.replicates)
    estimates: dict[tuple[str, str, str], Estimate] = {}
    first_year = study.years.start + study.table.burn_in
    metrics = measure_all(results, study.measures, first_year, estimates)
    remember_metrics(results, study.measures)
    summaries = {folder.metrics: to_csv(metrics).encode()}
    comparison = pd.DataFrame(columns=COLUMNS)
    if estimates and _compares(study):
        comparison = compare_all(
            metrics, estimates, study.measures, study.design, study.table.replicates
        )
        summaries[folder.comparison] = to_csv(comparison).encode()
    if report:
        if measured := measured_file(results, study.measures, estimates, metrics.attrs["errors"]):
            summaries[folder.path / MEASURED] = measured
        summaries[folder.report] = page_of(folder, results, history, study)
    _publish(folder, assembled, summaries)
    return Finished(results, metrics, work, comparison)


def _our_store(folder: RunFolder, assembled: Assembled) -> Store:
    """Where locks fail, another run may have put its own results in the place of ours."""
    store = Store(folder.path)
    stored = store.results
    if (
        stored is None
        or store.generation != folder.generation
        or any(stored.attribute(name) != value for name, value in assembled.attributes.items())
    ):
        store.close()
        raise ReplacedError(folder.results)
    return store


def _publish(folder: RunFolder, assembled: Assembled, summaries: Mapping[Path, bytes]) -> None:
    """Write the summaries, but leave none beside another run's results."""
    _our_store(folder, assembled).close()
    folder.drop_summaries(keeping=summaries)
    for path, content in summaries.items():
        _write(folder, path, content)
    try:
        _our_store(folder, assembled).close()
    except ReplacedError:
        for path, content in summaries.items():
            if atomic.content_of(path) == content:
                path.unlink(missing_ok=True)
        raise


def _write(folder: RunFolder, path: Path, content: bytes) -> None:
    if not folder.write_own(path, content):
        text = f"{path} is from elsewhere, so it is left alone; move it to get ours"
        warnings.warn(text, StudyWarning, stacklevel=3)


def _compares(study: Study) -> bool:
    limited = any(own.has_limit for own in study.measures.values())
    return limited or len(study.scenarios) > 1 or study.design.baseline in study.strategies


def run(
    study: StudySource,
    *,
    out: str | os.PathLike[str] | None = None,
    plugins: Iterable[Definition] = (),
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    scenarios: str | Sequence[str] | None = None,
    strategies: str | Sequence[str] | None = None,
    estimator: Any = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    shard: str | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a study: a TOML file, an example's name, or the same tables as a dictionary.

    The options are those of `mse run`; `settings` is its `--set`, by dotted key. `plugins` adds
    rules, classes and the like that are at hand in Python. With no `out`, nothing is kept on
    disk. Failed replicates are flagged in the results, with a warning. A shard that is not the
    last to finish returns an empty Dataset.
    """
    if shard is not None and out is None:
        raise InputError("shards need a folder to share; give `out`")
    with same_directory():
        loaded = load_study(study, plugins, **study_changes(locals()))
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        finished = execute(
            loaded,
            Path(folder),
            overwrite=overwrite,
            jobs=jobs,
            shard=shard,
            scheduler=scheduler,
            progress=progress,
            report=out is not None,
        )
        if finished is None:
            return xr.Dataset()
        if finished.work["failed"].any():
            warnings.warn(first_errors(finished.work), StudyWarning, stacklevel=2)
        return finished.results.load() if out is None else finished.results
