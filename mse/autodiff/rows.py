"""Stand-ins for the rows of one step, which note down the arithmetic that is done to them.

A `Row` is kept as a sum of terms, each a product of operations' results and one curve. Sums and
products only rearrange those terms, and whatever they do to curves goes to the tape. An operation
is recorded only when it has to be, as for a function, a quotient, or a product of over two rows.

A `Row` may also be a single *number*, such as a sum along a row. It then stands for every lane.
"""

from mse.autodiff import kinds
from mse.autodiff.curves import Curve
from mse.autodiff.operations import Operand, Operation, Operations

_KINDS_WITH_ROW_FORMS = (kinds.EXP, kinds.EXPM1, kinds.LOG)
_MOST_TERMS_TO_REPEAT = 2  # a longer sum is stored once, and not copied into each of its uses

Factors = tuple[Operation, ...]


def _numbers_in(factors: Factors) -> Factors:
    return tuple(factor for factor in factors if factor.is_number)


def _rows_in(factors: Factors) -> Factors:
    return tuple(factor for factor in factors if not factor.is_number)


class Row:
    """A row of one step, as a sum of terms. `terms` has the curve for each product of factors."""

    def __init__(self, operations: Operations, terms: dict[Factors, Curve]) -> None:
        self._operations = operations
        self._curves = operations.curves
        zero = operations.curves.zero
        self.terms = {factors: curve for factors, curve in terms.items() if curve != zero}

    @classmethod
    def of(cls, operations: Operations, value: Operand) -> "Row":
        """Return the row that is just this operation's result, or this curve."""
        if isinstance(value, Curve):
            return cls(operations, {(): value})
        return cls(operations, {(value,): operations.curves.one})

    def _recorded(
        self, kind: int, operands: tuple[Operand, ...], detail: int = 0, length: int = 0
    ) -> "Row":
        return Row.of(self._operations, self._operations.record(kind, operands, detail, length))

    @property
    def _is_curve(self) -> bool:
        return not any(self.terms)

    @property
    def _is_number(self) -> bool:
        return all(
            curve.is_number and not _rows_in(factors) for factors, curve in self.terms.items()
        )

    # ---- Storing

    def stored(self) -> Operand:
        """Return the one operation or curve that holds this row, recording a sum if need be.

        From now on the row stands for that result, so its terms are not worked out twice.
        """
        if self._is_curve:
            return self.terms.get((), self._curves.zero)
        (factors, curve), *other_terms = self.terms.items()
        if len(factors) == 1 and curve == self._curves.one and not other_terms:
            return factors[0]
        result = self.as_sum()
        self.terms = {(result,): self._curves.one}
        return result

    def stored_in_all_lanes(self) -> Operand:
        """Return what `stored` does, but spread a number over a whole row."""
        stored = self.stored()
        if isinstance(stored, Operation) and stored.is_number:
            return self._operations.record(kinds.SUM, self.operands_of_terms())
        return stored

    def as_sum(self) -> Operation:
        """Record the sum of the terms, even if there is nothing to add or multiply."""
        if self._is_number:
            return self._operations.record(kinds.SUM_OF_NUMBERS, self.operands_of_terms(0))
        return self._operations.record(kinds.SUM, self.operands_of_terms())

    def operands_of_terms(self, row_count: int = 2) -> tuple[Operand, ...]:
        """Return three operands for each term: numbers, and then `row_count` rows.

        Where a term has fewer, 1 fills the gap. Any more numbers are multiplied first.
        """
        one, number_count = self._curves.one, 3 - row_count
        operands: list[Operand] = []
        for factors, curve in self.terms.items():
            present: list[Operand] = [*factors] if curve == one else [*factors, curve]
            numbers = [item for item in present if item.is_number]
            rows = [item for item in present if not item.is_number]
            while len(numbers) > number_count:
                first_three = (*numbers, one)[:3]
                numbers[:3] = [self._operations.record(kinds.SUM_OF_NUMBERS, first_three)]
            operands += [*numbers, one, one, one][:number_count] + [*rows, one, one][:row_count]
        return tuple(operands)

    def _store_if_longer_than(self, most_terms: int) -> None:
        if len(self.terms) > most_terms:
            self.stored()

    # ---- Sums and products

    def __add__(self, other: "Row") -> "Row":
        if other._is_curve and other.terms:
            self._store_if_longer_than(_MOST_TERMS_TO_REPEAT)
        terms = dict(self.terms)
        for factors, curve in other.terms.items():
            self._add_term(terms, factors, curve)
        return Row(self._operations, terms)

    def __mul__(self, other: "Row") -> "Row":
        for row, partner in ((self, other), (other, self)):
            row._store_if_longer_than(_MOST_TERMS_TO_REPEAT if partner._is_curve else 1)
        terms: dict[Factors, Curve] = {}
        for factors, curve in self.terms.items():
            for other_factors, other_curve in other.terms.items():
                both_curves = self._curves.combine(kinds.MULTIPLY, curve, other_curve)
                both = self._joined(factors, other_factors, both_curves)
                self._add_term(terms, both, both_curves)
        return Row(self._operations, terms)

    def _add_term(self, terms: dict[Factors, Curve], factors: Factors, curve: Curve) -> None:
        """Add a term to these, in place. One with the same factors as another joins its curve."""
        while factors in terms:
            curve = self._curves.combine(kinds.ADD, terms.pop(factors), curve)
            factors = self._joined(factors, (), curve)
        terms[factors] = curve

    def _joined(self, first: Factors, second: Factors, curve: Curve) -> Factors:
        """Return the factors of first x second, with so few rows that they and the curve are two.

        Where there are too many, those of one side, then the other, then both are stored as one.
        """
        most_rows = 2 if curve.is_number else 1
        if len(_rows_in(first + second)) > most_rows:
            first = self._with_one_row(first)
        if len(_rows_in(first + second)) > most_rows:
            second = self._with_one_row(second)
        both = first + second
        if len(_rows_in(both)) > most_rows:
            both = self._with_one_row(both)
        return tuple(sorted(both, key=lambda operation: operation.order))

    def _with_one_row(self, factors: Factors) -> Factors:
        """Return the same product, with any two rows in it stored as one."""
        rows = sorted(_rows_in(factors), key=lambda operation: operation.order)
        if len(rows) < 2:
            return factors
        product = self._operations.record(kinds.SUM, (self._curves.one, *rows))
        return (*_numbers_in(factors), product)

    # ---- All else

    def divided_by(self, other: "Row", length: int) -> "Row":
        denominator = other.stored()
        if isinstance(denominator, Curve) or denominator.is_number:
            return self * other.function(kinds.RECIPROCAL, length)
        # (c x) / y is recorded as c (x / y), which saves storing c x.
        self._store_if_longer_than(1)
        quotient = Row(self._operations, {})
        for factors, curve in self.terms.items():
            (numerator,) = _rows_in(self._with_one_row(factors)) or (self._curves.one,)
            quotient = self._recorded(kinds.DIVIDE, (numerator, denominator), length=length)
            quotient *= Row(self._operations, {_numbers_in(factors): curve})
        return quotient

    def maximum(self, other: "Row") -> "Row":
        a, b = self.stored(), other.stored()
        if isinstance(a, Curve) and isinstance(b, Curve):
            return Row.of(self._operations, self._curves.combine(kinds.MAXIMUM, a, b))
        if a.is_number and b.is_number:
            return self._recorded(kinds.MAXIMUM_OF_NUMBERS, (a, b))
        rows = self.stored_in_all_lanes(), other.stored_in_all_lanes()
        return self._recorded(kinds.MAXIMUM, rows)

    def function(self, kind: int, length: int) -> "Row":
        """Return a function of one number, such as LOG, of each of the first `length` lanes."""
        x = self.stored()
        if isinstance(x, Curve):
            return Row.of(self._operations, self._curves.combine(kind, x, self._curves.zero))
        if x.is_number:
            return self._recorded(kinds.FUNCTION_OF_NUMBER, (x,), detail=kind)
        if kind in _KINDS_WITH_ROW_FORMS:
            return self._recorded(kind, (x,), length=length)
        return self._recorded(kinds.FUNCTION_BY_LANE, (x,), detail=kind, length=length)

    def total(self, length: int) -> "Row":
        """Return the sum of the first `length` lanes, or with a length of 0, of them all."""
        return self.weighted_total(self._curves.mask(length))

    def weighted_total(self, weights: Operand) -> "Row":
        """Return the sum over all lanes of this row x a stored one."""
        if not self.terms:
            return self
        # Numbers by which every term is multiplied are taken out of the sum.
        numbers, *other_numbers = {_numbers_in(factors) for factors in self.terms}
        if other_numbers:
            return self._recorded(kinds.TOTAL, (weights, *self.operands_of_terms()))
        rest = Row(self._operations, {_rows_in(key): curve for key, curve in self.terms.items()})
        total = self._recorded(kinds.TOTAL, (weights, *rest.operands_of_terms()))
        return total * Row(self._operations, {numbers: self._curves.one})

    def times_matrix(self, diagonals: dict[int, Curve]) -> "Row":
        """Return this row x a matrix. `diagonals[k]` has, in lane j, its entry (j - k, j)."""
        if not diagonals:
            return Row(self._operations, {})
        moves = range(min(diagonals), max(diagonals) + 1)
        band = [diagonals.get(move, self._curves.zero) for move in moves]
        return self._recorded(kinds.TIMES_MATRIX, (self.stored_in_all_lanes(), *band), moves.start)
