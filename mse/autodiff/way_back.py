"""The chain rule, applied to a recorded step. The result is more operations of the same kinds.

Throughout, the *slope by* a value is the objective's derivative by it, and is written g. A row's
slope is always 0 in its spare lanes.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from mse.autodiff import kinds
from mse.autodiff.curves import Curve
from mse.autodiff.operations import Operand, Operation, Operations, leading_to
from mse.autodiff.rows import Row
from mse.autodiff.step import Score, Step


class WayBack(NamedTuple):
    """The operations that end a step on the way back."""

    score: Operation  # the sum of the step's scores
    by_inputs: list[Operation]
    by_state: list[Operation]
    by_curves: list[Operation]  # these add to the slopes by the curves, which all steps share


def way_back(step: Step, next_state: list[Operation]) -> WayBack:
    """Record how the slopes by a step's state, inputs and curves follow from those by the next."""
    operations = step.operations
    chain = _ChainRule(operations)
    all_scores = step.scores()
    in_every_step = _needed_in_every_step(all_scores, next_state)

    # The step bears on the objective through its own scores, and through the next state.
    scores = Row(operations, {})
    for score in all_scores:
        operations.if_datum = score.if_datum
        own_operations = _own_copies(operations, score, in_every_step)
        scores += Row.of(operations, own_operations[-1])
        chain.add(own_operations[-1], Row.of(operations, operations.curves.one))
        chain.pass_back(own_operations)
    operations.if_datum = None
    for position, row in enumerate(next_state):
        slope = operations.record(kinds.SLOPE_BY_NEXT_STATE, detail=position * step.lanes)
        chain.add(row, Row.of(operations, slope))
    chain.pass_back(in_every_step)

    inputs = [operations.record(kinds.INPUT, detail=column) for column in range(step.input_count)]
    state = [row.stored() for row in step.state.cells.flat]
    return WayBack(
        score=scores.as_sum(),
        by_inputs=[chain.slope_by(item).as_sum() for item in inputs],
        by_state=[
            operations.record(kinds.SUM, chain.slope_by(row).operands_of_terms()) for row in state
        ],
        by_curves=chain.additions_to_curves(),
    )


def _needed_in_every_step(scores: list[Score], next_state: list[Operation]) -> list[Operation]:
    """Return what the next state needs, and what is safe to work out once for several scores.

    Only sums of rows are safe. A logarithm or a quotient might not be finite in a step that has
    no data for it, and 0 x infinity would then spoil the gradient.
    """
    needed = set(leading_to(next_state))
    uses = Counter(item for score in scores for item in leading_to([score.value]))
    for operation in sorted(uses, key=lambda operation: operation.order):
        is_ready = all(isinstance(item, Curve) or item in needed for item in operation.operands)
        is_shared_sum = operation.kind == kinds.SUM and uses[operation] > 1 and is_ready
        if is_shared_sum or operation.kind in (kinds.STATE, kinds.INPUT):
            needed.add(operation)
    return sorted(needed, key=lambda operation: operation.order)


def _own_copies(operations: Operations, score: Score, shared: list[Operation]) -> list[Operation]:
    """Record again all that a score needs and does not share, so that it can be skipped whole."""
    copies: dict[Operand, Operation] = {}
    for original in leading_to([score.value]):
        if original is score.value or original not in shared:
            operands = tuple(copies.get(item, item) for item in original.operands)
            copies[original] = operations.record(
                original.kind, operands, original.detail, original.length
            )
    return list(copies.values())


