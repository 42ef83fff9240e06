"""The errors that users see, and the wording that they share."""

import difflib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GO_ON = "Finished work is saved; run the same command again to go on."
_MOST_NAMES_LISTED = 12
_ALREADY_SAID: ContextVar[set[str] | None] = ContextVar("already_said", default=None)


class InputError(ValueError):
    """Bad input. The message names the place and the cause; the command exits with 2."""


class SettingError(InputError):
    """Bad input at a known key. Callers further out add their own keys and the file.

        raise mse.SettingError(["r", "bounds"], "give the lower bound, then a higher one")

    Attributes:
        keys: The keys that lead to the setting, from the outermost in.
        cause: What is wrong with it.
    """

    def __init__(self, keys: Iterable[object], cause: str) -> None:
        self.keys = tuple(str(key) for key in keys)
        self.cause = cause
        super().__init__(f"{'.'.join(self.keys)}: {cause}" if self.keys else cause)

    def under(self, *keys: object) -> "SettingError":
        return SettingError((*keys, *self.keys), self.cause)

    def __reduce__(self) -> tuple[object, ...]:
        return SettingError, (self.keys, self.cause)


class RunError(RuntimeError):
    """A run that could not go on, for a stated reason; the command exits with 1."""


class StudyWarning(UserWarning):
    """The study runs, but something about it may mislead."""


def warn(text: str) -> None:
    """Give a `StudyWarning`, unless it has been given since `warning_once` began."""
    said = _ALREADY_SAID.get()
    if said is not None:
        if text in said:
            return
        said.add(text)
    warnings.warn(text, StudyWarning, stacklevel=2)


@contextmanager
def warning_once() -> Iterator[None]:
    """For work that builds one model many times, as for each scenario of a study."""
    token = _ALREADY_SAID.set(set())
    try:
        yield
    finally:
        _ALREADY_SAID.reset(token)


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The words that say a name is unknown, and offer the nearest valid ones."""
    names = sorted(valid)
    start = f"unknown {what} {str(name)!r}"
    if str(name) in names:
        if isinstance(name, int | float):
            return f"unknown {what} {name}; write it in quotes"
        # The name is right, but what it names cannot be had here.
        start = f"unavailable {what} {str(name)!r}"
        names = [other for other in names if other != str(name)]
    for other in names:
        if unicodedata.normalize("NFC", other) == unicodedata.normalize("NFC", str(name)):
            return f"{start}; its accents are typed as {str(name)!a}, and should be as {other!a}"
    if not names:
        return f"{start}; there are none to choose from"
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    wanted = str(name).lower()[:100]
    close = difflib.get_close_matches(wanted, by_lower_case, n=1)
    if close and start.startswith("unknown"):
        return f"{start}; did you mean {by_lower_case[close[0]]!r}?"
    if len(names) <= _MOST_NAMES_LISTED:
        return f"{start}; choose from {', '.join(names)}"
    nearest = difflib.get_close_matches(wanted, by_lower_case, n=3, cutoff=0)
    return f"{start}; the nearest are {', '.join(by_lower_case[near] for near in nearest)}"
