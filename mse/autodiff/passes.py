"""A pass through a step: the operations that some outputs need, in the order in which they run."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from mse.autodiff import kinds
from mse.autodiff.operations import Operand, Operation, leading_to

_KINDS_IN_MEMORY = (kinds.STATE, kinds.SLOPE_BY_NEXT_STATE, kinds.CURVE)


def _side_by_side(operations: list[Operation]) -> list[Operation]:
    """Reorder operations so that neighbours seldom wait for each other's results.

    The CPU can then work on several at once. Those that are skipped together stay together.
    """
    reordered: list[Operation] = []
    for _, group in itertools.groupby(operations, lambda operation: operation.if_datum):
        depths: dict[Any, int] = {}  # the longest chain within the group that leads to each
        for operation in group:
            depths[operation] = 1 + max(
                (depths.get(item, 0) for item in operation.operands), default=0
            )
        reordered += sorted(depths, key=lambda operation: (depths[operation], -operation.kind))
    return reordered


class Pass:
    """The operations that lead to some outputs, and the place in which each leaves its result.

    A place is used again once its value has been read for the last time. So the places are few, and
    stay in the CPU's fastest cache. Rows and numbers have separate places, each counted from 0.
    """

    def __init__(self, outputs: list[Operation], also_done: Sequence[Operation] = ()) -> None:
        self.outputs = outputs
        self.needed = leading_to([*outputs, *also_done])
        to_run = [item for item in self.needed if item.kind not in _KINDS_IN_MEMORY]
        self.operations = _side_by_side(to_run)
        self._last_read: dict[Operand, float] = {
            item: turn for turn, reader in enumerate(self.operations) for item in reader.operands
        }
        self._last_read |= dict.fromkeys(outputs, math.inf)
        self.place_of: dict[Operand, int] = {}
        self.row_count = self._give_places(of_numbers=False)
        self.number_count = self._give_places(of_numbers=True)

    def _give_places(self, *, of_numbers: bool) -> int:
        """Give each result the first place that is free. Return how many places that takes."""
        busy_until: list[float] = []
        for turn, operation in enumerate(self.operations):
            if operation.is_number == of_numbers:
                free = (place for place, until in enumerate(busy_until) if until <= turn)
                place = self.place_of[operation] = next(free, len(busy_until))
                busy_until[place : place + 1] = [self._last_read.get(operation, 0)]
        return len(busy_until)

    def read_later(self, group: list[Operation]) -> list[Operation]:
        """Return those of these consecutive operations whose results are read after them all."""
        last_turn = self.operations.index(group[-1])
        return [item for item in group if self._last_read.get(item, 0) > last_turn]
