"""The public functions that list the examples and plugins, and copy an example to start from."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mse.common.errors import InputError, unknown
from mse.interfaces.functions import PluginFunction
from mse.interfaces.plugins import Kind, summary_of
from mse.study.document import data_files, load, read_toml
from mse.study.draft import StudySource, read_draft
from mse.study.examples import command_for, examples
from mse.study.registry import ENTRY_POINT_GROUPS, Definition, Registry


class _Row(NamedTuple):
    kind: str
    name: str
    summary: str
    needs: list[str]
    parameters: dict[str, object]


def catalogue(
    study: StudySource | None = None, *, plugins: Iterable[Definition] = ()
) -> pd.DataFrame:
    """Return a row for each example and each plugin that a study can name.

    The columns are kind, name, summary, needs and parameters. `needs` lists what a plugin function
    reads. `parameters` maps each setting to its default, or to `...` if it has none. A study that
    cannot be read raises `InputError`.

    Args:
        study: A study whose own plugins are listed too.
        plugins: Plugins that are at hand in Python, to list with the rest.
    """
    if study is None:
        registry = Registry(plugins)
    else:
        registry = read_draft(study, plugins, to_run=False).registry
    rows = [_example_row(name, path) for name, path in examples().items()]
    for kind in ENTRY_POINT_GROUPS:
        rows += [_plugin_row(registry, kind, name) for name in registry.names(kind)]
    return pd.DataFrame(rows)


def _example_row(name: str, path: Path) -> _Row:
    """Describe an example by its title, and by its command if that is not `mse run`."""
    study = read_toml(path)
    summary = study.get("title", "")
    command = command_for(study)
    if command != "run":
        summary += f" (for mse {command})"
    return _Row("example", name, summary, needs=[], parameters={})


def _plugin_row(registry: Registry, kind: Kind, name: str) -> _Row:
    """Describe a plugin by its docstring, inputs and settings, or say why it cannot be used."""
    try:
        definition = registry.find(kind, name)
    except InputError as error:
        return _Row(kind, name, f"Cannot be used: {error}", needs=[], parameters={})
    parameters = definition.parameters()
    inputs = definition.inputs() if isinstance(definition, PluginFunction) else {}
    needs = [argument for argument in inputs if argument not in parameters and argument != "view"]
    return _Row(kind, name, summary_of(definition), needs, parameters)


def init(example: str, folder: str | os.PathLike[str]) -> Path:
    """Copy an example, with its data and plugins, to `folder/study.toml`, and return that path.

    It raises `InputError` if the example is unknown, if the folder cannot be written, or if one of
    the files is there already: nothing is ever replaced.

    Args:
        example: The name of an example, as `mse.catalogue` lists them.
        folder: Where to put the copy. It is made if need be.
    """
    if example not in examples():
        raise InputError(unknown("example", example, examples()))
    source, target = examples()[example], Path(folder)
    example_folder = source.parent.resolve()
    originals = {target / "study.toml": source}  # by the path of the copy
    for original in _files_used_by(source):
        originals[target / original.resolve().relative_to(example_folder)] = original
    try:
        for copy in originals:
            if copy.exists() or copy.is_symlink():
                raise InputError(f"{copy}: this file exists already; choose another folder")
        for copy, original in originals.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(original.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return target / "study.toml"


def _files_used_by(study_file: Path) -> list[Path]:
    """Return the files that a study extends, its plugin files, and its data files."""
    document = load(study_file)
    extended = document.files[1:]  # the first is the study itself
    plugin_files = document.values.get("plugins", [])
    data = [table["file"] for table in data_files(document.values)]
    return [Path(path) for path in (*extended, *plugin_files, *data)]
