"""The syntax of a user's modules, and of all that they import, as it counts in a fingerprint.

A module counts whole, but for comments, docstrings, layout and idle definitions: those that do
nothing when they load, under a name that appears nowhere in the code that counts.
"""

import ast
import builtins
import copy
import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from types import CodeType

from mse.plugin_folders import private_source
from mse.user_modules import find_module, imported_by, is_users, literal_import

# Code with these words can find a definition without naming it, so none is idle.
LOOKS_UP = frozenset(
    "getattr hasattr getattr_static attrgetter methodcaller globals locals vars dir eval query "  # noqa: SIM905
    "modules getmembers getdoc f_globals __dict__ __globals__ __doc__ __subclasses__".split()
)
# Code with these can run text that we never see.
RUNS_UNSEEN = frozenset(
    "exec __import__ import_module exec_module load_module run_path run_module".split()  # noqa: SIM905
)
_HOOKS = frozenset({"__init_subclass__", "__pydantic_init_subclass__", "__set_name__"})
# Calls that only make a value.
_HARMLESS = (  # noqa: SIM905
    "mse.rule mse.quantity mse.metric mse.reads mse.Unit mse.Variable mse.DataSeries math.* "
    "dataclasses.dataclass dataclasses.field pydantic.Field pydantic.*_validator numba.*jit "
    "functools.cache functools.lru_cache functools.cached_property functools.partial "
    "abc.abstractmethod numpy.array numpy.arange numpy.linspace numpy.zeros numpy.ones numpy.full "
    "float int range property staticmethod classmethod"
).split()
_PLAIN = (
    *(ast.Constant, ast.Name, ast.Attribute, ast.Tuple, ast.List, ast.Set, ast.Dict, ast.BinOp),
    *(ast.UnaryOp, ast.arguments, ast.arg, ast.keyword, ast.operator, ast.unaryop, ast.Load),
    *(ast.Pass, ast.Expr),
)


@dataclass(frozen=True)
class Statement:
    text: str
    docstrings: str
    words: frozenset[str]
    defines: frozenset[str] | None  # None if it may do more than define names


def words_in(text: str) -> list[str]:
    return re.findall(r"\w+", text)


def function_text(module: str, code: CodeType) -> str:
    """A plugin file's function, which tells it from others of its name. Empty if generated."""
    found = private_source(module)
    if found and found[0].path == code.co_filename:
        for node in ast.walk(found[1]):
            if isinstance(node, ast.FunctionDef):
                first_line = min([node.lineno, *(part.lineno for part in node.decorator_list)])
                if first_line == code.co_firstlineno:
                    return ast.unparse(_without_docstrings(node)[0])
    return ""


