"""Recognises units as people write them in a table's headings and cells."""

import re
from typing import Literal, NamedTuple

from mse.common.mass import split_multiple, tonnes_in

# A "multiple" is one of something unnamed, as in "(thousands)". A "count" names animals.
Kind = Literal["mass", "count", "multiple", "percent", "share", "length", "rate"]


class Unit(NamedTuple):
    """What a unit measures, and how large it is: "kt" is Unit("mass", 1000)."""

    kind: Kind
    size: float  # in tonnes, animals, wholes, mm, or times a year


PERCENT = Unit("percent", 0.01)
_ANIMALS = re.compile(r"individuals?|inds?|indiv|animals?|fish|crabs?|lobsters?")
_NUMBERS = re.compile(r"numbers?|nos?|n|count|recruits")
_PERIODS_IN_A_YEAR = {"year|yr|y|annum": 1.0, "month|mo": 12.0, "day|d": 365.0}
# The units that take no multiple, each by a pattern of its spellings.
_NAMED = {
    r"%|pct|pc|per ?cent(age)?s?": PERCENT,
    r"-|1|proportions?|prop|fractions?|shares?|ratio|probability|0-1": Unit("share", 1.0),
    r"mm( c[wl])?|millimet(er|re)s?": Unit("length", 1.0),
    r"cm|centimet(er|re)s?": Unit("length", 10.0),
    r"inch(es)?": Unit("length", 25.4),
    r"annual|yearly": Unit("rate", 1.0),
    r"monthly": Unit("rate", 12.0),
    r"daily": Unit("rate", 365.0),
} | {
    # Such as "per day", "1/day" or "day^-1".
    rf"(per |1? ?/ ?)({period})|({period}) ?\^?-1": Unit("rate", in_a_year)
    for period, in_a_year in _PERIODS_IN_A_YEAR.items()
}


def read_unit(text: str) -> Unit | None:
    """Return the unit that a text such as "kt", "1000 crab" or "%" names, or None if unknown."""
    tonnes = tonnes_in(text)
    if tonnes is not None:
        return Unit("mass", tonnes)
    multiple, rest = split_multiple(text)
    rest = re.sub(r"^(numbers?|no\.?) of ", "", rest)
    if multiple and not rest:
        return Unit("multiple", multiple)
    if _ANIMALS.fullmatch(rest) or (multiple and _NUMBERS.fullmatch(rest)):
        return Unit("count", multiple or 1.0)
    if multiple:
        return None
    for pattern, unit in _NAMED.items():
        if re.fullmatch(pattern, rest):
            return unit
    return None
