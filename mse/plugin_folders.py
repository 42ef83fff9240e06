"""A folder's plugin files and the helpers that they import, as one private package.

The package is named by its content, so it shadows nothing, two folders may hold helpers of one
name, and an edited helper is a new module. It carries its text, so a worker needs no files.
"""

import ast
import functools
import hashlib
import importlib.abc
import importlib.util
import linecache
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from mse.bounds import MAX_STUDY_BYTES
from mse.errors import InputError, StudyWarning
from mse.files import decode, read_bytes
from mse.user_modules import MODULE_PREFIX, imported_by, is_library, literal_import


@dataclass(frozen=True)
class Source:
    path: str
    text: str
    content: bytes

    @classmethod
    def read(cls, path: Path) -> "Source":
        content = read_bytes(path, MAX_STUDY_BYTES)
        try:
            text = importlib.util.decode_source(content)
        except (SyntaxError, UnicodeDecodeError):
            text = decode(content, path)
        return cls(str(path), text, content)

    @property
    def is_package(self) -> bool:
        return self.path.endswith("__init__.py")


def module_name(path: Path) -> str:
    """A plugin file may have a name that no import could spell."""
    if path.suffix == ".py" and path.stem.isidentifier() and path.stem != "__init__":
        return path.stem
    return "file_" + path.name.encode(errors="replace").hex()


@dataclass(frozen=True)
class PluginFolder:
    path: str
    sources: dict[str, Source]  # by module, as an import spells it
    imported: frozenset[str]  # the modules and packages that its files import from each other

    @classmethod
    def read(cls, files: list[Path]) -> "PluginFolder":
        folder = files[0].parent
        sources = {module_name(path): Source.read(path) for path in files}
        imported, unread = set(), list(sources)
        for importer in unread:
            source = sources[importer]
            package = importer if source.is_package else importer.rpartition(".")[0]
            for name in imported_by(_nodes(source), f"{MODULE_PREFIX}.{package}".rstrip(".")):
                is_relative = name.startswith(MODULE_PREFIX)
                name = name.removeprefix(f"{MODULE_PREFIX}.")
                path = _file_of(name, folder)
                if path is None or (not is_relative and _is_hidden(name, path, source)):
                    continue
                imported.add(name.partition(".")[0])
                if name not in sources:
                    sources[name] = Source.read(path)
                    unread.append(name)
        return cls(str(folder), sources, frozenset(imported))

    @functools.cached_property
    def package(self) -> str:
        return MODULE_PREFIX + hashlib.sha256(repr(self.sources).encode()).hexdigest()[:16]

    def forget(self) -> None:
        """So that its files run again, and nothing is left of an earlier run."""
        for name in list(sys.modules):
            if name.partition(".")[0] == self.package:
                del sys.modules[name]

    def load(self, name: str) -> ModuleType:
        if _IMPORTER not in sys.meta_path:
            sys.meta_path.insert(0, _IMPORTER)
        _IMPORTER.folders[self.package] = self
        return importlib.import_module(f"{self.package}.{name}")

    def shared_with_program(self) -> set[str]:
        """The helpers that the calling program has imported itself, and may have set values in.

        Plugins use those as they are, until the file is edited.
        """
        shared, edited = set(), set()
        for name, source in self.sources.items():
            spec = getattr(sys.modules.get(name), "__spec__", None)
            if spec and spec.origin and Path(spec.origin).resolve() == Path(source.path).resolve():
                shared.add(name.partition(".")[0])
                if vars(spec).setdefault("text_at_first_run", source.text) != source.text:
                    edited.add(name)
        return set() if edited else shared & self.imported

    def tree(self, name: str) -> ast.Module:
        """A file's syntax, with its imports of helpers pointed at the private package."""
        helpers = self.imported - self.shared_with_program()
        return _redirected(self.sources[name], self.package, helpers)


@functools.lru_cache(maxsize=256)
def _redirected(source: Source, package: str, helpers: frozenset[str]) -> ast.Module:
    try:
        tree = ast.parse(source.text, source.path)
    except SyntaxError as error:
        raise InputError(f"{source.path}, line {error.lineno}: {error.msg}") from None
    ast.fix_missing_locations(_Redirect(package, helpers).visit(tree))
    return tree


def _nodes(source: Source) -> Iterable[ast.AST]:
    try:
        return ast.walk(ast.parse(source.text))
    except SyntaxError:  # it is reported when the file is loaded
        return ()


def _file_of(name: str, folder: Path) -> Path | None:
    stem = folder.joinpath(*name.split("."))
    candidates = (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))
    is_name = all(part.isidentifier() for part in name.split("."))
    return next((path for path in candidates if is_name and path.is_file()), None)


def _is_hidden(name: str, path: Path, importer: Source) -> bool:
    if not is_library(name):
        return False
    if "." not in name and path.stem == name and str(path) != importer.path:
        text = f"{path} is not used: `import {name}` finds an installed module; rename the file"
        warnings.warn(text, StudyWarning, stacklevel=2)
    return True


class _Redirect(ast.NodeTransformer):
    def __init__(self, package: str, helpers: frozenset[str]) -> None:
        self._package, self._helpers = package, helpers

    def _private(self, name: str) -> str:
        return f"{self._package}.{name}" if name.partition(".")[0] in self._helpers else name

    def visit_Import(self, node: ast.Import) -> ast.Import:
        aliases = []
        for alias in node.names:
            first = alias.name.partition(".")[0]
            if first not in self._helpers:
                aliases.append(alias)
                continue
            aliases.append(ast.alias(self._private(alias.name), alias.asname or first))
            if not alias.asname and first != alias.name:  # `import a.b` loads b, but binds a
                aliases.append(ast.alias(self._private(first), first))
        node.names = aliases
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.ImportFrom:
        if node.module and not node.level:
            node.module = self._private(node.module)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if literal := literal_import(node):
            literal.value = self._private(str(literal.value))
        return self.generic_visit(node)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.folders: dict[str, PluginFolder] = {}

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, name = fullname.partition(".")
        if package not in self.folders:
            return None
        sources = self.folders[package].sources
        if name in sources:
            return ModuleSpec(fullname, self, is_package=sources[name].is_package)
        holds_modules = not name or any(other.startswith(f"{name}.") for other in sources)
        return ModuleSpec(fullname, self, is_package=True) if holds_modules else None

    def exec_module(self, module: ModuleType) -> None:
        if found := private_source(module.__name__):
            source, tree = found
            lines = source.text.splitlines(True)
            # Tracebacks read source through this cache; None marks it never stale.
            linecache.cache[source.path] = (len(source.text), None, lines, source.path)
            module.__file__ = source.path
            exec(compile(tree, source.path, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()


def private_source(module: str) -> tuple[Source, ast.Module] | None:
    """The text and syntax of a plugin file or helper, by its private name."""
    package, _, name = module.partition(".")
    folder = _IMPORTER.folders.get(package)
    if folder is None or name not in folder.sources:
        return None
    return folder.sources[name], folder.tree(name)
