"""The built-in metrics of stock status, catch and closures. Inequalities are strict."""

from typing import Annotated

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.mass import Mass
from mse.interfaces.functions import Unit, reads
from mse.performance.metric import LikeOf, Tonnes, metric

LikeMmb = Annotated[Array, Unit(like="mmb")]
LikeSsb = Annotated[Array, Unit(like="ssb")]

# A catch often equals its limit, so it must pass it by more than rounding can.
_MARGIN = 1 + 1e-6


@metric(unit="probability", heading="MMB below MSST", better="lower")
def p_mmb_below_msst(mmb: Array, bmsy: LikeMmb, msst_fraction: float = 0.5) -> Array:
    """The share of years in which the stock is overfished.

    Args:
        msst_fraction: The minimum stock size threshold (MSST), as a share of the target, `bmsy`.
    """
    return mmb < msst_fraction * bmsy


@metric(unit="probability", heading="MMB below {bmsy|target}", better="lower")
def p_mmb_below_bmsy(mmb: Array, bmsy: LikeMmb) -> Array:
    """The share of years with mature males below the proxy for their level at MSY."""
    return mmb < bmsy


@metric(unit="probability", heading="MMB below average", better="lower")
def p_mmb_below_ave(mmb: Array, mmb_ave: LikeMmb) -> Array:
    """The share of years with mature males below their long-term average."""
    return mmb < mmb_ave


@metric(unit="probability", heading="Catch above OFL", better="lower")
def p_catch_above_ofl(total_catch: Tonnes, ofl: Tonnes) -> Array:
    """The share of years with overfishing: dead catch above the true OFL."""
    return total_catch > _MARGIN * ofl


@metric(unit="probability", heading="Catch above ABC", better="lower")
def p_catch_above_abc(total_catch: Tonnes, abc: Tonnes) -> Array:
    """The share of years with dead catch above the true ABC."""
    return total_catch > _MARGIN * abc


@metric(unit="t", heading="Mean MMB", better="higher")
def mean_mmb(mmb: Tonnes) -> Array:
    """Mean mature male biomass."""
    return mmb


@metric(unit="t", heading="Median MMB", summary="median", better="higher")
def median_mmb(mmb: Tonnes) -> Array:
    """Median mature male biomass."""
    return mmb


@metric(heading="Mean MMB over {bmsy|target}", better="higher")
def mean_mmb_over_bmsy(mmb: Array, bmsy: LikeMmb) -> Array:
    """The mean ratio of mature male biomass to the proxy for its level at MSY."""
    return ratio(mmb, bmsy)


@metric(unit="probability", heading="SSB below MSST", better="lower")
def p_ssb_below_msst(ssb: Array, bmsy: LikeSsb, msst_fraction: float = 0.5) -> Array:
    """The share of years in which the stock is overfished.

    Args:
        msst_fraction: The minimum stock size threshold (MSST), as a share of the target, `bmsy`.
    """
    return ssb < msst_fraction * bmsy


@metric(unit="probability", heading="SSB below target", better="lower")
def p_ssb_below_bmsy(ssb: Array, bmsy: LikeSsb) -> Array:
    """The share of years with spawning biomass below the proxy for its level at MSY."""
    return ssb < bmsy


@metric(unit=None, heading="Mean SSB", better="higher")
def mean_ssb(ssb: Array) -> Array:
    """Mean spawning biomass."""
    return ssb


@metric(heading="Mean SSB over target", better="higher")
def mean_ssb_over_bmsy(ssb: Array, bmsy: LikeSsb) -> Array:
    """The mean ratio of spawning biomass to the proxy for its level at MSY."""
    return ratio(ssb, bmsy)


@metric(unit="probability", heading="Years closed", better="lower")
def p_closure(tac: Array) -> Array:
    """The share of years with a TAC of 0."""
    return np.asarray(tac == 0)


def _closed_so_far(tac: Array) -> Array:
    """Return, as (replicate, year), how many years in a row have had a TAC of 0; 0 if open."""
    years = np.arange(tac.shape[1])
    last_open_year = np.maximum.accumulate(np.where(tac == 0, -1, years), axis=1)
    return np.asarray(years - last_open_year)


