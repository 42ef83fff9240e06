"""The public function that searches for a strategy's best parameters: `mse.tune`."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mse.api.execution import Finished, execute
from mse.api.options import study_changes
from mse.batch.output import check_folder, publish
from mse.batch.progress import Reporter
from mse.batch.provenance import package_versions
from mse.common.errors import StudyWarning
from mse.loop.guards import same_directory
from mse.performance.comparison import ACROSS
from mse.report.csv_text import to_csv
from mse.study.draft import StudySource
from mse.study.registry import Definition
from mse.study.study import Study, load_study
from mse.workflows.tune.findings import Tuned
from mse.workflows.tune.runner import Tuner

_FILES = ("trials.csv", "confirmation.csv", "limits.csv", "winner.toml", "report.html")


def tune(
    study: StudySource,
    *,
    out: str | os.PathLike[str] | None = None,
    plugins: Iterable[Definition] = (),
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    estimator: Any = None,
    confirm_with: Any = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = True,
) -> Tuned:
    """Search a strategy's parameters for the best within limits, as the study's `[tune]` says.

        tuned = mse.tune("tanner-tune", out="runs/tuned")
        print(tuned.winners)

    Args:
        study: A study with a `[tune]` table: a path, an example's name, or a dictionary.
        out: The folder for the tables, the winners and a report. Without it, nothing is written.
        plugins: Plugins that are at hand in Python, as in `mse.run`.
        replicates: How many replicates to run of each candidate, in place of the study's number.
        years: How many years to project, in place of the study's number.
        seed: The random seed of the search, in place of the study's.
        estimator: The estimator for every strategy, as in `mse.run`.
        confirm_with: The estimator with which the winners are run again, in place of the one in the
            `[tune]` table.
        settings: Changes to the study, by dotted key, as in `mse.run`.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.
        jobs: How many worker processes to use; by default, one on each core.
        progress: Whether to announce each step.

    Returns:
        A table of `trials`, the `winners`, and their `confirmation` on fresh seeds, with masses in
        tonnes. If no candidate meets the limits, `winners` is empty. `strategies` holds the winners
        as TOML, to paste into a study.

    Raises:
        InputError: The study is bad, no values in its ranges make a strategy, or a file in `out` is
            in the way.
        RunError: No candidate could be judged, a run cannot go on, or the files cannot be written.
    """
    callers_changes = study_changes(locals())
    plugins = list(plugins)

    @same_directory()
    def load(more: Mapping[str, Any], strategies: list[str] | None, **options: Any) -> Study:
        """Load the study with the search's `more` tables. Its `options` beat the caller's."""
        given = {name: value for name, value in options.items() if value is not None}
        changes = callers_changes | given
        return load_study(study, plugins, strategies=strategies, more=more, **changes)

    if out is not None:
        check_folder(Path(out), _FILES, overwrite=overwrite)
    measure = partial(_run_for_metrics, jobs=jobs)
    tuner = Tuner(load, measure, Reporter(enabled=progress).say, confirm_with)
    with warnings.catch_warnings():
        # These warnings would each be about one candidate; the result counts such candidates.
        warnings.simplefilter("ignore", StudyWarning)
        tuned = tuner.run()
    if out is not None:
        publish(Path(out), _output_files(tuned), overwrite=overwrite)
    return tuned


def _run_for_metrics(study: Study, *, jobs: int | None) -> pd.DataFrame:
    """Run a study quietly in a temporary folder, and return its metrics and their means."""
    with tempfile.TemporaryDirectory() as folder:
        finished = execute(study, Path(folder), jobs=jobs, progress=False, report=False)
    assert finished is not None  # only a shard can end unfinished
    return pd.concat([finished.metrics, _weighted_means(finished)], ignore_index=True)


def _weighted_means(finished: Finished) -> pd.DataFrame:
    """Return each metric's mean over the reference scenarios, in the columns of metrics.csv.

    They come from the comparison, whose errors allow for the draws that the scenarios share.
    """
    metrics, comparison = finished.metrics, finished.comparison
    if metrics["scenario"].nunique() == 1:
        return metrics.assign(scenario=ACROSS)
    return comparison[comparison["statistic"] == "weighted_mean"][metrics.columns]


def _output_files(tuned: Tuned) -> dict[str, bytes]:
    """Return the content of each file of a search by its name, without those that are empty."""
    from mse.workflows.tune.page import tune_page  # matplotlib is slow to import

    tables = {
        "trials.csv": tuned.trials,
        "confirmation.csv": tuned.confirmation,
        "limits.csv": tuned.limits,
    }
    texts = {name: to_csv(table) for name, table in tables.items() if len(table)}
    if tuned.strategies:
        texts["winner.toml"] = tuned.strategies
    texts["report.html"] = tune_page(tuned, package_versions())
    return {name: text.encode() for name, text in texts.items()}
