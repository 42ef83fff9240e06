"""Metrics against MSY: the quadrants of the Kobe plot, and how low the biomass falls.

The quadrants and the lowest depletion are those of ICCAT's evaluation for bluefin tuna.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from mse.common.arrays import Array, ratio
from mse.interfaces.functions import PluginFunction, Unit, reads
from mse.performance.metric import Better, metric

LikeBiomass = Annotated[Array, Unit(like="biomass")]
LikeFishing = Annotated[Array, Unit(like="fishing")]


def _quadrant(
    colour: str, better: Better | None, *, is_low: bool, is_overfishing: bool
) -> PluginFunction:
    def share_of_years(
        biomass: Array = reads("ssb"),
        target: LikeBiomass = reads("ssb_at_msy"),
        fishing: Array = reads("f"),
        limit: LikeFishing = reads("f_at_msy"),
    ) -> Array:
        return np.asarray(((biomass < target) == is_low) & ((fishing >= limit) == is_overfishing))

    share_of_years.__doc__ = (
        f"The share of years with biomass {'below' if is_low else 'at or above'} its level at MSY, "
        f"and fishing {'at or above' if is_overfishing else 'below'} its rate at MSY."
        """

        Args:
            biomass: The stored biomass.
            target: Its level at MSY: a variable in the same unit, or a number.
            fishing: The stored fishing rate.
            limit: That rate at MSY: a variable in the same unit, or a number.
        """
    )
    name, heading = f"p_kobe_{colour}", f"Kobe {colour}"
    return metric(share_of_years, name=name, unit="probability", heading=heading, better=better)


p_kobe_green = _quadrant("green", "higher", is_low=False, is_overfishing=False)
p_kobe_orange = _quadrant("orange", None, is_low=False, is_overfishing=True)
p_kobe_yellow = _quadrant("yellow", None, is_low=True, is_overfishing=False)
p_kobe_red = _quadrant("red", "lower", is_low=True, is_overfishing=True)

Percentile = Annotated[float, Field(gt=0, lt=100)]


@metric(
    heading="Lowest SSB over {target|target}, percentile {percentile}",
    summary="whole",
    better="higher",
)
def lowest_biomass(
    biomass: Array = reads("ssb"),
    target: LikeBiomass = reads("ssb_at_msy"),
    percentile: Percentile = 5,
) -> Array:
    """A low percentile, over replicates, of each one's lowest biomass over its level at MSY.

    Args:
        biomass: The stored biomass.
        target: Its level at MSY: a variable in the same unit, or a number.
        percentile: The percentile, between 0 and 100.
    """
    return np.asarray(np.percentile(ratio(biomass, target).min(axis=1), percentile))


@metric(
    heading="SSB over {target|target}, percentile {percentile}", summary="whole", better="higher"
)
def biomass_percentile(
    biomass: Array = reads("ssb"),
    target: LikeBiomass = reads("ssb_at_msy"),
    percentile: Percentile = 5,
) -> Array:
    """A low percentile, over all replicates and years, of biomass over its level at MSY.

    Args:
        biomass: The stored biomass.
        target: Its level at MSY: a variable in the same unit, or a number.
        percentile: The percentile, between 0 and 100.
    """
    return np.asarray(np.percentile(ratio(biomass, target), percentile))
