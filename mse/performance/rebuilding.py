"""Rebuilding times. Each counts from the first projected year, which is year 1 of the plan.

Tmin and Tmax follow the US National Standard 1 guidelines, 50 CFR 600.310(j)(3)(i).
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mse.common.arrays import Array
from mse.interfaces.functions import reads
from mse.interfaces.settings import Positive
from mse.performance.metric import LikeOf, metric

Chance = Annotated[float, Field(gt=0, le=1)]
Count = Annotated[int, Field(ge=1)]
_USUAL_LIMIT = 10  # years
_REBUILDING_TIME: dict[str, Any] = {"unit": "years", "summary": "whole", "from_start": True}


def _rebuilt(of: Array, target: Array, years_in_a_row: int) -> Array:
    """Return, as (replicate, year), whether the biomass `of` has been rebuilt by each year.

    It is rebuilt once it has been at or above `target` for `years_in_a_row`, even if it then falls.
    """
    years = np.arange(of.shape[1])
    last_year_below = np.maximum.accumulate(np.where(of >= target, -1, years), axis=1)
    years_at_target = years - last_year_below
    return np.logical_or.accumulate(years_at_target >= years_in_a_row, axis=1)


@metric(unit="probability", heading="Rebuilt", better="higher", from_start=True)
def p_rebuilt(
    of: Array = reads("ssb"), target: LikeOf = reads("bmsy"), years_in_a_row: Count = 1
) -> Array:
    """The chance that the stock has reached its target by the last of the years.

    Args:
        of: The stored biomass that has to rebuild.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        years_in_a_row: How many years running it must be at or above the target.
    """
    return _rebuilt(of, target, years_in_a_row)[:, -1]


@metric(heading="Time to rebuild", better="lower", **_REBUILDING_TIME)
def years_to_rebuild(
    of: Array = reads("ssb"),
    target: LikeOf = reads("bmsy"),
    chance: Chance = 0.5,
    years_in_a_row: Count = 1,
) -> float:
    """The years until the chance of having reached the target is high enough; n/a if never.

    Args:
        of: The stored biomass that has to rebuild.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        chance: The share of the replicates that must have rebuilt.
        years_in_a_row: How many years running it must be at or above the target.
    """
    chance_by_year = _rebuilt(of, target, years_in_a_row).mean(axis=0)
    is_enough = chance_by_year >= chance
    if not is_enough.any():
        return np.nan
    return float(is_enough.argmax() + 1)  # the first projected year is year 1


@metric(heading="Year rebuilt", better="lower", unit="year", summary="whole", from_start=True)
def year_rebuilt(
    year: Array,
    of: Array = reads("ssb"),
    target: LikeOf = reads("bmsy"),
    chance: Chance = 0.5,
    years_in_a_row: Count = 1,
) -> Any:
    """The first year with a high enough chance of having reached the target; n/a if none is.

    Args:
        of: The stored biomass that has to rebuild.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        chance: The share of the replicates that must have rebuilt.
        years_in_a_row: How many years running it must be at or above the target.
    """
    first_year = year[0, 0]
    return first_year - 1 + years_to_rebuild(of, target, chance, years_in_a_row)


@metric(heading="Tmin, no fishing", **_REBUILDING_TIME)
def t_min(
    of: Array = reads("ssb_no_fishing"), target: LikeOf = reads("bmsy"), years_in_a_row: Count = 1
) -> Any:
    """The years to an even chance of being rebuilt if no fleet fishes, whatever the strategy.

    Args:
        of: The stored biomass of a future with no fishing by any fleet.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        years_in_a_row: How many years running it must be at or above the target.
    """
    return years_to_rebuild(of, target, 0.5, years_in_a_row)


@metric(heading="Tmin, with bycatch", **_REBUILDING_TIME)
def t_min_bycatch(
    of: Array = reads("ssb_bycatch_only"), target: LikeOf = reads("bmsy"), years_in_a_row: Count = 1
) -> Any:
    """The years to an even chance of being rebuilt with bycatch alone, whatever the strategy.

    Args:
        of: The stored biomass of a future with bycatch alone.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        years_in_a_row: How many years running it must be at or above the target.
    """
    return t_min(of, target, years_in_a_row)


@metric(heading="Tmax", **_REBUILDING_TIME)
def t_max(
    of: Array = reads("ssb_no_fishing"),
    target: LikeOf = reads("bmsy"),
    generation_time: Positive | None = None,
    years_in_a_row: Count = 1,
) -> Any:
    """10 years, or if Tmin is longer, Tmin plus the generation time; with none, twice Tmin.

    Args:
        of: The stored biomass from which Tmin comes; ssb_bycatch_only allows for bycatch.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        generation_time: The stock's generation time, in years.
        years_in_a_row: How many years running it must be at or above the target.
    """
    shortest = t_min(of, target, years_in_a_row)
    if shortest <= _USUAL_LIMIT:
        return _USUAL_LIMIT
    return shortest + generation_time if generation_time else 2 * shortest


@metric(heading="Tmax, by 75% of F_OFL", **_REBUILDING_TIME)
def t_max_75_percent(
    of: Array = reads("ssb_no_fishing"),
    fished: LikeOf = reads("ssb_at_75_percent"),
    target: LikeOf = reads("bmsy"),
    years_in_a_row: Count = 1,
) -> Any:
    """10 years, or if Tmin is longer, the time to rebuild when fished at 75% of F_OFL.

    Args:
        of: The stored biomass from which Tmin comes; ssb_bycatch_only allows for bycatch.
        fished: The stored biomass of a future at 75% of each year's true F_OFL.
        target: The level at which it is rebuilt: a variable in the same unit, or a number.
        years_in_a_row: How many years running it must be at or above the target.
    """
    shortest = t_min(of, target, years_in_a_row)
    return _USUAL_LIMIT if shortest <= _USUAL_LIMIT else t_min(fished, target, years_in_a_row)
