"""The example studies that ship with the package."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, unknown

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    # A wheel carries them inside the package; a checkout has them beside it.
    folder = (
        _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def command_for(table: Mapping[str, Any]) -> str:
    """The command that an example's own file is written for."""
    if "refpoints" in table and "strategies" not in table:
        return "refpoints"
    only_tunes = "tune" in table and "strategies" not in table
    return "assess" if "assessment" in table else "tune" if only_tunes else "run"


def locate(study: str, folder: Path) -> Path:
    """A file, relative to the folder, or else an example."""
    try:
        path = folder / Path(study).expanduser()
        if path.is_file():
            return path
        if study in examples():
            return examples()[study]
        if (path / "study.toml").is_file():
            return path / "study.toml"
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{study[:200]!r} is not a usable file name") from None
    if path.suffix or Path(study).name != study:
        raise InputError(f"{path}: there is no such study file")
    raise InputError(f"no file has this name, and it is an {unknown('example', study, examples())}")
