"""`mse tune`."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mse.api.options import study_changes
from mse.api.run import execute
from mse.batch.output import check_folder, publish
from mse.batch.progress import Reporter
from mse.batch.provenance import package_versions
from mse.common.errors import StudyWarning
from mse.loop.guards import same_directory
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
    """Search as the study's `[tune]` table says. With no `out`, nothing is kept on disk.

    The options are those of `mse tune`. If nothing is feasible, the result has no `winners`.
    """
    changes = study_changes(locals())
    plugins = list(plugins)

    @same_directory()
    def load(more: Mapping[str, Any], strategies: list[str] | None, **options: Any) -> Study:
        chosen = changes | {key: value for key, value in options.items() if value is not None}
        return load_study(study, plugins, strategies=strategies, more=more, **chosen)

    def measure(loaded: Study) -> pd.DataFrame:
        with tempfile.TemporaryDirectory() as folder:
            finished = execute(loaded, Path(folder), jobs=jobs, progress=False, report=False)
        assert finished is not None
        return finished.metrics

    if out is not None:
        check_folder(Path(out), _FILES, overwrite=overwrite)
    tuner = Tuner(load, measure, Reporter(enabled=progress).say, confirm_with)
    with warnings.catch_warnings():
        # They would be of single candidates; the result counts those.
        warnings.simplefilter("ignore", StudyWarning)
        tuned = tuner.run()
    if out is not None:
        from mse.workflows.tune.page import tune_page  # matplotlib is slow to import

        tables = (tuned.trials, tuned.confirmation, tuned.limits)
        texts = [*(to_csv(own) if len(own) else "" for own in tables), tuned.strategies]
        texts.append(tune_page(tuned, package_versions()))
        files = {name: text.encode() for name, text in zip(_FILES, texts, strict=True) if text}
        publish(Path(out), files, overwrite=overwrite)
    return tuned
