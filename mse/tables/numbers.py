"""Reads numbers as people write them, with decimal points or commas, and thousands separators."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPING = " '\u2019\u00a0\u202f\u2009"  # spaces and apostrophes that may separate thousands


class WrittenNumber(NamedTuple):
    """The two parts of a cell such as "2.3 kt"."""

    number: str
    unit: str  # empty if the cell names none


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, whose thousands may be separated."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+|\d+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", thousands=","), ",": _pattern(",", thousands=".")}
# A unit is a percent sign, or starts with a letter that is not the e of an exponent.
_WITH_UNIT = re.compile(r"(?P<number>.*?\d\.?)\s*(?P<unit>%|(?![eE][-+]?\d)[^\W\d_][^\d]*)")
# Most cells are like this, and can mean only one thing: a point that sets off thousands has three
# digits after it. Knowing them at sight makes a large table several times quicker to read.
_PLAIN_DECIMAL = re.compile(r"-?(\d{1,15}\.(\d{1,2}|\d{4,30})|0\.\d{3})(e[-+]\d\d)?", re.ASCII)


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds a word for a missing value such as NA."""
    return text.lower() in _BLANKS


def split_unit(text: str) -> WrittenNumber:
    """Split "2.3 kt" into its number and its unit, which may be empty."""
    text = text.replace("\u2212", "-")  # the typeset minus sign
    match = _WITH_UNIT.fullmatch(text) if len(text) < 100 else None
    if not match:
        return WrittenNumber(text, unit="")
    return WrittenNumber(match["number"], match["unit"].strip())


def readings(text: str) -> dict[str, float]:
    """Return the text's value under each decimal mark with which it is a finite number.

    So "1,250" gives {".": 1250, ",": 1.25}, and "0,25" only {",": 0.25}.
    """
    values = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            ungrouped = re.sub(rf"[^-+\deE{mark}]", "", text)
            value = float(ungrouped.replace(mark, "."))
            if math.isfinite(value):
                values[mark] = value
    return values


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves, as "0,25" proves the comma."""
    marks: set[str] = set()
    for text in texts:
        if _PLAIN_DECIMAL.fullmatch(text):
            marks.add(".")
        elif "." in text or "," in text:
            values_by_mark = readings(split_unit(text).number)
            if len(values_by_mark) == 1:
                marks.update(values_by_mark)
    return marks
