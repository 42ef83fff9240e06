"""A digest of a plugin: the syntax of its modules, and a pickle of the values that it holds.

Syntax cannot show a value that was read from a file or set by a program, and a notebook has no
file. The pickle shows those. It is only hashed, never loaded.
"""

import ast
import contextlib
import dataclasses
import dis
import hashlib
import importlib
import inspect
import io
import re
import sys
import uuid
import weakref
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from pydantic import BaseModel

from mse.batch import code_syntax as syntax
from mse.interfaces.functions import PluginFunction
from mse.loop.failures import PLUGIN_ERRORS
from mse.study.plugin_folders import private_source, syntax_trees
from mse.study.user_modules import MODULE_PREFIX, is_ours, is_users
from mse.tables import Table

IN_DOUBT = "in doubt"
_PRIVATE_PACKAGE = re.compile(MODULE_PREFIX + r"[0-9a-f]{16}\.?")
_BOOKKEEPING = re.compile(r"__\w+__|_abc_impl|model_(config|fields|computed_fields)")
_CACHE_OR_COMPILER = re.compile(r"functools\._lru_cache_wrapper|(numba|jax|jaxlib)\..*")


def digest_of(value: Any) -> str:
    """A digest of a value as it is now, and of as much of the code behind it as can be seen."""
    return _Digester(value).digest


def code_digest(value: Any) -> str:
    """Like `digest_of`, but a value that cannot all be seen never gets the same text twice."""
    digester = _Digester(value)
    return f"{IN_DOUBT} {uuid.uuid4().hex}" if digester.in_doubt else f"digest {digester.digest}"


def module_of(definition: object) -> str:
    """The name of the module where a function or class was written, whatever `wraps` says."""
    if isinstance(definition, FunctionType):
        return str(definition.__globals__.get("__name__", "__main__"))
    return str(getattr(definition, "__module__", "__main__"))


