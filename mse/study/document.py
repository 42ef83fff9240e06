"""Reads a study as nested tables, follows its `extends`, and notes which file wrote each key."""

import datetime
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.common.errors import InputError, SettingError
from mse.common.files import decode, read_bytes
from mse.common.input_limits import MAX_EXTENDS_DEPTH, MAX_NESTING, MAX_STUDY_BYTES
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.plugins import Plugin
from mse.study.earlier_imports import with_caveats
from mse.study.examples import locate
from mse.study.registry import Definition, is_definition

Keys = tuple[str, ...]  # a place in nested tables, such as ("strategies", "flat", "rule")

FROM_PYTHON = "the study"  # the label of a study that was given as tables, and not as a file
# Where a plugin is named, so that "shortcut" is short for { name = "shortcut" }. "*" is any key.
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
_NOT_INHERITED = ("name", "title", "question", "note")
# The parser's time and memory grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"^[ \t\[]*(?:[\w\"' -]+\.){200}", re.MULTILINE)
_KEYS_THAT_KEEP_WORDS = ("label", "description", "weight", "role")
_TOO_DEEP = f"tables are nested deeper than the limit, {MAX_NESTING}"
_WINDOWS = {"years", "first_years", "last_years"}  # of a metric, which can have only one


class PathAsWritten(str):
    """An item of an estimator's `files`, which may prove to be a path (input_files.py)."""

    absolute: str  # the file that it then names


def merge(base: Any, change: Any) -> Any:
    """Return `base` with `change` laid over it. Tables merge key by key; all else is replaced.

    A table is replaced whole if its `name` changes, since its settings were for another plugin.
    """
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    is_renamed = "name" in base and "name" in change and change["name"] != base["name"]
    # A table of yearly values and a pointer to a file are alternatives, not parts of one table.
    has_years = any(key.replace("-", "").replace("/", "").isdigit() for key in [*base, *change])
    only_one_has_file = ("file" in base) != ("file" in change)
    if is_renamed or (has_years and only_one_has_file):
        return change
    return base | {key: merge(base.get(key), value) for key, value in change.items()}


def nested(keys: Sequence[str], value: Any) -> Any:
    """Return the table that sets one key, however deep: ["a", "b"] gives {"a": {"b": value}}."""
    for key in reversed(keys):
        value = {key: value}
    return value


