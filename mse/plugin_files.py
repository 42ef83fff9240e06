"""A study's Python files, loaded under private names so that they shadow nothing."""

import ast
import hashlib
import importlib.util
import linecache
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from mse.bounds import MAX_STUDY_BYTES
from mse.errors import InputError
from mse.files import decode, read_bytes
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.registry import Definition, is_definition, source_of

MODULE_PREFIX = "_mse_plugin_"


@dataclass(frozen=True)
class PluginFile:
    """It carries its text, so a worker loads the same code without the file."""

    path: str
    text: str
    content: bytes

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        content = read_bytes(path, MAX_STUDY_BYTES)
        try:
            text = importlib.util.decode_source(content)
        except (SyntaxError, UnicodeDecodeError):
            text = decode(content, path)
        return cls(str(path), text, content)

    def load(self, *, afresh: bool = False) -> ModuleType:
        digest = hashlib.sha256(f"{self.path}\0{self.text}".encode()).hexdigest()
        name = MODULE_PREFIX + digest[:16]
        # Tracebacks and fingerprints read source through this cache; None marks it never stale.
        linecache.cache[self.path] = (len(self.text), None, self.text.splitlines(True), self.path)
        if name in sys.modules and not afresh:
            return sys.modules[name]
        try:
            tree = ast.parse(self.text, self.path)
            code = compile(tree, self.path, "exec", dont_inherit=True)
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}") from None
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = self.path
        try:
            exec(code, module.__dict__)
            self._refuse_shadowing(tree, module)
        except PLUGIN_ERRORS as error:
            del sys.modules[name]
            raise InputError(f"{self.path} cannot be loaded: {explain(error)}") from None
        return module

    def _refuse_shadowing(self, tree: ast.Module, module: ModuleType) -> None:
        lines: dict[str, int] = {}
        for node in tree.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                if node.name in lines and is_definition(getattr(module, node.name, None)):
                    raise InputError(
                        f"two plugins are called {node.name!r}: one at line {lines[node.name]}, "
                        f"and one at line {node.lineno}; rename one"
                    )
                lines[node.name] = node.lineno

    def definitions(self) -> list[Definition]:
        """The plugins that the file holds, but not the classes that it only imports."""
        module = self.load(afresh=True)
        return [
            item
            for name, item in vars(module).items()
            if is_definition(item)
            and not name.startswith("_")
            and (not isinstance(item, type) or source_of(item).__module__ == module.__name__)
        ]
