"""The tables of an SS3 output file: found by keyword, with columns found by name.

Lines are split one at a time, and only in the tables that are asked for.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mse.common.errors import InputError
from mse.common.input_limits import MAX_SS3_LINE_LENGTH
from mse.importers.ss3.output_files import read_text

# Other names that a column has had, in order of preference.
_OLDER_NAMES = {
    "yr": ("year",),
    "time": ("yr.frac",),
    "sex": ("gender",),
    "sexes": ("pick_sex", "pick_gender", "sex", "gender"),
    "part": ("mkt",),
    "repl.": ("rep",),
    "birthseas": ("birthseason",),
    "platoon": ("submorph",),
    "nsamp_adj": ("nsamp", "n"),
    "use": ("used?", "used"),
    "suprper": ("supr_per",),
    "dead_bio": ("kill_bio",),
    "dead_num": ("kill_num",),
    "with_regime": ("with_env",),
    "len_lo": ("low",),
    "len_mean": ("mean_size",),
    "wt_f": ("wt_len_f", "wt_len"),
    "wt_m": ("wt_len_m",),
}
# SS3's blanks, and the ways in which compilers print what is not a number.
_BLANK = re.compile(r"_+|-|na|[-+]?(nan(\(\w*\))?|inf|1\.#\w+)", re.IGNORECASE)
_BLANK_LINE = re.compile(r"\n[ \t\r]*\n")
_ROW_OF_NUMBERS = re.compile(r"\s*\d+ +\S+ +\d+ ")
# No real value comes near this, and sums and products of smaller ones cannot overflow.
_LARGEST = 1e50
_ROUNDING = 1e-9


class OutputFile:
    """The text of one output file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = "\n" + read_text(path)  # so that every line follows a line break

    def error(self, cause: str, line: int | None = None) -> InputError:
        place = self.path if line is None else f"{self.path}, line {line}"
        return InputError(f"{place}: {cause}")

    def find(self, *keywords: str, past_blank_lines: bool = False) -> "Table | None":
        """The table that starts with one of these words. Letter case matters: `Catch` is not it."""
        choices = "|".join(re.escape(keyword) for keyword in keywords)
        title = re.compile(rf"\n[ \t]*({choices})(?!\S)").search(self.text)
        if title is None:
            return None
        blank_line = None if past_blank_lines else _BLANK_LINE.search(self.text, title.end())
        stop = len(self.text) if blank_line is None else blank_line.start() + 1
        return Table(self, title[1], title.start() + 1, stop)

    def table(self, *keywords: str, past_blank_lines: bool = False) -> "Table":
        """As `find`, for a table that must be there."""
        table = self.find(*keywords, past_blank_lines=past_blank_lines)
        if table is None:
            raise self.error(
                f"the table {keywords[0]} is missing; the file may be cut short, "
                "or starter.ss may ask for less than the full report"
            )
        return table


@dataclass(frozen=True)
class Table:
    """A stretch of a file's text, from a keyword's line."""

    file: OutputFile
    keyword: str
    start: int
    stop: int

    def error(self, cause: str) -> InputError:
        return self.file.error(f"{self.keyword}: {cause}", self._first_line_number())

    def search(self, pattern: str) -> re.Match[str] | None:
        return re.compile(pattern, re.IGNORECASE).search(self.file.text, self.start, self.stop)

    def lines(self) -> Iterator["Line"]:
        """Each line that is not blank, starting with the keyword's."""
        text = self.file.text
        number = self._first_line_number()
        start = self.start
        while start < self.stop:
            end = text.find("\n", start, self.stop)
            if end < 0:
                raise self.file.error(f"{self.keyword}: the file is cut short", number)
            if end - start > MAX_SS3_LINE_LENGTH:
                cause = f"the line is over the limit of {MAX_SS3_LINE_LENGTH:,} characters"
                raise self.file.error(cause, number)
            if words := text[start:end].split():
                yield Line(self, number, words)
            start = end + 1
            number += 1

    def header(self, *names: str) -> "Header":
        """The first line that has all these columns. Notes may come before it."""
        return self._header_among(self.lines(), names)

    def rows(self, *names: str) -> Iterator["Row"]:
        """The rows below the header that has these columns, as far as a `#` line."""
        lines = self.lines()
        header = self._header_among(lines, names)
        for line in lines:
            if line.words[0].startswith("#"):
                return
            yield Row(line, header)
        if _ROW_OF_NUMBERS.match(self.file.text, self.stop):
            raise self.error("a blank line interrupts the rows")

    def _header_among(self, lines: Iterator["Line"], names: Sequence[str]) -> "Header":
        spellings = [{name.lower(), *_OLDER_NAMES.get(name.lower(), ())} for name in names]
        for line in lines:
            words = {word.lower() for word in line.words}
            is_note = line.words[0].startswith("#")
            if not is_note and all(words & spelling for spelling in spellings):
                return Header(line)
        raise self.error(f"there is no header with the columns {', '.join(names)}")

    def _first_line_number(self) -> int:
        return self.file.text.count("\n", 0, self.start)


