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

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError, warn
from mse.common.input_limits import MAX_YEARS
from mse.common.mass import to_tonnes
from mse.population.formulas import Formula
from mse.population.table_values import Wanted, read_values
from mse.tables.years import fishing_year

# The scale on which a parameter is estimated; it also says which values are allowed.
Link = Literal["identity", "log", "logit"]
_LARGEST = 1e15
_YEARS = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?", re.ASCII)
_FISHING_YEAR = re.compile(r"\d{4}/\d{1,4}", re.ASCII)
_LISTS = (list, tuple, np.ndarray)


class InUnit(dict[str, Any]):
    """A setting as a study writes it, with the unit that its place in the study gives it."""

    def __init__(self, written: Mapping[str, Any], unit: str) -> None:
        super().__init__(written)
        self.unit = unit


@dataclass(frozen=True)
class Values:
    """A parameter's numbers, as a study gives them.

    `labels` holds the year of each number, or the sizes if values by size came from a file. Values
    by size that change in steps have `years`, and hold one step's values after another's. If any
    number follows from a formula, `formulas` has an entry for each: its text, or None.
    `ends_in_plus_group` says that a file wrote the last class with a plus, as in 6+.
    """

    values: tuple[float, ...]
    labels: tuple[float, ...] | None = None
    years: tuple[int, ...] | None = None
    formulas: tuple[str | None, ...] | None = None
    ends_in_plus_group: bool = False

    def in_year(self, year: int, before: float) -> float:
        """The value in force in a year: each holds until the next, and `before` until the first."""
        if self.labels is None:
            return self.values[0]
        steps_taken = bisect.bisect_right(self.labels, year)
        return self.values[steps_taken - 1] if steps_taken else before

    def by_year(self) -> dict[int, float]:
        """The values by their year; empty if they were given without years."""
        return dict(zip(map(int, self.labels or ()), self.values, strict=False))


class _Derived(float):
    """A number that was worked out from a formula."""

    formula: str


def _values_of(
    read: tuple[float, ...],
    labels: tuple[float, ...] | None = None,
    years: tuple[int, ...] | None = None,
) -> Values:
    """Gather the numbers of a parameter, with the formulas from which any were worked out."""
    formulas = tuple(number.formula if isinstance(number, _Derived) else None for number in read)
    return Values(tuple(map(float, read)), labels, years, formulas if any(formulas) else None)


@dataclass(frozen=True)
class Reads:
    """Marks a settings field as a parameter of the stock, and reads it into `Values`.

    It runs `over` years alone, over sizes, or over the moves from each size to each other. `link`
    is the scale on which it is estimated, and `zero` says whether a log link allows 0. With `gaps`,
    a table by year and class may lack single values, which are then NaN.
    """

    link: Link
    over: Literal["year", "size", "move"] = "year"
    zero: bool = True
    unit: str | None = None
    gaps: bool = False

    def __get_pydantic_core_schema__(self, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, given: object) -> Values:
        """Read a parameter from a file's column, from steps by year, or from a number or list."""
        if isinstance(given, Values):
            return given
        reads = replace(self, unit=given.unit) if isinstance(given, InUnit) else self
        if isinstance(given, Mapping) and "file" in given:
            return reads._from_table(given)
        if isinstance(given, Mapping) and given:
            values = reads._from_steps(given)
            # A series that is counted in animals is marked as a mass too, so it is warned of.
            if self.unit == "t" and self.over == "year":
                _warn_of_two_year_ranges(given)
            return values
        bare_types = (numbers.Real, Formula) if self.over == "year" else _LISTS
        if isinstance(given, bare_types):
            return _values_of(self._read_step(given))
        inline = "a number, { 1990 = 0.2, ... }" if self.over == "year" else "a list by class"
        raise InputError(f'needs {inline} or {{ file = "...", column = "..." }}')

    def _from_steps(self, given: Mapping[object, object]) -> Values:
        """Read a table whose keys are years, or ranges of them, such as { 1990 = 0.2 }."""
        steps: dict[int, tuple[float, ...]] = {}
        for key, written in given.items():
            years = _years(key)
            step = self._read_step(written, key)
            if not steps.keys().isdisjoint(years):
                raise InputError("a year is given twice")
            steps |= dict.fromkeys(years, step)
        if len({len(step) for step in steps.values()}) > 1:
            raise InputError("each year needs as many values as the others")
        step_years = tuple(sorted(steps))
        values = tuple(value for year in step_years for value in steps[year])
        if self.over == "year":
            return _values_of(values, labels=step_years)
        return _values_of(values, years=step_years)

    def _read_step(self, given: object, *keys: object) -> tuple[float, ...]:
        """Read one step's numbers: a single one, a list by size, or a square matrix row by row.

        Errors name the setting by `keys`, and a place in a list by its number from 1.
        """
        if self.over == "year":
            return (self._read_number(given, *keys),)
        by_class = dict(enumerate(_listed(given, *keys), 1))
        if self.over == "size":
            return tuple(self._read_number(item, *keys, place) for place, item in by_class.items())
        count = len(by_class)
        for place, row in by_class.items():
            if len(_listed(row, *keys, place)) != count:
                raise SettingError(keys, f"has {count} rows, so each needs {count} numbers")
        return tuple(
            self._read_number(item, *keys, place) for place, row in by_class.items() for item in row
        )

    def _read_number(self, value: object, *keys: object) -> float:
        """Read one finite number that the link allows. A mass may be text with its unit."""
        if isinstance(value, Formula):
            return self._read_formula(value, *keys)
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

    def _read_formula(self, formula: Formula, *keys: object) -> float:
        try:
            result = formula.value()
        except InputError as error:
            raise SettingError(keys, str(error)) from None
        number = _Derived(self._read_number(result, *keys))
        number.formula = str(formula)
        return number

    def _from_table(self, pointer: Mapping[str, Any]) -> Values:
        wanted = Wanted(self.over, self.unit, self.gaps, check=self._read_number)
        read = read_values(pointer, wanted)
        return Values(
            read.values, read.labels, read.years, ends_in_plus_group=read.ends_in_plus_group
        )


