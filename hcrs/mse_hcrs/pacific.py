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

    It is a dead catch, so give the strategy `tac_counts = "total"`.

    Args:
        year: The year of the fishery.
        assessment_year: The year of the latest good assessment.
        ofl: The overfishing limit, as the dead catch of all fleets, in tonnes.
        level: The spawning biomass, or another quantity that decides the cut.
        unfished: What `level` would be with no fishing, in the same unit.
        p_star: P*, the accepted chance of overfishing. At 0.5 there is no buffer.
        sigma: The standard deviation of the log of the OFL, in the year after an assessment.
        yearly_rise: The share of `sigma` that is added for each further year, up to a total of 2.
        upper: The value of level / unfished from which the whole ABC is taken.
        lower: The value of level / unfished at which the catch has fallen, in a line, to 0.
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
