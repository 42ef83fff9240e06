"""Reads fishing years such as 2019/20, which go by their first year."""

import re

from mse.common.errors import InputError

_FISHING_YEAR = re.compile(r"(?P<first>\d{4}) ?[-/\u2013] ?(?P<second>\d{1,4})", re.ASCII)
# A spreadsheet takes 2005/06 for June 2005, and then holds or saves it in one of these ways.
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}( [\d:]+)?|[A-Z][a-z]{2}-\d\d", re.ASCII)


def fishing_year(text: str) -> int | None:
    """Return 2019 for "2019/20", "2019/2020" or "2019-20", and None for text of another form.

    A second part that is not the next year is refused, and so is a date.
    """
    if _DATE.fullmatch(text):
        raise InputError(
            f"{text!r} is a date, not a year. A spreadsheet makes one of a fishing year such as "
            "2005/06, unless the column's format is text"
        )
    match = _FISHING_YEAR.fullmatch(text)
    if not match:
        return None
    first = int(match["first"])
    next_year = str(first + 1)
    if not next_year.endswith(match["second"]):
        raise InputError(
            f"{text!r} is not a fishing year; the one that starts in {first} is "
            f"{first}/{next_year[-2:]}"
        )
    return first