@dataclass
class Document:
    """A study's nested tables, not yet checked, with the file or option that wrote each key."""

    label: str  # what errors call the study as a whole
    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[Keys, str] = field(default_factory=dict)  # such as "study.toml" or "--set"
    files: list[Path] = field(default_factory=list)  # the study file, then those that it extends
    objects: list[Definition] = field(default_factory=list)  # plugins put in it from Python

    def apply(self, table: Mapping[Any, Any], origin: str, folder: Path) -> None:
        """Lay a table over the document. It came from `origin`, and its paths start at `folder`.

        Its lists of plugins and caveats add to the earlier ones. A list of metrics' names keeps
        only those metrics, with any settings that they had.
        """
        try:
            change = self._as_plain_data(table, (), origin, folder)
        except SettingError as error:
            raise InputError(f"{origin}: {error}") from None
        plugins, caveats = change.get("plugins"), change.get("caveats")
        if isinstance(plugins, list):
            paths = [_absolute(path, folder) if isinstance(path, str) else path for path in plugins]
            change["plugins"] = _extended(self.values.get("plugins"), paths)
        if isinstance(caveats, list):
            change["caveats"] = _extended(self.values.get("caveats"), caveats)
        metrics = change.get("metrics")
        if isinstance(metrics, list) and all(isinstance(name, str) for name in metrics):
            earlier_metrics = self.values.pop("metrics", {})
            change["metrics"] = _chosen_metrics(metrics, earlier_metrics)
        self._drop_replaced_windows(change.get("metrics"))
        for kind in ("strategies", "scenarios"):
            self._drop_outdated_words(kind, change.get(kind), origin)
        for key, value in change.items():
            self.values[key] = merge(self.values.get(key), value)

    def _drop_replaced_windows(self, changes: object) -> None:
        """Take its earlier window of years from each metric to which `changes` give a new one."""
        metrics = self.values.get("metrics")
        if not (isinstance(metrics, dict) and isinstance(changes, dict)):
            return
        for name, change in changes.items():
            earlier = metrics.get(name)
            if isinstance(earlier, dict) and isinstance(change, dict) and _WINDOWS & change.keys():
                metrics[name] = {key: one for key, one in earlier.items() if key not in _WINDOWS}

    def _drop_outdated_words(self, kind: str, changes: object, origin: str) -> None:
        """Take the label and description from each strategy or scenario that `changes` alter.

        "Male ramp 20%" must not head a rule that now takes 30%. Words from this `origin` stay.
        """
        tables = self.values.get(kind)
        if not (isinstance(tables, dict) and isinstance(changes, dict)):
            return
        for name, change in changes.items():
            table = tables.get(name)
            if not (isinstance(table, dict) and isinstance(change, dict)):
                continue
            alterations = {key: change[key] for key in change if key not in _KEYS_THAT_KEEP_WORDS}
            if merge(table, alterations) != table:
                for key in ("label", "description"):
                    if self.origins.get((kind, name, key)) != origin:
                        table.pop(key, None)

    def _as_plain_data(self, value: Any, keys: Keys, origin: str, folder: Path) -> Any:
        """Return the value at `keys` as TOML could hold it, and note the origin of all within it.

        A plugin becomes a table with its name, and a `file` becomes an absolute path from `folder`.
        """
        if len(keys) > MAX_NESTING:
            raise SettingError(keys[:3], _TOO_DEEP)
        self.origins[keys] = origin
        value = self._without_objects(value)
        if isinstance(value, str) and _is_plugin_place(keys):
            value = {"name": value}
        if isinstance(value, Mapping):
            return {
                str(key): self._as_plain_data(item, (*keys, str(key)), origin, folder)
                for key, item in value.items()
            }
        if isinstance(value, list | tuple | range):
            if keys == ("metrics",):
                self.objects += [item for item in value if is_definition(item)]
                return [item.name if is_definition(item) else item for item in value]
            return [
                self._as_plain_data(item, (*keys, str(position)), origin, folder)
                for position, item in enumerate(value, 1)
            ]
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if not isinstance(value, str | int | float | datetime.date | datetime.time):
            raise SettingError(keys, f"a study cannot hold {type(value).__name__}")
        if keys[-1] == "file" and isinstance(value, str):
            return _absolute(value, folder)
        if keys[-2:-1] == ("files",) and "estimator" in keys and isinstance(value, str):
            path = PathAsWritten(value)
            path.absolute = _absolute(value, folder)
            return path
        return value

    def _without_objects(self, value: Any) -> Any:
        """Return a plugin as its name or its table, and NumPy's numbers as Python's.

        The plugin's definition is kept in `objects`, so that the name can be looked up later.
        """
        if is_definition(value):
            self.objects.append(value)
            return value.name
        if isinstance(value, Plugin) and not isinstance(value, FunctionPlugin):
            self.objects.append(type(value))
            return {"name": value.name, **value.model_dump(exclude_unset=True, by_alias=True)}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return value

    @contextmanager
    def at(self, *keys: str, otherwise: tuple[Keys, ...] = ()) -> Iterator[None]:
        """Put the file and the key in front of any `InputError` that is raised in the block.

        `keys` lead to the table that the block reads. `otherwise` holds the tables from which it
        may have inherited a setting. The error names whichever has most of the faulty key written.
        """
        try:
            yield
        except InputError as error:
            inner_keys = error.keys if isinstance(error, SettingError) else ()
            cause = error.cause if isinstance(error, SettingError) else str(error)
            place = max((keys, *otherwise), key=lambda table: self._depth(table, inner_keys))
            faulty_keys = (*place, *inner_keys)
            written_keys = faulty_keys[: len(place) + self._depth(place, inner_keys)]
            origin = self.origins.get(written_keys, self.label) if written_keys else self.label
            raise InputError(f"{origin}: {SettingError(faulty_keys, cause)}") from None

    def _depth(self, table: Keys, inner_keys: Keys) -> int:
        """Return how many of the inner keys were written under `table`; -1 if it was not itself."""
        for depth in range(len(inner_keys), -1, -1):
            if (*table, *inner_keys[:depth]) in self.origins:
                return depth
        return -1


