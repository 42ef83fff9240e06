"""A study as nested tables: its `extends` followed, with the file that wrote each key."""

import datetime
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mse.common.errors import InputError, SettingError
from mse.common.files import decode, read_bytes
from mse.common.input_limits import MAX_EXTENDS_DEPTH, MAX_NESTING, MAX_STUDY_BYTES
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.plugins import Plugin
from mse.study.earlier_imports import with_caveats
from mse.study.examples import locate
from mse.study.registry import Definition, is_definition

Keys = tuple[str, ...]

# Where a plugin is named, so that "shortcut" is short for { name = "shortcut" }.
_PLUGIN_PLACES = (
    ("estimator",),
    ("model",),
    ("scenarios", "*", "model"),
    ("factors", "*", "*", "model"),
    ("strategies", "*", "rule"),
    ("strategies", "*", "rebuilding", "rule"),
    ("management", "rebuilding", "rule"),
    ("strategies", "*", "estimator"),
    ("quantities", "*"),
    ("metrics", "*"),
)
_NOT_INHERITED = ("name", "title", "note")
# The parser's time and memory grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"^[ \t\[]*(?:[\w\"' -]+\.){200}", re.MULTILINE)


def merge(base: Any, change: Any) -> Any:
    """Tables merge, but one whose `name` changes is replaced. Anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    renamed = "name" in base and change.get("name", base["name"]) != base["name"]
    # A table of yearly values and a pointer to a file are alternatives, not parts of one table.
    by_year = any(key.replace("-", "").isdigit() for key in [*base, *change])
    if renamed or (by_year and ("file" in base) != ("file" in change)):
        return change
    return base | {key: merge(base.get(key), value) for key, value in change.items()}


def nested(keys: Sequence[str], value: Any) -> Any:
    """The table that sets one key, however deep."""
    for key in reversed(keys):
        value = {key: value}
    return value


@dataclass
class Document:
    label: str
    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[Keys, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)  # the study file, then those that it extends
    objects: list[Definition] = field(default_factory=list)

    def apply(self, table: Mapping[Any, Any], origin: str, folder: Path) -> None:
        """Lay a table over the document. Its paths are relative to `folder`."""
        try:
            change = self._tidy(table, (), origin, folder)
        except SettingError as error:
            raise InputError(f"{origin}: {error}") from None
        if isinstance(plugins := change.get("plugins"), list):
            paths = [_absolute(path, folder) if isinstance(path, str) else path for path in plugins]
            change["plugins"] = self._added("plugins", paths)
        if isinstance(caveats := change.get("caveats"), list):
            change["caveats"] = self._added("caveats", caveats)
        if isinstance(metrics := change.get("metrics"), list) and all(
            isinstance(m, str) for m in metrics
        ):
            known = self.values.pop("metrics", {})
            known = known if isinstance(known, dict) else {}
            change["metrics"] = {name: _shown(known.get(name), name) for name in metrics}
        self.values |= {key: merge(self.values.get(key), value) for key, value in change.items()}

    def _added(self, key: str, items: list[Any]) -> list[Any]:
        """The list that is inherited, and after it the items that are new."""
        inherited = self.values.get(key)
        joined = list(inherited) if isinstance(inherited, list) else []
        for item in items:
            if item not in joined:
                joined.append(item)
        return joined

    def _tidy(self, value: Any, keys: Keys, origin: str, folder: Path) -> Any:
        if len(keys) > MAX_NESTING:
            raise SettingError(keys[:3], f"tables are nested deeper than the limit, {MAX_NESTING}")
        self.origins[keys] = origin
        if is_definition(value):
            self.objects.append(value)
            value = value.name
        elif isinstance(value, Plugin) and not isinstance(value, FunctionPlugin):
            self.objects.append(type(value))
            value = {"name": value.name, **value.model_dump(exclude_unset=True)}
        elif isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, str) and any(_matches(place, keys) for place in _PLUGIN_PLACES):
            value = {"name": value}
        if isinstance(value, Mapping):
            items = value.items()
            return {
                str(key): self._tidy(item, (*keys, str(key)), origin, folder) for key, item in items
            }
        if isinstance(value, list | tuple | range):
            if keys == ("metrics",):
                self.objects += [item for item in value if is_definition(item)]
                return [item.name if is_definition(item) else item for item in value]
            return [
                self._tidy(item, (*keys, str(at)), origin, folder)
                for at, item in enumerate(value, 1)
            ]
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if not isinstance(value, str | int | float | datetime.date | datetime.time):
            raise SettingError(keys, f"a study cannot hold {type(value).__name__}")
        return _absolute(value, folder) if keys[-1] == "file" and isinstance(value, str) else value

    @contextmanager
    def at(self, *keys: str, otherwise: tuple[Keys, ...] = ()) -> Iterator[None]:
        """Report bad input with its file and key; inherited keys are sought in `otherwise`."""
        try:
            yield
        except InputError as error:
            inner = error.keys if isinstance(error, SettingError) else ()
            cause = error.cause if isinstance(error, SettingError) else str(error)
            place = max((keys, *otherwise), key=lambda start: self._written(start, inner))
            written = (*place, *inner)[: len(place) + self._written(place, inner)]
            origin = self.origins.get(written, self.label) if written else self.label
            raise InputError(f"{origin}: {SettingError((*place, *inner), cause)}") from None

    def _written(self, start: Keys, inner: Keys) -> int:
        """How many of the inner keys were written under `start`, or -1 if `start` was not."""
        depths = range(len(inner) + 1)
        return max(
            (depth for depth in depths if (*start, *inner[:depth]) in self.origins), default=-1
        )


def _shown(table: object, name: str) -> dict[str, Any]:
    known = table if isinstance(table, dict) else {"name": name}
    return {key: value for key, value in known.items() if key != "show"}


def _matches(place: Keys, keys: Keys) -> bool:
    return len(place) == len(keys) and all(a in ("*", b) for a, b in zip(place, keys, strict=True))


def _absolute(path: str, folder: Path) -> str:
    # Backslashes are taken for separators, so that a study written on Windows runs anywhere.
    return os.path.abspath(folder / os.path.expanduser(path.replace("\\", "/").replace("\0", "?")))  # noqa: PTH100, PTH111


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_STUDY_BYTES), path)
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{path}: tables are nested deeper than the limit, {MAX_NESTING}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(
            f"{path}: tables are nested deeper than the limit, {MAX_NESTING}"
        ) from None
    except ValueError as error:
        cause = str(error).replace(
            "end of document", f"line {text.rstrip().count(chr(10)) + 1}, the end"
        )
        hint = '; use straight quotes (")' if "\u201c" in text or "\u201d" in text else ""
        raise InputError(f"{path}: this is not valid TOML: {cause}{hint}") from None


def load(study: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    """Read a study file, an example, or tables given from Python."""
    if isinstance(study, Mapping):
        layers = [(dict(study), "the study", Path())]
        files = []
    else:
        files = [locate(os.fspath(study), Path())]
        layers = [(with_caveats(read_toml(files[0])), str(files[0]), files[0].parent)]
    while (parent := layers[-1][0].pop("extends", None)) is not None:
        _, origin, folder = layers[-1]
        try:
            if not isinstance(parent, str | os.PathLike):
                raise InputError("should be the name of an example or a file")
            path = locate(os.fspath(parent).replace("\\", "/"), folder)
            if path.resolve() in [file.resolve() for file in files]:
                raise InputError(f"goes round in a cycle: {' -> '.join(map(str, [*files, path]))}")
            if len(layers) > MAX_EXTENDS_DEPTH:
                raise InputError(f"goes deeper than the limit of {MAX_EXTENDS_DEPTH} files")
        except InputError as error:
            raise InputError(f"{origin}: extends: {error}") from None
        files.append(path)
        written = with_caveats(read_toml(path))
        table = {key: value for key, value in written.items() if key not in _NOT_INHERITED}
        layers.append((table, str(path), path.parent))
    document = Document(layers[0][1], files=files)
    for layer in reversed(layers):
        document.apply(*layer)
    return document


def data_files(value: Any) -> Iterator[dict[str, Any]]:
    """Every table in a document that points to a file."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from data_files(item)
