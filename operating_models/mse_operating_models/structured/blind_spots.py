"""Warnings of what a structured model does to the truth that an estimator's data cannot show."""

from collections.abc import Collection, Iterator

import mse
from mse_operating_models.structured.dynamics import Dynamics

_CLOSE_TO_UNFISHED = (0.8, 1.25)  # the history's mean recruitment, as a share of R0


def of_replaced_start(
    dynamics: Dynamics, estimator: mse.EstimationMethod, first_data: mse.Data
) -> Iterator[str]:
    """Yield warnings if `today` makes the stock jump, and the estimator may miss that.

    `first_data` are what the estimator has when the first TAC is set.
    """
    if dynamics.jump is None:
        return
    stock, start = dynamics.population.stock, dynamics.past.end
    # Real observations were made of the real stock; only a simulated survey sees the new one.
    is_surveyed = any(
        series.about.survey and start in series.years and not stock.data[name].observed_years()
        for name, series in first_data.items()
    )
    if not is_surveyed:
        yield (
            f"model.today replaces the stock in {start}, but no survey of the new stock is known "
            "by then, so the first TAC rests on the stock that was replaced"
        )
    if not estimator.follows_jump(dynamics.jump):
        hint = "; an assessment follows a fall with die_offs = true" if dynamics.jump < 1 else ""
        yield (
            f"model.today makes the stock jump to {dynamics.jump:.2g} times its biomass, which "
            f"the estimator {estimator.plugin_name()!r} may take years to follow{hint}"
        )


def of_unfished_biomass(dynamics: Dynamics, read: Collection[str]) -> Iterator[str]:
    """Yield a warning if `unfished_ssb` is among the quantities `read`, and will be misjudged.

    An estimator takes the history's mean recruitment for that of an unfished stock.
    """
    unfished = dynamics.past.unfished_recruitment
    is_a_parameter = dynamics.population.unfished_recruitment(dynamics.past.values) is not None
    if not unfished or is_a_parameter or "unfished_ssb" not in read:
        return
    share = float(dynamics.recruits.pool.mean()) / unfished
    low, high = _CLOSE_TO_UNFISHED
    if not low <= share <= high:
        yield (
            f"the history's mean recruitment is {share:.0%} of the unfished mean, so an estimate "
            "of unfished_ssb will be as far out; give the rule a number in its place"
        )
