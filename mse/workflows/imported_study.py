"""What every import does with the study that it writes: names it, and reads its stock back."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mse.batch.output import publish
from mse.population import Population, Stock
from mse.study.document import load


def name_from(folder: Path, otherwise: str) -> str:
    """Return the name of the source's folder, as a study's title can hold it."""
    printable = "".join(filter(str.isprintable, folder.resolve().name))
    return printable.strip()[:150] or otherwise


@contextmanager
def in_a_scratch_folder(files: Mapping[str, bytes]) -> Iterator[Path]:
    """Write a study's files to a folder that is then removed, and give the path of study.toml."""
    with tempfile.TemporaryDirectory() as scratch:
        publish(Path(scratch), files, overwrite=False)
        yield Path(scratch, "study.toml")


def population_of(model: Mapping[str, Any]) -> Population:
    """Return the population that a study's `[model]` table describes."""
    return Population(Stock.configure({key: part for key, part in model.items() if key != "name"}))


def population_in(files: Mapping[str, bytes]) -> Population:
    """Return the population that a study's files load as, rounding and all."""
    with in_a_scratch_folder(files) as study:
        return population_of(load(study).values["model"])
