"""Units of mass. Everything inside is in tonnes."""

import math
import numbers
import re
from typing import Annotated

from pydantic import BeforeValidator, Field

from mse.errors import InputError, unknown

_POUND = 0.45359237e-3
TONNES_IN = {
    "t": 1.0,
    "kt": 1e3,
    "kg": 1e-3,
    "lb": _POUND,
    "thousand lb": 1e3 * _POUND,
    "million lb": 1e6 * _POUND,
}
_SPELLINGS = {"tonne": "t", "tonnes": "t", "lbs": "lb", "pounds": "lb", "1000": "thousand"}
_MASS = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*|1000 .*)")


def mass_unit(text: str) -> str:
    """The standard spelling of a unit of mass."""
    words = [_SPELLINGS.get(word, word) for word in text.lower().replace("_", " ").split()]
    unit = " ".join(words)
    if unit not in TONNES_IN:
        raise InputError(unknown("unit of mass", text, TONNES_IN))
    return unit


def to_tonnes(mass: object) -> float:
    """Read a number of tonnes, or text such as "5 million lb"."""
    if isinstance(mass, numbers.Real) and not isinstance(mass, bool):
        tonnes = float(mass)
    elif isinstance(mass, str) and (match := _MASS.fullmatch(mass)):
        tonnes = float(match[1]) * TONNES_IN[mass_unit(match[2])]
    else:
        raise InputError(
            f'{mass!r} is not a mass; write tonnes as a number, or text such as "2.3 kt"'
        )
    if not math.isfinite(tonnes):
        raise InputError(f"{mass!r} is not a finite mass")
    return tonnes


Mass = Annotated[float, BeforeValidator(to_tonnes), Field(ge=0)]
