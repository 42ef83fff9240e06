"""What each built-in rule that is a function says of itself in a report.

Each function here takes some of its rule's arguments, by the same names. An argument that reads a
quantity arrives as a `Term`, and a parameter as its value.
"""

from mse import Explanation, Term, Threshold
from mse_hcrs.words import amount, closed_below, joined, level_at, percent, ramp_of, steps_of

Steps = tuple[tuple[float, float], ...]


# The simplest rules


def no_fishing() -> str:
    return "The fishery for this stock stays closed."


def constant_catch(tac: float) -> str:
    return f"Sets a TAC of {amount(tac)} every year, whatever the state of the stock."


def constant_rate(biomass: Term, rate: float) -> str:
    return f"Takes {percent(rate)} of {biomass} every year, however low that falls."


def constant_f(f: float) -> str:
    return f"Fishes equally hard every year, at a fishing rate of {f:g}, however low the stock is."


# Rules of common shapes


def hockey_stick(
    biomass: Term,
    level: Term,
    reference: Term,
    rate: float,
    limit: float,
    trigger: float,
    min_rate: float,
) -> Explanation:
    return ramp_of(
        biomass, level, reference, foot=limit, foot_rate=min_rate, top=trigger, top_rate=rate
    )


def stepped(biomass: Term, level: Term, reference: Term, steps: Steps) -> Explanation:
    return steps_of(biomass, level, reference, steps)


def stepped_numbers(
    abundance: Term,
    level: Term,
    steps: Steps,
    spawners: Term,
    threshold: float,
    legal: Term,
    cap: float,
) -> Explanation:
    by_steps = steps_of(abundance, level, None, steps)
    return joined(by_steps, closed_below(spawners, threshold), cap=f"{percent(cap)} of {legal}")


def forty_ten(
    biomass: Term, level: Term, unfished: Term, rate: float, upper: float, lower: float
) -> Explanation:
    return ramp_of(biomass, level, unfished, foot=lower, foot_rate=0, top=upper, top_rate=rate)


def index_target(
    index: Term, target: Term, target_tac: float, limit: float, most: float
) -> Explanation:
    return joined(
        f"Sets a TAC of {amount(target_tac)} when {index} is at {level_at(1, target, index)}, and "
        f"more or less in step with it, up to {amount(most * target_tac)}.",
        closed_below(index, limit, target),
    )


def index_trend(index: Term, recent: int, before: int, reopen_with: float) -> str:
    reopening = f"it starts again from {amount(reopen_with)}" if reopen_with else "it never reopens"
    return (
        f"Moves last year's TAC with the trend in {index}: the average of the last {recent} years "
        f"against the {before} before. After a closure {reopening}."
    )


def p_star_forty_ten(
    ofl: Term,
    level: Term,
    unfished: Term,
    p_star: float,
    sigma: float,
    yearly_rise: float,
    upper: float,
    lower: float,
) -> Explanation:
    ageing = ", and grows as the assessment ages" if yearly_rise else ""
    thresholds = [Threshold(level, upper, unfished), Threshold(level, lower, unfished, closes=True)]
    return Explanation(
        f"Takes {ofl}, less a buffer. The buffer accepts a {percent(p_star)} chance of overfishing "
        f"if assessments err by about {percent(sigma)}{ageing}. When {level} is below "
        f"{level_at(upper, unfished, level)} the TAC falls steadily, to nothing at "
        f"{level_at(lower, unfished, level)}.",
        thresholds,
    )


# Tanner crab


def _legal_cap(elm: Term, elm_cap: float) -> str:
    return f"{percent(elm_cap)} of {elm}"


def female_ramp(
    mmb: Term,
    mfb: Term,
    mfb_ave: Term,
    elm: Term,
    min_rate: float,
    max_rate: float,
    threshold: float,
    elm_cap: float,
) -> Explanation:
    ramp = ramp_of(mmb, mfb, mfb_ave, foot=threshold, foot_rate=min_rate, top_rate=max_rate)
    return joined(ramp, cap=_legal_cap(elm, elm_cap))


def male_ramp(
    mmb: Term,
    mmb_ave: Term,
    elm: Term,
    min_rate: float,
    max_rate: float,
    threshold: float,
    elm_cap: float,
) -> Explanation:
    ramp = ramp_of(mmb, mmb, mmb_ave, foot=threshold, foot_rate=min_rate, top_rate=max_rate)
    return joined(ramp, cap=_legal_cap(elm, elm_cap))


