"""How a study writes a parameter: one number, steps by year, or values by size."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic_core import core_schema

from mse.bounds import LAST_CALENDAR_YEAR
from mse.errors import InputError, SettingError
from mse.tables.table import TableFile

# The scale on which a parameter is estimated; it also says which values are allowed.
Link = Literal["identity", "log", "logit"]
_LARGEST = 1e15


class _Column(TableFile):
    column: str


@dataclass(frozen=True)
class Values:
    """Numbers, with the year or size of each where those were given."""

    values: tuple[float, ...]
    labels: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Reads:
    """Marks a settings field as a parameter of the stock, and validates it."""

    link: Link
    over: Literal["year", "size"] = "year"
    zero: bool = True
    unit: str | None = None

    def __get_pydantic_core_schema__(self, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, given: object) -> Values:
        if isinstance(given, Values):
            return given
        if isinstance(given, Mapping) and "file" in given:
            return self._from_table(_Column.configure(given))
        if isinstance(given, Mapping) and given and self.over == "year":
            steps = sorted((_year(key), self._check(given[key], key)) for key in given)
            years, values = zip(*steps, strict=True)
            if len(set(years)) < len(years):
                raise InputError("a year is given twice")
            return Values(values, years)
        if isinstance(given, list | tuple | np.ndarray) and self.over == "size":
            return Values(tuple(self._check(item, at) for at, item in enumerate(given, 1)))
        if isinstance(given, numbers.Real) and self.over == "year":
            return Values((self._check(given),))
        inline = "a number, { 1990 = 0.2, ... }" if self.over == "year" else "a list by size"
        raise InputError(f'needs {inline} or {{ file = "...", column = "..." }}')

    def _check(self, value: object, *keys: object) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise SettingError(keys, f"needs a number; got {value!r}")
        if not abs(value) < _LARGEST or math.isnan(value):  # type: ignore[operator]
            raise SettingError(keys, f"needs a finite number under {_LARGEST:g}")
        number = float(value)
        if self.link == "logit" and not 0 <= number <= 1:
            raise SettingError(keys, f"should be between 0 and 1; got {number:g}")
        if self.link == "log" and (number < 0 or (number == 0 and not self.zero)):
            least = "0 or more" if self.zero else "above 0"
            raise SettingError(keys, f"should be {least}; got {number:g}")
        return number

    def _from_table(self, source: _Column) -> Values:
        table = source.read()
        labels = table.numbers(self.over)
        column = table.numbers(source.column, unit=self.unit, blanks=self.over == "year")
        found: dict[float, float] = {}
        for row, (label, value) in enumerate(zip(labels.tolist(), column.tolist(), strict=True)):
            try:
                if math.isnan(value):
                    continue
                if label in found:
                    raise InputError(f"{self.over} {label:g} is given twice")
                found[_year(label) if self.over == "year" else label] = self._check(value)
            except InputError as error:
                raise InputError(f"{table.place(row, source.column)}: {error}") from None
        if not found:
            raise InputError(f"{table.path}: column {source.column!r} is empty")
        order = sorted(found)
        return Values(tuple(found[label] for label in order), tuple(order))


def _year(label: object) -> int:
    text = str(label).removesuffix(".0")
    if not (text.isascii() and text.isdigit() and len(text) <= len(str(LAST_CALENDAR_YEAR))):
        raise InputError(f"{text!r} is not a year")
    return int(text)


AnyNumber = Annotated[Values, Reads("identity")]
AboveZero = Annotated[Values, Reads("log", zero=False)]
ZeroOrMore = Annotated[Values, Reads("log")]
Share = Annotated[Values, Reads("logit")]
ONE, ZERO = Values((1.0,)), Values((0.0,))
