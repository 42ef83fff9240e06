"""Reads a study and its rules, but builds no model: all that `mse advise` and `mse list` need."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.common.errors import InputError
from mse.interfaces.quantities import Quantity
from mse.loop.guards import same_directory
from mse.study import document as documents
from mse.study.document import FROM_PYTHON, Document
from mse.study.input_files import point_to_input_files
from mse.study.overrides import override
from mse.study.plugin_files import PluginFile
from mse.study.registry import Definition, Registry
from mse.study.schema import StudyTable
from mse.study.strategies import WrittenStrategy, read_strategies

StudySource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Draft:
    """A study that has been read and whose plugins are loaded, before any model is built.

    It is quick to make. `load_study` goes on from it to a `Study`, which can be run.
    """

    document: Document  # the tables as they were written, which can place a fault in its file
    table: StudyTable  # the same tables, checked and with their defaults
    plugin_files: list[PluginFile]
    registry: Registry
    strategies: dict[str, WrittenStrategy]  # those to run, by name
    objects: list[Definition]  # plugins that came from Python, not from a file or a package

    @property
    def name(self) -> str:
        return name_of(self.document, self.table)

    @property
    def uses_live_modules(self) -> bool:
        """Whether it has code from the calling program, which no worker could load as it is."""
        shared = any(file.folder.shared_with_program() for file in self.plugin_files)
        return shared or bool(self.objects)


def name_of(document: Document, table: StudyTable) -> str:
    """Return the study's `name`; else its file's name, or its folder's if that is study.toml."""
    if table.name:
        return table.name
    if not document.files or document.label == FROM_PYTHON:
        return "study"
    path = document.files[0].resolve()
    if path.stem == "study" and path.parent.name:
        return path.parent.name
    return path.stem


@same_directory()
def read_draft(
    source: StudySource, plugins: Iterable[Definition] = (), *, to_run: bool = True, **changes: Any
) -> Draft:
    """Read a study from a file, an example's name or tables, and load its plugin files.

    `plugins` are more that it may name, and `changes` go to `override`. Its strategies are read
    only if it is `to_run`.
    """
    document = documents.load(source)
    override(document, **changes)
    with document.at():
        table = StudyTable.configure(document.values)
        # A model that holds accepted estimates is ready both to be refitted and to be run.
        if table.assessment is not None and not table.model.get("accepted"):
            raise InputError(
                "this is an assessment's config: fit it with `mse assess`, which writes a study "
                "to run"
            )
    with document.at("plugins"):
        files = PluginFile.read_all([Path(path) for path in table.plugins])
        from_files = [definition for file in files for definition in file.definitions()]
        objects = [*document.objects, *plugins]
        registry = Registry([*from_files, *objects])
    point_to_input_files(document.values, registry)
    table = StudyTable.configure(document.values)  # again, for those pointers
    strategies = read_strategies(document, table, registry) if to_run else {}
    return Draft(document, table, files, registry, strategies, objects)


def study_quantities(draft: Draft) -> dict[str, Quantity]:
    """Build the quantities that the study defines in its `quantities` table, by name."""
    quantities = {}
    for name, written in draft.table.quantities.items():
        with draft.document.at("quantities", name):
            quantities[name] = draft.registry.build("quantity", {"name": name, **written})
    return quantities
