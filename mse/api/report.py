"""`mse report` and `mse table`."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.api.lookup import past_table, shape_table
from mse.api.results import design_of, measures_of, open_run, open_stored
from mse.batch.folder import RunFolder
from mse.common.errors import InputError, RunError, StudyWarning, unknown, warn
from mse.common.mass import mass_unit
from mse.loop.guards import same_directory
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year, refuse_recalled
from mse.report import export
from mse.report.csv_text import to_csv
from mse.report.run_data import Run
from mse.report.run_page import run_page
from mse.study.document import read_toml
from mse.study.registry import Definition, Registry
from mse.study.study import Study, load_study

FORMATS = ("csv", "md", "tex", "xlsx")
_MOST_RULES_DRAWN = 300
_Path = str | os.PathLike[str]


def _rule_tables(study: Study | None) -> list[pd.DataFrame]:
    """A rule that cannot be drawn, such as one that sets a fishing rate, is left out."""
    if study is None or len(study.strategies) > _MOST_RULES_DRAWN:
        return [pd.DataFrame()] * 2
    return [shape_table(study), past_table(study)]


def page_of(
    folder: RunFolder,
    results: xr.Dataset,
    history: xr.Dataset,
    study: Study | None,
    plugins: Iterable[Definition] = (),
) -> bytes:
    estimates: dict[tuple[str, str, str], Estimate] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # the page says the same
        measures = measures_of(results, plugins)
        metrics = measure_all(results, measures, int(results.attrs["metrics_from"]), estimates)
        written = read_toml(folder.path / "study.toml")
        models = study.scenarios.items() if study else ()
        misleading = [name for name, model in models if model.misleads()]
        run = Run(
            results,
            history,
            measures,
            design_of(results),
            metrics,
            estimates,
            written,
            misleading,
            *_rule_tables(study),
        )
        return run_page(run).encode()


def _study_to_draw(
    folder: RunFolder, results: xr.Dataset, plugins: list[Definition]
) -> Study | None:
    # The page needs only its rules and models, so any metric will do for one that is not at hand.
    known = Registry(plugins).names("metric")
    tables = json.loads(results.attrs["metrics"])
    others = {name: "mean_tac" for name, table in tables.items() if table["name"] not in known}
    path = folder.path / "study.toml"
    try:
        with same_directory():
            return load_study({"extends": path, "metrics": others} if others else path, plugins)
    except InputError as error:
        warn(f"the report will not draw the rules: {error}")
        return None


def write_report(run: _Path, *, plugins: Iterable[Definition] = ()) -> Path:
    """Write a run folder's report.html again, from its stored results."""
    folder, plugins = RunFolder(Path(run)), list(plugins)
    folder.manifest()
    read_toml(folder.name / "study.toml")
    changed = folder.changed_since_run()
    if "study.toml" in changed:
        raise InputError(
            f"{folder.name / 'study.toml'}: it was edited after the run, so a report would not "
            f"say what was run; use `mse run {folder.name}`, which reuses the stored work"
        )
    results, history = open_stored(run, with_history=True)
    if changed:
        warn(f"the report will not draw the rules: {', '.join(changed)} changed after the run")
    study = None if changed else _study_to_draw(folder, results, plugins)
    try:
        if not folder.write_own(folder.report, page_of(folder, results, history, study, plugins)):
            raise InputError(f"{folder.report}: this file is from elsewhere; move it first")
    except OSError as error:
        raise RunError(f"cannot write to {folder.name}: {error.strerror or error}") from None
    return folder.name / folder.report.name


def _chosen(
    results: xr.Dataset,
    metrics: str | Sequence[str] | None,
    years: tuple[int, int] | None,
    plugins: Iterable[Definition],
    by_year: bool,
) -> tuple[pd.DataFrame, Mapping[str, Measure]]:
    known = measures_of(results, plugins)
    names = [name.strip() for name in metrics.split(",")] if isinstance(metrics, str) else metrics
    for name in names or ():
        if name not in known:
            raise InputError(f"--metrics: {unknown('metric', name, known)}")
    measures = {name: known[name] for name in names or known if names or known[name].display.show}
    first, last = int(results["year"].min()), int(results["year"].max())
    if years and not first <= years[0] <= years[1] <= last:
        raise InputError(f"--years: give FIRST-LAST, within {first}-{last}")
    if by_year:
        measures = {name: own.over(None) for name, own in measures.items()}
        table = measure_by_year(results, measures)
        return table[table["year"].between(*years or (first, last))], measures
    if years:
        study_years = (int(results.attrs["metrics_from"]), last)
        moved = {name: measure for name, measure in measures.items() if not measure.display.years}
        if tuple(years) != study_years:
            refuse_recalled(moved, f"{years[0]}-{years[1]}")
        measures = {
            name: own if own.display.years else own.over(years) for name, own in measures.items()
        }
    return measure_all(results, measures, int(results.attrs["metrics_from"])), measures


def decision_table(
    run: _Path | xr.Dataset,
    *,
    metrics: str | Sequence[str] | None = None,
    years: tuple[int, int] | None = None,
    by_year: bool = False,
    unit: str | None = None,
    plugins: Iterable[Definition] = (),
) -> pd.DataFrame:
    """A row for each scenario and strategy, with each metric and its error in readers' units.

    The options are those of `mse table`. A metric with years of its own keeps them.
    """
    results = run if isinstance(run, xr.Dataset) else open_run(run)
    return export.numbers(*_chosen(results, metrics, years, plugins, by_year), _unit(run, unit))


def _unit(run: _Path | xr.Dataset, unit: str | None) -> str:
    if unit is None and not isinstance(run, xr.Dataset) and Path(run, "study.toml").is_file():
        unit = read_toml(Path(run, "study.toml")).get("unit")
    return mass_unit(unit or "t")


def table_file(
    run: Path,
    form: str,
    metrics: str | None,
    years: tuple[int, int] | None,
    unit: str | None,
    by_year: bool,
) -> bytes:
    if form not in FORMATS:
        raise InputError(f"--format: {unknown('format', form, FORMATS)}")
    if form in ("csv", "xlsx"):
        table = decision_table(run, metrics=metrics, years=years, by_year=by_year, unit=unit)
        return to_csv(table).encode() if form == "csv" else export.workbook(table)
    rows = export.text_rows(*_chosen(open_run(run), metrics, years, (), by_year), _unit(run, unit))
    return (export.markdown if form == "md" else export.latex)(rows).encode()


def read_years(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,4})(?:\s*[-:]\s*(\d{1,4}))?", text.strip())):
        raise InputError(f"--years {text}: write FIRST-LAST, as 2030-2050")
    return int(match[1]), int(match[2] or match[1])


def save_table(path: Path, content: bytes, *, overwrite: bool) -> None:
    try:
        with path.open("wb" if overwrite else "xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path}: this file exists; replace it with --overwrite") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