class _Digester(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles users' code by value, and leaves out what differs between processes or releases."""

    def __init__(self, value: Any) -> None:
        pickled = io.BytesIO()
        super().__init__(pickled, protocol=4)
        self.in_doubt = False
        self._names = {"__getattr__"}  # all that the code mentions; Python itself calls this one
        self._modules: dict[str, ModuleType | None] = {}  # None if the code never holds it
        try:
            self.dump(value)
            known = None
            while known != (self._names, self._modules):  # a module's values may lead to more code
                known = (set(self._names), dict(self._modules))
                self.dump(list(self._module_values()))
        except PLUGIN_ERRORS:
            self.in_doubt = True
        texts = syntax.statements_that_count(syntax_trees(self._modules).values(), self._names)
        self.in_doubt |= any(map(syntax.RUNS_UNSEEN_CODE.search, texts))
        self.dump(texts)
        self.digest = hashlib.sha256(pickled.getvalue()).hexdigest()[:16]

    def _module_values(self) -> Iterator[dict[str, Any]]:
        """Yields what the code may read from each of the user's modules, as `helper.rate` does."""
        for name in syntax_trees(self._modules):
            if name.rpartition(".")[2] in self._names:  # a function may import it when called
                with contextlib.suppress(*PLUGIN_ERRORS):  # the run itself reports a fault
                    self._modules[name] = importlib.import_module(name)
        for module in filter(None, self._modules.values()):
            wanted = vars(module) if self._names & syntax.FINDS_NAMES else self._names
            yield _members(vars(module), sorted(wanted))

    def persistent_id(self, value: Any) -> Any:
        """Makes equal texts, tuples and sets pickle alike, whatever their identity or order."""
        if type(value) is str:
            return sys.intern(_PRIVATE_PACKAGE.sub("", value))
        if type(value) is tuple:
            return list(value)
        return {"set": sorted(value, key=repr)} if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        """Tells pickle what to write for an object: its stand-in, or else the usual thing."""
        if (stand_in := self._stand_in(value)) is not None:
            return list, (), [stand_in]  # as an object's state, it may refer back to the object
        if isinstance(value, CodeType):
            unplaced = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
            return self.dispatch_table[CodeType](unplaced)
        if isinstance(value, type | FunctionType) or type(value) in self.dispatch_table:
            return super().reducer_override(value)
        try:
            return value.__reduce_ex__(4)
        except PLUGIN_ERRORS:
            self.in_doubt |= type(value).__module__ != "_thread"  # a lock holds no number
            return list, ()

    def _stand_in(self, value: Any) -> Any:
        """What counts of an object whose usual pickle holds too little or too much; else None."""
        if isinstance(value, ModuleType):
            if is_users(value.__name__):
                self._modules[value.__name__] = value
            return "mse" if is_ours(value.__name__) else value.__name__
        if isinstance(value, type | FunctionType):
            module = module_of(value)
            if is_ours(module):  # our code counts by the version of the numerics
                return "" if value.__name__.startswith("_") else value.__name__
            if is_users(module):
                self._modules.setdefault(module, None)
                self._names.add(value.__qualname__.partition(".")[0])
                return _class_parts(value) if isinstance(value, type) else self._function(value)
            if isinstance(value, FunctionType) and "<locals>" in value.__code__.co_qualname:
                return module, value.__code__.co_qualname, _bound_values(value)
            return None
        class_name = f"{module_of(type(value))}.{type(value).__name__}"
        if _CACHE_OR_COMPILER.fullmatch(class_name) and hasattr(value, "__wrapped__"):
            return type(value).__name__, value.__wrapped__
        if isinstance(value, weakref.ref):
            return [value()]
        if isinstance(value, BaseModel):
            return type(value), list(value.__iter__()), value.__pydantic_private__
        if isinstance(value, Table):
            return value.headings, value.rows, value.decimal
        if isinstance(value, PluginFunction):
            return [item for name, item in vars(value).items() if not name.startswith("_")]
        is_our_dataclass = is_ours(class_name) and dataclasses.is_dataclass(value)
        return given_fields(value) if is_our_dataclass else None

    def _function(self, function: FunctionType) -> Any:
        """A user's function as its code, the values bound to it, and the globals that it reads."""
        steps = list(_instructions(function.__code__))
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        constants = [step.argval for step in steps if step.opcode in dis.hasconst]
        strings = [constant for constant in constants if isinstance(constant, str)]
        self._names |= syntax.words_in(" ".join([*names, *strings]))
        if not syntax_trees([module_of(function)]):  # as in a notebook
            imports = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
            self.in_doubt |= any(map(is_users, imports)) or bool(names & syntax.FINDS_GLOBALS)
            self.in_doubt |= any(map(syntax.RUNS_UNSEEN_CODE.search, names))
        read = {step.argval for step in steps if re.search("GLOBAL|LOAD_NAME", step.opname)}
        wanted = function.__globals__ if names & syntax.FINDS_GLOBALS else read
        global_values = _members(function.__globals__, sorted(wanted))
        return _code_of(function), _bound_values(function), vars(function), global_values


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _code_of(function: FunctionType) -> Any:
    """A function's text if it is in a plugin file, since bytecode varies with Python's version."""
    code, file = function.__code__, private_source(module_of(function))
    if file is None or code.co_name == "<lambda>":
        return code, function.__annotations__
    for node in ast.walk(file.tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            first_line = min(part.lineno for part in [node, *node.decorator_list])
            if (file.source.path, first_line) == (code.co_filename, code.co_firstlineno):
                return syntax.plain_text(node)
    return code.co_name  # it was generated, as a dataclass's methods are


def _bound_values(function: FunctionType) -> Any:
    return function.__defaults__, function.__kwdefaults__, function.__closure__


def _members(namespace: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """The named members of a module or class, without the records that Python keeps there."""
    return {
        name: namespace[name]
        for name in names
        if name in namespace
        and (inspect.isroutine(namespace[name]) or not _BOOKKEEPING.fullmatch(name))
    }


def _class_parts(cls: type) -> Any:
    """A user's class as its name, bases and members. Syntax shows the rest, in a plugin file."""
    names = [name for name in vars(cls) if name != "__hash__"]  # pydantic's lists our own fields
    parts = [cls.__name__, type(cls), cls.__bases__, _members(vars(cls), names)]
    annotations, has_syntax = inspect.get_annotations(cls), private_source(cls.__module__)
    if issubclass(cls, BaseModel):  # pydantic moves defaults and validators out of the class
        fields = [field for name, field in cls.model_fields.items() if name in annotations]
        parts += [(field.default, field.default_factory, field.alias) for field in fields]
        parts.append(cls.__private_attributes__)
        if not has_syntax:
            marked = cls.__pydantic_decorators__
            validators: list[Any] = [
                *marked.field_validators.values(),
                *marked.model_validators.values(),
            ]
            parts += [cls.model_config, *(validator.info for validator in validators)]
    return parts if has_syntax else [*parts, annotations]


def given_fields(value: Any) -> tuple[Any, ...]:
    """A dataclass's values, without those at the end that are at their defaults."""
    fields = list(dataclasses.fields(value))
    while fields and getattr(value, fields[-1].name) is fields[-1].default:
        fields.pop()
    return tuple(getattr(value, field.name) for field in fields)
