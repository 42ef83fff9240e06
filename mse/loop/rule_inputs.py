"""A rule's inputs for some of a block's replicates: its quantities, data, memory and view."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.data import Series
from mse.loop.remarks import BadAnswerError
from mse.loop.rule_views import Forecasts, Rows, Views


class Earlier(dict[str, Array]):
    """A rule's quantities in earlier years. `["tac"]` gives the earlier TACs.

    Those are not among its keys, since a rule may loop over it and expect only its quantities.
    """

    def __init__(self, quantities: Mapping[str, Array], tacs: Array) -> None:
        super().__init__(quantities)
        self.tacs = tacs

    def __missing__(self, name: str) -> Array:
        if name != "tac":
            raise KeyError(name)
        return self.tacs


class Memory(dict[str, Any]):
    """The dictionary that a rule keeps through one replicate. It may change this input alone."""


class Memories:
    """A rule's memory of each replicate in a block."""

    def __init__(self, replicates: int) -> None:
        self._each = [Memory() for _ in range(replicates)]

    def are_alike(self, rows: Array) -> bool:
        """Whether these replicates remember the same things, and so can share one dictionary."""
        outlines = {
            tuple((key, value.shape, value.dtype) for key, value in self._each[row].items())
            for row in rows.tolist()
        }
        return len(outlines) == 1

    def lend(self, rows: Rows) -> Memory:
        """Return one replicate's own memory, or a copy of several as arrays over replicates."""
        if isinstance(rows, int):
            return self._each[rows]
        memories = [self._each[row] for row in rows]
        together = Memory()
        for key in memories[0]:
            together[key] = np.array([memory[key] for memory in memories])
        return together

    def keep(self, rows: Rows, memory: Memory) -> None:
        """Deal out to its replicates what a vectorized rule has left in the copy."""
        if isinstance(rows, int):
            return
        arrays = {key: _by_replicate(key, value, len(rows)) for key, value in memory.items()}
        for position, row in enumerate(rows):
            self._each[row] = Memory({key: array[position] for key, array in arrays.items()})


def _by_replicate(key: str, value: object, replicates: int) -> Array:
    array = np.array(value) if isinstance(value, int | float | np.generic | np.ndarray) else None
    if (
        array is None
        or array.dtype.kind not in "fiub"
        or array.shape[:1] not in ((), (replicates,))
    ):
        raise BadAnswerError(
            f"is vectorized, so its memory[{key!r}] should be a number, or an array whose first "
            "axis is the replicates"
        )
    return array if array.ndim else np.full(replicates, array)


def can_be_asked_together(status: Mapping[str, Any], rows: Array) -> bool:
    """Whether these replicates share a view, and have data and memories of the same outline."""
    for value in status.values():
        if isinstance(value, Views | Forecasts) and value.are_separate:
            return False
        if isinstance(value, Memories) and not value.are_alike(rows):
            return False
        if isinstance(value, Series):
            has_value = _has_value(value.values[rows])
            if (has_value != has_value[0]).any():
                return False
    return True


def _has_value(values: Array) -> Array:
    """Turn a series' values into a mask of (replicate, year)."""
    return np.asarray(~np.isnan(values).all(axis=tuple(range(2, values.ndim))))


def inputs_for(status: Mapping[str, Any], rows: Rows) -> dict[str, Any]:
    """The status of some replicates, as arrays; or of one, as plain numbers.

    It is a copy, so that a rule that changes its inputs changes nothing else.
    """
    return {name: _rows_of(value, rows) for name, value in status.items()}


def _rows_of(value: Any, rows: Rows) -> Any:
    if isinstance(value, np.ndarray):
        part = value[rows]
        return part.copy() if part.ndim else part.item()
    if isinstance(value, Series):
        # In a block, a year that only other replicates have is NaN. The rule is not shown it.
        values = value.values[np.atleast_1d(rows)]
        has_value = _has_value(values[:1])[0]
        values = np.ascontiguousarray(values[:, has_value])
        if isinstance(rows, int):  # a plain rule gets no axis of replicates
            values = values[0]
        return replace(value, years=value.years[has_value], values=values)
    if isinstance(value, Memories):
        return value.lend(rows)
    if isinstance(value, Views | Forecasts):
        return value.of(rows)
    if isinstance(value, Earlier):
        return Earlier(inputs_for(value, rows), _rows_of(value.tacs, rows))
    return inputs_for(value, rows) if isinstance(value, Mapping) else value
