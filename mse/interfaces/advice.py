"""What a rule decides, and what the fishery is told."""

from dataclasses import dataclass
from typing import Literal

from mse.common.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Advice:
    """A TAC in tonnes or a fishing rate `f`, with its limits.

    A rule gives one of the two, and may add its own `cap` on the TAC, which no limit on yearly
    change can override. An operating model always gets a `tac`, as an array over replicates,
    with what it `counts` and any `catch_limit` on the dead catch of all fleets.
    """

    tac: float | Array | None = None
    f: float | Array | None = None
    cap: float | Array | None = None
    counts: Literal["retained", "total"] = "retained"
    catch_limit: Array | None = None

    def __post_init__(self) -> None:
        if (self.tac is None) == (self.f is None):
            raise ValueError("advice needs either a tac or a fishing rate f")
