"""The rates of a year: everything about it that does not depend on the numbers of animals."""

from typing import Any, NamedTuple

from mse.common.arrays import Array


class Molt(NamedTuple):
    """Which animals molt, how far they grow, and which stage they then enter."""

    probability: Array  # that an animal molts
    growth: Array  # (sex, from, to)
    destination: Array  # the share of molters of each new size that enters each stage


class Gear(NamedTuple):
    """What a fleet does to each cell at a capture rate of 1."""

    capture: Array  # selectivity x relative rate
    retention: Array  # the share of captures that is kept
    death: Array  # capture (retention + handling mortality (1 - retention))


class Rates(NamedTuple):
    """The biology, gear and surveys of a year. Arrays broadcast against (..., sex, stage, size).

    For several years there is a leading axis, of length 1 where nothing changes.
    """

    natural_mortality: Array
    natural_by_season: tuple[Array | None, ...]  # None for a season that takes no time
    weight: Array  # grams, so that millions of animals weigh tonnes
    mature: Array  # the share that is mature
    legal: Array  # the share that may be landed
    molt: Molt
    recruit_shares: Array  # of the year's recruits, by cell
    gears: tuple[Gear, ...]  # by fleet
    surveys: tuple[Array, ...]  # catchability x selectivity x availability

    def of_year(self, index: int) -> "Rates":
        """From the rates of several years, those at one position, without the axis of years."""
        rates: Rates = _in_year(self, index)
        return rates


def _in_year(part: Any, index: int) -> Any:
    """Take one year from an array by year, or from every array in a tuple of them, at any depth."""
    if part is None:
        return None
    if not isinstance(part, tuple):
        changes_by_year = len(part) > 1
        return part[index] if changes_by_year else part[0]
    items = [_in_year(item, index) for item in part]
    is_named_tuple = hasattr(part, "_make")
    return type(part)(*items) if is_named_tuple else tuple(items)
