"""Sorts a step's operations by what needs them, so that none is done in vain."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from mse.autodiff import kinds
from mse.autodiff.curves import Curve
from mse.autodiff.rows import Operation
from mse.autodiff.step import Step


class Schedule(NamedTuple):
    """A step's operations. Each list is in an order in which it can be run."""

    state: list[Operation]  # the rows that the step starts from
    stepping: list[Operation]  # all that the next state needs
    shared: list[Operation]  # what several scores need besides
    by_score: list[list[Operation]]  # the rest that each score needs


def schedule_of(step: Step, next_state: list[Operation]) -> Schedule:
    """Sort the operations of a step that leaves `next_state`. Any that nothing needs are dropped."""
    state = [item for item in step.operations.recorded.values() if item.kind == kinds.STATE]
    stepping = _leading_to(next_state, done=set(state))
    done = {*state, *stepping}

    # Only sums and products are shared. A logarithm or a quotient might not be finite in a step
    # that has no data, and 0 x infinity would then spoil the gradient.
    scores = [score.value for score in step.scores]
    uses = Counter(operation for score in scores for operation in _leading_to([score], done))
    shared = []
    for operation in sorted(uses, key=lambda operation: operation.order):
        is_safe = operation.kind in (kinds.SUM, kinds.INPUT) and operation not in scores
        is_ready = all(isinstance(item, Curve) or item in done for item in operation.operands)
        if uses[operation] > 1 and is_safe and is_ready:
            shared.append(operation)
            done.add(operation)
    return Schedule(state, stepping, shared, [_leading_to([score], done) for score in scores])


def _leading_to(results: Iterable[Operation], done: set[Operation]) -> list[Operation]:
    """Return these operations and all that they need, in order, less those that are `done`."""
    found: set[Operation] = set()
    waiting: list[Operation | Curve] = list(results)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Operation) and item not in found and item not in done:
            found.add(item)
            waiting += item.operands
    return sorted(found, key=lambda operation: operation.order)
