"""A study's Python files, and the plugins in them."""

import ast
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from mse.common.errors import InputError
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.study.plugin_folders import PluginFolder, module_name
from mse.study.registry import Definition, is_definition


@dataclass(frozen=True)
class PluginFile:
    """A study's Python file. It carries its text and its helpers', so a worker needs no files."""

    path: str
    folder: PluginFolder

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        return cls.read_all([path])[0]

    @classmethod
    def read_all(cls, paths: Sequence[Path]) -> list["PluginFile"]:
        """Reads files afresh. Those in one folder share helpers, and may import each other."""
        by_folder = defaultdict(list)
        for path in paths:
            by_folder[path.parent].append(path)
        folders = {parent: PluginFolder.read(files) for parent, files in by_folder.items()}
        for folder in folders.values():
            folder.forget()
        return [cls(str(path), folders[path.parent]) for path in paths]

    @property
    def name(self) -> str:
        return module_name(Path(self.path))

    def load(self) -> ModuleType:
        """Import the file, and turn whatever it raises into an `InputError`."""
        try:
            return self.folder.load(self.name)
        except PLUGIN_ERRORS as error:
            raise InputError(f"{self.path} cannot be loaded: {explain(error)}") from None

    def _refuse_shadowing(self, tree: ast.Module, module: ModuleType) -> None:
        """Refuses a plugin that has the name of an earlier definition, which it would hide."""
        lines: dict[str, int] = {}
        for node in tree.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                if node.name in lines and is_definition(getattr(module, node.name, None)):
                    raise InputError(
                        f"{self.path}: two plugins are called {node.name!r}: one at line "
                        f"{lines[node.name]}, and one at line {node.lineno}; rename one"
                    )
                lines[node.name] = node.lineno

    def definitions(self) -> list[Definition]:
        """The plugins that the file holds, but not the classes that it only imports."""
        tree = self.folder.tree(self.name)
        module = self.load()
        self._refuse_shadowing(tree, module)
        return [
            item
            for name, item in vars(module).items()
            if is_definition(item)
            and not name.startswith("_")
            and (not isinstance(item, type) or item.__module__ == module.__name__)
        ]