def _is_string(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _without_docstrings(node: ast.AST) -> tuple[ast.AST, str]:
    node, removed = copy.deepcopy(node), []
    for part in ast.walk(node):
        if isinstance(part, ast.FunctionDef | ast.ClassDef):
            removed += [ast.unparse(line) for line in part.body if _is_string(line)]
            part.body = [line for line in part.body if not _is_string(line)] or [ast.Pass()]
    return node, "\n".join(removed)


def _words(statement: ast.AST) -> frozenset[str]:
    """Its names, and the words in its strings, by which a library might look a name up."""
    words: set[str] = set()
    followed = {id(node.func) for node in ast.walk(statement) if literal_import(node)}  # type: ignore[attr-defined]
    for node in ast.walk(statement):
        if isinstance(node, ast.Constant):
            words |= set(words_in(str(node.value))) - LOOKS_UP - RUNS_UNSEEN
        elif isinstance(node, ast.alias):
            if node.asname or node.name not in LOOKS_UP | RUNS_UNSEEN:
                words.update(words_in(node.name))
        elif id(node) not in followed:
            words.update(getattr(node, field, None) or "" for field in ("id", "attr"))
            if isinstance(node, ast.FunctionDef) and node.name in _HOOKS:
                words.add(node.name)
    return frozenset(words)


class _File:
    """Decides which of a file's statements do no more than define names."""

    def __init__(self, tree: ast.Module) -> None:
        # The full name of what each name stands for, if that is sure.
        self._origins = {name: name for name in vars(builtins)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    whole = alias.name if alias.asname else alias.name.partition(".")[0]
                    self._origins[alias.asname or whole] = start + whole
        for statement in tree.body:
            if not isinstance(statement, ast.Import | ast.ImportFrom):
                for name in self._bound(statement):
                    self._origins.pop(name, None)

    def _origin(self, node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):
            return f"{self._origin(node.value)}.{node.attr}"
        return self._origins.get(node.id, "?") if isinstance(node, ast.Name) else "?"

    def _is_harmless(self, called: ast.expr) -> bool:
        if isinstance(called, ast.Call):  # a decorator with options
            return self._is_idle(called)
        return any(fnmatchcase(self._origin(called), pattern) for pattern in _HARMLESS)

    def _is_idle(self, node: ast.AST) -> bool:
        """Whether running it changes nothing that already exists."""
        parts: list[ast.AST | None]
        if not all(map(self._is_harmless, getattr(node, "decorator_list", ()))):
            return False
        match node:
            case ast.FunctionDef(name=name) if name not in _HOOKS:
                parts = [node.args, node.returns]
            case ast.Lambda():
                parts = [node.args]
            case ast.ClassDef(keywords=[]):
                parts = [*node.bases, *node.body]
            case ast.Assign(targets=[ast.Name()]) | ast.AnnAssign(target=ast.Name()):
                parts = [node.value, getattr(node, "annotation", None)]
            case ast.Call() if self._is_harmless(node.func):
                parts = [*node.args, *node.keywords]
            case ast.Subscript() if not self._origin(node.value).startswith("?"):  # a type
                parts = [node.slice]
            case _ if isinstance(node, _PLAIN):
                parts = list(ast.iter_child_nodes(node))
            case _:
                return False
        return all(self._is_idle(part) for part in parts if part)

    @staticmethod
    def _bound(node: ast.AST) -> list[str]:
        match node:
            case ast.Import(names=[alias]) | ast.ImportFrom(names=[alias]):
                return [alias.asname or alias.name.partition(".")[0]]
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                return [name]
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                return [name]
        return []

    def statement(self, written: ast.stmt) -> Statement:
        node, docstrings = _without_docstrings(written)
        if _is_string(node):
            return Statement("", ast.unparse(node), frozenset(), frozenset())
        names = self._bound(node)
        is_import = isinstance(node, ast.Import | ast.ImportFrom)
        is_special = any(name == "*" or name.startswith("__") for name in names)
        is_special |= getattr(node, "module", None) == "__future__"
        is_idle = names and not is_special and (is_import or self._is_idle(node))
        defines = frozenset(names) if is_idle else None
        return Statement(ast.unparse(node), docstrings, _words(node), defines)


def _one_name_each(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in body:
        if isinstance(node, ast.Import):
            yield from (ast.Import([alias]) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (ast.ImportFrom(node.module, [alias], node.level) for alias in node.names)
        else:
            yield node


@functools.lru_cache(maxsize=256)
def _parsed(content: bytes) -> ast.Module:
    try:
        return ast.parse(content)
    except (SyntaxError, ValueError):  # such as a compiled module, which counts by its bytes
        return ast.parse(f"print('{hashlib.sha256(content).hexdigest()}')")


@functools.lru_cache(maxsize=256)
def _statements_of(tree: ast.Module) -> list[tuple[ast.stmt, Statement]]:
    file = _File(tree)
    return [(node, file.statement(node)) for node in _one_name_each(tree.body)]


def _tree_of(module: str) -> tuple[ast.Module, bool] | None:
    """With whether it is a package."""
    if found := private_source(module):
        return found[1], found[0].is_package
    spec = find_module(module) if module != "__main__" and is_users(module) else None
    if spec is None or not Path(spec.origin or "").is_file():
        return None
    return _parsed(Path(str(spec.origin)).read_bytes()), spec.submodule_search_locations is not None


def _in_order_of_loading(modules: Iterable[str]) -> list[tuple[str, Statement]]:
    """Each statement, with how its module came to be loaded."""
    statements, seen = [], set()
    waiting = [(module, "") for module in modules]

    def load(module: str, label: str) -> None:
        if module in seen:
            return
        seen.add(module)
        if found := _tree_of(module):
            tree, is_package = found
            package = module if is_package else module.rpartition(".")[0]
            for node, statement in _statements_of(tree):
                for name in imported_by([node], package):
                    load(name, f"{label} > {name}")
                statements.append((label, statement))
            waiting.extend((name, f"later {name}") for name in imported_by(ast.walk(tree), package))

    for module, label in waiting:
        load(module, label)
    return statements


def syntax_of(modules: Iterable[str], names: Iterable[str]) -> tuple[list[str], bool]:
    """The statements that count where these names are used, and whether they run unseen code."""
    statements = _in_order_of_loading(modules)
    used, before = set(names), None
    while used != before:
        before = set(used)
        is_whole = not used.isdisjoint(LOOKS_UP | _HOOKS)
        counted = [
            (label, statement)
            for label, statement in statements
            if is_whole or statement.defines is None or statement.defines & used
        ]
        used.update(*(statement.words for _, statement in counted))
    reads_docstrings = not used.isdisjoint({"__doc__", "getdoc"})
    texts = [f"{label}: {statement.text}" for label, statement in counted if statement.text]
    texts += [statement.docstrings for _, statement in counted if reads_docstrings]
    return texts, any(statement.words & RUNS_UNSEEN for _, statement in counted)
