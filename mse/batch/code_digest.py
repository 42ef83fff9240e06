"""A digest of a plugin: the syntax of its modules, and the values that it holds once loaded.

Syntax cannot show a value that was read from a file or set by a program, and a notebook has no
file. So objects also count as pickle would send them to a worker.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib
import inspect
import re
import sys
import uuid
from collections.abc import Iterator, Mapping
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from mse.batch.code_syntax import LOOKS_UP, RUNS_UNSEEN, function_text, syntax_of, words_in
from mse.functions import PluginFunction
from mse.loop.failures import PLUGIN_ERRORS
from mse.tables import Table
from mse.user_modules import MODULE_PREFIX, find_module, is_ours, is_users

IN_DOUBT = "in doubt"
_PRIVATE_PACKAGE = re.compile(MODULE_PREFIX + "[0-9a-f]{16}")


def _hashed(texts: list[str]) -> str:
    text = _PRIVATE_PACKAGE.sub("", "\0".join(texts))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def digest_of(value: Any) -> str:
    """Of a value as it is now."""
    return _hashed(_Contents(value).texts)


def code_digest(value: Any) -> str:
    """Of a value and the modules behind it. Code that cannot all be seen equals no other."""
    contents = _Contents(value)
    syntax, runs_unseen = syntax_of(contents.modules, contents.names)
    if runs_unseen or contents.runs_unseen:
        return f"{IN_DOUBT} {uuid.uuid4().hex}"
    return "digest " + _hashed(contents.texts + syntax)


def module_of(value: Any) -> str:
    """Where a function or class was written, whatever `functools.wraps` says."""
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__", "__main__"))
    return str(getattr(value, "__module__", "__main__"))


class _Contents:
    """Every object that can be reached from a value. No name private to us may appear in it."""

    def __init__(self, value: Any) -> None:
        self.names: set[str] = set()  # all that its functions mention
        self.modules: dict[str, None] = {}  # the user's, in the order met
        self.runs_unseen = False
        self._places: dict[int, int] = {}
        self._objects: list[Any] = []
        self._held_modules: list[ModuleType] = []
        self.texts = [self._text(value)]
        done, read = 0, set()
        while done < len(self._objects):
            self.texts.append(self._text(self._parts(self._objects[done])))
            done += 1
            if done == len(self._objects):
                for module, name in self._module_values():
                    if (module, name) not in read:
                        read.add((module, name))
                        self.texts.append(self._text((name, vars(module)[name])))

    def _module_values(self) -> list[tuple[ModuleType, str]]:
        is_whole = not self.names.isdisjoint(LOOKS_UP)
        return [
            (module, name)
            for module in self._held_modules
            for name in sorted(vars(module))
            if (is_whole or name in self.names) and not name.startswith("__")
        ]

    def _text(self, value: Any) -> str:
        """A plain value as it is written; any other by its place in the queue."""
        if value is None or type(value) in (str, bytes, bool, int, float, complex):
            return repr(value)
        if type(value) is tuple:
            return f"({','.join(map(self._text, value))})"
        if id(value) not in self._places:
            self._places[id(value)] = len(self._objects)
            self._objects.append(value)
        return f"#{self._places[id(value)]}"

    def _parts(self, value: Any) -> Any:
        kind = type(value)
        if kind in (list, dict, MappingProxyType):
            return kind.__name__, *(value.items() if isinstance(value, Mapping) else value)
        if kind in (set, frozenset):
            return "set", *sorted(value, key=_rank)
        if kind is np.ndarray or isinstance(value, np.generic):
            cells = value.tolist() if value.dtype.hasobject else value.tobytes()
            return str(value.dtype), value.shape, cells
        if isinstance(value, ModuleType):
            if is_users(value.__name__):
                self.modules[value.__name__] = None
                self._held_modules.append(value)
            return "mse" if is_ours(value.__name__) else value.__name__
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, CodeType):
            return value.co_varnames, value.co_argcount, value.co_exceptiontable, *_steps(value)
        if inspect.ismethod(value):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return "cached", value.func
        package = module_of(kind).partition(".")[0]
        if package in ("builtins", "functools", "numba", "jax", "jaxlib") and (
            wrapped := getattr(value, "__wrapped__", None)
        ):
            return kind.__name__, wrapped
        if isinstance(value, BaseModel):
            return kind, *value.__iter__(), value.__pydantic_private__
        return _our_parts(value) if is_ours(package) else _pickled_parts(value)

    def _definition(self, value: FunctionType | type) -> tuple[Any, ...]:
        module = module_of(value)
        if is_ours(module):
            return (value.__name__ if not value.__name__.startswith("_") else "",)
        if not is_users(module):
            is_made = isinstance(value, FunctionType) and value.__closure__
            return module, value.__qualname__, *(_enclosed(value) if is_made else ())
        self.modules[module] = None
        self.names.add(value.__qualname__.partition(".")[0])
        # A plugin file's text is the very code that runs. Any other may be older than its file.
        has_text = module.startswith(MODULE_PREFIX)
        annotations = None if has_text else inspect.get_annotations(value)
        if isinstance(value, type):
            return value.__name__, type(value), value.__bases__, annotations, *_members(value)
        code = value.__code__
        names = set(_names(code))
        self.names |= names
        if module == "__main__" or not (has_text or find_module(module)):
            self.runs_unseen |= bool(names & {*RUNS_UNSEEN, "globals", "eval", "__doc__"})
        text = function_text(module, code) if has_text and code.co_name != "<lambda>" else code
        used = sorted(name for name in names & value.__globals__.keys() if name[:2] != "__")
        referred = [(name, value.__globals__[name]) for name in used]
        return text, annotations, vars(value), *_enclosed(value), *referred, *_imported(value)


def _rank(member: Any) -> str:
    return repr(member) if isinstance(member, str | int | float) else digest_of(member)


def _enclosed(function: Any) -> tuple[Any, ...]:
    cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
    return function.__defaults__, function.__kwdefaults__, *cells


def _is_filled(cell: CellType) -> bool:
    return bool(cell != CellType())


def _steps(code: CodeType) -> Iterator[tuple[str, Any]]:
    """With each constant in place of its number, which a new docstring would shift."""
    for step in dis.get_instructions(code):
        is_constant = step.opcode in dis.hasconst
        yield step.opname, code.co_consts[step.arg or 0] if is_constant else step.argval


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _names(outer: CodeType) -> Iterator[str]:
    for code in _codes(outer):
        yield from code.co_names
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_CONST" and isinstance(step.argval, str):
                yield from set(words_in(step.argval)) - LOOKS_UP - RUNS_UNSEEN


def _imported(function: FunctionType) -> Iterator[ModuleType]:
    """The user's modules that a function imports when it is called."""
    for code in _codes(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for at, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, wanted = steps[at - 2].argval, steps[at - 1].argval
                if level or is_users(step.argval):
                    with contextlib.suppress(*PLUGIN_ERRORS):  # the run itself reports it
                        yield importlib.__import__(
                            step.argval, function.__globals__, None, wanted or ("__name__",), level
                        )
                        if not wanted:
                            yield sys.modules[step.argval.partition(".")[0]]


def _members(kind: type) -> Iterator[Any]:
    for name, member in vars(kind).items():
        is_method = isinstance(member, FunctionType | classmethod | staticmethod)
        if is_method or not name.startswith(("__", "_abc_", "model_config")):
            yield name, member
    if issubclass(kind, BaseModel):  # pydantic moves defaults and validators out of the class
        for name in inspect.get_annotations(kind):
            if field := kind.model_fields.get(name):
                yield name, field.default, field.default_factory, field.alias
        yield tuple(kind.__private_attributes__.items())
        decorators = kind.__pydantic_decorators__.field_validators
        yield from (
            (name, repr(decorators[name].info)) for name in decorators if name in vars(kind)
        )


def _our_parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Table):
        return value.headings, value.rows, value.decimal
    if isinstance(value, PluginFunction):
        return tuple(item for name, item in vars(value).items() if not name.startswith("_"))
    if dataclasses.is_dataclass(value):
        return given_fields(value)
    return ("percentage", float(value)) if isinstance(value, float) else _pickled_parts(value)


def given_fields(value: Any) -> tuple[Any, ...]:
    """A dataclass's values, without those at the end that are at their defaults."""
    fields = list(dataclasses.fields(value))
    while fields and getattr(value, fields[-1].name) is fields[-1].default:
        fields.pop()
    return tuple(getattr(value, field.name) for field in fields)


def _pickled_parts(value: Any) -> tuple[Any, ...]:
    try:
        parts = value.__reduce_ex__(4)
    except PLUGIN_ERRORS:  # such as a lock, which only a module's own code can make in a worker
        return type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None)
    if isinstance(parts, str):
        return getattr(value, "__module__", None), parts
    # The fourth and fifth parts are iterators over a container's items.
    return *parts[:3], *(tuple(items or ()) for items in parts[3:5])
