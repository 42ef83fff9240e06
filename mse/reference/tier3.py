"""The federal control rule for Alaska's crab stocks. Tier 4 is the same, with other proxies."""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array, ratio
from mse.reference.harvest import Harvest, Outcome
from mse.reference.roots import rising_root


class Tier3(NamedTuple):
    f_ofl: Array
    at_f_ofl: Outcome
    at_fmsy: Outcome


def tier3(harvest: Harvest, bmsy: Array) -> Tier3:
    """F_OFL = F35 min(1, (b - alpha) / (1 - alpha)), or 0 if b <= beta.

    b is spawning biomass over B35 after fishing at F_OFL itself, so the ramp is solved for.
    """
    reference = harvest.conditions.reference
    fmsy = harvest.conditions.fmsy
    f = np.full(np.shape(bmsy), fmsy)
    at_fmsy = harvest.at(f)
    on_ramp = at_fmsy.spawning < bmsy
    if not on_ramp.any():
        return Tier3(f, at_fmsy, at_fmsy)

    def ramp(spawning: Array) -> Array:
        return np.asarray((ratio(spawning, bmsy) - reference.alpha) / (1 - reference.alpha))

    def excess(share: Array) -> Array:
        return np.asarray(share - ramp(harvest.at(share * fmsy).spawning))

    at_zero = np.where(on_ramp, excess(np.zeros_like(f)), 0.0)
    share = rising_root(excess, at_zero, np.maximum(ramp(at_fmsy.spawning), 0.01), 1.0)
    # The closure is a jump, so it is applied after solving.
    tested_at = share * fmsy if reference.closure_test == "at_f_ofl" else np.zeros_like(f)
    closed = harvest.at(tested_at).spawning <= reference.beta * bmsy
    f = np.where(on_ramp, np.where(closed, 0.0, share * fmsy), f)
    return Tier3(f, harvest.at(f), at_fmsy)
