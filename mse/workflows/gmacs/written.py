"""What every kind of import shares: the study's head, reading it back, and the summary's checks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mse.common.errors import InputError
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.replay import REFERENCE_LIMIT
from mse.importers.gmacs.sources import Sources, Table
from mse.importers.gmacs.stock_parts import Units
from mse.importers.stock_file import StockFile
from mse.importers.study_file import study_files
from mse.population import Population
from mse.workflows.imported_study import name_from, population_in, population_of

_COMMENT = (
    "Imported from a run of GMACS {version}, whose biomass was in {unit} and numbers in "
    "{counted}. Here masses are in tonnes, numbers in millions and weights in kg. From {start} "
    "on, the stock has the conditions that the run's projection file sets for its reference points."
)


@dataclass
class Imported:
    """A stock that is ready to be written as a study, and all that is to be said of it."""

    version: str
    sources: Sources
    units: Units
    stock: StockFile
    summary: pd.DataFrame
    about: str  # a sentence on its data, for the study's opening comment
    facts: dict[str, Any]  # for the summary's `attrs`
    warned: list[str] = field(default_factory=list)  # this and the next: the study's caveats
    assumed: list[str] = field(default_factory=list)
    keys: Table = field(default_factory=dict)  # further keys at the top of the study
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # further files, by name

    def study(self, folder: Path) -> dict[str, bytes]:
        """Return study.toml and its tables. The run's `folder` gives the study its name."""
        name = name_from(folder, otherwise="gmacs")
        head: Table = {
            "name": f"{name}-mse",
            "title": f"{name.replace('_', ' ')}, from GMACS",
            "unit": self.units.name,
        }
        intervals = self.sources.survey_intervals()
        if intervals:
            head["management"] = {"survey_intervals": intervals}
        head |= {"caveats": self.warned + self.assumed, **self.keys}
        comment = _COMMENT.format(
            version=self.version,
            unit=self.units.name,
            counted=self.units.counted_in,
            start=self.sources.data.years.stop,
        )
        return study_files(self.stock, head, [f"{comment} {self.about}"])


def check_legal_size(legal_size: float | None, data: DataFile) -> None:
    if legal_size is not None and not 0 <= legal_size < data.edges[-1]:
        raise InputError(
            f"--legal-size {legal_size:g}: should be from 0 to under {data.edges[-1]:g}"
        )


def written(model: Table, legal_size: float | None) -> tuple[StockFile, Population]:
    """Return a stock as a study has it, and the population that those files load as.

    It is that population which is checked, since writing rounds the numbers.
    """
    if legal_size is not None:
        model = model | {"reference": model["reference"] | {"legal_size": legal_size}}
    stock = StockFile(population_of(model))
    return stock, population_in(study_files(stock, {}, []))


def mismatches(summary: pd.DataFrame) -> Iterator[str]:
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