class _ChainRule:
    """Gathers the slope by each value, from the slopes by the values that are made of it."""

    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        self._parts: dict[Operand, list[Row]] = defaultdict(list)
        self._through_matrices: list[Operation] = []
        self._one = Row.of(operations, operations.curves.one)
        self._minus_one = Row.of(operations, operations.curves.of(-np.ones(1)))

    def add(self, item: Operand, part: Row) -> None:
        """Add a part to the slope by an item.

        What a score passes to a shared item must be 0 in a step that skips the score. The score's
        own results are 0 there, so each term needs one of them as a factor, if only a 1.
        """
        if_datum = self._operations.if_datum
        leaves_the_score = if_datum is not None and getattr(item, "if_datum", None) is None
        if leaves_the_score and not all(
            any(factor.if_datum == if_datum for factor in factors) for factors in part.terms
        ):
            part = part * Row.of(self._operations, self._one.as_sum())
        self._parts[item].append(part)

    def slope_by(self, item: Operand) -> Row:
        return sum(self._parts.pop(item, []), start=Row(self._operations, {}))

    def additions_to_curves(self) -> list[Operation]:
        """Record the operations that add this step's slopes by the curves to the other steps'."""
        additions = list(self._through_matrices)
        for curve in [item for item in self._parts if isinstance(item, Curve)]:
            slope = self.slope_by(curve)
            if curve.is_number:
                # Every lane holds the same node, so the first takes the slope for them all.
                slope *= Row.of(self._operations, self._operations.curves.mask(1))
            operands = (curve, *slope.operands_of_terms())
            additions.append(self._operations.record(kinds.ADD_TO_SLOPE, operands))
        return additions

    def pass_back(self, operations: list[Operation]) -> None:
        """Pass each result's slope back to its operands, from the last operation to the first."""
        for operation in reversed(operations):
            if not operation.operands or operation not in self._parts:
                continue
            g = self.slope_by(operation)
            if operation.kind in (kinds.SUM, kinds.SUM_OF_NUMBERS, kinds.TOTAL):
                self._back_through_sum(operation, g)
            elif operation.kind == kinds.TIMES_MATRIX:
                self._back_through_matrix(operation, g)
            elif operation.kind == kinds.DIVIDE:
                self._back_through_quotient(operation, g)
            elif operation.kind in (kinds.MAXIMUM, kinds.MAXIMUM_OF_NUMBERS):
                self._back_through_maximum(operation, g)
            else:
                self.add(operation.operands[0], self._back_through_function(operation, g))

    def _value(self, item: Operand) -> Row:
        """Return an operand as a row.

        A curve is wrapped as an operation. That keeps its products in the step, so the way back
        adds nothing to the tape.
        """
        if isinstance(item, Curve) and item.varies:
            item = self._operations.record(kinds.CURVE, (item,))
        return Row.of(self._operations, item)

    def _back_through_sum(self, operation: Operation, g: Row) -> None:
        """For a term a b c, the slope by a is g b c. That by a number is summed along the row."""
        scale = self._one
        if operation.kind == kinds.TOTAL:
            g.stored()
            scale, g = g, self._value(operation.operands[0])  # the row's slope is their product
        is_of_rows = operation.kind != kinds.SUM_OF_NUMBERS
        rows_by_number: dict[Operand, Row] = defaultdict(lambda: Row(self._operations, {}))
        for term in operation.terms():
            for position, factor in enumerate(term):
                if factor.varies:
                    b, c = (self._value(item) for item in term[:position] + term[position + 1 :])
                    if is_of_rows and factor.is_number:
                        rows_by_number[factor] += b * c
                    else:
                        self.add(factor, scale * (g * (b * c)))
        for factor, rows in rows_by_number.items():
            self.add(factor, scale * rows.weighted_total(g.stored_in_all_lanes()))

    def _back_through_matrix(self, operation: Operation, g: Row) -> None:
        operands = (g.stored_in_all_lanes(), *operation.operands)
        by_row = self._operations.record(kinds.BACK_THROUGH_MATRIX, operands, operation.detail)
        self._through_matrices.append(by_row)
        self._add_for_row(operation.operands[0], Row.of(self._operations, by_row))

    def _back_through_quotient(self, operation: Operation, g: Row) -> None:
        """For y = a / b, dy/da = 1 / b and dy/db = -y / b."""
        a, b = operation.operands
        g_over_b = g.divided_by(self._value(b), operation.length)
        self._add_for_row(a, g_over_b)
        self._add_for_row(b, self._minus_one * g_over_b * self._value(operation))

    def _back_through_maximum(self, operation: Operation, g: Row) -> None:
        """The larger operand takes the slope. At a tie, each takes half."""
        a, b = operation.operands
        add = self.add if operation.is_number else self._add_for_row
        if a.varies:
            add(a, g * self._is_larger(a, than=b))
        if b.varies:
            add(b, g * self._is_larger(b, than=a))

    def _is_larger(self, item: Operand, than: Operand) -> Row:
        """Return 1 where the item is the larger, 0 where it is the smaller, and a half at a tie."""
        difference = self._value(item) + self._minus_one * self._value(than)
        return difference.function(kinds.UNIT_STEP, length=0)

    def _add_for_row(self, item: Operand, part: Row) -> None:
        """Add to the slope by an operand that was read as a row, though it may be a number."""
        if item.varies:
            self.add(item, part.total(0) if item.is_number else part)

    def _back_through_function(self, operation: Operation, g: Row) -> Row:
        """Return g dy/dx, for y = a function of x."""
        x, y = self._value(operation.operands[0]), self._value(operation)
        is_general = operation.kind in (kinds.FUNCTION_OF_NUMBER, kinds.FUNCTION_BY_LANE)
        function = operation.detail if is_general else operation.kind
        if function == kinds.LOG:
            return g.divided_by(x, operation.length)
        if function == kinds.EXP:
            return g * y
        if function == kinds.EXPM1:
            return g * (y + self._one)
        kind = kinds.SLOPE_AT_NUMBER if operation.is_number else kinds.SLOPE_BY_LANE
        slope = self._operations.record(kind, operation.operands, function, operation.length)
        return g * self._value(slope)
