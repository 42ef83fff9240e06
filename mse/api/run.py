"""The public function that runs a study: `mse.run`."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from mse.api.execution import Finished, execute
from mse.api.options import study_changes
from mse.batch.progress import Reporter
from mse.common.errors import InputError, StudyWarning
from mse.loop.guards import same_directory
from mse.report.decision import Caution, caveats_text, first_errors, notes
from mse.study.draft import StudySource
from mse.study.registry import Definition
from mse.study.study import Study, load_study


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
    """Run a study, and return its results by scenario, strategy, replicate and year.

        results = mse.run("tanner", replicates=20, years=30)
        table = mse.performance_table(results)

    It gives the notes that the command prints below its table. Those that say the results may
    mislead, such as failed fits or the study's caveats, are each a `StudyWarning`.

    Args:
        study: A TOML file, an example's name, or the same tables as a dictionary.
        out: The run folder. Work that it already holds is reused. Without it, nothing is kept
            on disk.
        plugins: Rules, estimators and other plugins that are at hand in Python, for the study
            to name.
        replicates: How many replicates to run, in place of the study's number.
        years: How many years to project, in place of the study's number.
        seed: The random seed, in place of the study's.
        scenarios: Run only these scenarios, given as a list or as "a,b".
        strategies: Run only these strategies, given in the same way.
        estimator: The estimator for every strategy: its name, or its table as a dictionary.
        settings: Changes to the study, by dotted key, such as `{"burn_in": 10}`.
        overwrite: Whether to discard the work that `out` holds.
        jobs: How many worker processes to use; by default, one on each core.
        shard: "I/N" runs share I of N, where several machines use one `out`. A shard that is
            not the last to finish returns an empty Dataset.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        progress: Whether to show progress, and the notes that are no warnings.

    Returns:
        An xarray Dataset, with masses in tonnes. A replicate that failed is flagged in `failed`.

    Raises:
        InputError: The study or an option is at fault. That is found before any work.
        RunError: The run cannot go on, as on a full disk. Finished work is kept in `out`.
    """
    if shard is not None and out is None:
        raise InputError("shards need a folder to share; give `out`")
    with same_directory():
        loaded = load_study(study, plugins, **study_changes(locals()))
    is_temporary = out is None
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        finished = execute(
            loaded,
            Path(folder),
            overwrite=overwrite,
            jobs=jobs,
            shard=shard,
            scheduler=scheduler,
            progress=progress,
            report=not is_temporary,
        )
        if finished is None:
            return xr.Dataset()
        _give_notes(loaded, finished, Reporter(enabled=progress))
        # Large results are read lazily, so they must be loaded before a temporary folder goes.
        return finished.results.load() if is_temporary else finished.results


def _give_notes(study: Study, finished: Finished, reporter: Reporter) -> None:
    """Say what the command says below its table, with each caution as a warning."""
    cautions = [first_errors(finished.work)] if finished.work["failed"].any() else []
    for note in (*notes(study, finished.results, finished.work), study.table.note.strip()):
        if isinstance(note, Caution):
            cautions.append(str(note))
        elif note:
            reporter.say(note)
    if study.table.caveats:
        cautions.append(caveats_text(study.table.caveats))
    for caution in cautions:
        warnings.warn(caution, StudyWarning, stacklevel=3)
