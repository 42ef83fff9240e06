"""A composition's own bins, where they are not the stock's classes.

One matrix serves for a plus group, for wider bins, for errors in ageing, and for lengths by age.
It may differ by sex, and change in steps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.arrays import Array, read_only
from mse.common.errors import InputError, SettingError
from mse.common.input_limits import MAX_CLASSES, MAX_TABLE_CELLS
from mse.interfaces.settings import NonNegative, Settings, Year
from mse.population.structure import Sex, Structure
from mse.population.values import Values
from mse.tables.table import Table, TableFile

_ROUNDING = 1e-3  # by which a class's shares, as printed, may miss a sum of 1


@dataclass(frozen=True, eq=False)
class Key:
    """The share of each class that is recorded in each bin, however the study gave it."""

    labels: Array  # the bins' midpoints or ages
    shares: Array  # (step, sex or 1, class, bin)
    years: tuple[int, ...] = (0,)  # from which each step holds; the first also holds before
    are_ages: bool = False

    def step_in(self, years: Array | int) -> Array:
        """Return the position of the step that holds in each of these years."""
        return np.asarray(np.maximum(np.searchsorted(self.years, years, side="right") - 1, 0))

    def check_values(self, given: Values, year_count: int) -> None:
        """Refuse observations, of so many years, that are not for these bins."""
        count = len(given.values) // year_count
        if count != len(self.labels):
            raise InputError(f"has {count} values, but the series has {len(self.labels)} bins")
        if given.labels is not None and not _are_alike(given.labels, self.labels):
            raise InputError(f"should be for the series' bins, which are {_listed(self.labels)}")


class _BinTable(TableFile):
    """A file with a row for each class and bin: `size` or `age`, `bin`, and `share`.

    It may also have the columns `year` and `sex`.
    """

    def bins(self) -> dict[str, Any]:
        """Read the file, and return the keys of `Bins`. A pair with no row has a share of 0."""
        table = self.read()
        class_column = "age" if "age" in table and "size" not in table else "size"
        columns = {name: table.classes(name).labels for name in (class_column, "bin")}
        if "sex" in table:
            columns = {"sex": np.char.lower(table.text("sex")), **columns}
        if "year" in table:
            columns = {"year": table.numbers("year"), **columns}
        axes = {name: np.unique(cells, return_inverse=True) for name, cells in columns.items()}
        shape = tuple(len(labels) for labels, _ in axes.values())
        if np.prod(shape, dtype=float) > MAX_TABLE_CELLS:
            raise InputError(f"{table.path}: its matrices would pass {MAX_TABLE_CELLS:,} cells")
        places = np.ravel_multi_index([of_row for _, of_row in axes.values()], shape)
        matrix = np.zeros(np.prod(shape))
        matrix[places] = _checked_shares(table, places)
        keys = {"year": "years", "sex": "sexes", class_column: "classes", "bin": "labels"}
        labels = {keys[name]: labels.tolist() for name, (labels, _) in axes.items()}
        return labels | {"matrix": matrix.reshape(-1, shape[-1]).tolist()}


def _checked_shares(table: Table, places: Array) -> Array:
    """Return the column of shares, and refuse any that cannot be, or whose place has another."""
    shares = table.numbers("share")
    for row in np.flatnonzero((shares < 0) | (shares > 1))[:1]:
        raise InputError(f"{table.place(row, 'share')}: should be from 0 to 1")
    _, first_rows = np.unique(places, return_index=True)
    for row in np.setdiff1d(np.arange(len(places)), first_rows)[:1]:
        raise InputError(f"{table.place(row, 'bin')}: this class has this bin twice")
    return shares


class Bins(Settings):
    """How the animals of each class are spread over the bins in which they are recorded.

    Attributes:
        labels: The bins' midpoints or ages, from the lowest up.
        matrix: The shares, with a row for each class and a column for each bin. A row sums to 1, or
            to 0 if its class is left out.
        classes: The midpoints or ages of the rows, to be checked against the stock's.
        years: The years from which each matrix holds. The rows come again for each year.
        sexes: The sexes, if each has its own matrix. Within a year, the rows come again for each
            sex.
        are_ages: Whether the bins are ages.
    """

    labels: Annotated[tuple[float, ...], Field(min_length=2, max_length=MAX_CLASSES)]
    matrix: tuple[tuple[NonNegative, ...], ...]
    classes: tuple[float, ...] | None = None
    years: tuple[Year, ...] = ()
    sexes: tuple[Sex, ...] = ()
    are_ages: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _from_table(cls, given: Any, validate: Any) -> Any:
        """Take the matrix from a file, if the study names one."""
        if isinstance(given, Mapping) and "file" in given:
            pointer = {key: value for key, value in given.items() if key != "are_ages"}
            given = _BinTable.configure(pointer).bins() | {"are_ages": given.get("are_ages", False)}
        return validate(given)

    @model_validator(mode="after")
    def _shares_out_each_class(self) -> Self:
        for key in ("labels", "years"):
            if not (np.diff(getattr(self, key)) > 0).all():
                raise SettingError([key], f"should rise from each {key[:-1]} to the next")
        for number, shares in enumerate(self.matrix, 1):
            if len(shares) != len(self.labels):
                cause = f"has {len(shares)} shares, but there are {len(self.labels)} bins"
                raise SettingError(["matrix", number], cause)
            if any(shares) and abs(sum(shares) - 1) > _ROUNDING:
                cause = (
                    f"a class's shares should sum to 1, or be all 0; they sum to {sum(shares):g}"
                )
                raise SettingError(["matrix", number], cause)
        return self

    @cached_property
    def shares(self) -> Array:
        """The matrix, as (class, bin)."""
        return read_only(np.array(self.matrix, float))

    def key(self, structure: Structure) -> Key:
        """Return the matrices, with the sexes in the stock's order."""
        shape = (len(self.years) or 1, len(self.sexes) or 1, -1, len(self.labels))
        shares = self.shares.reshape(shape)
        if self.sexes:
            shares = shares[:, [self.sexes.index(sex) for sex in structure.sexes]]
        return Key(np.array(self.labels), shares, self.years or (0,), self.are_ages)

    def check(self, structure: Structure) -> None:
        """Refuse a matrix that is not for this stock's classes, or that leaves a bin empty."""
        sizes = structure.sizes
        repeats = (len(self.years) or 1) * (len(self.sexes) or 1)
        if len(self.matrix) != repeats * len(sizes):
            each = " for each year and sex" if repeats > 1 else ""
            row_count = len(self.matrix) / repeats
            cause = f"has {row_count:g} rows{each}, but the stock has {len(sizes)} classes"
            raise SettingError(["matrix"], cause)
        if self.classes is not None and not _are_alike(self.classes, sizes):
            cause = f"should be the stock's, which are {_listed(sizes)}"
            raise SettingError(["classes"], cause)
        if self.sexes and sorted(self.sexes) != sorted(structure.sexes):
            raise SettingError(["sexes"], f"should be the stock's: {', '.join(structure.sexes)}")
        if not self.key(structure).shares.any(axis=(2, 3)).all():
            raise SettingError(["matrix"], "some year or sex has no shares at all")
        for label, shares in zip(self.labels, self.shares.T, strict=True):
            if not shares.any():
                raise SettingError(["matrix"], f"no class has a share in the bin {label:g}")


def _are_alike(labels: Any, wanted: Any) -> bool:
    return len(labels) == len(wanted) and bool(np.allclose(labels, wanted, rtol=1e-4, atol=0))


def _listed(labels: Any) -> str:
    return ", ".join(f"{label:g}" for label in labels)
