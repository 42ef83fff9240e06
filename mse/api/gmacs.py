"""`mse.import_gmacs`, which turns a fitted GMACS run into a study and checks the result."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.batch.output import check_folder, publish
from mse.common.errors import InputError, SettingError, StudyWarning
from mse.common.mass import mass_unit
from mse.importers.gmacs.caveats import assumptions, cautions
from mse.importers.gmacs.imported import Importer
from mse.importers.gmacs.printed import Printed, read_run
from mse.importers.gmacs.replay import REFERENCE_LIMIT, Replay
from mse.importers.gmacs.sources import Sources
from mse.importers.gmacs.stock_parts import units_of
from mse.importers.stock_file import StockFile
from mse.importers.study_file import study_files
from mse.population import Population, Stock
from mse.report.csv_text import to_csv
from mse.study.document import load

_COMMENT = (
    "Imported from a run of GMACS {version}, whose biomass was in {unit} and numbers in "
    "{counted}. Here masses are in tonnes, numbers in millions and weights in kg. From {start} "
    "on, the stock has the conditions that the run's projection file sets for its reference "
    "points. Its data are simulated, in the real years and with the CVs, sample sizes and "
    "weights that GMACS fitted them with."
)


@contextmanager
def _refusing_an_invalid_stock(run: Printed) -> Iterator[None]:
    """Turn a failure to build or step the imported stock into an error about the run's output."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (SettingError, ArithmeticError, np.linalg.LinAlgError) as error:
        raise InputError(f"{run.source}: this run does not make a valid stock: {error}") from None


def _population(model: dict[str, Any]) -> Population:
    """Return the population that a study's `[model]` table describes."""
    stock_keys = {key: value for key, value in model.items() if key != "name"}
    return Population(Stock.configure(stock_keys))


def import_gmacs(
    folder: str | os.PathLike[str],
    *,
    unit: str,
    out: str | os.PathLike[str] | None = None,
    legal_size: float | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Turn a fitted GMACS run into `out/study.toml`, or with no `out` only check it.

    `folder` holds the run's input and output files. `unit` is that of its biomass, such as "t" or
    "1000 lb". `legal_size` sets the smallest legal crab; without it, legal crab follow the directed
    fleets' retention. `overwrite` replaces files in `out` even if they were edited.

    It returns the rows of summary.csv, with our reference points beside GMACS's. Their `attrs` hold
    the replay's largest errors, and the study's caveats that are not warned of. A run that cannot
    be read, or that the written study does not reproduce, is refused with an `InputError`.

        summary = mse.import_gmacs("bbrkc", unit="t", out="king")
    """
    try:
        unit = mass_unit(unit)
    except InputError as error:
        raise InputError(f"--unit: {error}") from None
    if out is not None:
        check_folder(Path(out), ("study.toml", "summary.csv"), overwrite=overwrite)
    run = read_run(Path(folder))
    if legal_size is not None and not 0 <= legal_size < run.data.edges[-1]:
        raise InputError(
            f"--legal-size {legal_size:g}: should be from 0 to under {run.data.edges[-1]:g}"
        )
    units = units_of(unit, run.weight)
    importer = Importer(run, units)
    head = _study_head(Path(folder), unit, importer.sources)
    about = _COMMENT.format(
        version=run.version, unit=unit, counted=units.counted_in, start=importer.years[-1]
    )
    with _refusing_an_invalid_stock(run):
        model = _completed_model(importer)
        if legal_size is not None:
            model["reference"]["legal_size"] = legal_size
        stock = StockFile(_population(model))
        # What is checked is the study as it will be read.
        replay = Replay(run, units, _read_back(study_files(stock, head, [about])))
        errors = replay.check()
        summary = replay.summary(importer.sources)
    warned = [*_mismatches(summary), *importer.cautions, *cautions(run, importer.sources)]
    for caution in warned:
        warnings.warn(caution, StudyWarning, stacklevel=2)
    assumed = list(assumptions(run, importer.sources))
    files = study_files(stock, head | {"caveats": warned + assumed}, [about])
    if out is not None:
        publish(Path(out), files | {"summary.csv": to_csv(summary).encode()}, overwrite=overwrite)
    summary.attrs = {
        "version": run.version,
        "years": (run.data.years[0], run.data.years[-1]),
        "unit": unit,
        "counted_in": units.counted_in,
        "heaviest_kg": float(run.weight.max() * units.to_kg),
        "numbers_error": errors.numbers,
        "ssb_error": errors.ssb,
        "assumptions": assumed,
    }
    return summary


def _study_head(folder: Path, unit: str, sources: Sources) -> dict[str, Any]:
    """Return the study's first keys: a name and title from the run's folder, and its schedule."""
    printable = "".join(filter(str.isprintable, folder.resolve().name))
    name = printable.strip()[:150] or "gmacs"
    head: dict[str, Any] = {"name": f"{name}-mse", "title": f"{name}, from GMACS", "unit": unit}
    intervals = sources.survey_intervals()
    if intervals:
        head["management"] = {"survey_intervals": intervals}
    return head


def _completed_model(importer: Importer) -> dict[str, Any]:
    """Return the stock's table, after finding in turn each thing that GMACS does not print.

    Each is found by replaying a draft of the stock, which has stand-ins for what is still unknown.
    """
    run = importer.run

    def replay_of(draft: dict[str, Any]) -> Replay:
        return Replay(run, importer.units, _population(draft))

    years, sexes = run.recruits.shape
    no_growth = np.tile(np.eye(run.data.classes), (years, sexes, 1, 1))
    even_sizes = [np.ones(run.data.classes)] * sexes
    first_printed = run.numbers[0]
    found = replay_of(importer.model(no_growth, even_sizes, first_printed)).unprinted()
    growth, recruit_sizes = found.growth, found.recruit_sizes
    first_numbers = replay_of(importer.model(growth, recruit_sizes, first_printed)).first_numbers()
    fmsy = replay_of(importer.model(growth, recruit_sizes, first_numbers)).fmsy()
    return importer.model(growth, recruit_sizes, first_numbers, fmsy)


def _read_back(files: dict[str, bytes]) -> Population:
    """Write a study's files to a scratch folder, and return the population that they load as."""
    with tempfile.TemporaryDirectory() as scratch:
        publish(Path(scratch), files, overwrite=False)
        study = load(Path(scratch, "study.toml"))
        return _population(study.values["model"])


def _mismatches(summary: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each row of the summary whose value is not the one GMACS reported."""
    # Four decimals of a rate are all that some runs print.
    tolerance = REFERENCE_LIMIT * summary["reported"].abs() + 5e-5
    gaps = abs(summary["value"] - summary["reported"])
    for _, row in summary[gaps > tolerance].iterrows():
        yield (
            f"The history matches GMACS's, but {row['quantity']} is {row['value']:.6g} here and "
            f"{row['reported']:.6g} in GMACS; check the study's [model.reference] against the "
            "projection file."
        )
