"""The numbers inside any value, so that two values, or one before and after, can be compared."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.quantities import Status
from mse.loop.rule_inputs import Memory
from mse.study.user_modules import is_library

Contents = dict[str, Array]


def contents(value: Any) -> Contents:
    """A copy of each number and array, by its path within the value."""
    return dict(_walk(value, "", set()))


def _walk(value: Any, path: str, ancestors: set[int]) -> Iterator[tuple[str, Array]]:
    """Yields each number or array with its path. `ancestors` are the ids of what holds `value`."""
    if isinstance(value, np.ndarray | np.generic | int | float):
        if np.asarray(value).dtype.kind in "fiub":
            yield path, np.array(value, float)
    elif id(value) not in ancestors:
        for key, item in _parts(value).items():
            yield from _walk(item, f"{path}.{key}" if path else str(key), ancestors | {id(value)})


def _parts(value: Any) -> Mapping[Any, Any]:
    """What a container or a user's object holds, by key. A library's object is not opened."""
    if isinstance(value, Memory):  # the one input that a rule may change
        return {}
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
    """The path of the first value that differs or that only one has. None if all agree."""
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
        single, in_block = alone[path], block[path]
        if single.shape != in_block.shape and in_block.ndim and len(in_block) > row:
            in_block = in_block[row]
        if single.size == in_block.size and not np.allclose(
            single.ravel(), in_block.ravel(), rtol=1e-9, atol=0, equal_nan=True
        ):
            return True
    return False
