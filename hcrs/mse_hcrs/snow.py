"""The State of Alaska's snow crab rule (5 AAC 35.517), as Szuwalski (2020) describes it.

It is not the legal text.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

import mse
from mse import Advice, Mass
from mse_hcrs import explanations
from mse_hcrs.shapes import Share, Threshold, Tonnes, ramp

_SURVEYED = {"name": "animals", "survey": True, "when": "this_year"}
_QUANTITIES = {
    "survey_tmb": _SURVEYED | {"maturity": "mature"},
    "survey_mmb": _SURVEYED | {"maturity": "mature", "sex": "male"},
    # Over 101 mm, which is taken as half of the 100-105 mm class and all above.
    "exploitable_males": _SURVEYED
    | {"sex": "male", "min_size": 102.5, "split_classes": True}
    | {"old_shell": 0.25, "shells_if_known": True},
}


@mse.rule(vectorized=True, quantities=_QUANTITIES, explained_by=explanations.snow_state)
def snow_state(
    survey_tmb: Tonnes,
    survey_mmb: Tonnes,
    exploitable_males: Tonnes,
    reference: Annotated[Mass, Field(gt=0)] = 418_000.0,
    min_rate: Share = 0.1,
    max_rate: Share = 0.225,
    threshold: Threshold = 0.25,
    cap: Share = 0.58,
) -> Advice:
    """A share of mature males that rises with both sexes' mature biomass, and has a cap.

    Args:
        survey_tmb: Both sexes' mature biomass on the survey's scale, in tonnes.
        survey_mmb: Mature male biomass on the survey's scale, in tonnes. The rate is a share of it.
        exploitable_males: The biomass of males over 101 mm on the survey's scale, with old shells
            counted at 0.25, in tonnes.
        reference: The `survey_tmb` from which the rate is `max_rate`, in tonnes or with a unit.
        min_rate: The rate at the threshold. It rises from there in a straight line.
        max_rate: The rate at and above the reference.
        threshold: The share of `reference` below which `survey_tmb` closes the fishery.
        cap: The largest share of `exploitable_males` that may be taken.
    """
    level = survey_tmb / reference
    rate = min_rate + (max_rate - min_rate) * ramp(level, threshold)
    tac = np.where(level < threshold, 0.0, rate * survey_mmb)
    return Advice(tac=tac, cap=cap * exploitable_males)
