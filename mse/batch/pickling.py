"""Pickling users' code so that it runs in a worker, and its tracebacks still show their lines."""

import contextlib
import io
import linecache
import marshal
import sys
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from mse.common.errors import InputError
from mse.loop.failures import PLUGIN_ERRORS
from mse.study.user_modules import MODULE_PREFIX, is_library


def _restore_code(packed: bytes, lines: list[str]) -> CodeType:
    """Unpacks a function's code, and gives tracebacks the lines of its source."""
    code: CodeType = marshal.loads(packed)
    if lines and linecache.getlines(code.co_filename) != lines:
        linecache.cache[code.co_filename] = (0, None, lines, code.co_filename)
    return code


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle drops a function's file name, and a notebook's cells are in no file at all.
        if isinstance(value, CodeType):
            return _restore_code, (marshal.dumps(value), linecache.getlines(value.co_filename))
        return super().reducer_override(value)


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Makes cloudpickle copy the code of the user's modules, which a worker may not find."""
    skipped = {*cloudpickle.list_registry_pickle_by_value(), "__main__"}
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in skipped
        and not name.startswith(MODULE_PREFIX)
        and isinstance(module, ModuleType)
        and module.__name__ == name
        and name.partition(".")[0] in sys.modules
        and vars(module).keys() & {"__file__", "__path__"}
        and not is_library(name)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def pack(value: Any, what: str, *, own_modules: bool) -> bytes:
    """Pickles a value, which an error calls `what`.

    With `own_modules`, the code of the user's imported modules goes into the pickle too.
    """
    packed = io.BytesIO()
    try:
        with _users_modules_by_value() if own_modules else contextlib.nullcontext():
            _Pickler(packed).dump(value)
    except PLUGIN_ERRORS as error:
        raise InputError(
            f"{what} cannot be pickled, so it cannot reach a worker: {error}"
        ) from None
    return packed.getvalue()
