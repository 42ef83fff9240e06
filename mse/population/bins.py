"""A composition's own bins, where they are not the stock's classes.

One matrix serves for a plus group, for wider bins, for errors in ageing, and for lengths by age.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.arrays import Array, read_only
from mse.common.errors import InputError, SettingError
from mse.interfaces.settings import NonNegative, Settings
from mse.population.structure import Structure
from mse.population.values import Values
from mse.tables.table import TableFile

_ROUNDING = 1e-3  # by which a class's shares, as printed, may miss a sum of 1


class _BinTable(TableFile):
    """A file with a row for each class and bin: `size` or `age`, `bin`, and `share`."""

    def bins(self) -> dict[str, Any]:
        """Read the file, and return the keys of `Bins`. A pair with no row has a share of 0."""
        table = self.read()
        class_column = "age" if "age" in table and "size" not in table else "size"
        classes, class_of_row = np.unique(table.numbers(class_column), return_inverse=True)
        labels, bin_of_row = np.unique(table.numbers("bin"), return_inverse=True)
        matrix = np.full((len(classes), len(labels)), np.nan)
        for row, share in enumerate(table.numbers("share")):
            if not 0 <= share <= 1:
                raise InputError(f"{table.place(row, 'share')}: should be from 0 to 1")
            if not np.isnan(matrix[class_of_row[row], bin_of_row[row]]):
                raise InputError(f"{table.place(row, 'bin')}: this class has this bin twice")
            matrix[class_of_row[row], bin_of_row[row]] = share
        return {
            "labels": labels.tolist(),
            "matrix": np.nan_to_num(matrix).tolist(),
            "classes": classes.tolist(),
        }


class Bins(Settings):
    """How the animals of each class are spread over the bins in which they are recorded.

    `matrix` has a row for each class and a column for each bin. A row sums to 1, or to 0 if the
    class is left out. `labels` are the bins' midpoints or ages, and `classes` those of the rows.
    """

    labels: Annotated[tuple[float, ...], Field(min_length=2)]
    matrix: tuple[tuple[NonNegative, ...], ...]
    classes: tuple[float, ...] | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_table(cls, given: Any, validate: Any) -> Any:
        """Take the matrix from a file, if the study names one."""
        if isinstance(given, Mapping) and "file" in given:
            given = _BinTable.configure(given).bins()
        return validate(given)

    @model_validator(mode="after")
    def _shares_out_each_class(self) -> Self:
        if not (np.diff(self.labels) > 0).all():
            raise SettingError(["labels"], "should rise from each bin to the next")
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

    def check(self, structure: Structure) -> None:
        """Refuse a matrix that is not for this stock's classes, or that leaves a bin empty."""
        sizes = structure.sizes
        if len(self.matrix) != len(sizes):
            cause = f"has {len(self.matrix)} rows, but the stock has {len(sizes)} classes"
            raise SettingError(["matrix"], cause)
        if self.classes is not None and not _are_alike(self.classes, sizes):
            cause = f"should be the stock's, which are {_listed(sizes)}"
            raise SettingError(["classes"], cause)
        for label, shares in zip(self.labels, self.shares.T, strict=True):
            if not shares.any():
                raise SettingError(["matrix"], f"no class has a share in the bin {label:g}")

    def check_values(self, given: Values, year_count: int) -> None:
        """Refuse observations, of so many years, that are not for these bins."""
        count = len(given.values) // year_count
        if count != len(self.labels):
            raise InputError(f"has {count} values, but the series has {len(self.labels)} bins")
        if given.labels is not None and not _are_alike(given.labels, self.labels):
            raise InputError(f"should be for the series' bins, which are {_listed(self.labels)}")


def _are_alike(labels: Any, wanted: Any) -> bool:
    return len(labels) == len(wanted) and bool(np.allclose(labels, wanted, rtol=1e-4, atol=0))


def _listed(labels: Any) -> str:
    return ", ".join(f"{label:g}" for label in labels)