def _extended(inherited: object, items: list[Any]) -> list[Any]:
    """Return the inherited list, if it is one, and after it the items that are new."""
    joined = list(inherited) if isinstance(inherited, list) else []
    for item in items:
        if item not in joined:
            joined.append(item)
    return joined


def _chosen_metrics(names: list[str], earlier_metrics: object) -> dict[str, Any]:
    """Return a table for each named metric, with its earlier settings but for any that hid it."""
    chosen = {}
    for name in names:
        table = earlier_metrics.get(name) if isinstance(earlier_metrics, dict) else None
        if not isinstance(table, dict):
            table = {"name": name}
        chosen[name] = {key: value for key, value in table.items() if key != "show"}
    return chosen


def _is_plugin_place(keys: Keys) -> bool:
    """Whether a study names a plugin at these keys."""
    return any(
        all(pattern in ("*", key) for pattern, key in zip(place, keys, strict=True))
        for place in _PLUGIN_PLACES
        if len(place) == len(keys)
    )


def _absolute(path: str, folder: Path) -> str:
    """Return a path that a study gives, relative to `folder` or to "~", as an absolute one."""
    path = path.replace("\\", "/")  # so that a study written on Windows runs anywhere
    path = path.replace("\0", "?")  # no file has a null in its name, and Python would raise
    return os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file, or raise an `InputError` that says where it is faulty."""
    text = decode(read_bytes(path, MAX_STUDY_BYTES), path)
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{path}: {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        last_line = text.rstrip().count("\n") + 1
        cause = str(error).replace("end of document", f"line {last_line}, the end")
        has_curly_quotes = "\u201c" in text or "\u201d" in text
        hint = '; use straight quotes (")' if has_curly_quotes else ""
        raise InputError(f"{path}: this is not valid TOML: {cause}{hint}") from None


class _Layer(NamedTuple):
    """The tables of a study, or of one of the files that it extends."""

    table: dict[str, Any]
    origin: str  # what errors call it
    folder: Path  # where its relative paths start


def load(study: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    """Read a study file, an example or tables given from Python, over all that it extends."""
    files: list[Path] = []
    if isinstance(study, Mapping):
        layer = _Layer(dict(study), FROM_PYTHON, Path())
    else:
        path = locate(os.fspath(study), Path())
        files.append(path)
        layer = _Layer(with_caveats(read_toml(path)), str(path), path.parent)
    layers = [layer]  # the study, then the one that it extends, and so on
    while (parent := layer.table.pop("extends", None)) is not None:
        try:
            path = _locate_parent(parent, layer.folder, files)
            if len(layers) > MAX_EXTENDS_DEPTH:
                raise InputError(f"goes deeper than the limit of {MAX_EXTENDS_DEPTH} files")
        except InputError as error:
            raise InputError(f"{layer.origin}: extends: {error}") from None
        files.append(path)
        written = with_caveats(read_toml(path))
        inherited = {key: value for key, value in written.items() if key not in _NOT_INHERITED}
        layer = _Layer(inherited, str(path), path.parent)
        layers.append(layer)
    document = Document(layers[0].origin, files=files)
    for layer in reversed(layers):
        document.apply(layer.table, layer.origin, layer.folder)
    return document


def _locate_parent(parent: object, folder: Path, files_read: list[Path]) -> Path:
    """Return the file that an `extends` in `folder` names, unless it has been read already."""
    if not isinstance(parent, str | os.PathLike):
        raise InputError("should be the name of an example or a file")
    path = locate(os.fspath(parent).replace("\\", "/"), folder)
    if path.resolve() in [file.resolve() for file in files_read]:
        cycle = " -> ".join(str(file) for file in [*files_read, path])
        raise InputError(f"goes round in a cycle: {cycle}")
    return path


def data_files(value: Any) -> Iterator[dict[str, Any]]:
    """Yield every table that points to a file, at any depth within a document's values."""
    if isinstance(value, dict):
        if isinstance(value.get("file"), str):
            yield value
        for item in value.values():
            yield from data_files(item)
    elif isinstance(value, list):
        for item in value:
            yield from data_files(item)
