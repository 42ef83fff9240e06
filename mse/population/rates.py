"""The rates of a year: everything about it that does not depend on the numbers of animals."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mse.common.arrays import Array

GRAMS_IN_KG = 1000.0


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


class SeasonGear(NamedTuple):
    """A fleet in one of its seasons. `fishing.py` fills in what is None."""

    gear: Gear
    share: Array | None  # of the year's capture rate
    weight: Array | None  # grams, of an animal that is kept
    discard_weight: Array | None


class Sampler(NamedTuple):
    """What some data series need to know of their fleet or survey. What none needs is None."""

    selectivity: Array | None = None  # with no relative rate or catchability
    retention: Array | None = None  # this and the rest are a survey's
    timing: Array | None = None  # the share of the season's mortality that comes before it
    weight: Array | None = None  # grams
    discard_weight: Array | None = None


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
    samplers: tuple[Sampler | None, ...] = ()  # by fleet and then by survey
    tier4_mortality: Array | None = None  # if it is a formula
    season_gears: tuple[tuple[SeasonGear, ...], ...] = ()  # by fleet, where `gears` do not say all
    fecundity: Array | None = None  # the spawning output of a million animals
    # The shares of the mating season's natural mortality, and of its fishing, before spawning.
    before_spawning: tuple[Array, Array] | None = None
    process_error: Array | None = None  # a factor on the numbers as the year ends

    def of_year(self, index: int) -> "Rates":
        """From the rates of several years, those at one position, without the axis of years."""
        return map_rates(self, lambda by_year: by_year[index if len(by_year) > 1 else 0])


def map_rates(rates: Rates, function: Callable[[Any], Any]) -> Rates:
    """Return the rates with this function applied to each of their arrays, always in one order."""
    result: Rates = _mapped(rates, function)
    return result


def _mapped(part: Any, function: Callable[[Any], Any]) -> Any:
    if not isinstance(part, tuple):
        return None if part is None else function(part)
    items = [_mapped(item, function) for item in part]
    is_named_tuple = type(part) is not tuple
    return type(part)(*items) if is_named_tuple else tuple(items)


def arrays_in(rates: Rates) -> list[Array]:
    """Return all the arrays of the rates, always in one order."""
    arrays: list[Array] = []
    map_rates(rates, arrays.append)
    return arrays


def with_arrays(example: Rates, arrays: Iterable[Array]) -> Rates:
    """Return rates like the example, but made of these arrays, in the order of `arrays_in`."""
    remaining = iter(arrays)
    return map_rates(example, lambda _: next(remaining))
