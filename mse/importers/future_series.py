"""How an imported series of data goes on into the projection."""

from collections.abc import Sequence

RECENT = 3  # a series goes on if it was taken in one of the last so many years
TYPICAL = 5  # the last values, which set its future precision and interval


def interval_of(years: Sequence[int]) -> int:
    """Return the mean gap, in whole years, between two or more years that are in order."""
    return round((years[-1] - years[0]) / (len(years) - 1))
