"""The codes, such as -9 or ".", by which a table marks a value as missing."""

import numbers
import sys
from typing import Annotated

from pydantic import BeforeValidator

from mse.common.errors import InputError
from mse.tables.numbers import readings, split_unit

Code = float | str


def missing_codes(given: object) -> tuple[Code, ...]:
    """Return one code or a list of them as numbers, and as text in lower case."""
    listed = given if isinstance(given, list | tuple | set) else [given]
    return tuple(_code(item) for item in listed)


def _code(given: object) -> Code:
    if isinstance(given, str):
        text = given.strip()
        number = sole_number(text) if not split_unit(text).unit else None
        return text.casefold() if number is None else number
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        is_finite = abs(given) < sys.float_info.max  # type: ignore[operator]
        if is_finite:
            return float(given)
    raise InputError('each missing code should be a number or text, as in [-9, "."]')


def sole_number(text: str) -> float | None:
    """Return the number in a text, if it can be only that one whatever the decimal mark."""
    values = set(readings(split_unit(text).number).values())
    return values.pop() if len(values) == 1 else None


MissingCodes = Annotated[tuple[Code, ...], BeforeValidator(missing_codes)]
