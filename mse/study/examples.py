"""Finds study files, and the example studies that ship with the package."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, unknown

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """Return the file of each example study, by its name."""
    folder = _PACKAGE / "configs"  # a wheel carries them inside the package
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"  # a checkout has them beside it
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def command_for(table: Mapping[str, Any]) -> str:
    """Return the command that a study file is written for, from its tables without `extends`."""
    if "refpoints" in table and "strategies" not in table:
        return "refpoints"
    if "assessment" in table:
        return "assess"
    if "tune" in table and "strategies" not in table:
        return "tune"
    return "run"


def names_a_study(text: str) -> bool:
    """Whether some text means a study: a path, an example, or a file or folder that is one."""
    if not text.isidentifier() or text in examples():
        return True
    return Path(text).is_file() or Path(text, "study.toml").is_file()


def locate(study: str, folder: Path) -> Path:
    """Return the file that `study` names: a file, or else an example, or a folder's study.toml.

    A relative path starts at `folder`.
    """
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
    looks_like_a_path = bool(path.suffix) or Path(study).name != study
    if looks_like_a_path:
        raise InputError(f"{path}: there is no such study file")
    raise InputError(f"no file has this name, and it is an {unknown('example', study, examples())}")
