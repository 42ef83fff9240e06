"""Finds the columns of a wide table: one for each age or size."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from mse.common.errors import InputError
from mse.tables.headings import ClassHeading, class_heading

# Headings such as >6, 7-9, "Ages 7 to 9" or +gp, whose values would be lost if they were skipped.
_LIKE_A_CLASS = re.compile(
    r"^(ages?|a|sizes?|lengths?|len|l|x)?[\W_]*\d|\+|(?<![a-z])(plus|older)", re.IGNORECASE
)
_EMPTY_IN_R = re.compile(r"X\.\d+")


def class_columns(path: Path, headings: Sequence[str]) -> dict[int, ClassHeading]:
    """Return the headings that name classes, by their position, from the smallest class up.

    Columns of other things may stand before or after them, but none that may be a class too.
    """
    read = enumerate(map(class_heading, headings))
    columns = {position: named for position, named in read if named}
    if not columns:
        raise InputError(f"{path}: no heading is an age or a size, such as 1, 6+ or age1")

    first, last = min(columns), max(columns)
    for position, heading in enumerate(headings):
        if position in columns:
            continue
        is_like_a_class = _LIKE_A_CLASS.search(heading) and not _EMPTY_IN_R.fullmatch(heading)
        if is_like_a_class or first < position < last:
            raise InputError(
                f"{path}, column {heading!r}: this may be a class, but is not one age or size; "
                "head it as 3 or 6+ if it is, and remove it if not"
            )

    in_order = sorted(columns, key=lambda position: columns[position].label)
    for lower, higher in itertools.pairwise(in_order):
        pair = f"{path}, columns {headings[lower]!r} and {headings[higher]!r}"
        if columns[lower].label == columns[higher].label:
            raise InputError(f"{pair}: they are the same class; keep one")
        if columns[lower].is_plus_group:
            raise InputError(f"{pair}: only the last class may have a plus")
        if columns[lower].prefix != columns[higher].prefix:
            raise InputError(f"{pair}: they may be classes of two kinds; head all in the same way")
        if columns[lower].unit != columns[higher].unit:
            raise InputError(f"{pair}: give every class the same unit, or none")
    return {position: columns[position] for position in in_order}
