"""A digest of a plugin's code and of what it refers to.

It ignores comments, layout and the file's other plugins, so adding a rule spoils no stored work.
"""

import ast
import dataclasses
import functools
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CellType, CodeType, ModuleType
from typing import Any

import joblib
import numpy as np
from pydantic import BaseModel

from mse.functions import PluginFunction
from mse.loop.failures import is_installed
from mse.plugin_files import MODULE_PREFIX
from mse.registry import installed_packages
from mse.tables import Table


def digest_of(value: Any) -> str:
    return _Walk(None).digest(value)


def code_digest(definition: Any) -> str:
    return "digest " + _Walk(definition.__module__.partition(".")[0]).digest(definition)


def is_library(module: str | None) -> bool:
    """Whether a module is installed, as opposed to being a user's own script or file."""
    package = (module or "").partition(".")[0]
    if package == "__main__" or package.startswith(MODULE_PREFIX) or package not in sys.modules:
        return False
    file = getattr(sys.modules[package], "__file__", None)
    return package == "mse" or file is None or is_installed(file) or package in installed_packages()


def _package_digest(package: str) -> str:
    file = Path(getattr(sys.modules[package], "__file__", None) or "")
    files = sorted(file.parent.rglob("*.py")) if file.stem == "__init__" else [file]
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in files if path.is_file())
    return hashlib.sha256(b"".join(texts)).hexdigest()


# An installed package does not change within a process, but a user's module may be reloaded.
_installed_digest = functools.cache(_package_digest)


class _Walk:
    def __init__(self, package: str | None) -> None:
        self._package = package
        self._seen: dict[int, Any] = {}

    def digest(self, value: Any) -> str:
        return hashlib.sha256("\0".join(self._parts(value)).encode(errors="replace")).hexdigest()[
            :16
        ]

    def _parts(self, value: Any) -> Iterator[str]:
        if isinstance(value, str | bytes | int | float | complex | None):
            yield repr(value)
        elif isinstance(value, set | frozenset):
            yield from sorted(map(digest_of, value))
        elif isinstance(value, tuple):
            yield from self._each(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield from self._object(value)

    def _each(self, items: Any) -> Iterator[str]:
        yield "("
        for item in items:
            yield from self._parts(item)
        yield ")"

    def _object(self, value: Any) -> Iterator[str]:
        if isinstance(value, list | Mapping):
            yield from self._each(value.items() if isinstance(value, Mapping) else value)
        elif isinstance(value, PluginFunction):
            yield from self._each(
                item for name, item in vars(value).items() if not name.startswith("_")
            )
        elif isinstance(value, functools.partial):
            yield from self._each((value.func, value.args, value.keywords))
        elif isinstance(value, Table):
            yield from self._each((value.headings, value.rows))
        elif isinstance(value, ModuleType):
            yield value.__name__ if is_library(value.__name__) else _package_digest(value.__name__)
        elif inspect.isfunction(value) or inspect.isclass(value):
            yield from self._definition(value)
        elif inspect.ismethod(value):
            yield from self._each((value.__func__, value.__self__))
        elif isinstance(value, BaseModel):
            yield from self._each((type(value), *value))
        elif dataclasses.is_dataclass(value):
            fields = dataclasses.fields(value)
            yield from self._each((type(value), *(getattr(value, field.name) for field in fields)))
        elif isinstance(value, np.ndarray | np.generic):
            yield from self._each((value.shape, repr(value.tolist())))
        elif hasattr(value, "__wrapped__") or hasattr(value, "pyfunc"):
            yield from self._parts(getattr(value, "__wrapped__", None) or value.pyfunc)
        elif not is_library(type(value).__module__) and hasattr(value, "__dict__"):
            yield from self._each((type(value), vars(value)))
        elif type(value).__module__ == "typing" or isinstance(value, Path):
            yield type(value).__name__  # neither decides a number, and both differ between machines
        else:
            try:
                yield joblib.hash(value)
            except Exception:  # it cannot be pickled, so its kind is all that can be known
                yield type(value).__name__

    def _definition(self, value: Any) -> Iterator[str]:
        yield value.__name__
        package = (value.__module__ or "").partition(".")[0]
        if is_library(package) and "<locals>" not in value.__qualname__:
            # The plugin's own package counts whole; other libraries, by name alone.
            if package != "mse" and package in (self._package, *installed_packages()):
                yield _installed_digest(package)
            if hasattr(value, "__wrapped__"):
                yield from self._parts(value.__wrapped__)
        elif inspect.isclass(value):
            yield from self._each(value.__bases__)
            members = {
                name: item for name, item in vars(value).items() if not _is_machinery(name, item)
            }
            unwrapped = [_function_behind(item) for item in members.values()]
            yield from self._each(zip(members, unwrapped, strict=True))
        else:
            yield _code_text(value)
            names = sorted(name for name in _names(value.__code__) if name in value.__globals__)
            cells = [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
            referred = [value.__globals__[name] for name in names if not name.startswith("__")]
            for module in [item for item in referred if isinstance(item, ModuleType)]:
                if not is_library(module.__name__):  # its values may have been set since it loaded
                    referred += [vars(module).get(name) for name in sorted(_names(value.__code__))]
            yield from self._each((value.__defaults__, value.__kwdefaults__, *cells, *referred))


def _is_machinery(name: str, item: Any) -> bool:
    """What Python and pydantic add to a class by themselves."""
    if name.startswith("__"):
        return not inspect.isfunction(item) or item.__code__.co_filename.startswith("<string")
    return name in ("_abc_impl", "model_config")


def _function_behind(member: Any) -> Any:
    for attribute in ("__func__", "fget", "func"):
        member = getattr(member, attribute, member)
    return member


def _names(code: CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def _code_text(function: Any) -> str:
    """Its source without comments or docstring; or its bytecode, where there is no source."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function.__code__)))
    except (OSError, SyntaxError, TypeError):
        return _bytecode(function.__code__)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)


def _bytecode(code: CodeType) -> str:
    constants = [_bytecode(c) if isinstance(c, CodeType) else digest_of(c) for c in code.co_consts]
    return repr((code.co_code, code.co_names, constants))
