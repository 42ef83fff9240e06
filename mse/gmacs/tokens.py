"""A GMACS input file: a stream of tokens, each of which knows its line."""

import codecs
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from mse.bounds import MAX_GMACS_INPUT_BYTES
from mse.errors import InputError
from mse.files import read_bytes

T = TypeVar("T")
END = 9999
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LARGEST = 1e15


class FormatError(InputError):
    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}, line {line}: {cause}")
        self.path, self.line, self.cause = path, line, cause


def read_lines(path: Path, most: int, count: int | None = None) -> list[list[str]]:
    """Each line's tokens. Only ASCII separates them, as comments may be in any encoding."""
    lines = read_bytes(path, most).removeprefix(codecs.BOM_UTF8).splitlines()[:count]
    return [[token.decode("latin-1") for token in line.split()] for line in lines]


def number_or_nan(token: str) -> float:
    value = float(token) if len(token) < 100 and _NUMBER.fullmatch(token) else math.nan
    return value if abs(value) < _LARGEST else math.nan


def to_number(token: str, what: str, low: float, high: float, place: tuple[Path, int]) -> float:
    value = number_or_nan(token)
    if not low <= value <= high:
        wanted = "a number"
        if low == high:
            wanted = f"{low:g}"
        elif math.isfinite(low):
            wanted = f"{low:g} to {high:g}" if math.isfinite(high) else f"{low:g} or more"
        raise FormatError(*place, f"expected {what} ({wanted}), but found {token[:40]!r}")
    return value


class Tokens:
    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0
        self._tokens: list[str] = []
        self._lines: list[int] = []
        lines = read_lines(path, MAX_GMACS_INPUT_BYTES)
        self._last_line = max(len(lines), 1)
        for number, line in enumerate(lines, 1):
            own = [token for token in " ".join(line).partition("#")[0].split(" ") if token]
            self._tokens += own
            self._lines += [number] * len(own)

    @property
    def line(self) -> int:
        """Of the token last read."""
        return self._lines[self.position - 1] if self.position else 1

    def error(self, cause: str) -> FormatError:
        return FormatError(self.path, self.line, cause)

    def peek(self) -> str | None:
        return self._tokens[self.position] if self.position < len(self._tokens) else None

    def word(self, what: str) -> str:
        if (token := self.peek()) is None:
            raise FormatError(self.path, self._last_line, f"expected {what}, but the file ends")
        self.position += 1
        return token

    def number(self, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        return to_number(self.word(what), what, low, high, (self.path, self.line))

    def numbers(
        self, count: int, what: str, low: float = -math.inf, high: float = math.inf
    ) -> list[float]:
        return [self.number(what, low, high) for _ in range(count)]

    def integer(self, what: str, low: float = -math.inf, high: float = math.inf) -> int:
        value = self.number(what, low, high)
        if not value.is_integer():
            raise self.error(f"expected {what} (a whole number), but found {value:g}")
        return int(value)

    def integers(
        self, count: int, what: str, low: float = -math.inf, high: float = math.inf
    ) -> list[int]:
        return [self.integer(what, low, high) for _ in range(count)]

    def choice(self, what: str, words: Mapping[str, T]) -> T:
        word = self.word(what)
        if word.lower() not in words:
            raise self.error(f"expected {what} ({', '.join(words)}), but found {word[:40]!r}")
        return words[word.lower()]

    def supported(self, what: str, *values: int) -> int:
        """An option of which only some values can be read."""
        value = self.integer(what)
        if value not in values:
            wanted = " or ".join(map(str, values))
            raise self.error(
                f"expected {wanted} for {what}, but found {value}, which is not supported"
            )
        return value

    def rest(self) -> list[float]:
        """Every token that is left, with NaN for a word."""
        return list(map(number_or_nan, self._tokens[self.position :]))

    def is_closed(self) -> bool:
        """Whether the closing mark is still to come, as it is unless the file was cut short."""
        return END in self.rest()

    def skip_to_end(self) -> None:
        if not self.is_closed():
            cause = f"expected the closing mark ({END}), but the file ends without it"
            raise FormatError(self.path, self._last_line, cause)

    def end(self) -> None:
        self.integer("the closing mark", END, END)
        if self.peek() is not None:
            found = self.word("nothing")[:40]
            raise self.error(f"expected nothing after {END}, but found {found!r}")
