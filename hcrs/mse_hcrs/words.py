"""The phrases from which the built-in rules make their explanations."""

from collections.abc import Sequence

from mse import Explanation, Term, Threshold


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def amount(value: float, unit: str = "t") -> str:
    """Return a number with its unit. The report turns tonnes into its reader's unit."""
    unit = {"1": "", "millions": "million"}.get(unit, unit)
    return f"{value:,.7g} {unit}".rstrip() if value < 1e6 else f"{value:,.0f} {unit}".rstrip()


def level_at(multiple: float, reference: Term | None, level: Term) -> str:
    """Word a threshold on `level`, as "25% of the long-term average" or as "5,000 t"."""
    if reference is None:
        return amount(multiple, level.unit)
    if reference.constant is not None:
        return amount(multiple * reference.constant, level.unit)
    # The sentence has named the level already, so "the average of the level" need not.
    words = reference.words.removesuffix(f" of {level}")
    return words if multiple == 1 else f"{percent(multiple)} of {words}"


def closed_below(level: Term, multiple: float, reference: Term | None = None) -> Explanation:
    """Explain a closure. A threshold of 0 never closes the fishery, and so has no words."""
    if multiple <= 0:
        return Explanation("")
    return Explanation(
        f"The fishery closes when {level} is below {level_at(multiple, reference, level)}.",
        [Threshold(level, multiple, reference, closes=True)],
    )


def ramp_of(
    base: Term | str,
    level: Term,
    reference: Term,
    *,
    foot: float,
    foot_rate: float,
    top_rate: float,
    top: float = 1.0,
) -> Explanation:
    """Explain a share of `base` that rises with level / reference from `foot` to `top`."""
    if top <= foot or foot_rate == top_rate:
        return joined(f"Takes {percent(top_rate)} of {base}.", closed_below(level, foot, reference))
    subject = "that" if level == base else level
    closure = closed_below(level, foot, reference)
    text = (
        f"Takes {percent(top_rate)} of {base} while {subject} is at or above "
        f"{level_at(top, reference, level)}. Below that the share falls steadily, to "
        f"{percent(foot_rate)} at {level_at(foot, reference, level)}."
    )
    if closure.text:
        text += " Any lower, and the fishery closes."
    return Explanation(text, [Threshold(level, top, reference), *closure.thresholds])


def steps_of(
    base: Term | str, level: Term, reference: Term | None, steps: Sequence[tuple[float, float]]
) -> Explanation:
    """Explain a share of `base` that goes by `steps` of [level / reference, rate]."""
    rising = sorted(steps)
    shares = [f"{percent(rate)} from {level_at(start, reference, level)}" for start, rate in rising]
    closure = closed_below(level, rising[0][0], reference)
    text = f"Takes a share of {base} that steps up with {level}: {'; '.join(shares)}."
    if closure.text:
        text += " Below the first step the fishery closes."
    lower_steps = [Threshold(level, start, reference) for start, _ in rising[1:]]
    return Explanation(text, [*lower_steps, *closure.thresholds])


def joined(*parts: Explanation | str, cap: str = "") -> Explanation:
    """Make one explanation of several, or of plain sentences, with the rule's `cap`."""
    whole = [Explanation(part) if isinstance(part, str) else part for part in parts]
    text = " ".join(part.text for part in whole if part.text)
    return Explanation(text, [one for part in whole for one in part.thresholds], cap)
