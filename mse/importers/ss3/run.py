"""Reads the output of a Stock Synthesis 3.30 run. `contents.py` describes what is read."""

import re
from dataclasses import asdict
from pathlib import Path

import numpy as np

from mse.common.errors import InputError
from mse.importers.ss3 import read_definitions, read_recruitment, read_stock
from mse.importers.ss3.contents import Fleet, Run
from mse.importers.ss3.frame import Frame
from mse.importers.ss3.output_files import find_file
from mse.importers.ss3.read_compositions import read_compositions
from mse.importers.ss3.read_fitting import read_fitting
from mse.importers.ss3.read_gear import read_age_selex, read_gears
from mse.importers.ss3.read_lengths import read_ageing_keys, read_lengths
from mse.importers.ss3.read_observations import read_catches, read_indices
from mse.importers.ss3.read_reference import read_reference_points
from mse.importers.ss3.tables import OutputFile

__all__ = ["Run", "read_run"]

_HEAD = 2_000  # characters, within which each file says when its run started
_CLOCK_TIME = re.compile(r"\w{3} \w{3} +\d+ \d\d:\d\d:\d\d \d{4}")


def read_run(folder: Path) -> Run:
    """Read Report.sso, and CompReport.sso and Forecast-report.sso if the folder has them.

    Each may be gzipped, and named in any letter case.

    Raises `InputError` for a file that is damaged or too large, and for a run that is not
    supported: a version other than 3.30; several areas, growth patterns, platoons or settlements;
    sex change; predator fleets; a stock-recruit curve other than Beverton-Holt; seasons as years.
    """
    report = _open(folder, "Report.sso")
    if report is None:
        raise InputError(f"{folder}: there is no Report.sso or Report.sso.gz in this folder")
    # What is not supported is refused first, lest its odd tables be called damaged.
    version = read_definitions.read_version(report)
    definitions = read_definitions.read_fleet_definitions(report)
    read_recruitment.refuse_sex_change(report)
    read_recruitment.refuse_other_curves(report)
    frame = read_definitions.read_frame(report)

    numbers, next_numbers = read_stock.read_numbers(frame)
    natural_mortality = read_stock.read_natural_mortality(frame)
    stock_weights = read_stock.read_stock_weights(frame)
    total_biomass = read_stock.read_total_biomass(frame)
    recruitment = read_recruitment.read_recruitment(frame)
    age_selex = read_age_selex(frame, definitions)
    calendar = read_definitions.read_calendar(frame, age_selex.fecundity_season)
    has_empirical_weights = read_definitions.read_has_empirical_weights(report)
    lengths = read_lengths(frame, calendar.n_subseasons, has_empirical_weights)
    ageing_keys = read_ageing_keys(frame)

    gears = read_gears(frame, age_selex, lengths, has_empirical_weights)
    catches = read_catches(frame, definitions)
    indices = read_indices(frame, calendar, definitions)
    fleets = tuple(
        Fleet(**asdict(definition), gear=gear, catches=catch, index=index)
        for definition, gear, catch, index in zip(definitions, gears, catches, indices, strict=True)
    )

    forecast = _open(folder, "Forecast-report.sso")
    comp_report = _open(folder, "CompReport.sso")
    others = [file for file in (comp_report, forecast) if file is not None]
    _note_other_runs(frame, others)
    reference_points = read_reference_points(frame, forecast, len(fleets), age_selex.relative_f)
    compositions = read_compositions(
        frame, comp_report, calendar, definitions, lengths, ageing_keys
    )
    if frame.without_benchmark:
        frame.notes.append(
            "The last year stands in for the benchmark year where the report has no rows for it: "
            f"{', '.join(frame.without_benchmark)}."
        )
    return Run(
        files=tuple(file.path for file in (report, *others)),
        version=version,
        years=np.array(frame.years),
        ages=np.arange(frame.n_ages),
        n_sexes=frame.n_sexes,
        calendar=calendar,
        uses_pope=read_definitions.read_uses_pope(report),
        has_empirical_weights=has_empirical_weights,
        numbers=numbers,
        next_numbers=next_numbers,
        natural_mortality=natural_mortality,
        fecundity=age_selex.fecundity,
        stock_weights=stock_weights,
        total_biomass=total_biomass,
        recruitment=recruitment,
        reference_points=reference_points,
        fleets=fleets,
        lengths=lengths,
        ageing_keys=ageing_keys,
        compositions=compositions,
        fitting=read_fitting(report, len(fleets)),
        notes=tuple(frame.notes),
    )


def _open(folder: Path, name: str) -> OutputFile | None:
    path = find_file(folder, name)
    return None if path is None else OutputFile(path)


def _note_other_runs(frame: Frame, others: list[OutputFile]) -> None:
    """A file left from an earlier run would read well, and give wrong numbers."""
    started = _CLOCK_TIME.search(frame.report.text, 0, _HEAD)
    for file in others:
        other_started = _CLOCK_TIME.search(file.text, 0, _HEAD)
        if started and other_started and started[0] != other_started[0]:
            frame.notes.append(
                f"{file.path.name} may be from another run: it is dated {other_started[0]}, "
                f"but the report {started[0]}."
            )
