"""What a rule decides, and what the fishery is told."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from mse.common.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Advice:
    """A TAC in tonnes or a fishing rate `f`, with its limits.

    A rule gives one of the two, and may add its own `cap` on the TAC, which no limit on yearly
    change can override. An operating model always gets a `tac`, as an array over replicates,
    with what it `counts` and any `catch_limit` on the dead catch of all fleets.

    A rule may also give its `reason` in a few words, and `notes`, which are numbers by name. The
    results keep both. In a vectorized rule, each may be an array over replicates.
    """

    tac: float | Array | None = None
    f: float | Array | None = None
    cap: float | Array | None = None
    counts: Literal["retained", "total"] = "retained"
    catch_limit: Array | None = None
    reason: str | Array | None = None
    notes: Mapping[str, float | Array] | None = None

    def __post_init__(self) -> None:
        if (self.tac is None) == (self.f is None):
            raise ValueError("advice needs either a tac or a fishing rate f")
