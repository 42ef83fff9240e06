"""Numbers as people write them: decimal points or commas, and thousands separators."""

import math
import re
from collections.abc import Iterable

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPING = " '\u2019\u00a0\u202f\u2009"


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+|\d+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_WITH_UNIT = re.compile(r"(.*?\d\.?)\s*(%|(?![eE][-+]?\d)[^\W\d_][^\d]*)")


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def split_unit(text: str) -> tuple[str, str]:
    """Split "2.3 kt" into its number and its unit, which may be empty."""
    text = text.replace("\u2212", "-")
    match = _WITH_UNIT.fullmatch(text) if len(text) < 100 else None
    return (match[1], match[2].strip()) if match else (text, "")


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark with which it is a finite number."""
    found = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            digits = re.sub(rf"[^-+\deE{mark}]", "", text)
            if math.isfinite(value := float(digits.replace(mark, "."))):
                found[mark] = value
    return found


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves, as "0,25" proves the comma."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            found = readings(split_unit(text)[0])
            if len(found) == 1:
                marks.update(found)
    return marks
