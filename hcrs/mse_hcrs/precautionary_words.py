"""What the rule `precautionary` says of itself in a report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from mse import Explanation, Term, Threshold
from mse_hcrs.words import amount, level_at, percent

if TYPE_CHECKING:
    from mse_hcrs.precautionary import ByTrend, Precautionary


@dataclass(frozen=True)
class PrecautionaryWords:
    rule: "Precautionary"
    biomass: Term
    points: Mapping[str, Term]  # the reference points in use, by the name of their setting
    coming_and_last: tuple[Term, Term]  # recruitment

    def explanation(self) -> Explanation:
        rule, f_lim = self.rule, self.points["f_lim"]
        full_rate = str(f_lim) if f_lim.constant is None else percent(f_lim.constant)
        text = (
            f"Takes {full_rate} of {self.biomass} when that is at {self._at(rule.beta, 'b_usr')}"
            f"{' or more' if rule.healthy == 'constant' else ''}. Below that the share falls "
            "steadily, "
        )
        thresholds = list(self._thresholds(rule.beta, "b_usr", closes=False))
        if rule.b_low is not None and rule.er_low is not None:
            text += f"to {percent(rule.er_low)} at {amount(rule.b_low)}, and then "
        lowest_rate = percent(rule.er_crit) if rule.er_crit else "nothing"
        text += f"to {lowest_rate} at {self._at(rule.alpha, 'b_lim')}."
        thresholds += self._thresholds(rule.alpha, "b_lim", closes=not rule.er_crit)
        if rule.b_crit is not None:
            text += f" But at or below {amount(rule.b_crit)} it drops straight to {lowest_rate}."
            thresholds.append(Threshold(self.biomass, rule.b_crit, closes=not rule.er_crit))
        return Explanation(text + self._above_the_top(), thresholds)

    def _above_the_top(self) -> str:
        rule = self.rule
        if rule.healthy == "constant":
            return ""
        b_msy, highest = self.points["b_msy"], percent(rule.highest_rate)
        if rule.healthy == "proportional":
            end = level_at(2 * rule.gamma, b_msy, self.biomass)
            return f" For a larger stock the share rises steadily, to {highest} at {end}."
        step = _by_trend(percent(rule.er_step.rising), percent(rule.er_step.falling))
        first_step = level_at(1, b_msy, self.biomass)
        return f" It takes {step} above {first_step}, and {highest} above {amount(rule.b_step)}."

    def _at(self, multiple: "ByTrend", point: str) -> str:
        multiples = (multiple.rising, multiple.falling)
        return _by_trend(*(level_at(one, self.points[point], self.biomass) for one in multiples))

    def _thresholds(self, multiple: "ByTrend", point: str, *, closes: bool) -> Iterator[Threshold]:
        reference = self.points[point]
        if multiple.rising == multiple.falling:
            yield Threshold(self.biomass, multiple.rising, reference, closes=closes)
            return
        coming, last = self.coming_and_last
        cases: dict[Literal[">", "<="], float] = {">": multiple.rising, "<=": multiple.falling}
        for comparison, value in cases.items():
            only_if = (coming, comparison, last)
            yield Threshold(self.biomass, value, reference, closes=closes, only_if=only_if)


def _by_trend(rising: str, falling: str) -> str:
    return rising if rising == falling else f"{rising} ({falling} if recruitment is falling)"
