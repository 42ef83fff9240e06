"""A table of indices or catches at age, which stands for one series of numbers for each age."""

import math
from collections.abc import Mapping
from typing import Any

from mse.common.errors import InputError, SettingError
from mse.population.age_keys import Ages, read_ages
from mse.population.values import Reads, Values
from mse.tables.conversion import MILLIONS

_BY_AGE = ("cv", "added_cv", "weight")  # each may be a list
_BY_YEAR_AND_AGE = {"observed": MILLIONS, "precision": None}  # with their units


def with_series_at_age(stock: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a study's table of a stock, with each series that has `at_age` spelt out.

    The series `survey` with `at_age = [1, "3+"]` becomes `survey_1`, `survey_2` and `survey_3`.
    A table of such a name that has no `source` adds its keys to that one age.
    """
    written = stock.get("data")
    if not isinstance(written, Mapping):
        return stock
    data: dict[str, Any] = {}
    for name, table in written.items():
        if not (isinstance(table, Mapping) and "at_age" in table):
            data.setdefault(name, table)
            continue
        try:
            by_age = _series_by_age(table)
        except SettingError as error:
            raise error.under("data", name) from None
        for age, series in by_age.items():
            own_keys = written.get(f"{name}_{age}", {})
            if not isinstance(own_keys, Mapping) or "source" in own_keys:
                raise SettingError(["data", f"{name}_{age}"], f"{name} has a series of this name")
            data[f"{name}_{age}"] = series | dict(own_keys)
    return {**stock, "data": data}


def _series_by_age(table: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    for key in ("ages", "sample_size"):
        if key in table:
            raise SettingError([key], "does not go with at_age, which is for totals of each age")
    key = "at_age"
    try:
        ages = read_ages(table[key])
        by_key = {"ages": [[age, age] for age in ages.labels[:-1]] + [[ages.labels[-1], ages.last]]}
        for key in table.keys() & _BY_AGE:
            by_key[key] = _one_for_each_age(table[key], ages)
        for key in table.keys() & _BY_YEAR_AND_AGE.keys():
            reads = Reads("log", "size", unit=_BY_YEAR_AND_AGE[key], gaps=True)
            by_key[key] = _years_of_each_age(reads.read(table[key]), ages)
    except SettingError as error:
        raise error.under(key) from None
    except InputError as error:
        raise SettingError([key], str(error)) from None
    shared = {"measure": "numbers"} | {key: part for key, part in table.items() if key != "at_age"}
    return {
        age: shared | {key: parts[position] for key, parts in by_key.items()}
        for position, age in enumerate(ages.labels)
    }


def _one_for_each_age(given: object, ages: Ages) -> list[Any]:
    if not isinstance(given, list):
        return [given] * len(ages.labels)
    if len(given) != len(ages.labels):
        raise InputError(f"has {len(given)} values, but at_age has {len(ages.labels)} ages")
    return given


def _years_of_each_age(given: Values, ages: Ages) -> list[Any]:
    """Return each age's values by year, without its gaps. The table may have more ages."""
    if not given.years:
        raise InputError("needs values by year and age")
    count = len(given.values) // len(given.years)
    labels = list(given.labels or ages.labels)
    if len(labels) != count:
        raise InputError(f"has {count} values a year, but at_age has {len(labels)} ages")
    ages.check_plus_group(labels, is_marked=given.ends_in_plus_group)
    by_age = []
    for age in ages.labels:
        column = given.values[labels.index(age) :: count] if age in labels else ()
        pairs = [pair for pair in zip(column, given.years, strict=False) if not math.isnan(pair[0])]
        if not pairs:
            raise InputError(f"has no value for age {age}")
        values, years = zip(*pairs, strict=True)
        by_age.append(Values(values, years))
    return by_age
