"""Common shapes of rule. Each argument that reads a quantity can be pointed at any other."""

from typing import Annotated

import numpy as np
from pydantic import Field

import mse
from mse import Array, Mass, ratio, reads
from mse_hcrs.shapes import Blocks, NonNegative, Share, block_rate, ramp


@mse.rule(vectorized=True)
def hockey_stick(
    biomass: Array = reads("ssb"),
    level: Array = reads("biomass"),
    reference: Array = reads("bmsy"),
    rate: Share = 0.2,
    limit: NonNegative = 0.25,
    trigger: NonNegative = 1.0,
    min_rate: Share = 0.0,
) -> Array:
    """Closed below the limit; the rate rises from there to the trigger, and then stays level.

    The limit and the trigger are values of level / reference.
    """
    level = ratio(level, reference)
    share = ramp(level, limit, trigger) if trigger > limit else 1.0
    return np.where(level < limit, 0.0, (min_rate + (rate - min_rate) * share) * biomass)


@mse.rule(vectorized=True)
def stepped(
    biomass: Array = reads("ssb"),
    level: Array = reads("biomass"),
    reference: Array = reads("bmsy"),
    steps: Blocks = ((0.5, 0.1), (1.0, 0.15)),
) -> Array:
    """The rate of the highest step of [level / reference, rate] reached; closed below all."""
    return np.asarray(block_rate(ratio(level, reference), steps, 0.0) * biomass)


@mse.rule(vectorized=True)
def forty_ten(
    biomass: Array = reads("ssb"),
    unfished: Array = reads("unfished_ssb"),
    rate: Share = 0.2,
    upper: Annotated[float, Field(gt=0, le=1)] = 0.4,
    lower: Share = 0.1,
) -> Array:
    """The full rate above 40% of unfished biomass; below, the catch falls in a line to 0 at 10%."""
    level = ratio(biomass, unfished)
    share = ramp(level, lower, upper) if upper > lower else 1.0
    reduced = np.minimum(biomass, upper * unfished * share)
    return np.where(level < lower, 0.0, rate * np.where(level >= upper, biomass, reduced))


@mse.rule(vectorized=True)
def index_target(
    index: Array = reads("survey_biomass"),
    target: Array = reads("survey_biomass_ave"),
    target_tac: Mass = 1000.0,
    limit: NonNegative = 0.25,
    most: NonNegative = 2.0,
) -> Array:
    """The target TAC times index / target, up to `most` times; closed below the limit."""
    level = ratio(index, target)
    return np.where(level < limit, 0.0, target_tac * np.minimum(level, most))


@mse.rule(vectorized=True)
def index_trend(
    last_tac: Array,
    earlier: dict[str, Array],
    index: Array = reads("survey_biomass"),
    recent: Annotated[int, Field(ge=1)] = 2,
    before: Annotated[int, Field(ge=1)] = 3,
    reopen_with: Mass = 0.0,
) -> Array:
    """The last TAC times the ratio of the index's recent mean to its mean before that.

    The TAC stays as it is until there are enough assessments to compare.
    """
    last_tac = np.where(last_tac > 0, last_tac, reopen_with)
    series = np.column_stack([*earlier.values(), index])
    if series.shape[1] < recent + before:
        return last_tac
    now, then = series[:, -recent:].mean(axis=1), series[:, -recent - before : -recent].mean(axis=1)
    return np.asarray(last_tac * np.where(then > 0, np.minimum(ratio(now, then), 1e6), now > 0))
