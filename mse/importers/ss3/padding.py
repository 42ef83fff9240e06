"""Undoes the padding of compositions. SS3 prints (p + c) / (1 + c x bins) for a proportion p."""

from collections.abc import Iterable

import numpy as np

from mse.common.arrays import Array
from mse.importers.ss3.contents import Kind
from mse.importers.ss3.tables import OutputFile

_CONTROLS: dict[Kind, str] = {
    "length": "Length_comp_error_controls",
    "age": "Age_comp_error_controls",
}
_LARGEST_LIKELY = 0.01
_PRECISION = 2e-5  # of a value printed to six digits, with a margin


def stated_constants(report: OutputFile, n_fleets: int) -> dict[tuple[Kind, int], dict[int, float]]:
    """Each c that DEFINITIONS states, by kind and fleet, and then by part of the catch."""
    constants: dict[tuple[Kind, int], dict[int, float]] = {}
    for kind, keyword in _CONTROLS.items():
        table = report.find(keyword)
        if table is None:
            continue
        for row in table.rows("Fleet", "addtocomp"):
            part = row.between("partition", 0, 2) if row.header.has("partition") else 0
            by_part = constants.setdefault((kind, row.between("Fleet", 1, n_fleets)), {})
            by_part[part] = row.amount("addtocomp")
    return constants


def revealed_constant(padded: Iterable[Array]) -> float | None:
    """The c that an empty bin reveals in a fleet's compositions, or None if no bin is empty.

    The smallest value of each composition gives a c that is right if that bin is empty, and too
    high if not. A bin with fish in it would hardly give a small, round number, as users' c are.
    """
    candidates = []
    for values in padded:
        smallest = float(values.min())
        left_over = 1 - smallest * len(values)
        if left_over > 0:
            candidates.append(smallest / left_over)
    if not candidates:
        return None
    constant = min(candidates)
    rounded = float(f"{constant:.1e}")
    is_round = abs(constant - rounded) <= _PRECISION * constant
    return rounded if is_round and rounded <= _LARGEST_LIKELY else None


def shared_constant(revealed: Iterable[float | None], padded: Iterable[Array]) -> float | None:
    """For a fleet with no empty bin: the c of all the other fleets, if they agree and it fits."""
    constants = {constant for constant in revealed if constant is not None}
    if len(constants) != 1:
        return None
    constant = constants.pop()
    return constant if all(is_padded_by(values, constant) for values in padded) else None


def is_padded_by(values: Array, constant: float) -> bool:
    """Whether no value is below what an empty bin would hold."""
    empty = constant / (1 + constant * len(values))
    return bool(values.min() >= empty * (1 - _PRECISION))


def without_padding(values: Array, constant: float) -> Array:
    proportions = values * (1 + constant * len(values)) - constant
    # What is left in an empty bin is only rounding.
    return np.where(proportions < _PRECISION * constant, 0.0, proportions)
