"""What a rule decides, and what the fishery is told."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mse.common.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Advice:
    """A TAC in tonnes or a fishing rate `f`, with its limits.

        return mse.Advice(tac=0.2 * mmb, cap=0.5 * legal, reason="the full rate")

    A rule gives one of the two. In a vectorized rule, each number, and the reason, may be an array
    over replicates. An operating model always gets a `tac` to fish, as an array over replicates.

    Either may be given by fleet, as in `tac={"trawl": 700, "line": 300}`. It then becomes their
    sum, and the parts become the `allocation` or the `effort_shares`. Only their proportions count.
    In a replicate where they are NaN, the fleets fish as usual.

    Attributes:
        tac: The total allowable catch, in tonnes.
        f: The directed fishing rate, a year.
        cap: The rule's own cap on the TAC, in tonnes. No limit on yearly change can override it.
        counts: What the TAC covers: the "retained" catch, or the "total" dead catch of all fleets.
            The strategy sets it, and a rule may not.
        catch_limit: A limit on the dead catch of all fleets, in tonnes. The strategy sets it, and a
            rule may not.
        reason: Why the rule gave this advice, in a few words. The results keep it.
        notes: Numbers by name, which the results keep as `note_NAME`.
        allocation: Each fleet's part of the catch, by the fleet's name.
        effort_shares: Each fleet's part of the rate `f`, by the fleet's name.
    """

    tac: Any = None
    f: Any = None
    cap: float | Array | None = None
    counts: Literal["retained", "total"] = "retained"
    catch_limit: Array | None = None
    reason: str | Array | None = None
    notes: Mapping[str, float | Array] | None = None
    allocation: Mapping[str, Any] | None = None
    effort_shares: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if (self.tac is None) == (self.f is None):
            raise ValueError("advice needs either a tac or a fishing rate f")
        for amount, parts in (("tac", "allocation"), ("f", "effort_shares")):
            if isinstance(by_fleet := getattr(self, amount), Mapping):
                if getattr(self, parts) is not None or not by_fleet:
                    raise ValueError(f"{amount} by fleet needs some fleets, and no {parts}")
                object.__setattr__(self, parts, dict(by_fleet))
                object.__setattr__(self, amount, sum(map(np.asarray, by_fleet.values())))
        if self.effort_shares and (self.f is None or self.allocation):
            raise ValueError("effort_shares go with a fishing rate f, and with no allocation")