@dataclass(slots=True)
class Line:
    """The words of one line."""

    table: Table
    line_number: int
    words: list[str]

    def error(self, cause: str) -> InputError:
        return self.table.file.error(f"{self.table.keyword}: {cause}", self.line_number)

    def word(self, position: int, what: str) -> str:
        if position >= len(self.words):
            raise self.error(f"the line ends before {what}")
        return self.words[position]

    def number(self, position: int, what: str, *, may_be_blank: bool = False) -> float:
        """A finite number; or NaN for a blank, if that is allowed."""
        word = self.word(position, what)
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if abs(value) <= _LARGEST:
            return value
        if may_be_blank and _BLANK.fullmatch(word):
            return math.nan
        raise self.error(f"{what} should be a number, but is {word[:40]!r}")

    def whole(self, position: int, what: str) -> int:
        value = self.number(position, what)
        if not value.is_integer():
            raise self.error(f"{what} should be a whole number, but is {value:g}")
        return int(value)

    def numbers(
        self, start: int, count: int, what: str, *, signed: bool = False, may_be_blank: bool = False
    ) -> list[float]:
        """The rest of the line, which must be `count` numbers, none below 0 unless `signed`."""
        words = self.words[start:]
        if len(words) != count:
            raise self.error(f"{what} should have {count} values, but has {len(words)}")
        try:
            values = list(map(float, words))
            if min(values, default=0) >= 0 and sum(values) <= _LARGEST:
                return values
        except ValueError:
            pass
        # Something is unusual, so look at each word in turn.
        values = [
            self.number(position, f"each value of {what}", may_be_blank=may_be_blank)
            for position in range(start, start + count)
        ]
        if signed:
            return values
        if any(value < -_ROUNDING for value in values):
            raise self.error(f"{what} has a value below 0")
        return [0.0 if value < 0 else value for value in values]


class Header:
    """The names of a table's columns. Those headed by numbers, ages or lengths, come last."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.width = len(line.words)
        numbered = (position for position, word in enumerate(line.words) if word[0].isdigit())
        self.first_numbered = next(numbered, self.width)
        self.n_numbered = self.width - self.first_numbered
        self._positions: dict[str, int] = {}
        for position, word in enumerate(line.words):
            self._positions.setdefault(word.lower(), position)
        for name, older_names in _OLDER_NAMES.items():
            for older in older_names:
                if older in self._positions:
                    self._positions.setdefault(name, self._positions[older])

    def has(self, name: str) -> bool:
        return name.lower() in self._positions

    def position(self, name: str) -> int:
        try:
            return self._positions[name.lower()]
        except KeyError:
            raise self.line.error(f"the column {name} is missing") from None

    def numbered(self) -> list[float]:
        """The ages or lengths that head the last columns."""
        return self.line.numbers(self.first_numbered, self.n_numbered, "the header")


@dataclass(slots=True)
class Row:
    """A line below a header."""

    line: Line
    header: Header

    def error(self, cause: str) -> InputError:
        return self.line.error(cause)

    def check_width(self) -> None:
        """A word too many or too few would put every later value under the wrong name."""
        width = len(self.line.words)
        if width != self.header.width:
            raise self.error(f"the row has {width} columns, but its header has {self.header.width}")

    def word(self, name: str) -> str:
        return self.line.word(self.header.position(name), name)

    def number(self, name: str, *, may_be_blank: bool = False) -> float:
        return self.line.number(self.header.position(name), name, may_be_blank=may_be_blank)

    def amount(self, name: str) -> float:
        """A number that cannot be below 0."""
        value = self.number(name)
        if value < -_ROUNDING:
            raise self.error(f"{name} should be at least 0, but is {value:g}")
        return max(value, 0.0)

    def whole(self, name: str) -> int:
        return self.line.whole(self.header.position(name), name)

    def between(self, name: str, lowest: int, highest: int) -> int:
        value = self.whole(name)
        if not lowest <= value <= highest:
            raise self.error(f"{name} should be from {lowest} to {highest}, but is {value}")
        return value

    def position(self, name: str, count: int) -> int:
        """Turns one of `count` things that SS3 numbers from 1 into a position from 0."""
        return self.between(name, 1, count) - 1

    def values(self, *, signed: bool = False, may_be_blank: bool = False) -> list[float]:
        """The values under the ages or lengths."""
        start, count = self.header.first_numbered, self.header.n_numbered
        return self.line.numbers(start, count, "the row", signed=signed, may_be_blank=may_be_blank)
