"""Reads what a program wrote: estimates.csv, and for a full view numbers.csv and fishing.csv.

Whatever is wrong with them raises `InputError`, which makes a failed fit.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mse
from mse import Array
from mse.population import Population

ESTIMATES, NUMBERS, FISHING = NAMES = ("estimates.csv", "numbers.csv", "fishing.csv")
CONVERGED = "converged"
_LABELS = dict.fromkeys(("sex", "stage", "fleet"), "category")  # as text, even a fleet called 1


def read_estimates(folder: Path, wanted: Collection[str]) -> dict[str, float]:
    """Return the `wanted` values of estimates.csv. With none wanted, the file may be absent."""
    if not wanted and not (folder / ESTIMATES).exists():
        return {}
    table = mse.read_table(folder / ESTIMATES)
    if (heading := table.heading_of("value")).casefold() != "value":
        raise mse.InputError(
            f"{table.path}, column {heading!r}: head it 'value', and give each in its own unit"
        )
    names, values = table.text("quantity"), table.numbers("value", blanks=True)
    found: dict[str, float] = {}
    for row, (name, value) in enumerate(zip(names, values.tolist(), strict=True)):
        key = CONVERGED if name.casefold() == CONVERGED else name
        if key in found:
            raise mse.InputError(f"{table.place(row, 'quantity')}: {name} has two rows")
        if key in wanted or key == CONVERGED:
            if np.isnan(value):
                raise mse.InputError(f"{table.place(row, 'value')}: {name} has no value")
            found[key] = value
    converged = found.pop(CONVERGED, 1.0)
    if converged != 1:
        raise mse.InputError(f"{table.path}: converged is {converged:g}, and not 1")
    for name in wanted:
        if name not in found:
            raise mse.InputError(f"{table.path}: there is no row for {name}")
    return found


def read_numbers(folder: Path, population: Population, year: int) -> tuple[Array, Array]:
    """Return the numbers up to the start of `year`, and the capture rates of the years before.

    They are (year, sex, stage, class) and (year, fleet). Any later years are ignored.
    """
    structure = population.structure
    numbers = _LongTable(folder / NUMBERS)
    first_year = int(np.clip(numbers.column("year").min(), population.stock.first_year, year - 1))
    cells: dict[str, Sequence[Any]] = {
        "year": range(first_year, year + 1),
        "sex": structure.sexes,
        "stage": [str(stage) for stage in structure.stages],
        "bin": structure.sizes.tolist(),
    }
    fleets = {"year": range(first_year, year), "fleet": population.fleets}
    return numbers.as_array(cells), _LongTable(folder / FISHING).as_array(fleets)


class _LongTable:
    """A CSV file with a `value` for each combination of some labels.

    It may have tens of thousands of rows, so it is read by pandas, and not as a user's table.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise mse.InputError(f"{path}: there is no such file")
        try:
            self._rows = pd.read_csv(path, dtype=_LABELS, skipinitialspace=True, low_memory=False)
        except ValueError as error:
            raise mse.InputError(f"{path}: this is no CSV table: {error}") from None
        if self._rows.empty:
            raise mse.InputError(f"{path}: the table has a header but no rows")

    def _cells(self, name: str) -> "pd.Series[str]":
        if name not in self._rows:
            raise mse.InputError(f"{self._path}: there is no column {name!r}")
        return self._rows[name]

    def _refuse(self, is_bad: Array, name: str, fault: str) -> None:
        """Raise an error about the first of the bad rows, if there are any."""
        if is_bad.any():
            row = int(is_bad.argmax())
            cell = str(self._cells(name).iloc[row])[:40]
            raise mse.InputError(f"{self._path}, row {row + 2}, column {name!r}: {cell!r} {fault}")

    def column(self, name: str, is_used: Array | bool = True) -> Array:
        """Return a column as numbers. Each that is used must be finite, and 0 or more."""
        values = pd.to_numeric(self._cells(name), errors="coerce").to_numpy(float)
        is_valid = np.isfinite(values) & (values >= 0)
        self._refuse(~is_valid & is_used, name, "is not a number of 0 or more")
        return values

    def as_array(self, labels: Mapping[str, Sequence[Any]]) -> Array:
        """Return the values with an axis for each column of `labels`. Each needs just one row."""
        shape = tuple(len(of_axis) for of_axis in labels.values())
        years = self.column("year")
        is_used = (years >= min(labels["year"])) & (years <= max(labels["year"]))
        positions = [self._positions(name, labels[name], is_used) for name in labels]
        places = np.ravel_multi_index([of_axis[is_used] for of_axis in positions], shape)
        row_counts = np.bincount(places, minlength=np.prod(shape))
        if (row_counts != 1).any():
            place = int((row_counts != 1).argmax())
            cell = zip(labels.items(), np.unravel_index(place, shape), strict=True)
            words = ", ".join(f"{name} {of_axis[int(at)]}" for (name, of_axis), at in cell)
            raise mse.InputError(f"{self._path}: {words} has {row_counts[place]} rows, and not 1")
        values = np.empty(len(places))
        values[places] = self.column("value", is_used)[is_used]
        return values.reshape(shape)

    def _positions(self, name: str, labels: Sequence[Any], is_used: Array) -> Array:
        """Return each row's position among a column's labels. A lone label needs no column."""
        if len(labels) == 1 and name not in self._rows:
            return np.zeros(len(self._rows), int)
        if isinstance(labels[0], str):
            positions = self._cells(name).cat.set_categories(labels).cat.codes.to_numpy(int)
        else:  # rounded, since a program may print a size to fewer digits than we hold
            rounded = pd.Index(np.array(labels, float).round(6))
            positions = rounded.get_indexer(pd.Index(self.column(name).round(6)))
        self._refuse((positions < 0) & is_used, name, f"is none of {', '.join(map(str, labels))}")
        return np.asarray(positions)
