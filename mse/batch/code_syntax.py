"""The statements of a user's modules that count in a digest: all but unused definitions."""

import ast
import copy
import re
from collections.abc import Iterable, Iterator

# Code with these words can reach a definition without naming it, so nothing is left out.
FINDS_GLOBALS = {"globals", "locals", "eval", "query", "modules", "f_globals", "__globals__"}
FINDS_GLOBALS |= {"__subclasses__", "__doc__", "getdoc"}
FINDS_NAMES = FINDS_GLOBALS | {"getattr", "hasattr", "vars", "dir", "__dict__", "getmembers"}
FINDS_NAMES |= {"attrgetter", "methodcaller", "getattr_static"}
RUNS_UNSEEN_CODE = re.compile(
    r"\b(exec|__import__|exec_module|load_module|run_path|run_module|import_module as)\b"
    r"|(?<!import )\bimport_module\b(?!\('\w[\w.]*'\))"  # unless the module's name is written out
)
_ONLY_MAKES_A_VALUE = re.compile(
    r"(\w+\.)?(rule|quantity|metric|reads|Unit|Variable|DataSeries|dataclass|[fF]ield|\w+_validator"
    r"|\w*(jit|cache|property|method)|partial|array|arange|linspace|zeros|ones|full|float|int|range"
    r"|log|exp|sqrt)(\(|$)"
)


def words_in(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def plain_text(node: ast.AST) -> str:
    """The code in a standard layout, without comments or docstrings."""
    return re.sub(r"""(?ms)\n *("{3}|'{3}).*?\1$""", "", ast.unparse(node))


def statements_that_count(trees: Iterable[ast.Module], names_used: set[str]) -> list[str]:
    """The text of each top-level statement, except definitions that nothing counted mentions."""
    statements = [statement for tree in trees for statement in _one_import_each(tree.body)]
    while not names_used & FINDS_NAMES:
        texts = [plain_text(node) for node in statements if not _is_unused(node, names_used)]
        mentioned = words_in("\n".join(texts))
        if mentioned <= names_used:
            return texts
        names_used = names_used | mentioned
    return [ast.unparse(statement) for statement in statements]


def _one_import_each(statements: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Yields the statements, with `import a, b` split into `import a` and `import b`."""
    for statement in statements:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            for alias in statement.names:
                single = copy.copy(statement)
                single.names = [alias]
                yield single
        else:
            yield statement


def _is_unused(statement: ast.stmt, names_used: set[str]) -> bool:
    """Whether a statement does no more than define a name that is not among those used."""
    match statement:
        case ast.Import(names=[alias]) | ast.ImportFrom(names=[alias]) if alias.name != "*":
            name = alias.asname or alias.name.partition(".")[0]
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            pass
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            pass
        case _:  # of other statements, only the module's docstring does nothing
            return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return name not in names_used and not _may_have_effect(statement)


def _may_have_effect(node: ast.AST) -> bool:
    """Whether loading this code might change something that already exists."""
    if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
        return True
    called = [node.func] if isinstance(node, ast.Call) else getattr(node, "decorator_list", [])
    if not all(_ONLY_MAKES_A_VALUE.match(ast.unparse(function)) for function in called):
        return True
    if isinstance(node, ast.FunctionDef | ast.Lambda):  # its body does not run yet
        return any(map(_may_have_effect, [node.args, *called]))
    return any(map(_may_have_effect, ast.iter_child_nodes(node)))
