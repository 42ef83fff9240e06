"""Fits a hockey stick to an assessment's spawners and recruits."""

from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array


class HockeyStick(NamedTuple):
    """recruits = plateau x min(1, SSB / break point) x exp(residual)"""

    break_point: float
    plateau: float  # a median
    residuals: Array

    @property
    def sd(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


def fit_hockey_stick(ssb: Array, recruits: Array) -> HockeyStick:
    """Return the least-squares fit in logs, with its break within the range of `ssb`."""
    log_ssb, log_recruits = np.log(ssb), np.log(recruits)

    def with_break_at(log_break: float) -> HockeyStick:
        on_plateau = log_recruits - np.minimum(log_ssb - log_break, 0)
        log_plateau = on_plateau.mean()
        return HockeyStick(np.exp(log_break), np.exp(log_plateau), on_plateau - log_plateau)

    # Between two observed SSBs, the best break is where the two limbs' own fits meet.
    order = np.argsort(log_ssb)
    candidates = []
    for count_below in range(1, len(order)):
        below, above = order[:count_below], order[count_below:]
        log_slope = np.mean(log_recruits[below] - log_ssb[below])
        meeting = log_recruits[above].mean() - log_slope
        candidates.append(with_break_at(np.clip(meeting, log_ssb[below[-1]], log_ssb[above[0]])))
    return min(candidates, key=lambda candidate: candidate.sd)
