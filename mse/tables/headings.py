"""Matches the name of a column to a table's headings, which may be ages or sizes."""

import re
from functools import lru_cache
from typing import NamedTuple

from mse.tables.conversion import narrowed, without_percent

_UNIT_IN_HEADING = re.compile(r"(?P<name>.+?)\s*[(\[][^()\[\]]*[)\]]")
# R puts an X before a heading that is a number, and a point for a plus. Its X.1 is an empty one.
_CLASS_HEADING = re.compile(
    r"(?:(?P<word>age|a|size|length|len|l)[ _.-]?|(?P<from_r>x))?"
    r"(?P<label>\d{1,4}(?:[.,]\d{1,20})?)"
    r"(?P<ending> ?\+|[ _.]?plus|\.)?"
    r" ?(?P<unit>[(\[][^()\[\]]*[)\]])?",
    re.ASCII | re.IGNORECASE,
)


class ClassHeading(NamedTuple):
    """A heading that names an age or a size, such as 3, 6+, X6. or "Age 1 (kg)"."""

    label: float
    is_plus_group: bool
    prefix: str  # in lower case; empty for a bare number
    unit: str  # with its brackets; empty if there is none


@lru_cache(maxsize=10_000)
def class_heading(heading: str) -> ClassHeading | None:
    """Return the age or size that a heading names, or None if it names none."""
    match = _CLASS_HEADING.fullmatch(" ".join(narrowed(heading).split()))
    if not match:
        return None
    prefix = (match["word"] or match["from_r"] or "").lower()
    ends_in_decimal_point = match["ending"] == "." and not prefix
    return ClassHeading(
        label=float(match["label"].replace(",", ".")),
        is_plus_group=bool(match["ending"]) and not ends_in_decimal_point,
        prefix=prefix,
        unit=match["unit"] or "",
    )


@lru_cache(maxsize=10_000)
def key_of(heading: str) -> str:
    """Return the form in which headings are matched: without case, spacing or a bracketed unit."""
    with_unit = _UNIT_IN_HEADING.fullmatch(narrowed(heading[:200]))
    return _letters(with_unit["name"] if with_unit else heading)


def _letters(heading: str) -> str:
    """Return only a heading's letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def matching(column: str, headings: tuple[str, ...]) -> list[int]:
    """Return the positions of the headings that a column's name matches."""
    by_name = list(_positions_by_key(headings).get(key_of(column), ()))
    if not _is_bare_class(column):
        return by_name
    of_class = [place for place, heading in enumerate(headings) if _is_class(heading, column)]
    bare = [place for place in of_class if _is_bare_class(headings[place])]
    return sorted(bare + by_name) or of_class


def loosely_matching(column: str, headings: tuple[str, ...]) -> list[int]:
    """Return the headings that match but for a unit, as "Premolt (mm)" does premolt_mm."""
    return [
        place
        for place, name in _named(headings).items()
        if _letters(column) in (_letters(name), key_of(without_percent(name)))
    ]


@lru_cache(maxsize=100)
def _positions_by_key(headings: tuple[str, ...]) -> dict[str, list[int]]:
    """Index the headings once, since a table of draws may have thousands and is asked for each."""
    positions: dict[str, list[int]] = {}
    for place, name in _named(headings).items():
        positions.setdefault(key_of(name), []).append(place)
    return positions


def _named(headings: tuple[str, ...]) -> dict[int, str]:
    """Return the headings that are names, by position.

    Bare numbers are left out: with their punctuation dropped, 2.5 would be 25, and 6+ would be 6.
    """
    return {place: heading for place, heading in enumerate(headings) if not _is_bare_class(heading)}


def _is_bare_class(heading: str) -> bool:
    named = class_heading(heading)
    return named is not None and not named.prefix


def _is_class(heading: str, column: str) -> bool:
    """Whether a heading names the class that `column` does. Age 6 alone does not serve for 6+."""
    found, wanted = class_heading(heading), class_heading(column)
    if found is None or wanted is None or found.label != wanted.label:
        return False
    return found.is_plus_group or not wanted.is_plus_group
