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
from typing import Any, NamedTuple

from mse.common.errors import InputError, StudyWarning
from mse.common.files import decode, read_bytes
from mse.common.input_limits import MAX_STUDY_BYTES
from mse.study.user_modules import (
    MODULE_PREFIX,
    find_module,
    imported_by,
    is_library,
    is_users,
    literal_import,
)


@dataclass(frozen=True)
class Source:
    """A Python file, as its text and as the bytes that a run folder keeps."""

    path: str
    text: str
    content: bytes

    @classmethod
    def read(cls, path: Path) -> "Source":
        content = read_bytes(path, MAX_STUDY_BYTES)
        try:
            text = importlib.util.decode_source(content)  # obeys a `# coding:` line
        except (SyntaxError, UnicodeDecodeError):  # as Windows saves it, with no such line
            text = decode(content, path)
        return cls(str(path), text, content)

    @property
    def is_package(self) -> bool:
        return self.path.endswith("__init__.py")


def module_name(path: Path) -> str:
    """A plugin file's name as a module. One that no import could spell gets a made-up name."""
    if path.suffix == ".py" and path.stem.isidentifier() and path.stem != "__init__":
        return path.stem
    return "file_" + path.name.encode(errors="replace").hex()


@dataclass(frozen=True)
class PluginFolder:
    """The plugin files of one folder, with the helpers there that they import."""

    path: str
    sources: dict[str, Source]  # by module, as an import spells it
    imported: frozenset[str]  # the modules and packages that its files import from each other

    @classmethod
    def read(cls, files: list[Path]) -> "PluginFolder":
        """Reads plugin files that share a folder, and follows their imports within it."""
        folder = files[0].parent
        sources = {module_name(path): Source.read(path) for path in files}
        imported, unread = set(), list(sources)
        while unread:
            importer = unread.pop(0)
            source = sources[importer]
            package = importer if source.is_package else importer.rpartition(".")[0]
            # The prefix stands for the folder, and so marks the imports that were relative.
            marked_package = f"{MODULE_PREFIX}.{package}".rstrip(".")
            for marked_name in imported_by(_nodes(source), marked_package):
                is_relative = marked_name.startswith(MODULE_PREFIX)
                name = marked_name.removeprefix(f"{MODULE_PREFIX}.")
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
        """The name of the private package, which changes with any of its files."""
        return MODULE_PREFIX + hashlib.sha256(repr(self.sources).encode()).hexdigest()[:16]

    def forget(self) -> None:
        """Unloads its modules, so that they run again and keep nothing of an earlier run."""
        for name in list(sys.modules):
            if name.partition(".")[0] == self.package:
                del sys.modules[name]

    def load(self, name: str) -> ModuleType:
        """Imports one of its files, by its name within the folder."""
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
                # The note is kept on the module's spec, so that it goes when that is reloaded.
                first_text = vars(spec).setdefault("text_at_first_run", source.text)
                if first_text != source.text:
                    edited.add(name)
        return set() if edited else shared & self.imported

    def tree(self, name: str) -> ast.Module:
        """A file's syntax, with its imports of helpers pointed at the private package."""
        helpers = self.imported - self.shared_with_program()
        return _redirected(self.sources[name], self.package, helpers)


@functools.lru_cache(maxsize=256)
def _redirected(source: Source, package: str, helpers: frozenset[str]) -> ast.Module:
    """Parses a file, and points its imports of `helpers` at `package`."""
    try:
        tree = ast.parse(source.text, source.path)
    except SyntaxError as error:
        raise InputError(f"{source.path}, line {error.lineno}: {error.msg}") from None
    ast.fix_missing_locations(_Redirect(package, helpers).visit(tree))
    return tree


def _nodes(source: Source) -> Iterable[ast.AST]:
    """Return every node of a file's syntax, or none if it cannot be parsed."""
    try:
        return ast.walk(ast.parse(source.text))
    except SyntaxError:  # it is reported when the file is loaded
        return ()


