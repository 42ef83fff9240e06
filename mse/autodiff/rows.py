"""Stand-ins for the rows of one step, which note down the arithmetic that is done to them.

A `Row` is kept as a sum of terms, each a product of operations' results and one curve. Sums and
products only rearrange those terms, and whatever they do to curves goes to the tape. An operation
is recorded only when it has to be: for a function, a quotient, or a product that is too long.

A *number*, such as a sum along a row, is a row with the same value in every lane.
"""

from dataclasses import dataclass
from typing import Any

from mse.autodiff import kinds
from mse.autodiff.curves import Curve, Curves

_KINDS_WITH_ROW_FORMS = (kinds.EXP, kinds.EXPM1, kinds.LOG)
_KINDS_OF_NUMBERS = (kinds.INPUT, kinds.DATUM, kinds.TOTAL)
_KINDS_OF_ROWS = (kinds.STATE, kinds.DATA_ROW, kinds.TIMES_MATRIX)
_MOST_TERMS_TO_REPEAT = 2  # a longer sum is stored once, and not copied into each of its uses


@dataclass(frozen=True, eq=False)
class Operation:
    """Something that the machine does in each step, and whose result it stores as one row."""

    order: int  # in which it was recorded
    kind: int
    operands: tuple["Operation | Curve", ...]  # for a sum, three for each term
    detail: int  # which input, or which function; 0 where the kind says it all
    length: int  # of the row, without its spare lanes; 0 where they do no harm
    is_number: bool
    varies: bool  # it depends on something by which the gradient is wanted


Factors = tuple[Operation, ...]


class Operations:
    """The operations of one step, in order. The same one is recorded only once."""

    def __init__(self, periods: int, lanes: int) -> None:
        self.curves = Curves(periods, lanes)
        self.recorded: dict[tuple[Any, ...], Operation] = {}

    def record(
        self, kind: int, operands: tuple[Any, ...] = (), detail: int = 0, length: int = 0
    ) -> Operation:
        key = (kind, operands, detail, length)
        if key not in self.recorded:
            of_numbers = all(operand.is_number for operand in operands)
            is_number = kind in _KINDS_OF_NUMBERS or (of_numbers and kind not in _KINDS_OF_ROWS)
            varies = kind in (kinds.STATE, kinds.INPUT) or any(item.varies for item in operands)
            self.recorded[key] = Operation(len(self.recorded), *key, is_number, varies)
        return self.recorded[key]

    def row(self, value: Operation | Curve) -> "Row":
        """Return the row that is just this operation's result, or this curve."""
        if isinstance(value, Curve):
            return Row(self, {(): value})
        return Row(self, {(value,): self.curves.one})


