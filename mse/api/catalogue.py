"""The public functions that list, explain and copy what a study can be made of."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mse.common.errors import InputError, unknown
from mse.interfaces.functions import PluginFunction
from mse.interfaces.plugins import Kind, summary_of
from mse.report.explanations import plugin_text
from mse.study.document import data_files, load, read_toml
from mse.study.draft import StudySource, read_draft
from mse.study.examples import command_for, examples
from mse.study.json_schema import study_schema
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
    """List the examples, and the plugins that a study can name.

    Args:
        study: A study whose own plugins are listed too.
        plugins: Plugins that are at hand in Python, to list with the rest.

    Returns:
        A row for each, with the columns kind, name, summary, needs and parameters. `needs` lists
        what a plugin function reads. `parameters` maps each setting to its default, or to `...` if
        it has none.

    Raises:
        InputError: The study cannot be read.
    """
    registry = _registry_of(study, plugins)
    rows = [_example_row(name, path) for name, path in examples().items()]
    for kind in ENTRY_POINT_GROUPS:
        rows += [_plugin_row(registry, kind, name) for name in registry.names(kind)]
    return pd.DataFrame(rows)


def explain(
    name: str, *, study: StudySource | None = None, plugins: Iterable[Definition] = ()
) -> str:
    """Explain one rule, estimator, metric, quantity or operating model, with each of its settings.

        print(mse.explain("hockey_stick"))

    Args:
        name: The plugin's name, as `mse.catalogue` lists it.
        study: A study whose own plugins may be named too.
        plugins: Plugins that are at hand in Python, which may be named too.

    Returns:
        The text that `mse list NAME` prints. If plugins of several kinds have the name, it has all.

    Raises:
        InputError: No plugin has the name, or the study cannot be read.
    """
    registry = _registry_of(study, plugins)
    kinds = [kind for kind in ENTRY_POINT_GROUPS if name in registry.names(kind)]
    if not kinds:
        names = {known for kind in ENTRY_POINT_GROUPS for known in registry.names(kind)}
        raise InputError(unknown("plugin or example", name, names.union(examples()) - {name}))
    return "\n\n\n".join(plugin_text(name, registry.find(kind, name)) for kind in kinds)


def schema(
    study: StudySource | None = None, *, plugins: Iterable[Definition] = ()
) -> dict[str, Any]:
    """Make a JSON Schema of study files, with which an editor completes and checks their keys.

    Args:
        study: A study whose own plugins are described too.
        plugins: Plugins that are at hand in Python, to describe with the rest.

    Returns:
        The schema, ready for `json.dump`.

    Raises:
        InputError: The study cannot be read.
    """
    # These bring in the stock's science, which listing the plugins does not need.
    from mse.workflows.assess.config import AssessmentTable
    from mse.workflows.refpoints.config import CohortsTable, StockTable
    from mse.workflows.tune.config import Goal

    return study_schema(
        _registry_of(study, plugins),
        {"assessment": [AssessmentTable], "refpoints": [StockTable, CohortsTable], "tune": [Goal]},
    )


def _registry_of(study: StudySource | None, plugins: Iterable[Definition]) -> Registry:
    return Registry(plugins) if study is None else read_draft(study, plugins, to_run=False).registry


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
    """Copy an example, with its data and plugins, to `folder/study.toml`.

    Args:
        example: The name of an example, as `mse.catalogue` lists them.
        folder: Where to put the copy. It is made if need be.

    Returns:
        The path of the new study file.

    Raises:
        InputError: The example is unknown, the folder cannot be written, or one of the files is
            there already. Nothing is ever replaced.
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
