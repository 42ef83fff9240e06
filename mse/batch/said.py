"""Finds which reasons and notes a run's rules gave, so that results.nc can have their variables."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.batch.store import Store
from mse.loop.remarks import REASON, is_remark


class Said(NamedTuple):
    """Both are sorted, so that neither depends on the order in which the work was done."""

    notes: list[str]  # their variables' names
    reasons: list[bytes]  # by code, of which 0 is no reason; empty if no rule gave any

    @property
    def names(self) -> list[str]:
        return [REASON, *self.notes] if self.reasons else self.notes


@dataclass(frozen=True)
class _Remarks:
    """The names of all remarks, but for those that the study has for results of its own."""

    declared: Collection[str]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and is_remark(name) and name not in self.declared


def said_in(store: Store, keys: Iterable[str], replicates: int, declared: Collection[str]) -> Said:
    """Look through the first `replicates` of the trials with these `keys`."""
    notes, reasons = set(), {b""}
    for key in keys:
        for unit in store.pieces(key, range(replicates), _Remarks(declared)):
            for name, values in unit.arrays.items():
                if values.dtype.kind == "S":
                    reasons |= set(values.ravel().tolist())
                elif name != REASON and not np.isnan(values).all():
                    notes.add(name)
    return Said(sorted(notes), sorted(reasons) if len(reasons) > 1 else [])
