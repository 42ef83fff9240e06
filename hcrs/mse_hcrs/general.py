"""Rules of common shapes, for any stock.

An argument whose default is `reads(NAME)` gets that quantity, and a study can point it at any
other. A rule's rate is a share of its `biomass`. Its `level` decides that rate, and by default is
the same quantity.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

import mse
from mse import Advice, Array, Mass, ratio, reads
from mse_hcrs import explanations
from mse_hcrs.shapes import Blocks, LikeLevel, NonNegative, Share, block_rate, ramp

_LARGEST_TREND = 1e6  # keeps the TAC finite when an index rises from nearly 0


@mse.rule(vectorized=True, explained_by=explanations.hockey_stick)
def hockey_stick(
    biomass: Array = reads("ssb", unit="t"),
    level: Array = reads("biomass"),
    reference: LikeLevel = reads("bmsy"),
    rate: Share = 0.2,
    limit: NonNegative = 0.25,
    trigger: NonNegative = 1.0,
    min_rate: Share = 0.0,
) -> Array:
    """Closed below the limit; the rate rises from there to the trigger, and then stays level.

    Args:
        biomass: The biomass of which the rate is a share, in tonnes.
        level: The quantity that decides the rate. Unless the study names another, it is `biomass`.
        reference: What `level` is compared with, in the same unit.
        rate: The share of `biomass` that is taken from the trigger on.
        limit: The value of level / reference below which the fishery is closed.
        trigger: The value of level / reference from which the full rate is taken.
        min_rate: The share of `biomass` that is taken at the limit.
    """
    status = ratio(level, reference)
    share_of_rise = ramp(status, limit, trigger) if trigger > limit else 1.0
    rate_now = min_rate + (rate - min_rate) * share_of_rise
    return np.where(status < limit, 0.0, rate_now * biomass)


@mse.rule(vectorized=True, explained_by=explanations.stepped)
def stepped(
    biomass: Array = reads("ssb", unit="t"),
    level: Array = reads("biomass"),
    reference: LikeLevel = reads("bmsy"),
    steps: Blocks = ((0.5, 0.1), (1.0, 0.15)),
) -> Array:
    """The rate of the highest step of [level / reference, rate] reached; closed below all.

    Args:
        biomass: The biomass of which the rate is a share, in tonnes.
        level: The quantity that decides the rate. Unless the study names another, it is `biomass`.
        reference: What `level` is compared with, in the same unit.
        steps: Pairs of [the level / reference from which a step holds, its share of `biomass`],
            each starting above the one before.
    """
    rate = block_rate(ratio(level, reference), steps, below=0.0)
    return np.asarray(rate * biomass)


@mse.rule(vectorized=True, explained_by=explanations.stepped_numbers)
def stepped_numbers(
    abundance: Array = reads("mature_males", unit="millions"),
    weight: Array = reads("legal_weight", unit="kg"),
    level: Array = reads("spawners"),
    steps: Blocks = ((0.0, 0.1),),
    spawners: Array = reads("mature_females", unit="millions"),
    threshold: NonNegative = 0.0,
    legal: Array = reads("legal_males", unit="millions"),
    cap: Share = 0.5,
) -> Advice:
    """A share of a number of animals, by steps of [level, rate], at their mean weight.

    Args:
        abundance: The animals of which the rate is a share, in millions.
        weight: The mean weight that turns the TAC and the cap into tonnes, in kg.
        level: The quantity that decides the step. Unless the study names another, it is `spawners`.
        steps: Pairs of [the level from which a step holds, its share of `abundance`], each starting
            above the one before. Below the first, the fishery is closed.
        spawners: The animals whose scarcity closes the fishery, in millions.
        threshold: The millions of `spawners` below which the fishery is closed.
        legal: The animals of which the cap is a share, in millions.
        cap: The largest share of `legal` that may be taken.
    """
    rate = np.where(spawners < threshold, 0.0, block_rate(level, steps, below=0.0))
    tonnes_in_a_million = 1000 * weight
    return Advice(tac=rate * abundance * tonnes_in_a_million, cap=cap * legal * tonnes_in_a_million)


@mse.rule(vectorized=True, explained_by=explanations.forty_ten)
def forty_ten(
    biomass: Array = reads("ssb", unit="t"),
    level: Array = reads("biomass"),
    unfished: LikeLevel = reads("unfished_ssb"),
    rate: Share = 0.2,
    upper: Annotated[float, Field(gt=0, le=1)] = 0.4,
    lower: Share = 0.1,
) -> Array:
    """The full rate above 40% of unfished biomass; below, the catch falls in a line to 0 at 10%.

    Args:
        biomass: The biomass of which the rate is a share, in tonnes.
        level: The quantity that decides the rate. Unless the study names another, it is `biomass`.
        unfished: What `level` would be with no fishing, in the same unit.
        rate: The share of `biomass` that is taken from `upper` on.
        upper: The value of level / unfished from which the full rate is taken.
        lower: The value of level / unfished at which the catch has fallen to 0.
    """
    depletion = ratio(level, unfished)
    share_of_rise = ramp(depletion, lower, upper) if upper > lower else 1.0
    # factor on the rate = (upper / depletion) (depletion - lower) / (upper - lower)
    factor_below_upper = np.minimum(ratio(upper * share_of_rise, depletion), 1)
    factor = np.where(depletion >= upper, 1.0, factor_below_upper)
    return np.where(depletion < lower, 0.0, rate * factor * biomass)


@mse.rule(vectorized=True, explained_by=explanations.index_target)
def index_target(
    index: Array = reads("survey_biomass"),
    target: Annotated[Array, mse.Unit(like="index")] = reads("survey_biomass_ave"),
    target_tac: Mass = 1000.0,
    limit: NonNegative = 0.25,
    most: NonNegative = 2.0,
) -> Array:
    """The target TAC times index / target, up to `most` times; closed below the limit.

    Args:
        index: The index of abundance, in any unit.
        target: The index at which the TAC is `target_tac`, in the same unit.
        target_tac: The TAC when the index is at its target, in tonnes or with a unit.
        limit: The value of index / target below which the fishery is closed.
        most: The largest TAC, as a multiple of `target_tac`.
    """
    level = ratio(index, target)
    return np.where(level < limit, 0.0, target_tac * np.minimum(level, most))


@mse.rule(vectorized=True, by_year=True, explained_by=explanations.index_trend)
def index_trend(
    last_tac: Array,
    earlier: dict[str, Array],
    index: Array = reads("survey_biomass"),
    recent: Annotated[int, Field(ge=1)] = 2,
    before: Annotated[int, Field(ge=1)] = 3,
    reopen_with: Mass = 0.0,
) -> Array:
    """The last TAC times the ratio of the index's recent mean to its mean before that.

    `recent` and `before` count calendar years, history included, back from the latest year with an
    index. The TAC stays as it is until the index reaches back over them all.

    Args:
        last_tac: The last TAC, in tonnes.
        earlier: The index's past values, by calendar year.
        index: The index of abundance, in any unit.
        recent: How many years the recent mean covers.
        before: How many years, just before those, the earlier mean covers.
        reopen_with: What stands for the last TAC after a closure, in tonnes or with a unit. With 0,
            a closed fishery stays closed.
    """
    last_tac = np.where(last_tac > 0, last_tac, reopen_with)
    series = np.column_stack([*earlier.values(), index])
    if series.shape[1] < recent + before:
        return last_tac
    recent_mean = _mean_of_last(recent, series)
    earlier_mean = _mean_of_last(before, series[:, :-recent])
    trend = np.minimum(ratio(recent_mean, earlier_mean), _LARGEST_TREND)
    # An index that was 0 has no trend: the TAC stays if the index has risen, and is 0 if not.
    trend_from_zero = np.where(recent_mean > 0, 1.0, 0.0)
    return np.asarray(last_tac * np.where(earlier_mean > 0, trend, trend_from_zero))


def _mean_of_last(years: int, series: Array) -> Array:
    """Return the mean of a (replicate, year) series over its last `years`, passing over gaps.

    If they are all gaps, the latest value before them is used.
    """
    measured = np.flatnonzero(~np.isnan(series).any(axis=0))
    within = measured[measured >= series.shape[1] - years]
    chosen = within if within.size else measured[-1:]
    return np.asarray(series[:, chosen].mean(axis=1))
