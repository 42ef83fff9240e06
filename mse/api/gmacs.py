"""`mse import gmacs`."""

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
from mse.conditioning.stock_file import StockFile
from mse.conditioning.study_file import study_files
from mse.errors import InputError, SettingError, StudyWarning
from mse.gmacs.caveats import assumptions, cautions
from mse.gmacs.imported import Importer
from mse.gmacs.printed import Printed, read_run
from mse.gmacs.replay import REFERENCE_LIMIT, Replay
from mse.gmacs.stock_parts import units_of
from mse.population import Population, Stock
from mse.report.csv_text import to_csv
from mse.study.document import load
from mse.units import mass_unit

_COMMENT = (
    "Imported from a run of GMACS {version}, whose biomass was in {unit} and numbers in "
    "{counted}. Here masses are in tonnes, numbers in millions and weights in kg. From {start} "
    "on, the stock has the conditions that the run's projection file sets for its reference "
    "points. Its data are simulated, in the real years and with the CVs, sample sizes and "
    "weights that GMACS fitted them with."
)


@contextmanager
def _as_a_stock(run: Printed) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (SettingError, ArithmeticError, np.linalg.LinAlgError) as error:
        raise InputError(f"{run.source}: this run does not make a valid stock: {error}") from None


def _population(model: dict[str, Any]) -> Population:
    return Population(Stock.configure({key: model[key] for key in model if key != "name"}))


def import_gmacs(
    folder: str | os.PathLike[str],
    *,
    unit: str,
    out: str | os.PathLike[str] | None = None,
    legal_size: float | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Turn a fitted GMACS run into `out/study.toml`, or with no `out` only check it.

    `unit` is that of the run's biomass. It returns the rows of summary.csv; their `attrs` hold the
    replay's largest errors, and the study's caveats that are not warned of. A run that the written
    study does not reproduce is refused.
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
    importer, name = Importer(run, units), Path(folder).resolve().name
    name = "".join(filter(str.isprintable, name)).strip()[:150] or "gmacs"
    with _as_a_stock(run):
        staying = np.tile(np.eye(run.data.classes), (*run.recruits.shape, 1, 1))
        draft = importer.model(
            staying, [np.ones(run.data.classes)] * len(run.growth), run.numbers[0]
        )
        growth, sizes = Replay(run, units, _population(draft)).unprinted()
        draft = importer.model(growth, sizes, run.numbers[0])
        first_numbers = Replay(run, units, _population(draft)).first_numbers()
        draft = importer.model(growth, sizes, first_numbers)
        fmsy = Replay(run, units, _population(draft)).fmsy()
        model = importer.model(growth, sizes, first_numbers, fmsy)
        if legal_size is not None:
            model["reference"]["legal_size"] = legal_size
        head: dict[str, Any] = {"name": f"{name}-mse", "title": f"{name}, from GMACS", "unit": unit}
        if intervals := importer.sources.survey_intervals():
            head["management"] = {"survey_intervals": intervals}
        about = _COMMENT.format(
            version=run.version, unit=unit, counted=units.counted_in, start=importer.years[-1]
        )
        stock = StockFile(_population(model))
        # What is checked is the study as it will be read.
        with tempfile.TemporaryDirectory() as scratch:
            publish(Path(scratch), study_files(stock, head, [about]), overwrite=False)
            replay = Replay(
                run, units, _population(load(Path(scratch, "study.toml")).values["model"])
            )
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
        "numbers_error": errors["numbers"],
        "ssb_error": errors["ssb"],
        "assumptions": assumed,
    }
    return summary


def _mismatches(summary: pd.DataFrame) -> Iterator[str]:
    # Four decimals of a rate are all that some runs print.
    slack = REFERENCE_LIMIT * summary["reported"].abs() + 5e-5
    for _, row in summary[abs(summary["value"] - summary["reported"]) > slack].iterrows():
        yield (
            f"The history matches GMACS's, but {row['quantity']} is {row['value']:.6g} here and "
            f"{row['reported']:.6g} in GMACS; check the study's [model.reference] against the "
            "projection file."
        )
