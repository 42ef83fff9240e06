"""Decorators that compile a function with Numba, and keep the result on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Nothing that is compiled allocates memory, so Numba's reference counting is off: it would take
# longer than the short loops. A division by 0 gives infinity, as in NumPy.
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS: Any = _OPTIONS | {"no_cpython_wrapper": True}

# Numba's cache notices a change only in a function's own file. These files are compiled into
# functions that lie elsewhere, so their digest becomes part of each cached function's name.
_INCLUDED_FILES = ("compiling.py", "functions.py", "kinds.py", "simd.py")
_INCLUDED_CODE = b"".join(Path(__file__).with_name(name).read_bytes() for name in _INCLUDED_FILES)
_DIGEST = hashlib.sha256(_INCLUDED_CODE).hexdigest()[:8]


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, once for each machine and type of arguments."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # there is nowhere to write a cache
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only compiled code calls. It is cached as part of its callers."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers, so that a row can stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_INNER_OPTIONS)(function))
