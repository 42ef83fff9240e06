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

from mse.api.report import page_of
from mse.api.results import open_results, open_run, remember_metrics
from mse.batch import atomic
from mse.batch.assembly import assemble
from mse.batch.dispatch import cluster
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import MANIFEST, RunFolder
from mse.batch.output import folder_named
from mse.batch.progress import Reporter
from mse.batch.runner import Shard, check_jobs, do_missing
from mse.batch.status import tally
from mse.batch.store import Store
from mse.batch.units import DamagedError
from mse.errors import GO_ON, InputError, RunError, StudyWarning
from mse.performance.comparison import COLUMNS, compare_all
from mse.performance.table import measure_all
from mse.registry import Definition
from mse.report.csv_text import to_csv
from mse.report.decision import first_errors
from mse.study.draft import StudySource
from mse.study.study import Study, load_study


@dataclass(frozen=True)
class Finished:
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
def _write_errors(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write to {folder.path}: {error.strerror or error}. {GO_ON}"
        ) from error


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
    with cluster(scheduler), _write_errors(folder):
        folder.claim(study, fingerprint, overwrite=overwrite)
        for _ in range(3):
            do_missing(folder, study, fingerprint, share, jobs, reporter)
            with folder.locked():
                try:
                    finished = _finish(folder, study, fingerprint, reporter)
                except DamagedError as error:
                    reporter.say(folder.discard(Path(error.args[0])))
                    continue
                if finished and report:
                    _write(folder, folder.report, page_of(folder, study))
            if finished or share.count > 1:
                return finished
        raise RunError(f"work keeps going missing from {out}; is another run overwriting it?")


def _finish(
    folder: RunFolder, study: Study, fingerprint: Fingerprint, reporter: Reporter
) -> Finished | None:
    complete, aside = assemble(folder, study, fingerprint)
    if not complete:
        reporter.say(
            "Other shards still have work to do; the last to finish assembles the results."
        )
        return None
    if aside:
        reporter.say(
            f"{aside:,} finished replicates are outside this study; "
            f"they are kept in {folder.units}."
        )
    with Store(folder.path) as store:
        trials = [[*names, fingerprint.key(*names)] for names in study.trials]
        work = tally(store, trials, study.table.replicates)
    with open_results(folder.results) as results:
        estimates: Any = {} if _compares(study) else None
        try:
            metrics = measure_all(
                results, study.measures, study.years.start + study.table.burn_in, estimates
            )
        except RuntimeError as error:  # how netCDF reports a chunk that fails its checksum
            raise DamagedError(folder.results) from error
        remember_metrics(results, study.measures)
    folder.drop_summaries()
    atomic.write_bytes(folder.metrics, to_csv(metrics).encode())
    comparison = pd.DataFrame(columns=COLUMNS)
    if estimates:
        comparison = compare_all(
            metrics, estimates, study.measures, study.design, study.table.replicates
        )
        _write(folder, folder.comparison, to_csv(comparison).encode())
    return Finished(metrics, work, comparison)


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
    loaded = load_study(
        study,
        plugins,
        replicates=replicates,
        years=years,
        seed=seed,
        scenarios=scenarios,
        strategies=strategies,
        estimator=estimator,
        settings=settings,
    )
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
        with (
            open_run(folder) if out is None else contextlib.nullcontext(open_run(folder)) as results
        ):
            return results.load() if out is None else results
