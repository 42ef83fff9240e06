"""The federal control rule for Alaska's crab stocks. Tier 4 is the same, with other proxies."""

from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.reference.harvest import Harvest, Outcome
from mse.reference.roots import rising_root


class Tier3(NamedTuple):
    """Each replicate's overfishing rate, F_OFL, and the year's outcome at it and at F35.

    The catches at F_OFL are in the reference's `ofl_form`.
    """

    f_ofl: Array
    at_f_ofl: Outcome
    at_fmsy: Outcome


def tier3(harvest: Harvest, bmsy: Array) -> Tier3:
    """Find each replicate's overfishing rate, given its B35 (`bmsy`) in tonnes.

    F_OFL = F35 min(1, (b - alpha) / (1 - alpha)), or 0 if b <= beta.
    b is spawning biomass over B35 after fishing at F_OFL itself, so the ramp is solved for.
    """
    reference = harvest.conditions.reference
    fmsy = harvest.conditions.fmsy
    f = np.full(np.shape(bmsy), fmsy)
    at_fmsy = harvest.at(f)
    on_ramp = at_fmsy.spawning < bmsy
    is_gmacs_form = reference.ofl_form == "gmacs"
    if not on_ramp.any():
        return Tier3(f, harvest.as_gmacs_has_it(f) if is_gmacs_form else at_fmsy, at_fmsy)

    def ramp(spawning: Array) -> Array:
        """The share of F35 that the rule allows at this spawning biomass."""
        return np.asarray((ratio(spawning, bmsy) - reference.alpha) / (1 - reference.alpha))

    def excess(share: Array) -> Array:
        """How far a share of F35 is above what the rule allows after fishing at that share."""
        return np.asarray(share - ramp(harvest.at(share * fmsy).spawning))

    at_zero = np.where(on_ramp, excess(np.zeros_like(f)), 0.0)
    guess = np.maximum(ramp(at_fmsy.spawning), 0.01)
    f_on_ramp = rising_root(excess, at_zero, guess, most=1.0) * fmsy
    # The closure is a jump, so it is applied after solving.
    tested_at = f_on_ramp if reference.closure_test == "at_f_ofl" else np.zeros_like(f)
    closed = harvest.at(tested_at).spawning <= reference.beta * bmsy
    f_on_ramp = np.where(closed, 0.0, f_on_ramp)
    f_ofl = np.where(on_ramp, f_on_ramp, f)
    at_f_ofl = harvest.as_gmacs_has_it(f_ofl) if is_gmacs_form else harvest.at(f_ofl)
    return Tier3(f_ofl, at_f_ofl, at_fmsy)
