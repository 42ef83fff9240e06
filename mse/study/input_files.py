"""Turns the paths in an estimator's `files` into pointers to files, as tables of data have.

Only an estimator that takes `mse.InputFile`s gets pointers. In another, `files` may mean anything.
"""

import contextlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from mse.common.errors import InputError
from mse.interfaces.input_files import InputFile, stays_in_folder
from mse.study.document import Keys, PathAsWritten, merge
from mse.study.registry import Registry
from mse.study.schema import Table
from mse.study.strategies import with_ancestors


def point_to_input_files(study: Table, registry: Registry) -> None:
    """Change the `files` of each estimator in a study's tables, wherever it is written."""
    for keys, table in _tables_within(study, ()):
        if "estimator" in keys and isinstance(table.get("files"), list):
            name = table.get("name") or _inherited_name(study, keys)
            change = _as_pointer if _takes_input_files(name, registry) else _as_plain_text
            table["files"] = [change(item) for item in table["files"]]


def _tables_within(value: Any, keys: Keys) -> Iterator[tuple[Keys, Table]]:
    """Yield every table at any depth, with its keys. A list adds no key."""
    if isinstance(value, dict):
        yield keys, value
        for key, item in value.items():
            yield from _tables_within(item, (*keys, key))
    elif isinstance(value, list):
        for item in value:
            yield from _tables_within(item, keys)


def _inherited_name(study: Table, keys: Keys) -> object:
    """Return the name of the estimator to which the nameless table at `keys` adds settings."""
    estimator = study.get("estimator", {})
    if keys[0] == "strategies":
        with contextlib.suppress(InputError):  # a faulty `like` is refused with its strategy
            strategy = with_ancestors(keys[1], study["strategies"])
            estimator = merge(estimator, strategy.get("estimator", {}))
    return estimator.get("name") if isinstance(estimator, dict) else None


def _takes_input_files(name: object, registry: Registry) -> bool:
    try:
        definition = registry.find("estimator", str(name))
    except InputError:
        return False  # it is refused when it is built
    setting = definition.model_fields.get("files") if inspect.isclass(definition) else None
    return setting is not None and InputFile in get_args(setting.annotation)


def _as_pointer(item: Any) -> Any:
    """Return one of the `files` as a table with its whole path, and the name that it goes by."""
    if isinstance(item, PathAsWritten):
        called = str(item) if stays_in_folder(item) else Path(item.absolute).name
        return {"file": item.absolute, "called": called}
    if isinstance(item, dict) and isinstance(item.get("file"), str):
        return {"called": Path(item["file"]).name, **item}
    return item


def _as_plain_text(item: Any) -> Any:
    return str(item) if isinstance(item, PathAsWritten) else item
