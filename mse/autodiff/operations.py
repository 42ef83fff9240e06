"""The list of what one step does. Each operation has a row as its result, or a single number."""

from dataclasses import dataclass
from typing import Any

from mse.autodiff import kinds
from mse.autodiff.curves import Curve, Curves

_KINDS_OF_NUMBERS = (
    kinds.INPUT,
    kinds.DATUM,
    kinds.SUM_OF_NUMBERS,
    kinds.TOTAL,
    kinds.FUNCTION_OF_NUMBER,
    kinds.SLOPE_AT_NUMBER,
    kinds.MAXIMUM_OF_NUMBERS,
)


@dataclass(frozen=True, eq=False)
class Operation:
    """Something that the machine does in each step, and whose result it stores."""

    order: int  # in which it was recorded
    kind: int
    # For a sum, three for each term. TOTAL has its weights before them, and ADD_TO_SLOPE its curve.
    operands: tuple["Operand", ...]
    detail: int  # which input, or which function; 0 where the kind says it all
    length: int  # of the row, without its spare lanes; 0 where they do no harm
    if_datum: int | None  # it is done only in steps whose datum in this column is not 0
    is_number: bool
    varies: bool  # it depends on something by which the gradient is wanted

    def terms(self) -> list[tuple["Operand", ...]]:
        """Return the three factors of each of a sum's terms."""
        first = len(self.operands) % 3
        return [self.operands[at : at + 3] for at in range(first, len(self.operands), 3)]


Operand = Operation | Curve


class Operations:
    """The operations of one step, in order. The same one is recorded only once."""

    def __init__(self, periods: int, lanes: int) -> None:
        self.curves = Curves(periods, lanes)
        self.if_datum: int | None = None  # of the operations that are now being recorded
        self._recorded: dict[tuple[Any, ...], Operation] = {}

    def record(
        self, kind: int, operands: tuple[Operand, ...] = (), detail: int = 0, length: int = 0
    ) -> Operation:
        key = (kind, operands, detail, length, None if kind == kinds.CURVE else self.if_datum)
        if key not in self._recorded:
            is_number = operands[0].is_number if kind == kinds.CURVE else kind in _KINDS_OF_NUMBERS
            varies = kind in (kinds.STATE, kinds.INPUT) or any(item.varies for item in operands)
            self._recorded[key] = Operation(len(self._recorded), *key, is_number, varies)
        return self._recorded[key]


def leading_to(results: list[Operation]) -> list[Operation]:
    """Return these operations and all that they need, in the order in which they can be run."""
    found: set[Operation] = set()
    waiting: list[Operand] = list(results)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Operation) and item not in found:
            found.add(item)
            waiting += item.operands
    return sorted(found, key=lambda operation: operation.order)
