"""Reads a GMACS input file one word or number at a time, with errors that name the line."""

import codecs
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from mse.common.errors import InputError
from mse.common.files import read_bytes
from mse.common.input_limits import MAX_GMACS_INPUT_BYTES

T = TypeVar("T")
END = 9999  # the mark that closes an input file
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LARGEST = 1e15


class FormatError(InputError):
    """A GMACS file does not hold what was expected at some line."""

    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}, line {line}: {cause}")
        self.path, self.line, self.cause = path, line, cause


def read_lines(path: Path, most_bytes: int, count: int | None = None) -> list[list[str]]:
    """Return the tokens of each line of a file, or of its first `count` lines.

    Only ASCII white space separates tokens, as comments may be in any encoding.
    """
    content = read_bytes(path, most_bytes).removeprefix(codecs.BOM_UTF8)
    lines = content.splitlines()[:count]
    return [[token.decode("latin-1") for token in line.split()] for line in lines]


def number_or_nan(token: str) -> float:
    """Return a token's value, or NaN if it is no decimal number or is absurdly large."""
    if len(token) >= 100 or not _NUMBER.fullmatch(token):
        return math.nan
    value = float(token)
    return value if abs(value) < _LARGEST else math.nan


def to_number(token: str, what: str, low: float, high: float, path: Path, line: int) -> float:
    """Return a token's value, which must be from `low` to `high`. `what` names it in the error."""
    value = number_or_nan(token)
    if not low <= value <= high:
        wanted = _range_in_words(low, high)
        raise FormatError(path, line, f"expected {what} ({wanted}), but found {token[:40]!r}")
    return value


def _range_in_words(low: float, high: float) -> str:
    if low == high:
        return f"{low:g}"
    if not math.isfinite(low):
        return "a number"
    return f"{low:g} to {high:g}" if math.isfinite(high) else f"{low:g} or more"


class Tokens:
    """The words and numbers of an input file, without its comments, to be read in order.

    Each method that reads moves `position` on. Its `what` says what should come next, and is used
    in the `FormatError` that is raised if something else does.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.position = 0  # how many tokens have been read
        self._tokens: list[str] = []
        self._lines: list[int] = []  # the line number of each token
        lines = read_lines(path, MAX_GMACS_INPUT_BYTES)
        self._last_line = max(len(lines), 1)
        for line_number, line in enumerate(lines, 1):
            before_comment, _, _ = " ".join(line).partition("#")
            tokens = [token for token in before_comment.split(" ") if token]
            self._tokens += tokens
            self._lines += [line_number] * len(tokens)

    @property
    def line(self) -> int:
        """The line number of the token that was read last."""
        return self._lines[self.position - 1] if self.position else 1

    def error(self, cause: str) -> FormatError:
        """Return an error that points at the token that was read last."""
        return FormatError(self.path, self.line, cause)

    def peek(self) -> str | None:
        """Return the next token without reading past it, or None at the end of the file."""
        return self._tokens[self.position] if self.position < len(self._tokens) else None

    def word(self, what: str) -> str:
        """Read the next token as text."""
        token = self.peek()
        if token is None:
            raise FormatError(self.path, self._last_line, f"expected {what}, but the file ends")
        self.position += 1
        return token

    def number(self, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        """Read a number, which must be from `low` to `high`."""
        token = self.word(what)
        return to_number(token, what, low, high, self.path, self.line)

    def numbers(
        self, count: int, what: str, low: float = -math.inf, high: float = math.inf
    ) -> list[float]:
        return [self.number(what, low, high) for _ in range(count)]

    def integer(self, what: str, low: float = -math.inf, high: float = math.inf) -> int:
        """Read a whole number, which must be from `low` to `high`."""
        value = self.number(what, low, high)
        if not value.is_integer():
            raise self.error(f"expected {what} (a whole number), but found {value:g}")
        return int(value)

    def integers(
        self, count: int, what: str, low: float = -math.inf, high: float = math.inf
    ) -> list[int]:
        return [self.integer(what, low, high) for _ in range(count)]

    def choice(self, what: str, words: Mapping[str, T]) -> T:
        """Read one of the keys of `words`, in any letter case, and return what it maps to."""
        word = self.word(what)
        if word.lower() not in words:
            raise self.error(f"expected {what} ({', '.join(words)}), but found {word[:40]!r}")
        return words[word.lower()]

    def supported(self, what: str, *values: int) -> int:
        """Read the code of an option, and refuse any code but the supported `values`."""
        value = self.integer(what)
        if value not in values:
            wanted = " or ".join(map(str, values))
            raise self.error(
                f"expected {wanted} for {what}, but found {value}, which is not supported"
            )
        return value

    def rest(self) -> list[float]:
        """Return every unread token as a number, with NaN for a word. The position stays."""
        return list(map(number_or_nan, self._tokens[self.position :]))

    def is_closed(self) -> bool:
        """Whether the closing mark is still to come, as it is unless the file was cut short."""
        return END in self.rest()

    def require_closed(self) -> None:
        """Refuse a file that was cut short, without reading the rest of it."""
        if not self.is_closed():
            cause = f"expected the closing mark ({END}), but the file ends without it"
            raise FormatError(self.path, self._last_line, cause)

    def end(self) -> None:
        """Read the closing mark, which must be the file's last token."""
        self.integer("the closing mark", END, END)
        if self.peek() is not None:
            found = self.word("nothing")[:40]
            raise self.error(f"expected nothing after {END}, but found {found!r}")
