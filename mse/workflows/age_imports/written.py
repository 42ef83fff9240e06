"""What the imports by age share: the study that they write, and reading its stock back."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, RunError, StudyWarning
from mse.importers.replayed import Figure
from mse.importers.study_file import USAGE
from mse.importers.study_tables import StudyTables
from mse.importers.toml_text import toml_text
from mse.loop.simulation import prepare
from mse.reference.trajectory import Trajectory
from mse.study.study import load_study
from mse.workflows.imported_study import in_a_scratch_folder, name_from, population_in

_FAR_FROM_THE_SOURCE = 0.25
_MARKED = "A value that the source does not give has a comment above it that starts with ASSUMED."


@dataclass
class Imported:
    """An assessment that is ready to be written as a study, and all that is to be said of it."""

    program: str  # with which the source was fitted, as in "not SS3"
    source: Path  # the file that errors name
    about: str  # the study's opening comment
    settings: dict[str, Any]  # all the study's keys but its name and its caveats
    tables: StudyTables
    figures: list[Figure]
    gaps: dict[str, float]  # the largest of each kind between our replay and the source
    last_ssb: float  # the source's
    assumed: list[str]
    warned: list[str] = field(default_factory=list)

    def study(self, folder: Path) -> dict[str, bytes]:
        """Return study.toml and its tables. The source's `folder` gives the study its name."""
        name = name_from(folder, otherwise="imported")
        head = {
            "name": f"{name}-mse",
            "title": name.replace("_", " "),
            "caveats": self.warned + self.assumed,
        }
        text = toml_text(head | self.settings, [self.about, _MARKED, USAGE])
        return self.tables.files | {"study.toml": text.encode()}

    def try_our_assessment(self, folder: Path) -> None:
        """Make the fit from which the loop starts, and add its last SSB to the figures.

        This loads the whole study as it is written, so it also shows that the study can be run.
        """
        with in_a_scratch_folder(self.study(folder)) as path, warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)  # a run will give them
            try:
                study = load_study(path, estimator="assessment")
                key, trial = next(iter(study.trials.items()))
                fit = prepare(trial, study.assumed[key], history=0)
                ssb = float(fit.trajectory.spawning[-1])
            except (InputError, RunError) as error:
                self._refuse_if_invalid(path)
                ssb, cause = math.nan, _without_folder(error, path).removeprefix("--estimator: ")
                self.warned.append(f"Our assessment cannot be used, so keep the shortcut: {cause}.")
        meaning = "Last SSB, by our assessment's first fit"
        self.figures.append(Figure("ssb_first_refit", meaning, ssb, self.last_ssb))
        gap = ssb / self.last_ssb - 1
        if abs(gap) > _FAR_FROM_THE_SOURCE:
            self.warned.append(
                f"Our assessment's first fit puts the last SSB {abs(gap):.0%} "
                f"{'above' if gap > 0 else 'below'} {self.program}'s. With `--estimator "
                "assessment`, the manager starts with that error."
            )

    def _refuse_if_invalid(self, study: Path) -> None:
        try:
            load_study(study)
        except InputError as error:
            cause = _without_folder(error, study)
            raise InputError(f"{self.source}: it makes no valid study: {cause}") from None


def _without_folder(error: Exception, study: Path) -> str:
    return str(error).replace(f"{study.parent}{os.sep}", "")


def as_written(model: Mapping[str, Any], tables: StudyTables) -> Trajectory:
    """Return the history of the stock that a study's files load as, rounding and all."""
    files = tables.files | {"study.toml": toml_text({"model": model}, []).encode()}
    return Trajectory.of_stock(population_in(files))
