"""The study as run: one TOML file, with its data and plugin files beside it."""

import copy
from collections.abc import Callable
from pathlib import Path

import tomli_w

from mse.bounds import MAX_TABLE_BYTES
from mse.files import read_bytes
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

    values = copy.deepcopy(draft.document.values) | {"name": draft.name, "seed": draft.table.seed}
    for table in data_files(values):
        path = Path(table["file"])
        if path.is_file():  # only a part of the study that is not in use can lack its file
            table["file"] = keep(path, read_bytes(path, MAX_TABLE_BYTES))
    if draft.plugin_files:
        values["plugins"] = [keep(Path(file.path), file.content) for file in draft.plugin_files]
    header = _HEADER + _OBJECTS * bool(draft.objects)
    return files | {"study.toml": f"{header}\n{tomli_w.dumps(values)}".encode()}
