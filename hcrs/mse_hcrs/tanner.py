"""The rules for Tanner crab that Heller-Shipley et al. (2021) compared.

Each sex's level is its mature biomass over its long-term average: `mmb` / `mmb_ave` for males, and
`mfb` / `mfb_ave` for females. A rate ramps from `min_rate` at a level of `threshold` to `max_rate`
at a level of 1. A threshold closes the fishery only when the level is strictly below it. `elm_cap`
is the largest share of the exploitable legal males, `elm`, that may be taken.
"""

from typing import Annotated

import numpy as np

import mse
from mse import Advice, Array, ratio
from mse_hcrs import explanations
from mse_hcrs.shapes import Blocks, Share, Threshold, Tonnes, block_rate, ramp

LikeMales = Annotated[Array, mse.Unit(like="mmb")]
LikeFemales = Annotated[Array, mse.Unit(like="mfb")]


def _share_of_males(rate: Array, mmb: Array, closed: Array, cap: Array) -> Advice:
    """Advise a TAC of `rate` x mature male biomass, or 0 where `closed`, under a `cap`."""
    return Advice(tac=np.where(closed, 0.0, rate * mmb), cap=cap)


@mse.rule(vectorized=True, explained_by=explanations.female_ramp)
def female_ramp(
    mmb: Tonnes,
    mfb: Array,
    mfb_ave: LikeFemales,
    elm: Tonnes,
    min_rate: Share = 0.05,
    max_rate: Share = 0.20,
    threshold: Threshold = 0.25,
    elm_cap: Share = 0.5,
) -> Advice:
    """A share of mature males that rises with the females; closed when females are scarce.

    Args:
        mmb: Mature male biomass, in tonnes. The rate is a share of it.
        mfb: Mature female biomass.
        mfb_ave: Its long-term average, in the same unit. The females' level is `mfb` over this.
        elm: The biomass of exploitable legal males, in tonnes.
        min_rate: The rate when the females' level is at the threshold.
        max_rate: The rate when the females' level is 1 or more.
        threshold: The females' level below which the fishery is closed.
        elm_cap: The largest share of `elm` that may be taken.
    """
    female_level = ratio(mfb, mfb_ave)
    rate = min_rate + (max_rate - min_rate) * ramp(female_level, threshold)
    return _share_of_males(rate, mmb, female_level < threshold, elm_cap * elm)


@mse.rule(vectorized=True, explained_by=explanations.male_ramp)
def male_ramp(
    mmb: Tonnes,
    mmb_ave: LikeMales,
    elm: Tonnes,
    min_rate: Share = 0.05,
    max_rate: Share = 0.20,
    threshold: Threshold = 0.25,
    elm_cap: Share = 0.5,
) -> Advice:
    """A share of mature males that rises with their own biomass.

    Args:
        mmb: Mature male biomass, in tonnes. The rate is a share of it.
        mmb_ave: Its long-term average, in tonnes. The males' level is `mmb` over this.
        elm: The biomass of exploitable legal males, in tonnes.
        min_rate: The rate when the males' level is at the threshold.
        max_rate: The rate when the males' level is 1 or more.
        threshold: The males' level below which the fishery is closed.
        elm_cap: The largest share of `elm` that may be taken.
    """
    male_level = ratio(mmb, mmb_ave)
    rate = min_rate + (max_rate - min_rate) * ramp(male_level, threshold)
    return _share_of_males(rate, mmb, male_level < threshold, elm_cap * elm)


@mse.rule(vectorized=True, explained_by=explanations.abc_share)
def abc_share(
    abc_legal: Tonnes, mmb: Array, mmb_ave: LikeMales, threshold: Threshold = 0.25
) -> Array:
    """The part of the ABC that is legal males.

    Args:
        abc_legal: The legal males' part of the acceptable biological catch, in tonnes.
        mmb: Mature male biomass.
        mmb_ave: Its long-term average, in the same unit. The males' level is `mmb` over this.
        threshold: The males' level below which the fishery is closed.
    """
    male_level = ratio(mmb, mmb_ave)
    return np.where(male_level < threshold, 0.0, abc_legal)


