"""A run's decision table: as numbers from `mse.decision_table`, or as a file from `mse table`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from mse.api.results import open_run
from mse.api.run_metrics import first_measured_year, measures_of
from mse.common.errors import InputError, unknown
from mse.common.mass import mass_unit
from mse.performance.metric import Measure
from mse.performance.table import measure_all, measure_by_year, refuse_recalled
from mse.report import export
from mse.report.csv_text import to_csv
from mse.report.descriptions import with_labels
from mse.study.document import read_toml
from mse.study.registry import Definition

FORMATS = ("csv", "md", "tex", "xlsx")
_Path = str | os.PathLike[str]


class _Measured(NamedTuple):
    values: pd.DataFrame  # as metrics.csv
    measures: Mapping[str, Measure]  # the metrics in it, with the years that each covers


def decision_table(
    run: _Path | xr.Dataset,
    *,
    metrics: str | Sequence[str] | None = None,
    years: tuple[int, int] | None = None,
    by_year: bool = False,
    unit: str | None = None,
    labels: bool = False,
    plugins: Iterable[Definition] = (),
) -> pd.DataFrame:
    """Return a row for each scenario and strategy, with each metric and its standard error.

        table = mse.decision_table("runs/tanner", metrics="mean_tac,p_closure", unit="kt")

    Args:
        run: A run folder, or its results.
        metrics: The study's names of the metrics to give, as a list or as "a,b"; by default, those
            that the study shows.
        years: The first and last year to measure over; by default, all after the burn-in. A metric
            that has years of its own keeps them.
        by_year: Whether to give a row for each single year.
        unit: The unit of mass, such as "kt". By default it is the study's for a run folder, and
            tonnes for results.
        labels: Whether strategies and scenarios go by their labels, and not their names.
        plugins: The code of metrics, as in `mse.performance_table`.

    Returns:
        The table. Its headings and units are those that readers see, and its numbers are not
        rounded.

    Raises:
        InputError: The run cannot be opened, a metric or the unit is unknown, or the years lie
            outside the run.
    """
    results = run if isinstance(run, xr.Dataset) else open_run(run)
    measured = _measure(results, metrics, years, plugins, by_year=by_year)
    values = with_labels(measured.values, results) if labels else measured.values
    return export.numbers(values, measured.measures, _unit_of_mass(run, unit))


def table_file(
    run: Path,
    file_format: str,
    *,
    metrics: str | None,
    years: tuple[int, int] | None,
    by_year: bool,
    unit: str | None,
    labels: bool,
) -> bytes:
    """Return the decision table as a file's content. The options are those of `decision_table`.

    The formats for spreadsheets hold unrounded numbers, and those for papers rounded text.
    """
    if file_format not in FORMATS:
        raise InputError(f"--format: {unknown('format', file_format, FORMATS)}")
    if file_format in ("csv", "xlsx"):
        table = decision_table(
            run, metrics=metrics, years=years, by_year=by_year, unit=unit, labels=labels
        )
        return to_csv(table).encode() if file_format == "csv" else export.workbook(table)
    results = open_run(run)
    measured = _measure(results, metrics, years, plugins=(), by_year=by_year)
    values = with_labels(measured.values, results) if labels else measured.values
    rows = export.text_rows(values, measured.measures, _unit_of_mass(run, unit))
    text = export.markdown(rows) if file_format == "md" else export.latex(rows)
    return text.encode()


def _measure(
    results: xr.Dataset,
    metrics: str | Sequence[str] | None,
    years: tuple[int, int] | None,
    plugins: Iterable[Definition],
    *,
    by_year: bool,
) -> _Measured:
    """Measure the chosen metrics over the chosen years, as a whole or year by year."""
    measures = _choose_measures(measures_of(results, plugins), metrics)
    run_start, run_end = int(results["year"].min()), int(results["year"].max())
    first, last = years or (run_start, run_end)
    if not run_start <= first <= last <= run_end:
        raise InputError(f"--years: give FIRST-LAST, within {run_start}-{run_end}")

    if by_year:
        # A single year takes the place of any years of a metric's own.
        measures = {name: measure.over(None) for name, measure in measures.items()}
        values = measure_by_year(results, measures)
        return _Measured(values[values["year"].between(first, last)], measures)

    if years:
        movable = {name: measure for name, measure in measures.items() if not measure.display.years}
        if (first, last) != (first_measured_year(results), run_end):
            refuse_recalled(movable, f"{first}-{last}")  # stored values fit only the study's years
        measures |= {name: measure.over(years) for name, measure in movable.items()}
    return _Measured(measure_all(results, measures, first_measured_year(results)), measures)


def _choose_measures(
    known: Mapping[str, Measure], names: str | Sequence[str] | None
) -> dict[str, Measure]:
    """Return the metrics with these names, or with no names those that the study shows."""
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    if not names:
        return {name: measure for name, measure in known.items() if measure.display.show}
    for name in names:
        if name not in known:
            raise InputError(
                f"--metrics: {unknown('metric', name, known)} (only the study's own can be given; "
                "add any other to its `metrics`, and run it again)"
            )
    return {name: known[name] for name in names}


def _unit_of_mass(run: _Path | xr.Dataset, unit: str | None) -> str:
    """Return the given unit, or else that of the run folder's study, or else tonnes."""
    if unit is None and not isinstance(run, xr.Dataset):
        study_file = Path(run, "study.toml")
        if study_file.is_file():
            unit = read_toml(study_file).get("unit")
    return mass_unit(unit or "t")
