"""Tagged animals that were caught again, from which a fit learns growth.

See docs/methods/assessment.md.
"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.errors import InputError
from mse.interfaces.settings import NonNegative, Positive, Settings, Year
from mse.population.structure import Sex
from mse.tables.table import TableFile

_MOST_YEARS = 50  # at liberty


class Recaptures(NamedTuple):
    """Animals that were alike at release and at recapture. The fields are `Tagging`'s columns."""

    sex: Sex
    released: float  # this and the next: sizes
    recaptured: float
    years: int  # at liberty
    count: float  # type: ignore[assignment]
    source: str  # the fleet or survey that caught them
    year: int  # whose gear it had
    growth_year: int | None  # whose growth they had; by default the stock's first


class _TagTable(TableFile):
    def columns(self) -> dict[str, Any]:
        """Read and check the file, and return its columns as the keys of `Tagging`."""
        table = self.read()
        columns: dict[str, Any] = {
            "sex": [sex.lower() for sex in table.text("sex")],
            "source": table.text("source"),
        }
        for row, sex in enumerate(columns["sex"]):
            if sex not in ("male", "female"):
                raise InputError(f"{table.place(row, 'sex')}: should be male or female")
        whole = ["years", "year", *(["growth_year"] if "growth_year" in table else [])]
        for name in ("released", "recaptured", "count", *whole):
            numbers = table.numbers(name)
            is_wrong = numbers < 0 if name == "count" else numbers <= 0
            wanted = "0 or more" if name == "count" else "above 0"
            if name in whole:
                is_wrong, wanted = is_wrong | (numbers % 1 > 0), "a whole number above 0"
            if is_wrong.any():
                raise InputError(
                    f"{table.place(int(np.argmax(is_wrong)), name)}: should be {wanted}"
                )
            columns[name] = numbers.tolist()
        return columns


class Tagging(Settings):
    """A table of recaptures, by its columns, and the `weight` of their term.

    Attributes:
        sex: The sex of each row's animals.
        released: Their size at release, in the unit of the stock's classes.
        recaptured: Their size at recapture.
        years: The whole years for which they were at liberty.
        count: The number of animals in each row.
        source: The fleet or survey that caught them again.
        year: The year whose selectivity that fleet or survey had.
        growth_year: The year whose growth they had. If left out, it is the stock's first.
        weight: A factor on their term in the fit's objective.
    """

    sex: tuple[Sex, ...]
    released: tuple[Positive, ...]
    recaptured: tuple[Positive, ...]
    years: tuple[Annotated[int, Field(ge=1, le=_MOST_YEARS)], ...]
    count: tuple[NonNegative, ...]
    source: tuple[str, ...]
    year: tuple[Year, ...]
    growth_year: tuple[Year, ...] | None = None
    weight: NonNegative = 1.0

    @model_validator(mode="wrap")
    @classmethod
    def _from_table(cls, given: Any, validate: Any) -> Any:
        """Take the columns from a file, if the study names one."""
        if isinstance(given, Mapping) and "file" in given:
            table = {key: value for key, value in given.items() if key != "weight"}
            given = _TagTable.configure(table).columns() | {"weight": given.get("weight", 1.0)}
        return validate(given)

    @model_validator(mode="after")
    def _has_whole_rows(self) -> Self:
        if {len(column) for column in self.columns().values()} != {len(self.sex) or 1}:
            raise InputError("each column needs one value for each row, and there must be a row")
        return self

    def columns(self) -> dict[str, tuple[Any, ...]]:
        return {name: column for name, column in self if isinstance(column, tuple)}

    def rows(self) -> Iterator[Recaptures]:
        columns: dict[str, Any] = {"growth_year": (None,) * len(self.sex)} | self.columns()
        for row in range(len(self.sex)):
            yield Recaptures(**{name: column[row] for name, column in columns.items()})