def abc_share(abc_legal: Term, mmb: Term, mmb_ave: Term, threshold: float) -> Explanation:
    return joined(f"Takes all of {abc_legal}.", closed_below(mmb, threshold, mmb_ave))


def female_dimmer(
    mmb: Term,
    mmb_ave: Term,
    mfb: Term,
    mfb_ave: Term,
    elm: Term,
    min_rate: float,
    max_rate: float,
    threshold: float,
    elm_cap: float,
) -> Explanation:
    by_males = male_ramp(mmb, mmb_ave, elm, min_rate, max_rate, threshold, elm_cap)
    by_females = Explanation(
        f"The share also falls, to as little as {percent(min_rate)}, when {mfb} is below "
        f"{level_at(1, mfb_ave, mfb)}.",
        [Threshold(mfb, 1, mfb_ave)],
    )
    return joined(by_males, by_females, cap=by_males.cap)


def female_blocks(
    mmb: Term,
    mmb_ave: Term,
    mfb: Term,
    mfb_ave: Term,
    elm: Term,
    min_rate: float,
    blocks: Steps,
    threshold: float,
    elm_cap: float,
) -> Explanation:
    steps = [f"{percent(rate)} from {level_at(start, mfb_ave, mfb)}" for start, rate in blocks]
    by_females = Explanation(
        f"Takes a share of {mmb} that steps up from {percent(min_rate)} with {mfb}: "
        f"{'; '.join(steps)}.",
        [Threshold(mfb, start, mfb_ave) for start, _ in blocks],
    )
    by_males = Explanation(
        f"The share falls towards {percent(min_rate)} when {mmb} is below "
        f"{level_at(1, mmb_ave, mmb)}.",
        [Threshold(mmb, 1, mmb_ave)],
    )
    closure = closed_below(mmb, threshold, mmb_ave)
    return joined(by_females, by_males, closure, cap=_legal_cap(elm, elm_cap))


def elm_share(elm: Term, mmb: Term, mmb_ave: Term, share: float, threshold: float) -> Explanation:
    return joined(f"Takes {percent(share)} of {elm}.", closed_below(mmb, threshold, mmb_ave))


def status_quo(
    c_msy: Term,
    mmb: Term,
    mmb_ave: Term,
    mfb: Term,
    mfb_ave: Term,
    share: float,
    threshold: float,
    female_threshold: float,
    after_closure: float,
) -> Explanation:
    by_males = Explanation(
        f"Takes {percent(share)} of {c_msy}, and less in proportion when {mmb} is below "
        f"{level_at(1, mmb_ave, mmb)}.",
        [Threshold(mmb, 1, mmb_ave)],
    )
    return joined(
        by_males,
        closed_below(mmb, threshold, mmb_ave),
        closed_below(mfb, female_threshold, mfb_ave),
        f"The year after a closure gets {percent(after_closure)} of the usual TAC.",
    )


# The State of Alaska's other rules


def snow_state(
    survey_tmb: Term,
    survey_mmb: Term,
    exploitable_males: Term,
    reference: float,
    min_rate: float,
    max_rate: float,
    threshold: float,
    cap: float,
) -> Explanation:
    full = Term(amount(reference), constant=reference)
    ramp = ramp_of(
        survey_mmb, survey_tmb, full, foot=threshold, foot_rate=min_rate, top_rate=max_rate
    )
    return joined(ramp, cap=f"{percent(cap)} of {exploitable_males}")


def ramp_on_numbers(
    abundance: Term, average: Term, legal: Term, rate: float, threshold: float, cap: float
) -> Explanation:
    lowest_rate = rate * threshold  # as the rate is in proportion to the level
    ramp = ramp_of(
        abundance, abundance, average, foot=threshold, foot_rate=lowest_rate, top_rate=rate
    )
    return joined(ramp, cap=f"{percent(cap)} of {legal}")


def king_crab_ramp(
    mature_males: Term, average: Term, legal_males: Term, rate: float, threshold: float, cap: float
) -> Explanation:
    return ramp_on_numbers(mature_males, average, legal_males, rate, threshold, cap)


def bristol_bay_state(
    mature_males: Term,
    legal_males: Term,
    mature_females: Term,
    fewest_females: float,
    steps: Steps,
    cap: float,
) -> Explanation:
    effective = Term(
        "the biomass of mature females that can find a mate",
        "note_effective_spawning_biomass",
        unit="t",
    )
    return joined(
        steps_of(mature_males, effective, None, steps),
        closed_below(mature_females, fewest_females),
        cap=f"{percent(cap)} of {legal_males}",
    )
