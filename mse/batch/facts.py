"""A plugin's settings, code and files as short texts, each under its key in the study.

Only names that a study can write appear, so that our code can be rearranged freely.
"""

import dataclasses
import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mse.batch.code_digest import code_digest, digest_of, given_fields, module_of
from mse.common.files import read_bytes
from mse.common.input_limits import MAX_TABLE_BYTES
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.plugins import Plugin
from mse.study.user_modules import is_ours
from mse.tables import Table

Facts = dict[str, str]
Pairs = Iterator[tuple[str, str]]

AT_DEFAULT = " (default)"
_LONGEST_VALUE = 40
_NO_DEFAULT = inspect.Parameter.empty


def without_defaults(facts: Facts) -> Facts:
    """A default follows from the user's code, or from the version of our numerics."""
    return {key: fact for key, fact in facts.items() if not fact.endswith(AT_DEFAULT)}


class Describer:
    """`folders` are those in which a setting's relative path might be meant to start."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = list(dict.fromkeys(folder.resolve() for folder in folders))
        self._facts: dict[tuple[str, int], Facts] = {}
        self._codes: dict[int, str] = {}
        self._files: dict[str, list[str]] = {}

    def facts(self, key: str, value: BaseModel) -> Facts:
        if (key, id(value)) not in self._facts:
            pairs = self._value(key, value, is_users=False)
            self._facts[key, id(value)] = {name.lstrip("."): fact for name, fact in pairs if name}
        return self._facts[key, id(value)]

    def _code(self, code: Any) -> str:
        if id(code) not in self._codes:
            self._codes[id(code)] = code_digest(code)
        return self._codes[id(code)]

    def _plugin(self, key: str, plugin: Plugin) -> Pairs:
        name, code = plugin.plugin_name(), plugin.plugin_code()
        is_built_in = is_ours(module_of(code))
        if is_built_in and name.startswith("_"):
            yield key, "defined by the rule's settings"
            return
        yield key, repr(name)
        if not is_built_in or not (inspect.isclass(code) or code.__name__ == name):
            yield f"the code of {plugin.kind} {name!r}", self._code(code)
        if not isinstance(plugin, FunctionPlugin):
            yield from self._fields(key, plugin, is_users=not is_built_in)
            for field in type(plugin).model_fields:
                # The order of a table can matter: the last matching prior decides, for one.
                if is_built_in and isinstance(table := getattr(plugin, field), Mapping):
                    yield from _order(f"{key}.{field}", table)
            return
        call, arguments = plugin.call, inspect.signature(code).parameters
        for argument, value in {**call.parameters, **call.constants}.items():
            default = arguments[argument].default if argument in call.parameters else _NO_DEFAULT
            yield from self._setting(f"{key}.{argument}", value, default, not is_built_in)
        for argument, quantity in call.inputs.items():
            usual = getattr(arguments[argument].default, "quantity", argument)
            yield f"{key}.{argument}", repr(quantity) + (AT_DEFAULT if quantity == usual else "")
        if not is_built_in:
            options = [item for _, item in plugin if isinstance(item, str | bool)]
            while options and not options[-1]:  # so that a new option that is off is no change
                options.pop()
            yield f"the options of {plugin.kind} {name!r}", "digest " + digest_of(options)

    def _fields(self, key: str, settings: BaseModel, is_users: bool) -> Pairs:
        for name, field in type(settings).model_fields.items():
            default = _NO_DEFAULT if field.is_required() or field.default_factory else field.default
            if field.default_factory and not is_users:
                default = field.get_default(call_default_factory=True)
            written = name if is_users else field.alias or name  # as stored runs have a user's
            yield from self._setting(f"{key}.{written}", getattr(settings, name), default, is_users)
        if settings.model_extra:
            yield from self._value(key, settings.model_extra, is_users)

    def _setting(self, key: str, value: Any, default: Any, is_users: bool) -> Pairs:
        pairs = list(self._value(key, value, is_users))
        is_default = default is not _NO_DEFAULT and (
            value is default or pairs == list(self._value(key, default, is_users))
        )
        # What a default holds or names may change while the code stays the same.
        if is_default and not (is_users and any("digest " in fact for _, fact in pairs)):
            pairs = [(name, fact.removesuffix(AT_DEFAULT) + AT_DEFAULT) for name, fact in pairs]
        yield from pairs

    def _value(self, key: str, value: Any, is_users: bool) -> Pairs:
        if isinstance(value, Plugin):
            yield from self._plugin(key, value)
        elif isinstance(value, BaseModel):
            kind = type(value)
            is_built_in = is_ours(module_of(kind))
            yield key, repr(getattr(kind, "name", "a table")) if is_built_in else self._code(kind)
            yield from self._fields(key, value, is_users)
        elif isinstance(value, Mapping) and value:
            if is_users:
                yield from _order(key, value)
            for name, item in value.items():
                yield from self._value(f"{key}.{name}", item, is_users)
        elif isinstance(value, list | tuple) and any(
            isinstance(item, BaseModel | Mapping) for item in value
        ):
            yield from self._value(key, dict(enumerate(value, 1)), is_users)
        elif key.endswith(".file") and isinstance(value, str | Path) and _is_data_file(value):
            # The run folder keeps a copy under another path, so only the content counts.
            content = read_bytes(Path(value), MAX_TABLE_BYTES)
            yield key, "digest " + hashlib.sha256(content).hexdigest()[:16]
        else:
            yield key, _brief(value)
            if is_users and (contents := list(self._named_files(value))):
                yield f"the file that {key} names", "digest " + digest_of(contents)

    def _named_files(self, value: Any) -> Iterator[str]:
        """A digest of each file that any text in a value names, itself or by its folder."""
        if isinstance(value, str | os.PathLike):
            if (text := str(value)) not in self._files:
                places = [folder / os.path.expanduser(text) for folder in self._folders]  # noqa: PTH111
                found = [digest for place in places for digest in self._contents(place)]
                self._files[text] = list(dict.fromkeys(found))
            yield from self._files[text]
        elif isinstance(value, list | tuple | set | frozenset):
            for item in sorted(value, key=str) if isinstance(value, set | frozenset) else value:
                yield from self._named_files(item)
        elif dataclasses.is_dataclass(value) and not isinstance(value, type | Table):
            yield from self._named_files(given_fields(value))

    def _contents(self, place: Path) -> Iterator[str]:
        try:
            is_folder = place.is_dir()
            # A folder that holds the study holds its results too, which change as it runs.
            if is_folder and any(home.is_relative_to(place.resolve()) for home in self._folders):
                return
            for path in sorted(place.rglob("*")) if is_folder else [place]:
                if path.is_file():
                    with path.open("rb") as file:
                        digest = hashlib.file_digest(file, "sha256").hexdigest()
                    yield f"{path.relative_to(place).as_posix()} {digest}"
        except (OSError, ValueError):  # most texts are no path at all
            return


def _is_data_file(path: str | Path) -> bool:
    return Path(path).is_absolute() and Path(path).is_file()


def _order(key: str, table: Mapping[Any, Any]) -> Pairs:
    if len(table) > 1:
        yield f"the order of {key}", "digest " + digest_of(list(table))


def _brief(value: Any) -> str:
    kind = type(value)
    if dataclasses.is_dataclass(kind) and is_ours(module_of(kind)) and kind is not Table:
        value = given_fields(value)
        while isinstance(value, tuple) and len(value) == 1:  # a lone number, as it was written
            value = value[0]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_plain = value is None or type(value) in (str, bool, int, float)
    if is_plain and len(repr(value)) <= _LONGEST_VALUE:
        return repr(value)
    return code_digest(value)
