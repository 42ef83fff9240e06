"""What a structured model's settings do to the truth, that an estimator's data cannot show."""

from collections.abc import Collection, Iterator

import mse
from mse_operating_models.structured.dynamics import World

_CLOSE_TO_UNFISHED = (0.8, 1.25)  # the history's mean recruitment, as a share of R0


def of_replaced_start(
    world: World, estimator: mse.EstimationMethod, first_data: mse.Data
) -> Iterator[str]:
    """`today` makes the stock jump, with nothing in the history to announce it."""
    if world.jump is None:
        return
    stock, start = world.population.stock, world.past.end
    # Real observations were made of the real stock; only a simulated survey sees the new one.
    has_seen_it = any(
        series.about.survey and start in series.years and not stock.data[name].observed_years()
        for name, series in first_data.items()
    )
    if not has_seen_it:
        yield (
            f"model.today replaces the stock in {start}, but no survey of the new stock is known "
            "by then, so the first TAC rests on the stock that was replaced"
        )
    if not estimator.follows_jump(world.jump):
        yield (
            f"model.today makes the stock jump to {world.jump:.2g} times its biomass, which the "
            f"estimator {estimator.plugin_name()!r} may take years to follow"
            + ("; an assessment follows a fall with die_offs = true" if world.jump < 1 else "")
        )


def of_unfished_biomass(world: World, read: Collection[str]) -> Iterator[str]:
    """An estimator takes the history's mean recruitment for that of an unfished stock."""
    unfished = world.past.unfished_recruitment
    if not unfished or "unfished_ssb" not in read:
        return
    share = float(world.pool.mean()) / unfished
    low, high = _CLOSE_TO_UNFISHED
    if not low <= share <= high:
        yield (
            f"the history's mean recruitment is {share:.0%} of the unfished mean, so an estimate "
            "of unfished_ssb will be as far out; give the rule a number in its place"
        )
