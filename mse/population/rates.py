"""Everything about a year that does not depend on the numbers."""

from typing import Any, NamedTuple

from mse.arrays import Array


class Molt(NamedTuple):
    probability: Array  # that an animal molts
    growth: Array  # (sex, from, to)
    destination: Array  # the share of molters of each new size that enters each stage


class Gear(NamedTuple):
    """What a fleet does to each cell at a capture rate of 1."""

    capture: Array
    retention: Array  # the share of captures that is kept
    death: Array  # capture (retention + handling mortality (1 - retention))


class Rates(NamedTuple):
    """Each array broadcasts against numbers, (..., sex, stage, size).

    For several years there is a leading axis, of length 1 where nothing changes.
    """

    natural_mortality: Array
    natural_by_season: tuple[Array | None, ...]  # None for a season that takes no time
    weight: Array  # grams, so that millions of animals weigh tonnes
    mature: Array  # the share that is mature
    legal: Array  # the share that may be landed
    molt: Molt
    recruit_shares: Array
    gears: tuple[Gear, ...]
    surveys: tuple[Array, ...]  # catchability x selectivity x availability

    def of_year(self, index: int) -> "Rates":
        def pick(part: Any) -> Any:
            if part is None:
                return None
            if not isinstance(part, tuple):
                return part[index if len(part) > 1 else 0]
            items = [pick(item) for item in part]
            return part._make(items) if hasattr(part, "_make") else tuple(items)

        rates: Rates = pick(self)
        return rates
