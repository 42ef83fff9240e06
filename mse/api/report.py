"""Makes a run's report.html, at the end of the run or later with `mse.write_report`."""

import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.api.lookup import past_table, shape_table
from mse.api.results import open_run
from mse.api.run_metrics import first_measured_year, measures_of, metrics_without_code
from mse.batch.folder import RunFolder
from mse.common.errors import InputError, RunError, StudyWarning, warn
from mse.loop.guards import same_directory
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all
from mse.report.descriptions import stored_descriptions
from mse.report.run_page.page import run_page
from mse.report.run_page.plain_metrics import added_measures
from mse.report.run_page.run import Run
from mse.study.document import read_toml
from mse.study.registry import Definition, Registry
from mse.study.study import Study, load_study

_MOST_RULES_DRAWN = 300


def write_report(run: str | os.PathLike[str], *, plugins: Iterable[Definition] = ()) -> Path:
    """Write a run folder's report.html again, from its stored results.

    Args:
        run: A run folder.
        plugins: The plugins that were given to `mse.run` as Python objects. Without them, the
            report may have to leave out the figures of the rules, and warns if so.

    Returns:
        The report's path.

    Raises:
        InputError: The folder holds no finished run, its study.toml was edited afterwards, or a
            report.html from elsewhere is in the way.
        RunError: The report cannot be written.
    """
    plugins = list(plugins)
    folder = RunFolder(Path(run))
    folder.manifest()  # refuses what is not a run folder
    read_toml(folder.name / "study.toml")  # refuses one that is missing or unreadable
    changed = folder.changed_since_run()
    if "study.toml" in changed:
        raise InputError(
            f"{folder.name / 'study.toml'}: it was edited after the run, so a report would not "
            f"say what was run; use `mse run {folder.name}`, which reuses the stored work"
        )
    results = open_run(run)
    if changed:
        warn(f"the report will not draw the rules: {', '.join(changed)} changed after the run")
        study = None
    else:
        study = _study_to_draw(folder, results, plugins)
    try:
        page = page_of(folder, results, study, plugins)
        if not folder.write_own(folder.report, page):
            raise InputError(f"{folder.report}: this file is from elsewhere; move it first")
    except OSError as error:
        raise RunError(f"cannot write to {folder.name}: {error.strerror or error}") from None
    return folder.name / folder.report.name


def _study_to_draw(
    folder: RunFolder, results: xr.Dataset, plugins: list[Definition]
) -> Study | None:
    """Load the run's study, to draw its rules. If it cannot be loaded, warn and return None."""
    # Only its rules and models are wanted, so any metric will do for one that is not at hand.
    metric_tables = json.loads(results.attrs["metrics"])
    stand_ins = dict.fromkeys(metrics_without_code(metric_tables, Registry(plugins)), "mean_tac")
    path = folder.path / "study.toml"
    source = {"extends": path, "metrics": stand_ins} if stand_ins else path
    try:
        with same_directory():
            return load_study(source, plugins)
    except InputError as error:
        warn(f"the report will not draw the rules: {error}")
        return None


def page_of(
    folder: RunFolder,
    results: xr.Dataset,
    study: Study | None,
    plugins: Iterable[Definition] = (),
) -> bytes:
    """Return the content of a run's report.html. With no `study`, it does not draw the rules."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # the page says the same
        measures = measures_of(results, plugins)
        added = added_measures(results, measures)
        measures = {**measures, **added}
        estimates: dict[tuple[str, str, str], Estimate] = {}  # measure_all fills it
        metrics = measure_all(results, measures, first_measured_year(results), estimates)
        study_as_written = read_toml(folder.path / "study.toml")
        models = study.scenarios if study else {}
        misleading = [scenario for scenario, model in models.items() if model.misleads()]
        rule_shapes, past_tacs = pd.DataFrame(), pd.DataFrame()
        if study is not None and len(study.strategies) <= _MOST_RULES_DRAWN:
            rule_shapes, past_tacs = shape_table(study), past_table(study)
        run = Run(
            results=results,
            measures=measures,
            added=frozenset(added),
            metrics=metrics,
            estimates=estimates,
            study=study_as_written,
            descriptions=stored_descriptions(results) or (study and study.descriptions) or None,
            misleading=misleading,
            shapes=rule_shapes,
            past=past_tacs,
        )
        return run_page(run).encode()