class Row:
    """A row of one step, as a sum of terms. `terms` has the curve for each product of factors."""

    def __init__(self, operations: Operations, terms: dict[Factors, Curve]) -> None:
        self._operations = operations
        self._curves = operations.curves
        zero = operations.curves.zero
        self.terms = {factors: curve for factors, curve in terms.items() if curve != zero}

    @property
    def _is_curve(self) -> bool:
        return not any(self.terms)

    def stored(self) -> Operation | Curve:
        """Return the one operation or curve that holds this row, recording a sum if need be.

        From now on the row stands for that result, so its terms are not worked out twice.
        """
        if self._is_curve:
            return self.terms.get((), self._curves.zero)
        (factors, curve), *other_terms = self.terms.items()
        if len(factors) == 1 and curve == self._curves.one and not other_terms:
            return factors[0]
        result = self._operations.record(kinds.SUM, self.operands_of_terms())
        self.terms = {(result,): self._curves.one}
        return result

    def as_operation(self) -> Operation:
        """Return an operation whose result is this row, even if the row is only a curve."""
        stored = self.stored()
        if isinstance(stored, Operation):
            return stored
        return self._operations.record(kinds.SUM, self.operands_of_terms())

    def operands_of_terms(self) -> tuple[Operation | Curve, ...]:
        """Return three operands for each term: a number and two rows, with 1 where it has fewer."""
        one = self._curves.one
        operands: list[Operation | Curve] = []
        for factors, curve in self.terms.items():
            present = sorted(self._present(factors, curve), key=lambda item: not item.is_number)
            if not (present and present[0].is_number):
                present.insert(0, one)
            operands += [*present, *[one] * (3 - len(present))]
        return tuple(operands)

    def _present(self, factors: Factors, curve: Curve) -> list[Operation | Curve]:
        return [*factors] if curve == self._curves.one else [*factors, curve]

    def _fits(self, factors: Factors, curve: Curve) -> bool:
        """Whether the machine can take this product as one term: a number x a row x a row."""
        present = self._present(factors, curve)
        return len(present) <= 3 and sum(not item.is_number for item in present) <= 2

    def _store_if_longer_than(self, most_terms: int) -> None:
        if len(self.terms) > most_terms:
            self.stored()

    def __add__(self, other: "Row") -> "Row":
        if other._is_curve and other.terms:
            self._store_if_longer_than(_MOST_TERMS_TO_REPEAT)
        terms = dict(self.terms)
        for factors, curve in other.terms.items():
            if factors in terms:
                curve = self._curves.combine(kinds.ADD, terms[factors], curve)
            terms[factors] = curve
        return self._sum_of(terms)

    def __mul__(self, other: "Row") -> "Row":
        for row, partner in ((self, other), (other, self)):
            row._store_if_longer_than(_MOST_TERMS_TO_REPEAT if partner._is_curve else 1)
        product = Row(self._operations, {})
        for factors, curve in self.terms.items():
            for other_factors, other_curve in other.terms.items():
                both_curves = self._curves.combine(kinds.MULTIPLY, curve, other_curve)
                both = self._joined(factors, other_factors, both_curves)
                product = product + Row(self._operations, {both: both_curves})
        return product

    def _sum_of(self, terms: dict[Factors, Curve]) -> "Row":
        """Return the row with these terms, each shortened if its curve has made it too long."""
        shortened = Row(self._operations, {})
        for factors, curve in terms.items():
            fitting = self._joined(factors, (), curve)
            if fitting in shortened.terms:
                curve = self._curves.combine(kinds.ADD, shortened.terms[fitting], curve)
            shortened.terms[fitting] = curve
        return Row(self._operations, shortened.terms)

    def _joined(self, first: Factors, second: Factors, curve: Curve) -> Factors:
        """Return the factors of first x second, few enough to make one term with the curve.

        Where there are too many, those of one side, then the other, then both are stored as one.
        """
        if not self._fits(first + second, curve):
            first = self._as_one(first)
        if not self._fits(first + second, curve):
            second = self._as_one(second)
        both = tuple(sorted(first + second, key=lambda operation: operation.order))
        return both if self._fits(both, curve) else self._as_one(both)

    def _as_one(self, factors: Factors) -> Factors:
        if len(factors) < 2:
            return factors
        product = Row(self._operations, {factors: self._curves.one})
        return (self._operations.record(kinds.SUM, product.operands_of_terms()),)

    def divided_by(self, other: "Row", length: int) -> "Row":
        denominator = other.stored()
        if isinstance(denominator, Curve) or denominator.is_number:
            return self * other.function(kinds.RECIPROCAL, length)
        # (c x) / y is recorded as c (x / y), which saves storing c x.
        self._store_if_longer_than(1)
        quotient = Row(self._operations, {})
        for factors, curve in self.terms.items():
            (numerator,) = self._as_one(factors) or (self._curves.one,)
            result = self._operations.record(kinds.DIVIDE, (numerator, denominator), length=length)
            quotient = Row(self._operations, {(result,): curve})
        return quotient

    def maximum(self, other: "Row") -> "Row":
        a, b = self.stored(), other.stored()
        if isinstance(a, Curve) and isinstance(b, Curve):
            return self._operations.row(self._curves.combine(kinds.MAXIMUM, a, b))
        return self._operations.row(self._operations.record(kinds.MAXIMUM, (a, b)))

    def function(self, kind: int, length: int) -> "Row":
        """Return a function of one number, such as LOG, of each of the first `length` lanes."""
        operations, x = self._operations, self.stored()
        if isinstance(x, Curve):
            return operations.row(self._curves.combine(kind, x, self._curves.zero))
        if x.is_number:
            return operations.row(operations.record(kinds.FUNCTION_OF_NUMBER, (x,), kind))
        if kind in _KINDS_WITH_ROW_FORMS:
            return operations.row(operations.record(kind, (x,), length=length))
        return operations.row(operations.record(kinds.FUNCTION_BY_LANE, (x,), kind, length))

    def total(self, length: int) -> "Row":
        """Return the sum of the first `length` lanes."""
        operands = self.operands_of_terms()
        return self._operations.row(self._operations.record(kinds.TOTAL, operands, length=length))

    def times_matrix(self, diagonals: dict[int, Curve]) -> "Row":
        """Return this row x a matrix. `diagonals[k]` has, in lane j, its entry (j - k, j)."""
        if not diagonals:
            return Row(self._operations, {})
        moves = range(min(diagonals), max(diagonals) + 1)
        band = [diagonals.get(move, self._curves.zero) for move in moves]
        result = self._operations.record(kinds.TIMES_MATRIX, (self.stored(), *band), moves.start)
        return self._operations.row(result)
