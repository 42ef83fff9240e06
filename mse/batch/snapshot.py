"""The study as run: one TOML file, with its data and plugin files beside it."""

import copy
import itertools
from collections.abc import Callable
from pathlib import Path

import tomli_w

from mse.bounds import MAX_TABLE_BYTES
from mse.files import read_bytes
from mse.plugin_folders import PluginFolder
from mse.study.document import data_files
from mse.study.draft import Draft

_HEADER = (
    "# The study as run. `mse run` on this file continues the run, here or on another machine.\n"
)
_OBJECTS = "# It also needs the plugins that were passed to mse.run as objects.\n"


def snapshot(draft: Draft, is_free: Callable[[str], bool]) -> dict[str, bytes]:
    """The content of each file, by its path in the run folder."""
    files: dict[str, bytes] = {}
    places: dict[Path, str] = {}

    def keep(path: Path, content: bytes) -> str:
        if path not in places:
            names = (
                f"inputs/{path.stem}{f'-{n}' if n > 1 else ''}{path.suffix}"
                for n in range(1, 10**6)
            )
            taken = {name.casefold() for name in files}
            places[path] = next(
                name for name in names if name.casefold() not in taken and is_free(name)
            )
            files[places[path]] = content
        return places[path]

    def keep_together(folder: PluginFolder) -> None:
        """Files that import each other keep their names, so may need a folder of their own."""
        sources = {Path(source.path): source.content for source in folder.sources.values()}
        taken = {name.casefold() for name in files}
        # In inputs/ itself, they could be mistaken for the helpers of another folder's plugins.
        homes = ["inputs"] if len(folders) == 1 else []
        for home in itertools.chain(homes, (f"inputs/plugins-{n}" for n in itertools.count(1))):
            names = {path: f"{home}/{path.relative_to(folder.path).as_posix()}" for path in sources}
            is_shared = any(name.startswith(f"{home}/") for name in taken)
            if not is_shared and all(map(is_free, names.values())):
                places.update(names)
                files.update({names[path]: content for path, content in sources.items()})
                return

    folders = {file.folder.path: file.folder for file in draft.plugin_files}
    for folder in folders.values():
        if folder.imported:
            keep_together(folder)
    values = copy.deepcopy(draft.document.values) | {"name": draft.name, "seed": draft.table.seed}
    for table in data_files(values):
        path = Path(table["file"])
        if path.is_file():  # only a part of the study that is not in use can lack its file
            table["file"] = keep(path, read_bytes(path, MAX_TABLE_BYTES))
    if draft.plugin_files:
        values["plugins"] = [
            keep(Path(file.path), file.folder.sources[file.name].content)
            for file in draft.plugin_files
        ]
    header = _HEADER + _OBJECTS * bool(draft.objects)
    return files | {"study.toml": f"{header}\n{tomli_w.dumps(values)}".encode()}
