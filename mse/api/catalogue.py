"""`mse list` and `mse init`."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mse.common.errors import InputError, unknown
from mse.interfaces.functions import PluginFunction
from mse.interfaces.plugins import summary_of
from mse.study.document import data_files, load, read_toml
from mse.study.draft import StudySource, read_draft
from mse.study.examples import command_for, examples
from mse.study.registry import ENTRY_POINT_GROUPS, Definition, Registry


def catalogue(
    study: StudySource | None = None, *, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """The examples and plugins, with those of a study if one is given.

    The columns are kind, name, summary, needs and parameters; `...` marks one with no default.
    """
    registry = (
        Registry(plugins) if study is None else read_draft(study, plugins, to_run=False).registry
    )
    rows: list[tuple[str, str, str, list[str], dict[str, object]]] = []
    for name, path in examples().items():
        table = read_toml(path)
        command = command_for(table)
        title = table.get("title", "") + f" (for mse {command})" * (command != "run")
        rows.append(("example", name, title, [], {}))
    for kind in ENTRY_POINT_GROUPS:
        for name in registry.names(kind):
            try:
                definition = registry.find(kind, name)
            except InputError as error:
                rows.append((kind, name, f"Cannot be used: {error}", [], {}))
                continue
            parameters = definition.parameters()
            inputs = definition.inputs() if isinstance(definition, PluginFunction) else {}
            needs = [own for own in inputs if own not in parameters and own != "view"]
            rows.append((kind, name, summary_of(definition), needs, parameters))
    return pd.DataFrame(rows, columns=["kind", "name", "summary", "needs", "parameters"])


def init(example: str, folder: str | os.PathLike[str]) -> Path:
    """Copy an example, with its data and plugins, to `folder/study.toml`. Nothing is replaced."""
    if example not in examples():
        raise InputError(unknown("example", example, examples()))
    source, target = examples()[example], Path(folder)
    document = load(source)
    used = [*document.files[1:], *document.values.get("plugins", [])]
    used += [table["file"] for table in data_files(document.values)]
    root = source.parent.resolve()
    copies = {target / Path(path).resolve().relative_to(root): Path(path) for path in used}
    copies = {target / "study.toml": source, **copies}
    try:
        if taken := [path for path in copies if path.exists() or path.is_symlink()]:
            raise InputError(f"{taken[0]}: this file exists already; choose another folder")
        for copy, original in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(original.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return target / "study.toml"