@mse.rule(vectorized=True, explained_by=explanations.female_dimmer)
def female_dimmer(
    mmb: Tonnes,
    mmb_ave: LikeMales,
    mfb: Array,
    mfb_ave: LikeFemales,
    elm: Tonnes,
    min_rate: Share = 0.05,
    max_rate: Share = 0.20,
    threshold: Threshold = 0.25,
    elm_cap: Share = 0.5,
) -> Advice:
    """The male ramp, with its top rate dimmed as females decline.

    Args:
        mmb: Mature male biomass, in tonnes. The rate is a share of it.
        mmb_ave: Its long-term average, in tonnes. The males' level is `mmb` over this.
        mfb: Mature female biomass.
        mfb_ave: Its long-term average, in the same unit. The females' level is `mfb` over this.
        elm: The biomass of exploitable legal males, in tonnes.
        min_rate: The rate when either sex's level is at the threshold, or the females' is below it.
        max_rate: The rate when both levels are 1 or more.
        threshold: The level from which each sex's ramp rises. Males below it close the fishery.
        elm_cap: The largest share of `elm` that may be taken.
    """
    male_level, female_level = ratio(mmb, mmb_ave), ratio(mfb, mfb_ave)
    dimmed_rise = (max_rate - min_rate) * ramp(female_level, threshold)
    rate = min_rate + dimmed_rise * ramp(male_level, threshold)
    return _share_of_males(rate, mmb, male_level < threshold, elm_cap * elm)


@mse.rule(vectorized=True, explained_by=explanations.female_blocks)
def female_blocks(
    mmb: Tonnes,
    mmb_ave: LikeMales,
    mfb: Array,
    mfb_ave: LikeFemales,
    elm: Tonnes,
    min_rate: Share = 0.05,
    blocks: Blocks = ((0.3, 0.10), (0.5, 0.15), (0.7, 0.20)),
    threshold: Threshold = 0.25,
    elm_cap: Share = 0.5,
) -> Advice:
    """The male ramp, with its top rate set by blocks of [female ratio, rate].

    Args:
        mmb: Mature male biomass, in tonnes. The rate is a share of it.
        mmb_ave: Its long-term average, in tonnes. The males' level is `mmb` over this.
        mfb: Mature female biomass.
        mfb_ave: Its long-term average, in the same unit. The females' level is `mfb` over this.
        elm: The biomass of exploitable legal males, in tonnes.
        min_rate: The rate when the males' level is at the threshold, or the females' is below the
            first block.
        blocks: Pairs of [the females' level from which a block holds, the rate when the males'
            level is 1 or more], each starting above the one before.
        threshold: The males' level below which the fishery is closed.
        elm_cap: The largest share of `elm` that may be taken.
    """
    male_level = ratio(mmb, mmb_ave)
    max_rate = block_rate(ratio(mfb, mfb_ave), blocks, min_rate)
    rate = min_rate + (max_rate - min_rate) * ramp(male_level, threshold)
    return _share_of_males(rate, mmb, male_level < threshold, elm_cap * elm)


@mse.rule(vectorized=True, explained_by=explanations.elm_share)
def elm_share(
    elm: Tonnes, mmb: Array, mmb_ave: LikeMales, share: Share = 0.3, threshold: Threshold = 0.25
) -> Array:
    """A fixed share of exploitable legal males.

    Args:
        elm: The biomass of exploitable legal males, in tonnes.
        mmb: Mature male biomass.
        mmb_ave: Its long-term average, in the same unit. The males' level is `mmb` over this.
        share: The share of `elm` that is taken.
        threshold: The males' level below which the fishery is closed.
    """
    male_level = ratio(mmb, mmb_ave)
    return np.where(male_level < threshold, 0.0, share * elm)


@mse.rule(vectorized=True, explained_by=explanations.status_quo)
def status_quo(
    c_msy: Tonnes,
    mmb: Array,
    mmb_ave: LikeMales,
    mfb: Array,
    mfb_ave: LikeFemales,
    last_tac: Array,
    share: Share = 0.9,
    threshold: Threshold = 0.25,
    female_threshold: Threshold = 0.4,
    after_closure: Share = 0.5,
) -> Array:
    """A share of the catch at F35, less when males are below average, and halved on reopening.

    Args:
        c_msy: The retained catch at F35, in tonnes.
        mmb: Mature male biomass.
        mmb_ave: Its long-term average, in the same unit. The males' level is `mmb` over this.
        mfb: Mature female biomass.
        mfb_ave: Its long-term average, in the same unit. The females' level is `mfb` over this.
        last_tac: The last TAC, in tonnes; 0 after a closure.
        share: The share of `c_msy` that is taken when the males' level is 1 or more. Below that,
            the TAC falls in proportion.
        threshold: The males' level below which the fishery is closed.
        female_threshold: The females' level below which the fishery is closed.
        after_closure: The factor on the TAC in the year after a closure.
    """
    male_level, female_level = ratio(mmb, mmb_ave), ratio(mfb, mfb_ave)
    reopening_factor = np.where(last_tac == 0, after_closure, 1.0)
    tac = share * c_msy * np.minimum(male_level, 1) * reopening_factor
    closed = (male_level < threshold) | (female_level < female_threshold)
    return np.where(closed, 0.0, tac)
