"""The steps of a run: simulate what its folder lacks, assemble the results, and summarise them."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.api.report import page_of
from mse.api.run_metrics import remember_metrics
from mse.batch import atomic
from mse.batch.assembly import Assembled, assemble
from mse.batch.dispatch import cluster, uses_cluster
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
from mse.study.study import Study

_MOST_ATTEMPTS = 5


@dataclass(frozen=True)
class Finished:
    """The results of a complete run, and the tables that sum them up."""

    results: xr.Dataset
    metrics: pd.DataFrame  # as metrics.csv
    work: pd.DataFrame  # the replicates done and failed, as in `mse.status`
    comparison: pd.DataFrame  # empty unless there are scenarios, limits or a baseline


def default_folder(study: Study) -> Path:
    """Return runs/NAME, unless the study is a run folder's study.toml, which continues there."""
    document = study.draft.document
    if document.files:
        home = document.files[0].parent
        if document.label == str(home / "study.toml") and (home / MANIFEST).exists():
            return home
    return folder_named(study.draft.name)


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
    """Bring the run folder `out` up to date with the study, and return what it then holds.

    It returns None if other shards have yet to finish. `report` says whether to write
    report.html; the other options are those of `mse.run`.
    """
    share = _read_shard(shard, overwrite=overwrite)
    check_jobs(jobs)
    folder, reporter = RunFolder(out), Reporter(enabled=progress)
    fingerprint = Fingerprint.of(study)
    with cluster(scheduler), _explaining_machine_errors(folder):
        if not uses_cluster():
            study.check_machine()
        folder.claim(study, fingerprint, overwrite=overwrite)
        # Stored work may prove damaged, or be moved by another run; a further attempt redoes it.
        for _ in range(_MOST_ATTEMPTS):
            do_missing(folder, study, fingerprint, share, jobs, reporter)
            with folder.locked():
                try:
                    finished = _finish(folder, study, fingerprint, reporter, report=report)
                except DamagedError as error:
                    damaged_file = Path(error.args[0])
                    reporter.say(folder.discard(damaged_file))
                    continue
                except (FileNotFoundError, ReplacedError):
                    continue  # where locks do not work, another run may assemble at the same time
            if finished:
                return finished
            if share.count > 1:
                reporter.say(
                    "Other shards still have work to do; the last to finish assembles the results."
                )
                return None
        raise RunError(f"work keeps going missing from {out}; is another run changing it?")


def _read_shard(shard: str | None, *, overwrite: bool) -> Shard:
    """Return the share of the work that the text I/N stands for; with no text, all of it."""
    if shard is None:
        return Shard()
    match = re.fullmatch(r"(?P<number>\d{1,9})/(?P<count>\d{1,9})", str(shard).strip())
    if not match or not 1 <= int(match["number"]) <= int(match["count"]):
        raise InputError(f"--shard {shard}: write I/N, with I from 1 to N")
    if overwrite:
        raise InputError(
            "--shard cannot go with --overwrite, as shards would erase "
            "each other's work; use a new --out"
        )
    return Shard(int(match["number"]), int(match["count"]))


@contextlib.contextmanager
def _explaining_machine_errors(folder: RunFolder) -> Iterator[None]:
    """Turn a failure of the disk or a lack of memory into a `RunError` that says how to go on."""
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


def _finish(
    folder: RunFolder, study: Study, fingerprint: Fingerprint, reporter: Reporter, *, report: bool
) -> Finished | None:
    """Assemble results.nc, and write the tables and the report. Return None if work is missing."""
    assembled = assemble(folder, study, fingerprint)
    if assembled is None:
        return None
    if assembled.aside:
        reporter.say(
            f"These results leave out {assembled.aside:,} finished replicates, summed over "
            f"strategies and scenarios. They are kept in {folder.name / folder.units.name}. If an "
            "earlier run had more by an option such as --replicates, give that option again."
        )
    results = read_results(folder.results)
    with _open_our_store(folder, assembled) as store:
        if any(results.attrs.get(name) != value for name, value in assembled.attributes.items()):
            raise ReplacedError(folder.results)
        trials = [
            [scenario, strategy, fingerprint.key(scenario, strategy)]
            for scenario, strategy in study.trials
        ]
        work = tally(store, trials, study.table.replicates)

    estimates: dict[tuple[str, str, str], Estimate] = {}  # measure_all fills it
    first_year = study.years.start + study.table.burn_in
    metrics = measure_all(results, study.measures, first_year, estimates)
    remember_metrics(results, study.measures)
    summaries = {folder.metrics: to_csv(metrics).encode()}

    comparison = pd.DataFrame(columns=COLUMNS)
    if estimates and _needs_comparison(study):
        comparison = compare_all(
            metrics, estimates, study.measures, study.design, study.table.replicates
        )
        summaries[folder.comparison] = to_csv(comparison).encode()

    if report:
        if measured := measured_file(results, study.measures, estimates, metrics.attrs["errors"]):
            summaries[folder.path / MEASURED] = measured
        summaries[folder.report] = page_of(folder, results, study)
    _publish(folder, assembled, summaries)
    return Finished(results, metrics, work, comparison)


def _needs_comparison(study: Study) -> bool:
    """Whether the study has a limit on a metric, several scenarios, or a baseline strategy."""
    has_limits = any(measure.has_limit for measure in study.measures.values())
    return has_limits or len(study.scenarios) > 1 or study.design.baseline in study.strategies


def _open_our_store(folder: RunFolder, assembled: Assembled) -> Store:
    """Open the folder's stored work; raise `ReplacedError` if its results are not those assembled.

    Where file locks do not work, another run may have put its results in the place of ours.
    """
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


def _refuse_if_replaced(folder: RunFolder, assembled: Assembled) -> None:
    """Raise `ReplacedError` unless the folder still holds the results that were assembled."""
    _open_our_store(folder, assembled).close()


def _publish(folder: RunFolder, assembled: Assembled, summaries: Mapping[Path, bytes]) -> None:
    """Write the summaries, and remove them again if another run replaced the results meanwhile."""
    _refuse_if_replaced(folder, assembled)
    folder.drop_summaries(keeping=summaries)
    for path, content in summaries.items():
        _write(folder, path, content)
    try:
        _refuse_if_replaced(folder, assembled)
    except ReplacedError:
        for path, content in summaries.items():
            if atomic.content_of(path) == content:  # if not, the other run has written its own
                path.unlink(missing_ok=True)
        raise


def _write(folder: RunFolder, path: Path, content: bytes) -> None:
    """Write a summary, or only warn if a file that no run wrote is in its place."""
    if not folder.write_own(path, content):
        text = f"{path} is from elsewhere, so it is left alone; move it to get ours"
        warnings.warn(text, StudyWarning, stacklevel=3)