def _file_of(name: str, folder: Path) -> Path | None:
    """The file in the folder that `import name` would run, or None if there is none."""
    stem = folder.joinpath(*name.split("."))
    candidates = (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))
    is_name = all(part.isidentifier() for part in name.split("."))
    return next((path for path in candidates if is_name and path.is_file()), None)


def _is_hidden(name: str, path: Path, importer: Source) -> bool:
    """Whether an installed module has the name of the helper at `path`. The user is warned."""
    if not is_library(name):
        return False
    if "." not in name and path.stem == name and str(path) != importer.path:
        text = f"{path} is not used: `import {name}` finds an installed module; rename the file"
        warnings.warn(text, StudyWarning, stacklevel=2)
    return True


class _Redirect(ast.NodeTransformer):
    """Rewrites `import helper` as `import package.helper as helper`, and the like."""

    def __init__(self, package: str, helpers: frozenset[str]) -> None:
        self._package, self._helpers = package, helpers

    def _private(self, name: str) -> str:
        """Return a helper's name within the private package, and any other module's as it is."""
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
    """Lets Python import the private packages from their text in memory."""

    def __init__(self) -> None:
        self.folders: dict[str, PluginFolder] = {}

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        """Tell Python how to import a module of a private package; None for any other module."""
        package, _dot, name = fullname.partition(".")
        if package not in self.folders:
            return None
        sources = self.folders[package].sources
        if name in sources:
            return ModuleSpec(fullname, self, is_package=sources[name].is_package)
        holds_modules = not name or any(other.startswith(f"{name}.") for other in sources)
        return ModuleSpec(fullname, self, is_package=True) if holds_modules else None

    def exec_module(self, module: ModuleType) -> None:
        """Run a file's code in its new module. A package with no `__init__.py` has none to run."""
        if file := private_source(module.__name__):
            source, tree = file.source, file.tree
            lines = source.text.splitlines(keepends=True)
            # Tracebacks read source through this cache; None marks it never stale.
            linecache.cache[source.path] = (len(source.text), None, lines, source.path)
            module.__file__ = source.path
            exec(compile(tree, source.path, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()


class ParsedFile(NamedTuple):
    source: Source
    tree: ast.Module


def private_source(module: str) -> ParsedFile | None:
    """The text and syntax of a plugin file or helper, by its private name; else None."""
    package, _, name = module.partition(".")
    folder = _IMPORTER.folders.get(package)
    if folder is None or name not in folder.sources:
        return None
    return ParsedFile(folder.sources[name], folder.tree(name))


def syntax_trees(modules: Iterable[str]) -> dict[str, ast.Module]:
    """The syntax of these modules and of all that they import, if they are the user's files."""
    trees: dict[str, ast.Module] = {}
    unread = list(modules)
    while unread:
        name = unread.pop(0)
        if name in trees or name == "__main__" or not is_users(name):
            continue
        if file := private_source(name):
            trees[name], is_package = file.tree, file.source.is_package
        elif (spec := find_module(name)) and spec.origin and Path(spec.origin).is_file():
            trees[name] = _parsed(Path(spec.origin).read_bytes())
            is_package = spec.submodule_search_locations is not None
        else:
            continue
        package = name if is_package else name.rpartition(".")[0]
        unread += _imports_of(trees[name], package)
    return trees


@functools.lru_cache(maxsize=256)
def _imports_of(tree: ast.Module, package: str) -> list[str]:
    return list(imported_by(ast.walk(tree), package))


@functools.lru_cache(maxsize=256)
def _parsed(content: bytes) -> ast.Module:
    """Return a file's syntax, or if it is not Python text, a statement that holds its digest."""
    try:
        return ast.parse(content)
    except (SyntaxError, ValueError):  # such as a compiled module, which counts by its bytes
        return ast.parse(f"print('{hashlib.sha256(content).hexdigest()}')")
