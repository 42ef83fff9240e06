"""How a study writes a parameter: one number or values by size, with any steps by year."""

import bisect
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic_core import core_schema

from mse.arrays import Array
from mse.bounds import MAX_YEARS
from mse.errors import InputError, SettingError
from mse.settings import Positive
from mse.tables.table import TableFile
from mse.units import to_tonnes

# The scale on which a parameter is estimated; it also says which values are allowed.
Link = Literal["identity", "log", "logit"]
_LARGEST = 1e15
_YEARS = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?", re.ASCII)
_LISTS = (list, tuple, np.ndarray)


class _Column(TableFile):
    column: str
    size_column: str | None = None
    times: Positive = 1.0


class InUnit(dict[str, Any]):
    """A setting as a study writes it, with the unit that its place in the study gives it."""

    def __init__(self, written: Mapping[str, Any], unit: str) -> None:
        super().__init__(written)
        self.unit = unit


@dataclass(frozen=True)
class Values:
    """Numbers, with the year or size of each where those were given.

    Values by size that change in steps have `years`, and hold one step after another.
    """

    values: tuple[float, ...]
    labels: tuple[float, ...] | None = None
    years: tuple[int, ...] | None = None

    def in_year(self, year: int, before: float) -> float:
        """As steps: each value holds until the next."""
        if self.labels is None:
            return self.values[0]
        at = bisect.bisect_right(self.labels, year)
        return self.values[at - 1] if at else before

    def by_year(self) -> dict[int, float]:
        return dict(zip(map(int, self.labels or ()), self.values, strict=False))


@dataclass(frozen=True)
class Reads:
    """Marks a settings field as a parameter of the stock, and validates it.

    It runs `over` years alone, over sizes, or over the moves from each size to each other.
    """

    link: Link
    over: Literal["year", "size", "move"] = "year"
    zero: bool = True
    unit: str | None = None

    def __get_pydantic_core_schema__(self, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, given: object) -> Values:
        if isinstance(given, Values):
            return given
        if isinstance(given, InUnit):
            return replace(self, unit=given.unit).read(dict(given))
        if isinstance(given, Mapping) and "file" in given:
            return self._from_table(_Column.configure(given))
        if isinstance(given, Mapping) and given:
            return self._from_steps(given)
        if isinstance(given, _LISTS if self.over != "year" else numbers.Real):
            return Values(self._step(given))
        inline = "a number, { 1990 = 0.2, ... }" if self.over == "year" else "a list by class"
        raise InputError(f'needs {inline} or {{ file = "...", column = "..." }}')

    def _from_steps(self, given: Mapping[object, object]) -> Values:
        steps: dict[int, tuple[float, ...]] = {}
        for key, item in given.items():
            years, step = _years(key), self._step(item, key)
            if not steps.keys().isdisjoint(years):
                raise InputError("a year is given twice")
            steps |= dict.fromkeys(years, step)
        if len({len(step) for step in steps.values()}) > 1:
            raise InputError("each year needs as many values as the others")
        order = tuple(sorted(steps))
        values = tuple(value for year in order for value in steps[year])
        return Values(values, order) if self.over == "year" else Values(values, None, order)

    def _step(self, given: object, *keys: object) -> tuple[float, ...]:
        if self.over == "year":
            return (self._check(given, *keys),)
        rows = dict(enumerate(_listed(given, *keys), 1))
        if self.over == "size":
            return tuple(self._check(item, *keys, at) for at, item in rows.items())
        if any(len(_listed(row, *keys, at)) != len(rows) for at, row in rows.items()):
            raise SettingError(keys, f"has {len(rows)} rows, so each needs {len(rows)} numbers")
        return tuple(self._check(item, *keys, at) for at, row in rows.items() for item in row)

    def _check(self, value: object, *keys: object) -> float:
        if self.unit == "t" and isinstance(value, str):
            try:
                value = to_tonnes(value)
            except InputError as error:
                raise SettingError(keys, str(error)) from None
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
        in_steps = self.over == "year" or "year" in table
        classes = source.size_column or (
            "age" if "age" in table and "size" not in table else "size"
        )
        sized = {"year": [], "size": [classes], "move": [classes, "to"]}
        axes = ["year"] * in_steps + sized[self.over]
        column = table.parameter(source.column, self.unit, blanks=in_steps, times=source.times)
        labels = np.column_stack([table.numbers(axis) for axis in axes])
        found: dict[tuple[float, ...], float] = {}
        for row in np.flatnonzero(~np.isnan(column)).tolist():
            key = tuple(labels[row].tolist())
            try:
                if key in found:
                    raise InputError(f"{_named(axes, key)} is given twice")
                if in_steps:
                    key = (_years(str(key[0]).removesuffix(".0"))[0], *key[1:])
                found[key] = self._check(column[row])
            except InputError as error:
                raise InputError(f"{table.place(row, source.column)}: {error}") from None
        if not found:
            raise InputError(f"{table.path}: column {source.column!r} is empty")
        grid = [tuple(sorted(set(axis))) for axis in zip(*found, strict=True)]
        if len(found) < math.prod(map(len, grid)):
            keys = (
                tuple(axis[at] for axis, at in zip(grid, place, strict=True))
                for place in np.ndindex(*map(len, grid))
            )
            lacking = _named(axes, next(key for key in keys if key not in found))
            raise InputError(f"{table.path}: column {source.column!r} has no value for {lacking}")
        years = tuple(map(int, grid[0])) if in_steps and self.over != "year" else None
        return Values(tuple(found[key] for key in sorted(found)), grid[-1], years)


def check_sizes(given: Values, sizes: Array, axes: int, steps: int) -> None:
    """Refuse values by size, or by move, that are not for these classes."""
    if (count := len(given.values) // steps) != len(sizes) ** axes:
        what = f"{math.isqrt(count)} rows" if axes == 2 else f"{count} values"
        raise InputError(f"has {what}, but the stock has {len(sizes)} classes")
    for label, size in zip(given.labels or sizes, sizes, strict=False):
        if abs(label - size) > 1e-4 * size:
            raise InputError(f"has {label:g} where the class's midpoint, or age, is {size:g}")


def _named(axes: list[str], key: tuple[float, ...]) -> str:
    return ", ".join(f"{axis} {label:g}" for axis, label in zip(axes, key, strict=True))


def _listed(given: object, *keys: object) -> Any:
    if not isinstance(given, _LISTS):
        raise SettingError(keys, "needs a list by class")
    return given


def is_steps(given: Mapping[object, object]) -> bool:
    return all(_YEARS.fullmatch(str(key)) for key in given)


def _years(label: object) -> range:
    """One year, or with "1990-1995" each of several."""
    if match := _YEARS.fullmatch(str(label)):
        years = range(int(match[1]), int(match[2] or match[1]) + 1)
        if 0 < len(years) <= MAX_YEARS:
            return years
    raise InputError(f"{str(label)!r} is not a year")


AnyNumber = Annotated[Values, Reads("identity")]
AboveZero = Annotated[Values, Reads("log", zero=False)]
ZeroOrMore = Annotated[Values, Reads("log")]
Share = Annotated[Values, Reads("logit")]
Tonnes = Annotated[Values, Reads("log", unit="t")]
ONE, ZERO = Values((1.0,)), Values((0.0,))
