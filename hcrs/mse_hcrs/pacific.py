"""The Pacific Council's 40-10 rule with its P* buffer. It is not the legal text.

The buffer is as in the Council's PEPtools, and the ramp as in Stock Synthesis.
"""

from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import Field

import mse
from mse import Advice, Array, ratio, reads
from mse_hcrs import explanations
from mse_hcrs.general import forty_ten
from mse_hcrs.shapes import LikeLevel, NonNegative, Share

_LARGEST_SIGMA = 2.0


@mse.rule(vectorized=True, explained_by=explanations.p_star_forty_ten)
def p_star_forty_ten(
    year: int,
    assessment_year: Array,
    ofl: Array = reads("ofl_at_fmsy", unit="t"),
    level: Array = reads("ssb"),
    unfished: LikeLevel = reads("unfished_ssb"),
    p_star: Annotated[float, Field(gt=0, le=0.5)] = 0.45,
    sigma: NonNegative = 0.5,
    yearly_rise: NonNegative = 0.075,
    upper: Annotated[float, Field(gt=0, le=1)] = 0.4,
    lower: Share = 0.1,
) -> Advice:
    """The Pacific Council's ACL: the OFL less a buffer that grows with the assessment's age.

    Below `upper` of the unfished level it falls in a line to 0 at `lower`. It is a dead catch.
    """
    years_stale = np.maximum(year - assessment_year - 1, 0)
    sigma_now = np.minimum(sigma * (1 + yearly_rise * years_stale), _LARGEST_SIGMA)
    # ABC = OFL exp(sigma z(P*))
    buffer = np.exp(sigma_now * NormalDist().inv_cdf(p_star)).round(3)
    depletion = ratio(level, unfished)
    reason = np.where(depletion < upper, "below the target", "the whole ABC")
    return Advice(
        tac=forty_ten(buffer * ofl, level, unfished, 1.0, upper, lower),
        reason=np.where(depletion <= lower, "below the limit", reason),
        notes={"buffer": buffer},
    )
