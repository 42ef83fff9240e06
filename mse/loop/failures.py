"""Says why a fit failed, or where a plugin went wrong in its author's own code."""

import inspect
import sysconfig
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mse.interfaces.plugins import Plugin

_FRAMEWORK = Path(__file__).parent.parent
_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), "<frozen")
# sys.exit() in a plugin is a failure of that plugin, not a request to end the run.
PLUGIN_ERRORS = (Exception, SystemExit)
MOST_FAILED_FITS_KEPT = 10  # of a block, and of a whole run


class Failure(NamedTuple):
    """When and why a replicate stopped."""

    year: int
    cause: str


class FailedFit(NamedTuple):
    """What an estimator said of a fit that failed. Its replicate goes on."""

    replicate: int  # from 0
    year: int
    cause: str
    files: Mapping[str, bytes]

    def __str__(self) -> str:
        return f"replicate {self.replicate + 1}, year {self.year}: {self.cause}"


def is_installed(file: str) -> bool:
    """Whether a source file belongs to Python or to an installed package, and not to the user."""
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file


def place_of(definition: object) -> str:
    """The file and line at which a function or class is written."""
    code = getattr(inspect.unwrap(definition), "__code__", None)  # type: ignore[arg-type]
    if code is not None:
        return f"{code.co_filename}, line {code.co_firstlineno}"
    try:
        return f"{inspect.getfile(definition)}, line {inspect.getsourcelines(definition)[1]}"  # type: ignore[arg-type]
    except (OSError, TypeError):
        return f"module {definition.__module__}"


def explain(error: BaseException, plugin: Plugin | None = None) -> str:
    """The error's message, with the deepest line of its traceback that the user wrote.

    If there is no such line, it gives the place at which the `plugin` is defined.
    """
    outside = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(_FRAMEWORK) or "configs" in frame.filename
    ]
    users_frames = [frame for frame in outside if not is_installed(frame.filename)]
    if outside and not users_frames:  # an installed plugin: keep to the file that we called into
        users_frames = [frame for frame in outside if frame.filename == outside[0].filename]
    cause = f"{type(error).__name__}: {error}"
    if users_frames:
        deepest = users_frames[-1]
        return f"{cause}\nat {deepest.filename}, line {deepest.lineno}: {deepest.line}"
    return f"{cause}\nin {place_of(plugin.plugin_code())}" if plugin else cause
