"""Units of mass. Everything inside is in tonnes."""

import math
import numbers
import re
import unicodedata
from typing import Annotated

from pydantic import BeforeValidator, Field

from mse.common.errors import InputError, unknown

_POUND = 0.45359237e-3
TONNES_IN = {
    "t": 1.0,
    "kt": 1e3,
    "kg": 1e-3,
    "lb": _POUND,
    "thousand lb": 1e3 * _POUND,
    "million lb": 1e6 * _POUND,
}
_MASSES = {
    r"t|mt|tonnes?|metric (t|tons?|tonnes?)": 1.0,
    r"kt|kmt|kilotonnes?": 1e3,
    r"kgs?|kilos?|kilogram(me)?s?": 1e-3,
    r"g|gram(me)?s?": 1e-6,
    r"lbs?|pounds?": _POUND,
}
_MULTIPLES = {
    r"hundreds?": 1e2,
    r"thousands?|k(?= |$)|(1[, ]?|')?000'?s?": 1e3,
    r"millions?|mill?|mio|(1[, ]?|')?000[, ']?000'?s?": 1e6,
    r"billions?|bn": 1e9,
}
_POWER_OF_TEN = re.compile(r"(?:1e\+?|10 ?(?:\^|\*\*) ?)(\d\d?)(?!\d)")
_MASS = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*|1000 .*)")


def _tidy(text: str) -> str:
    """A unit's text in lower case, with plain signs and spaces, and no leading "in" or "x"."""
    text = re.sub("(?<=10)(?=[\u00b2\u00b3\u00b9\u2074-\u2079])", "^", text[:100])  # superscripts
    text = unicodedata.normalize("NFKC", text).lower().replace("_", " ")
    text = re.sub("[\u2018\u2019`]", "'", text).replace("\u2212", "-").removesuffix(".")
    return re.sub(r"^(in |[x*\u00d7] ?(?=\d))", "", " ".join(text.split()))


def split_multiple(text: str) -> tuple[float | None, str]:
    """Split a unit such as "'000 t" or "x10^6 fish" into its multiple, if any, and the rest."""
    text = _tidy(text)
    found = [
        (match.end(), size)
        for pattern, size in _MULTIPLES.items()
        if (match := re.match(rf"(?:{pattern})(?=$| |t$|lbs?$)", text))
    ]
    if power := _POWER_OF_TEN.match(text):
        found.append((power.end(), 10.0 ** int(power[1])))
    if not found:
        return None, text
    end, multiple = max(found)
    return multiple, text[end:].strip().removeprefix("of ")


def tonnes_in(text: str) -> float | None:
    """The size of a unit of mass, however it is spelt; None if it is no such unit."""
    if text.strip() == "Mt":  # metric tons to some, and megatonnes to others
        return None
    multiple, rest = split_multiple(text)
    sizes = (tonnes for pattern, tonnes in _MASSES.items() if re.fullmatch(pattern, rest))
    return next(((multiple or 1.0) * tonnes for tonnes in sizes), None)


def unknown_mass(text: str) -> str:
    return unknown("unit of mass", text, TONNES_IN)


def mass_unit(text: str) -> str:
    """The standard spelling of a unit in which masses can be shown."""
    tonnes = tonnes_in(text) or math.nan
    for unit, size in TONNES_IN.items():
        if math.isclose(tonnes, size):
            return unit
    raise InputError(unknown_mass(text))


def to_tonnes(mass: object) -> float:
    """Read a number of tonnes, or text such as "5 million lb"."""
    if isinstance(mass, numbers.Real) and not isinstance(mass, bool):
        tonnes = float(mass)
    elif isinstance(mass, str) and (match := _MASS.fullmatch(mass)):
        if (size := tonnes_in(match[2])) is None:
            raise InputError(unknown_mass(match[2]))
        tonnes = float(match[1]) * size
    else:
        raise InputError(
            f'{mass!r} is not a mass; write tonnes as a number, or text such as "2.3 kt"'
        )
    if not math.isfinite(tonnes):
        raise InputError(f"{mass!r} is not a finite mass")
    return tonnes


Mass = Annotated[float, BeforeValidator(to_tonnes), Field(ge=0)]
"""The type of a setting in tonnes, which a study may also write with a unit, as in "2 kt"."""