def check_sizes(given: Values, sizes: Array, size_axes: int, step_count: int) -> None:
    """Refuse values that are not for the classes with these midpoints.

    `size_axes` is 1 for values by size and 2 for a matrix. `given` holds `step_count` of them.
    """
    per_step = len(given.values) // step_count
    if per_step != len(sizes) ** size_axes:
        found = f"{math.isqrt(per_step)} rows" if size_axes == 2 else f"{per_step} values"
        raise InputError(f"has {found}, but the stock has {len(sizes)} classes")
    for label, size in zip(given.labels or sizes, sizes, strict=False):
        if abs(label - size) > 1e-4 * size:
            raise InputError(f"has {label:g} where the class's midpoint, or age, is {size:g}")


def _listed(given: object, *keys: object) -> Any:
    """Return the setting at `keys` if it is a list, and refuse it otherwise."""
    if not isinstance(given, _LISTS):
        raise SettingError(keys, "needs a list by class")
    return given


def is_steps(given: Mapping[object, object]) -> bool:
    """Whether every key of a table is a year, a range of years or a fishing year."""
    return all(_YEARS.fullmatch(key) or _FISHING_YEAR.fullmatch(key) for key in map(str, given))


def _warn_of_two_year_ranges(amounts: Mapping[object, object]) -> None:
    """Warn of a key such as 2025-2026, by which one fishing year's amount would count twice."""
    for key, amount in amounts.items():
        years = _years(key)
        if len(years) == 2:
            first, second = years
            warn(
                f"{key} = {amount} gives the whole amount to each of {first} and {second}. For one "
                f'fishing year, write {first} or "{first}/{second % 100:02}". If both years are '
                "meant, give each its own key."
            )


def _years(label: object) -> range:
    """The years that a key such as "1990", "1990-1995" or "1990/91" names; or else an error."""
    text = str(label)
    first_year = fishing_year(text) if _FISHING_YEAR.fullmatch(text) else None
    if first_year is not None:
        return range(first_year, first_year + 1)
    match = _YEARS.fullmatch(text)
    if match:
        first, last = match.groups()
        years = range(int(first), int(last or first) + 1)
        if 0 < len(years) <= MAX_YEARS:
            return years
    advice = '; write a range as 2019-2023, and a fishing year as "2019/20"' if match else ""
    raise InputError(f"{text!r} is not a year{advice}")


AnyNumber = Annotated[Values, Reads("identity")]
AboveZero = Annotated[Values, Reads("log", zero=False)]
ZeroOrMore = Annotated[Values, Reads("log")]
Share = Annotated[Values, Reads("logit")]
Tonnes = Annotated[Values, Reads("log", unit="t")]
ONE, ZERO = Values((1.0,)), Values((0.0,))
