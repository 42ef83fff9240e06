"""The study as run: one TOML file, with its data and plugin files beside it."""

import copy
import itertools
from collections.abc import Callable
from pathlib import Path

import tomli_w

from mse.common.files import read_bytes
from mse.common.input_limits import MAX_TABLE_BYTES
from mse.study.document import data_files
from mse.study.draft import Draft
from mse.study.plugin_folders import PluginFolder

_HEADER = (
    "# The study as run. `mse run` on this file continues the run, here or on another machine.\n"
)
_OBJECTS = "# It also needs the plugins that were passed to mse.run as objects.\n"


def snapshot(draft: Draft, is_free: Callable[[str], bool]) -> dict[str, bytes]:
    """Return the content of study.toml and of each file that it needs, by path in the run folder.

    The `draft` is the study as it was read, with `extends` and options worked in. Its paths are
    rewritten to point to the copies. `is_free` says whether a path in the run folder may be
    written.
    """
    inputs = _Inputs(is_free)
    folders = {file.folder.path: file.folder for file in draft.plugin_files}
    for folder in folders.values():
        if folder.imported:
            inputs.add_together(folder, is_only_folder=len(folders) == 1)
    values = copy.deepcopy(draft.document.values) | {"name": draft.name, "seed": draft.table.seed}
    for table in data_files(values):
        path = Path(table["file"])
        if path.is_file():  # only a part of the study that is not in use can lack its file
            table["file"] = inputs.add(path, read_bytes(path, MAX_TABLE_BYTES))
    if draft.plugin_files:
        values["plugins"] = [
            inputs.add(Path(file.path), file.folder.sources[file.name].content)
            for file in draft.plugin_files
        ]
    header = _HEADER + _OBJECTS if draft.objects else _HEADER
    study_text = f"{header}\n{tomli_w.dumps(values)}"
    return inputs.contents | {"study.toml": study_text.encode()}


class _Inputs:
    """Gives each of a study's files a name in inputs/. No two differ by case alone."""

    def __init__(self, is_free: Callable[[str], bool]) -> None:
        self.contents: dict[str, bytes] = {}  # by name in the run folder
        self._names: dict[Path, str] = {}  # by original path
        self._is_free = is_free

    def add(self, path: Path, content: bytes) -> str:
        """Add a file, and return its name in the run folder, which is numbered if it was taken."""
        if path not in self._names:
            taken = {name.casefold() for name in self.contents}
            name, number = f"inputs/{path.name}", 1
            while name.casefold() in taken or not self._is_free(name):
                number += 1
                name = f"inputs/{path.stem}-{number}{path.suffix}"
            self._names[path] = name
            self.contents[name] = content
        return self._names[path]

    def add_together(self, folder: PluginFolder, *, is_only_folder: bool) -> None:
        """Add the plugin files of one `folder`, with the modules that they import from it.

        They import each other by name, so cannot be renamed. They go into inputs/ itself if theirs
        is the study's only plugin folder and the names are free, or else into inputs/plugins-N/.
        """
        sources = {Path(source.path): source.content for source in folder.sources.values()}
        taken = {name.casefold() for name in self.contents}
        subfolders = (f"inputs/plugins-{number}" for number in itertools.count(1))
        # In inputs/ itself, they could be mistaken for the helpers of another folder's plugins.
        candidates = itertools.chain(["inputs"], subfolders) if is_only_folder else subfolders
        relative_paths = {path: path.relative_to(folder.path).as_posix() for path in sources}
        for destination in candidates:
            names = {path: f"{destination}/{relative}" for path, relative in relative_paths.items()}
            is_occupied = any(name.startswith(f"{destination}/") for name in taken)
            if not is_occupied and all(map(self._is_free, names.values())):
                self._names.update(names)
                self.contents.update({names[path]: content for path, content in sources.items()})
                return
