"""Curves: rows that depend on the parameters alone, and so are worked out once, on a tape.

A *line* is one row of nodes or constants. A curve has a line for each period, since parameters may
change from one period to the next.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.autodiff import kinds
from mse.autodiff.nodes import Node, apply
from mse.common.arrays import Array

Line = tuple[Any, ...]


@dataclass(frozen=True)
class Curve:
    line_numbers: tuple[int, ...]  # by period
    is_number: bool  # each line has the same value in all its lanes
    varies: bool  # some value depends on the parameters


class Curves:
    """Makes the curves of one step, and keeps each different line once."""

    def __init__(self, periods: int, lanes: int) -> None:
        self.periods = periods
        self.lanes = lanes
        self.lines: list[Line] = []
        self._number_of_line: dict[Line, int] = {}
        self._is_number: list[bool] = []
        self._varies: list[bool] = []
        self._combined: dict[tuple[int, int, int], int] = {}
        self.zero = self.of(np.zeros(1))
        self.one = self.of(np.ones(1))

    def of(self, values: Array) -> Curve:
        """Return the curve with these values, given as (period, lane), or as (lane,) for all."""
        numbers = [self._number(self.line_of(row)) for row in np.atleast_2d(values).tolist()]
        return self._curve(numbers * self.periods if len(numbers) == 1 else numbers)

    def line_of(self, values: list[Any]) -> Line:
        """Fill the spare lanes with the last value, so that they are finite if the others are."""
        return (*values, *[values[-1]] * (self.lanes - len(values)))

    def mask(self, length: int) -> Curve:
        """Return the curve that is 1 in the first `length` lanes, or for 0 in all, and else 0."""
        return self.of((np.arange(self.lanes) < length).astype(float)) if length else self.one

    def combine(self, kind: int, a: Curve, b: Curve) -> Curve:
        """Return the curve that an operation makes of two others, lane by lane."""
        if kind == kinds.MULTIPLY and self.one in (a, b):  # by far the commonest case
            return b if a == self.one else a
        numbers = []
        for first, second in zip(a.line_numbers, b.line_numbers, strict=True):
            key = (kind, first, second)
            if key not in self._combined:
                pairs = zip(self.lines[first], self.lines[second], strict=True)
                self._combined[key] = self._number(tuple(apply(kind, x, y) for x, y in pairs))
            numbers.append(self._combined[key])
        return self._curve(numbers)

    def line_varies(self, number: int) -> bool:
        return self._varies[number]

    def _number(self, line: Line) -> int:
        """Return a line's position in `lines`, adding it if it is new."""
        if line not in self._number_of_line:
            self._number_of_line[line] = len(self.lines)
            self.lines.append(line)
            self._is_number.append(len(set(line)) == 1)
            self._varies.append(any(isinstance(value, Node) for value in line))
        return self._number_of_line[line]

    def _curve(self, numbers: list[int]) -> Curve:
        return Curve(
            line_numbers=tuple(numbers),
            is_number=all(self._is_number[number] for number in numbers),
            varies=any(self._varies[number] for number in numbers),
        )
