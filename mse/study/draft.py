"""A study's text and rules, with no model built: all that `mse advise` and `mse list` need."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.common.errors import InputError
from mse.interfaces.quantities import Quantity
from mse.loop.guards import same_directory
from mse.study import document as documents
from mse.study.document import Document
from mse.study.overrides import override
from mse.study.plugin_files import PluginFile
from mse.study.registry import Definition, Registry
from mse.study.schema import StudyTable
from mse.study.strategies import WrittenStrategy, read_strategies

StudySource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Draft:
    """A study that has been read and whose plugins are loaded, before any model is built."""

    document: Document
    table: StudyTable
    plugin_files: list[PluginFile]
    registry: Registry
    strategies: dict[str, WrittenStrategy]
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
    """The study's `name`; else its file's name, or its folder's if the file is study.toml."""
    if table.name or not document.files or document.label == "the study":
        return table.name or "study"
    path = document.files[0].resolve()
    return path.parent.name if path.stem == "study" and path.parent.name else path.stem


@same_directory()
def read_draft(
    source: StudySource, plugins: Iterable[Definition] = (), *, to_run: bool = True, **changes: Any
) -> Draft:
    """Reads a study, applies the `changes` to its settings, and loads its plugin files.

    Its strategies are read only if it is `to_run`.
    """
    document = documents.load(source)
    override(document, **changes)
    with document.at():
        table = StudyTable.configure(document.values)
        if table.assessment is not None:
            raise InputError(
                "this is an assessment's config: fit it with `mse assess`, which writes a study "
                "to run"
            )
    with document.at("plugins"):
        files = PluginFile.read_all([Path(path) for path in table.plugins])
        found = [definition for file in files for definition in file.definitions()]
        objects = [*document.objects, *plugins]
        registry = Registry([*found, *objects])
    strategies = read_strategies(document, table, registry) if to_run else {}
    return Draft(document, table, files, registry, strategies, objects)


def study_quantities(draft: Draft) -> dict[str, Quantity]:
    """Builds the quantities that the study defines in its `quantities` table, by name."""
    quantities = {}
    for name, written in draft.table.quantities.items():
        with draft.document.at("quantities", name):
            quantities[name] = draft.registry.build("quantity", {"name": name, **written})
    return quantities
