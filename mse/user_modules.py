"""Telling a user's own modules from libraries, and seeing which modules a file imports."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder

from mse.loop.failures import is_installed
from mse.registry import installed_packages

MODULE_PREFIX = "_mse_plugin_"  # of the private packages that hold plugin files
_OUR_PACKAGES = ("mse", "mse_estimators", "mse_hcrs", "mse_operating_models")


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _OUR_PACKAGES


def find_module(name: str) -> ModuleSpec | None:
    """Where a module is, without running it or its package."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    package = name.rpartition(".")[0]
    if not package:
        return importlib.util.find_spec(name) if name else None
    parent = find_module(package)
    folders = parent and parent.submodule_search_locations
    return PathFinder.find_spec(name.rpartition(".")[2], list(folders)) if folders else None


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
    """The name in a call such as `importlib.import_module("helper")`."""
    if not (isinstance(node, ast.Call) and node.args):
        return None
    called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
    name = node.args[0]
    if called == "import_module" and isinstance(name, ast.Constant):
        return name if isinstance(name.value, str) and not name.value.startswith(".") else None
    return None


def imported_by(nodes: Iterable[ast.AST], package: str) -> Iterator[str]:
    """The full name of all that may be a module, each after the packages that hold it."""
    for node in nodes:
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            names = [".".join(filter(None, (start, node.module, a.name))) for a in node.names]
        elif literal := literal_import(node):
            names = [str(literal.value)]
        for name in names:
            parts = name.split(".")
            yield from (".".join(parts[:count]) for count in range(1, len(parts) + 1))