@metric(unit="years", heading="Mean closure", better="lower")
def mean_closure(tac: Array) -> Array:
    """The mean length of a closure, of those that there are."""
    lengths = _closed_so_far(tac)
    is_closed = lengths > 0
    is_closed_next_year = np.pad(is_closed[:, 1:], ((0, 0), (0, 1)))  # false in the last year
    # Each closure counts once, in the year in which it has its full length.
    ends_closure = is_closed & ~is_closed_next_year
    return np.ma.masked_array(lengths, mask=~ends_closure)


@metric(unit="years", heading="Longest closure", better="lower")
def longest_closure(tac: Array) -> Array:
    """A replicate's longest run of closed years."""
    return np.asarray(_closed_so_far(tac).max(axis=1))


@metric(unit="t", heading="Mean TAC", better="higher")
def mean_tac(tac: Tonnes) -> Array:
    """Mean TAC as set, even if it could not be landed."""
    return tac


@metric(unit="t", heading="Median TAC", summary="median", better="higher")
def median_tac(tac: Tonnes) -> Array:
    """Median TAC as set."""
    return tac


@metric(unit="t", heading="Mean landed catch", better="higher")
def mean_catch(retained_catch: Tonnes) -> Array:
    """Mean retained catch."""
    return retained_catch


@metric(unit="kg", heading="Mean landed weight", summary="whole")
def mean_retained_weight(retained_catch: Tonnes, retained_numbers: Array) -> Array:
    """The mean weight of a retained animal."""
    millions = retained_numbers.sum()
    # 1000 tonnes for each million animals is 1 kg each.
    return np.asarray(retained_catch.sum() / (1000 * millions) if millions else np.nan)


@metric(unit="fraction", heading="Share discarded", summary="whole", better="lower")
def share_discarded(discarded_numbers: Array, retained_numbers: Array) -> Array:
    """Of the animals that the directed fishery captures, the share that it throws back."""
    captured = discarded_numbers.sum() + retained_numbers.sum()
    return np.asarray(discarded_numbers.sum() / captured if captured else np.nan)


@metric(unit="fraction", heading="Yearly change in TAC", better="lower")
def aav(tac: Array) -> Array:
    """Mean of |TAC(y+1) - TAC(y)| / TAC(y), over the years that follow an open one."""
    previous_tac = tac[:, :-1]
    change = ratio(abs(np.diff(tac)), previous_tac)
    return np.ma.masked_array(change, mask=previous_tac == 0)


@metric(unit="probability", heading="TAC above {threshold}", better="higher")
def p_tac_above(tac: Tonnes, threshold: Mass = 0.0) -> Array:
    """The share of years with a TAC above a threshold.

    Args:
        threshold: The TAC to be passed, in tonnes or with a unit, such as "2 kt".
    """
    return tac > threshold


@metric(unit="probability", heading="Stopped at OFL", better="lower")
def p_stopped_at_ofl(stopped_at_ofl: Array) -> Array:
    """The share of years in which the manager's OFL stopped the fishery short of its TAC."""
    return stopped_at_ofl


@metric(unit=None, heading="Mean {of}")
def mean(of: Array = reads("retained_catch")) -> Array:
    """The mean of any stored variable.

    Args:
        of: The stored variable or quantity. The metric has its unit.
    """
    return of


@metric(unit=None, heading="Median {of}", summary="median")
def median(of: Array = reads("retained_catch")) -> Array:
    """The median of any stored variable.

    Args:
        of: The stored variable or quantity. The metric has its unit.
    """
    return of


@metric(unit="probability", heading="{of} below {times} x {limit}")
def p_below(of: Array = reads("ssb"), limit: LikeOf = reads("bmsy"), times: float = 1) -> Array:
    """The share of years in which a variable is below a multiple of another, or of a number.

    Args:
        of: The stored variable or quantity.
        limit: What it is compared with: a variable in the same unit, or a number.
        times: The multiple of `limit`.
    """
    return of < times * limit


@metric(unit="probability", heading="{of} above {times} x {limit}")
def p_above(of: Array = reads("ssb"), limit: LikeOf = reads("bmsy"), times: float = 1) -> Array:
    """The share of years in which a variable is above a multiple of another, or of a number.

    Args:
        of: The stored variable or quantity.
        limit: What it is compared with: a variable in the same unit, or a number.
        times: The multiple of `limit`.
    """
    return of > times * limit
