"""Our own stock's history, as the checks of an import read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError
from mse.population.fishing import fishing_of
from mse.population.structure import total
from mse.population.year import exposed_in
from mse.reference.trajectory import Trajectory


class Figure(NamedTuple):
    """A row of an import's summary: our stock's value, and the source's if it has one."""

    quantity: str
    meaning: str
    value: float
    reported: float | None = None


@contextmanager
def refusing_an_invalid_stock(source: Path) -> Iterator[None]:
    """Turn a failure to build or step the imported stock into an error about the file `source`."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (SettingError, ArithmeticError, np.linalg.LinAlgError) as error:
        raise InputError(f"{source}: this run does not make a valid stock: {error}") from None


def gaps(ours: Any, theirs: Any) -> Array:
    """Return each difference as a share of the source's value. NaN counts as infinite."""
    relative = np.abs(np.subtract(ours, theirs)) / np.maximum(np.abs(theirs), 1e-9)
    return np.asarray(np.nan_to_num(relative, nan=np.inf))


def landed_and_dead(past: Trajectory, fleet: int) -> tuple[Array, Array]:
    """Return a fleet's landings and its dead catch, in tonnes by year."""
    rates, path = past.path
    landed = dead = np.zeros(len(past.recruitment))
    for fishing in fishing_of(past.population, rates, fleet):
        exposed = exposed_in(path, fishing.season)
        landed = landed + total(exposed, fishing.kept_tonnes)
        dead = dead + total(exposed, fishing.dead_tonnes)
    return past.capture_rates[:, fleet] * landed, past.capture_rates[:, fleet] * dead
