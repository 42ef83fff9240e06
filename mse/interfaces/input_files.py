"""A file that an estimator needs, held in memory so that it reaches workers with no shared disk."""

from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import PrivateAttr, field_validator

from mse.common.files import read_bytes
from mse.common.input_limits import MAX_TABLE_BYTES
from mse.interfaces.settings import Settings


def stays_in_folder(name: str) -> bool:
    """Whether a relative path, such as `lib/fit.R`, names a file within its folder."""
    path = PureWindowsPath(name)  # which knows both kinds of slash, and drive letters
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


class InputFile(Settings):
    """One of an estimator's `files`. It is watched for changes, and copied to the run folder.

    A study may give only its path, from the study's own folder. It is then `called` by that path,
    or by its bare name if it lies outside that folder.

    Its bytes are in `content`.

    Attributes:
        file: The file's path, from the study's folder.
        called: The name by which the estimator knows it, such as fit.R or lib/fit.R.
    """

    file: str
    called: str
    _content: bytes = PrivateAttr()

    @field_validator("called")
    @classmethod
    def _as_relative_path(cls, called: str) -> str:
        if not stays_in_folder(called):
            raise ValueError(f"{called!r} should be a name such as fit.R or lib/fit.R")
        return PureWindowsPath(called).as_posix()

    def model_post_init(self, context: Any, /) -> None:
        self._content = read_bytes(Path(self.file), MAX_TABLE_BYTES)

    @property
    def content(self) -> bytes:
        return self._content
