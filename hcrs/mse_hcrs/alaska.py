"""The State of Alaska's rules for king and Tanner crab (docs/reference/real-rules.md).

None is the legal text. Each brings the quantities that it reads, which a study may redefine.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mse
from mse import Advice, Array, Mass, ratio, reads
from mse_hcrs import explanations
from mse_hcrs.shapes import NonNegative, Share, Threshold, block_rate
from mse_hcrs.tanner import female_dimmer

Kilograms = Annotated[float, Field(gt=0)]
_MILLION_POUNDS = 453.59237  # tonnes
_TONNES_IN_MILLION_KG = 1000.0

_NOW = {"name": "animals", "when": "this_year"}
_MALES = _NOW | {"sex": "male", "measure": "numbers"}
_SURVEYED = {"survey": True}


def _average(of: str, first_year: int, last_year: int) -> dict[str, Any]:
    years = [first_year, last_year]
    return {"name": "average", "of": of, "years": years, "may_start_a_year_late": True}


def _reason(is_closed: Array, closed: str, is_reduced: Array, reduced: str) -> Array:
    return np.where(is_closed, closed, np.where(is_reduced, reduced, "the full rate"))


@mse.rule(vectorized=True, explained_by=explanations.ramp_on_numbers)
def ramp_on_numbers(
    abundance: Array = reads("mature_males", unit="millions"),
    average: Array = reads("mature_males_ave", unit="millions"),
    weight: Array = reads("legal_weight", unit="kg"),
    legal: Array = reads("legal_males", unit="millions"),
    cap_weight: Array = reads("weight", unit="kg"),
    rate: Share = 0.15,
    threshold: Threshold = 0.25,
    cap: Share = 0.25,
) -> Advice:
    """A share of a number of animals, which falls in proportion when they are below average.

    Args:
        abundance: The animals of which the rate is a share, in millions.
        average: Their long-term average, in millions.
        weight: The mean weight that turns the animals taken into tonnes, in kg.
        legal: The animals of which the cap is a share, in millions.
        cap_weight: The mean weight that turns the cap into tonnes, in kg. Unless the study names
            another, it is `weight`.
        rate: The share of `abundance` that is taken when it is at or above average.
        threshold: The share of the average below which the fishery is closed.
        cap: The largest share of `legal` that may be taken.
    """
    level = ratio(abundance, average)
    is_closed = level < threshold
    # TAC = min(h min(x, 1) M w, cap L w_legal)
    numbers = np.where(is_closed, 0.0, rate * np.minimum(level, 1) * abundance)
    return Advice(
        tac=numbers * weight * _TONNES_IN_MILLION_KG,
        cap=cap * legal * cap_weight * _TONNES_IN_MILLION_KG,
        reason=_reason(is_closed, "too few mature males", level < 1, "mature males below average"),
    )


_GOLDEN = {
    "golden_mature_males": _MALES | {"min_size": 116},
    "golden_mature_males_ave": _average("golden_mature_males", 1985, 2017),
    "golden_legal_males": _MALES | {"min_size": 136},
    "golden_legal_weight": _MALES | {"min_size": 136, "measure": "mean_weight"},
}


def _golden_king_crab(area: str, usual_rate: float) -> Any:
    """Make the rule of one side of 174 degrees west."""

    def rule(
        mature_males: Array = reads("golden_mature_males", unit="millions"),
        average: Array = reads("golden_mature_males_ave", unit="millions"),
        legal_males: Array = reads("golden_legal_males", unit="millions"),
        weight: Array = reads("golden_legal_weight", unit="kg"),
        rate: Share = usual_rate,
        threshold: Threshold = 0.25,
        cap: Share = 0.25,
    ) -> Any:
        return ramp_on_numbers(
            mature_males, average, weight, legal_males, weight, rate, threshold, cap
        )

    rule.__doc__ = f"""Aleutian golden king crab, {area}, after 5 AAC 34.612; not the legal text.

    Args:
        mature_males: Males from 116 mm, in millions.
        average: Their mean for 1985-2017, in millions. Below it, the rate falls in proportion.
        legal_males: Males from 136 mm, in millions.
        weight: The mean weight of a legal male, in kg. It turns the TAC and the cap into tonnes.
        rate: The share of the mature males that is taken when they are at or above average.
        threshold: The share of the average below which the fishery is closed.
        cap: The largest share of the legal males that may be taken.
    """
    return mse.rule(
        rule,
        name=f"golden_{area}_state",
        vectorized=True,
        quantities=_GOLDEN,
        explained_by=explanations.king_crab_ramp,
    )


golden_east_state = _golden_king_crab("east", 0.15)
golden_west_state = _golden_king_crab("west", 0.20)

_ST_MATTHEW = {
    "blue_mature_males": _MALES | {"min_size": 105},
    "blue_mature_males_ave": _average("blue_mature_males", 1978, 2012),
    "blue_legal_males": _MALES | {"min_size": 120},
}


@mse.rule(vectorized=True, quantities=_ST_MATTHEW, explained_by=explanations.king_crab_ramp)
def st_matthew_state(
    mature_males: Array = reads("blue_mature_males", unit="millions"),
    average: Array = reads("blue_mature_males_ave", unit="millions"),
    legal_males: Array = reads("blue_legal_males", unit="millions"),
    mature_kg: Kilograms = 1.730,
    legal_kg: Kilograms = 1.931,
    rate: Share = 0.1,
    threshold: Threshold = 0.5,
    cap: Share = 0.25,
) -> Any:
    """St Matthew blue king crab, after GMACS's version of 5 AAC 34.917; not the legal text.

    Args:
        mature_males: Males from 105 mm, in millions.
        average: Their mean for 1978-2012, in millions. Below it, the rate falls in proportion.
        legal_males: Males from 120 mm, in millions.
        mature_kg: The mean weight that turns the mature males taken into tonnes, in kg.
        legal_kg: The mean weight that turns the cap into tonnes, in kg.
        rate: The share of the mature males that is taken when they are at or above average.
        threshold: The share of the average below which the fishery is closed.
        cap: The largest share of the legal males that may be taken.
    """
    return ramp_on_numbers(
        mature_males, average, mature_kg, legal_males, legal_kg, rate, threshold, cap
    )


_FEMALES = _NOW | _SURVEYED | {"sex": "female", "min_size": 90}
# The females that one male can mate, from each size upward.
_MATES = list(zip(range(120, 165, 5), (1, 1.2, 1.4, 1.6, 1.8, 2.1, 2.4, 2.7, 3), strict=True))
_BRISTOL_BAY: dict[str, Any] = {
    "red_mature_males": _MALES | _SURVEYED | {"min_size": 120},
    "red_legal_males": _MALES | _SURVEYED | {"min_size": 135},
    "red_legal_weight": _MALES | _SURVEYED | {"min_size": 135, "measure": "mean_weight"},
    "red_mating_capacity": _MALES | _SURVEYED | {"size_weights": _MATES},
    "red_mature_females": _FEMALES | {"measure": "numbers"},
    "red_female_biomass": _FEMALES,
}


@mse.rule(vectorized=True, quantities=_BRISTOL_BAY, explained_by=explanations.bristol_bay_state)
def bristol_bay_state(
    mature_males: Array = reads("red_mature_males", unit="millions"),
    legal_males: Array = reads("red_legal_males", unit="millions"),
    weight: Array = reads("red_legal_weight", unit="kg"),
    mating_capacity: Array = reads("red_mating_capacity", unit="millions"),
    mature_females: Array = reads("red_mature_females", unit="millions"),
    female_biomass: Array = reads("red_female_biomass", unit="t"),
    fewest_females: NonNegative = 8.4,
    steps: Annotated[tuple[tuple[Mass, Share], ...], Field(min_length=1)] = (
        (14.5 * _MILLION_POUNDS, 0.10),
        (34.75 * _MILLION_POUNDS, 0.125),
        (55 * _MILLION_POUNDS, 0.15),
    ),
    cap: Share = 0.5,
) -> Advice:
    """Bristol Bay red king crab, after the 2025 SAFE on 5 AAC 34.816; not the legal text.

    Effective spawning biomass is the mature female biomass times the share of those females that
    the males can mate. The rule's own quantities are on the survey's scale.

    Args:
        mature_males: Males from 120 mm, in millions. The rate is a share of them.
        legal_males: Males from 135 mm, in millions.
        weight: The mean weight of a legal male, in kg. It turns the TAC and the cap into tonnes.
        mating_capacity: How many females the males can mate, in millions.
        mature_females: Females from 90 mm, in millions.
        female_biomass: Their biomass, in tonnes.
        fewest_females: The millions of mature females below which the fishery is closed.
        steps: Pairs of [the effective spawning biomass from which a step holds, its rate]. The
            biomass is in tonnes or has a unit. Below the lowest step, the fishery is closed.
        cap: The largest share of the legal males that may be taken.
    """
    # ESB = mature female biomass x the share of them that the males can mate
    effective = female_biomass * np.minimum(ratio(mating_capacity, mature_females), 1)
    rate_of_step = block_rate(effective, tuple(sorted(steps)), below=0.0)
    has_few_females = mature_females < fewest_females
    rate = np.where(has_few_females, 0.0, rate_of_step)
    is_reduced = rate < max(rate for _, rate in steps)
    by_biomass = _reason(rate == 0, "too little spawning biomass", is_reduced, "a lower step")
    tonnes_in_a_million = weight * _TONNES_IN_MILLION_KG
    return Advice(
        tac=rate * mature_males * tonnes_in_a_million,
        cap=cap * legal_males * tonnes_in_a_million,
        reason=np.where(has_few_females, "too few mature females", by_biomass),
        notes={"effective_spawning_biomass": effective},
    )


_SUMMER = _NOW | _SURVEYED
_TANNER = {
    "summer_mmb": _SUMMER | {"sex": "male", "maturity": "mature"},
    "summer_mfb": _SUMMER | {"sex": "female", "maturity": "mature"},
    "summer_mmb_ave": _average("summer_mmb", 1982, 2018),
    "summer_mfb_ave": _average("summer_mfb", 1982, 2018),
    "summer_elm": _SUMMER
    | {"sex": "male", "min_size": 127, "old_shell": 0.4, "shells_if_known": True},
}


@mse.rule(vectorized=True, quantities=_TANNER, explained_by=explanations.female_dimmer)
def tanner_state(
    mmb: Array = reads("summer_mmb", unit="t"),
    mmb_ave: Array = reads("summer_mmb_ave", unit="t"),
    mfb: Array = reads("summer_mfb", unit="t"),
    mfb_ave: Array = reads("summer_mfb_ave", unit="t"),
    elm: Array = reads("summer_elm", unit="t"),
    min_rate: Share = 0.05,
    max_rate: Share = 0.20,
    threshold: Threshold = 0.25,
    elm_cap: Share = 0.5,
) -> Advice:
    """Tanner crab's female dimmer on the summer survey, after 5 AAC 35.508; not the legal text.

    Args:
        mmb: Mature male biomass on the survey's scale, in tonnes. The rate is a share of it.
        mmb_ave: Its mean for 1982-2018, in tonnes. The males' level is `mmb` over this.
        mfb: Mature female biomass on the survey's scale, in tonnes.
        mfb_ave: Its mean for 1982-2018, in tonnes. The females' level is `mfb` over this.
        elm: The biomass of males from 127 mm on the survey's scale, with old shells counted at 0.4,
            in tonnes.
        min_rate: The rate when either sex's level is at the threshold, or the females' is below it.
        max_rate: The rate when both levels are 1 or more.
        threshold: The level from which each sex's ramp rises. Males below it close the fishery.
        elm_cap: The largest share of `elm` that may be taken.
    """
    advice = female_dimmer(mmb, mmb_ave, mfb, mfb_ave, elm, min_rate, max_rate, threshold, elm_cap)
    is_closed = ratio(mmb, mmb_ave) < threshold
    is_reduced = (mmb < mmb_ave) | (mfb < mfb_ave)
    reason = _reason(is_closed, "too few mature males", is_reduced, "a sex is below average")
    return Advice(tac=advice.tac, cap=advice.cap, reason=reason)
