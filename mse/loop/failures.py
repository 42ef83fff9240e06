"""Saying where a plugin went wrong, in its author's own code."""

import inspect
import sysconfig
import traceback
from pathlib import Path

from mse.plugins import Plugin

_FRAMEWORK = Path(__file__).parent.parent
_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), "<frozen")
# sys.exit() in a plugin is a failure of that plugin, not a request to end the run.
PLUGIN_ERRORS = (Exception, SystemExit)


def is_installed(file: str) -> bool:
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
    """The error, with the deepest line of its traceback that is the user's own."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(_FRAMEWORK) or "configs" in frame.filename
    ]
    own = [frame for frame in frames if not is_installed(frame.filename)]
    if not own and frames:  # an installed plugin: keep to the file that we called into
        own = [frame for frame in frames if frame.filename == frames[0].filename]
    cause = f"{type(error).__name__}: {error}"
    if own:
        return f"{cause}\nat {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}"
    return f"{cause}\nin {place_of(plugin.plugin_code())}" if plugin else cause
