"""The numbers inside any value, so that two values, or one before and after, can be compared."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.quantities import Status
from mse.user_modules import is_library

Contents = dict[str, Array]


def contents(value: Any) -> Contents:
    """A copy of each number and array, by its path within the value."""
    return dict(_walk(value, "", set()))


def _walk(value: Any, path: str, inside: set[int]) -> Iterator[tuple[str, Array]]:
    if isinstance(value, np.ndarray | np.generic | int | float):
        if np.asarray(value).dtype.kind in "fiub":
            yield path, np.array(value, float)
    elif id(value) not in inside:
        for key, item in _parts(value).items():
            yield from _walk(item, f"{path}.{key}" if path else str(key), inside | {id(value)})


def _parts(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Status):
        return {"view": value.view}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    return {} if is_library(type(value).__module__) else getattr(value, "__dict__", {})


def first_difference(one: Contents, other: Contents) -> str | None:
    for path in {**one, **other}:
        if path not in one or path not in other or not _same(one[path], other[path]):
            return path
    return None


def _same(one: Array, other: Array) -> bool:
    # Most pairs are copies, which their bytes settle far sooner.
    copies = one.shape == other.shape and one.tobytes() == other.tobytes()
    return copies or np.array_equal(one, other, equal_nan=True)


def differs_in_block(alone: Contents, block: Contents, row: int) -> bool:
    """Whether a replicate's values differ, beyond rounding, from its row of the block's."""
    for path in alone.keys() & block.keys():
        own, whole = alone[path], block[path]
        if own.shape != whole.shape and whole.ndim and len(whole) > row:
            whole = whole[row]
        if own.size == whole.size and not np.allclose(
            own.ravel(), whole.ravel(), 1e-9, 0, equal_nan=True
        ):
            return True
    return False
