"""Tells a user's own modules from libraries, and finds which modules a file imports."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder

from mse.loop.failures import is_installed
from mse.study.registry import installed_packages

MODULE_PREFIX = "_mse_plugin_"  # of the private packages that hold plugin files
_OUR_PACKAGES = ("mse", "mse_estimators", "mse_hcrs", "mse_operating_models")


def is_ours(module: str | None) -> bool:
    """Whether a module is part of this framework or of its built-in plugins."""
    return (module or "").partition(".")[0] in _OUR_PACKAGES


def find_module(name: str) -> ModuleSpec | None:
    """Finds where a module is, without running it or its package. None if there is none."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    package, _, last_part = name.rpartition(".")
    if not package:
        return importlib.util.find_spec(name) if name else None
    parent = find_module(package)
    if parent is None or not parent.submodule_search_locations:
        return None
    return PathFinder.find_spec(last_part, list(parent.submodule_search_locations))


def is_library(module: str | None) -> bool:
    """Whether a module is ours or installed, as opposed to being a user's script or file."""
    package = (module or "").partition(".")[0]
    if package == "__main__" or package.startswith(MODULE_PREFIX):
        return False
    if is_ours(package) or package in installed_packages():
        return True
    spec = find_module(package)
    if spec is None:
        return False
    if spec.has_location:
        return is_installed(str(spec.origin))
    return all(map(is_installed, spec.submodule_search_locations or ()))


def is_users(module: str | None) -> bool:
    """Whether a module's code counts in a fingerprint, as an installed plugin's does too."""
    package = (module or "").partition(".")[0]
    return not is_ours(package) and (package in installed_packages() or not is_library(package))


def literal_import(node: ast.AST) -> ast.Constant | None:
    """The module's name, if the node is a call such as `import_module("helper")`; else None."""
    if not (isinstance(node, ast.Call) and node.args):
        return None
    called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
    name = node.args[0]
    if called != "import_module" or not isinstance(name, ast.Constant):
        return None
    is_absolute_name = isinstance(name.value, str) and not name.value.startswith(".")
    return name if is_absolute_name else None


def imported_by(nodes: Iterable[ast.AST], package: str) -> Iterator[str]:
    """Yields the full name of everything that the nodes import and that may be a module.

    `from a.b import c` gives "a", "a.b" and "a.b.c". Relative imports start from `package`.
    """
    for node in nodes:
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            parents = [part for part in (start, node.module) if part]
            names = [".".join([*parents, alias.name]) for alias in node.names]
        elif literal := literal_import(node):
            names = [str(literal.value)]
        for name in names:
            parts = name.split(".")
            yield from (".".join(parts[:count]) for count in range(1, len(parts) + 1))
