"""ICES's rfb rule, as S. Fischer's cat3advice describes it. It is not ICES's own text."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mse
from mse_hcrs.words import percent

Positive = Annotated[float, Field(gt=0)]
_YEARS_POOLED = 5  # of lengths, to find the first length that is caught
_TRIGGER_OVER_LOWEST = 1.4
_LIMITS_OF_CHANGE = (0.7, 1.2)


class Rfb(mse.HarvestControlRule):
    """ICES's rule for a stock with an index and catch lengths: the last advice x r x f x b x m.

    r is the index's trend, f the mean length caught over its target, and b the index over its
    trigger, at most 1. m is 0.95 if `k` is below 0.2, and otherwise 0.90. Lengths are in the unit
    of the series' size classes.

    Attributes:
        index: The name of the data series that is the index of abundance. It needs five years.
        lengths: The name of the data series that is the catch's composition by length.
        l_infinity: Von Bertalanffy's asymptotic length.
        k: Von Bertalanffy's rate of growth, a year. A stock above 0.32 needs another rule.
        trigger: The index below which the advice is cut further, in the index's unit. Without it,
            that is 1.4 x the lowest index at the time of the first advice.
        first_caught: L_c, the length from which the mean length is taken. Without it, that is the
            first class with half the modal numbers, in the last five years with samples at the time
            of the first advice.
        reopen_with: What stands for a last advice of 0, in tonnes or with a unit. With 0, a closed
            fishery stays closed.
        years_held: How many years each advice is held.
    """

    name = "rfb"
    index: str = "index"
    lengths: str = "landed_sizes"
    l_infinity: Positive
    k: Annotated[float, Field(gt=0, le=0.32)]  # a faster stock has another rule
    trigger: Positive | None = None  # by default 1.4 x the lowest index, at the first advice
    first_caught: Positive | None = None  # L_c; by default from the lengths, at the first advice
    reopen_with: mse.Mass = 0.0  # it stands for a last advice of 0
    years_held: Annotated[int, Field(ge=1)] = 2

    def needs(self) -> Collection[str]:
        return (self.index, self.lengths, "last_tac", "year", "memory")

    def is_vectorized(self) -> bool:
        return False

    def advise(self, status: Mapping[str, Any]) -> mse.Advice:
        index, lengths, memory = status[self.index], status[self.lengths], status["memory"]
        if not memory:
            memory |= self._first_memory(index, lengths, status["last_tac"])
        elif status["year"] < memory["year"] + self.years_held:
            return mse.Advice(tac=memory["advice"], reason="the advice is held")

        last_advice = memory["advice"] or self.reopen_with
        r = float(mse.ratio(index.values[-2:].mean(), index.values[-5:-2].mean()))
        means = lengths.mean_size_or_age(at_least=memory["first_caught"])
        mean_length = means[np.isfinite(means)][-1]  # of the latest year with a sample
        f = mean_length / (0.75 * memory["first_caught"] + 0.25 * self.l_infinity)
        b = (
            1.0
            if index.values[-1] > memory["trigger"]
            else float(mse.ratio(index.values[-1], memory["trigger"]))
        )

        change = r * f * b * self._multiplier
        reason = "the index is below its trigger"
        if b == 1:
            limited = float(np.clip(change, *_LIMITS_OF_CHANGE))
            reason = "index and lengths" if limited == change else "the change is limited"
            change = limited
        if not last_advice:
            reason = "the last advice was 0, and there is no reopen_with"
        memory |= {"advice": last_advice * change, "year": status["year"]}
        return mse.Advice(tac=memory["advice"], reason=reason, notes={"r": r, "f": f, "b": b})

    @property
    def _multiplier(self) -> float:
        """The precautionary multiplier m, which is lower for a stock that grows fast."""
        return 0.95 if self.k < 0.2 else 0.90

    def in_plain_words(self, term: Callable[[str], mse.Term]) -> mse.Explanation:
        how_often = f"Every {self.years_held} years" if self.years_held > 1 else "Every year"
        trigger = f"{_TRIGGER_OVER_LOWEST} times its lowest past value"
        lowest, highest = _LIMITS_OF_CHANGE
        return mse.Explanation(
            f"{how_often}, moves the last TAC with the survey's trend and with the length of the "
            f"fish caught, and takes off {percent(1 - self._multiplier)} for caution. The TAC may "
            f"fall by {percent(1 - lowest)} or rise by {percent(highest - 1)}. It falls further "
            f"when the survey is below {self.trigger or trigger}."
        )

    def _first_memory(self, index: Any, lengths: Any, last_tac: float) -> dict[str, float]:
        """Return what is set once, and refuse data on which the rule cannot start."""
        if not (isinstance(index, mse.Series) and isinstance(lengths, mse.Series)):
            raise ValueError("its index and lengths should name data series, not quantities")
        if index.about.axes or len(index.years) < 5:
            raise ValueError(f"{self.index} should be an index with at least five years")
        if {"age", f"{self.lengths}_age"} & lengths.about.axes.keys():
            raise ValueError(f"{self.lengths} is by age, but the rule needs lengths")
        classes, animals = lengths.by_class()
        pooled = animals[animals.any(axis=1)][-_YEARS_POOLED:].sum(axis=0)
        if not pooled.any():
            raise ValueError(f"{self.lengths} has no animals in any year")
        first_caught = classes[np.argmax(pooled >= pooled.max() / 2)]
        return {
            "advice": last_tac,
            "trigger": self.trigger or _TRIGGER_OVER_LOWEST * index.values.min(),
            "first_caught": self.first_caught or first_caught,
        }
