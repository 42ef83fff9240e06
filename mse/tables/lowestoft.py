"""Reads the Lowestoft files in which ICES keeps values by year and age.

See docs/reference/tables.md.
"""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError, warn
from mse.common.files import decode, read_bytes
from mse.common.input_limits import (
    LAST_CALENDAR_YEAR,
    MAX_CLASSES,
    MAX_DATA_SERIES,
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    MAX_YEARS,
)

# The format codes of a file's fifth line.
_BY_YEAR_AND_AGE, _BY_AGE, _ONE_NUMBER, _BY_YEAR = 1, 2, 3, 5
_SPAWNING_BIOMASS = -1  # as a survey's first age
_OLDEST_AGE = 1000
_FILLED_LINE = re.compile(r"^[ \t]*[^ \t\n].*", re.MULTILINE)
_WORD = re.compile(r"[^ \t]+")  # a no-break space sets off thousands, so it parts no numbers
_NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})([eE][-+]?\d{1,3})?|NA", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"\d{1,3}( \d{3})+(\.\d*)?", re.ASCII)
# The four lines under the title: two codes, the years, the ages, and the format code.
_OPENING = re.compile(r"\d{1,3} \d{1,3}\n\d{4} \d{4}\n\d{1,3} \d{1,3}\n\d{1,2}", re.ASCII)
_LONGEST_OPENING = 20_000  # characters


@dataclass(frozen=True)
class AtAge:
    """A file's `values` as (year, age), in the file's own unit. A missing value is NaN."""

    years: range
    ages: range
    values: Array


@dataclass(frozen=True)
class SurveyTable:
    """One survey's index for each unit of effort, as (year, age). A missing value is NaN.

    `start` and `end` are shares of the year. An index of spawning biomass has the one age -1.
    """

    name: str
    years: range
    ages: range
    start: float
    end: float
    values: Array

    @property
    def is_spawning_biomass(self) -> bool:
        return self.ages.start == _SPAWNING_BIOMASS


class _Line(NamedTuple):
    """A line that is neither blank nor a comment."""

    path: Path
    number: int  # in the file, from 1
    text: str

    @property
    def content(self) -> str:
        """The text before any comment."""
        return self.text.partition("#")[0]

    @property
    def words(self) -> list[str]:
        return _WORD.findall(self.content)

    @property
    def width(self) -> int:
        """How many numbers the line starts with."""
        return len(list(itertools.takewhile(_NUMBER.fullmatch, self.words)))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {cause}")

    def numbers(self, count: int, what: str) -> list[float]:
        """Return the first `count` numbers, with NaN for NA. `what` says what they should be."""
        words = self.words[:count]
        for word in words:
            if not _NUMBER.fullmatch(word) or (word != "NA" and math.isinf(float(word))):
                advice = "; write decimal points, and spaces between numbers" if "," in word else ""
                raise self.error(f"needs {what}, but {word[:40]!r} is not a number{advice}")
        if len(words) < count:
            raise self.error(f"needs {what}, but has {len(words)} of those {count} numbers")
        return [math.nan if word == "NA" else float(word) for word in words]

    def whole_numbers(self, count: int, what: str) -> list[int]:
        numbers = self.numbers(count, what)
        if not all(number.is_integer() and abs(number) < 1e9 for number in numbers):
            raise self.error(f"needs {what}; got {' '.join(self.words[:count])}")
        return [int(number) for number in numbers]


class _Lines:
    """The lines under a file's title, which are taken one at a time."""

    def __init__(self, path: Path, text: str) -> None:
        separators = sum(map(text.count, " \t\n"))
        if separators > MAX_TABLE_CELLS:
            raise InputError(
                f"{path}: the file has more than the limit of {MAX_TABLE_CELLS:,} cells"
            )
        self._path = path
        self._last_number = 1
        self._waiting = _filled_lines(path, text)
        self.next = next(self._waiting, None)
        self.title = ""
        # A title may be blank or a comment, or have blank lines above it.
        if self.next and (self.next.number == 1 or self.next.width < len(self.next.words)):
            self.title = self.take("a title").text

    def take(self, what: str) -> _Line:
        """Return the next line, which should hold `what`."""
        line = self.next
        if line is None:
            raise InputError(f"{self._path}, line {self._last_number}: the file ends before {what}")
        self._last_number = line.number
        self.next = next(self._waiting, None)
        return line

    def __iter__(self) -> Iterator[_Line]:
        while self.next:
            yield self.take("a line")


def _filled_lines(path: Path, text: str) -> Iterator[_Line]:
    """Yield the lines that are neither blank nor comments."""
    number, counted_to = 1, 0
    for found in _FILLED_LINE.finditer(text):
        number += text.count("\n", counted_to, found.start())
        counted_to = found.start()
        written = found[0].strip()
        if written and not written.startswith("#"):
            yield _Line(path, number, written)


def read_lowestoft(path: Path) -> AtAge:
    """Read a file of values by year and age, such as cn.dat.

    Whatever its format code, the values fill every year and age. Negative values and NA become NaN.
    A file that is not as its opening lines say raises an `InputError` that names the line.
    """
    at_age, _ = parse_lowestoft(path, _text_of(path))
    return at_age


def is_lowestoft(path: Path, text: str) -> bool:
    """Whether a text opens just as a Lowestoft file of values by year and age does."""
    lines = _Lines(path, text[:_LONGEST_OPENING])
    # A table with tabs between its columns has them in its header too.
    if "\t" in lines.title:
        return False
    opening = [" ".join(line.words) for line in itertools.islice(lines, 4)]
    return bool(_OPENING.fullmatch("\n".join(opening)))


def type_of_file(path: Path) -> int | None:
    """Return the code by which a Lowestoft file says what it holds; None for any other file."""
    text = _text_of(path)
    if not is_lowestoft(path, text):
        return None
    return _Lines(path, text[:_LONGEST_OPENING]).take("its codes").whole_numbers(2, "codes")[1]


def parse_lowestoft(path: Path, text: str) -> tuple[AtAge, list[int]]:
    """Return the values in the text of a file, and the number of the line that gave each year's."""
    lines = _Lines(path, text)
    # These two are often wrong, so they are not used here.
    lines.take("the sex and the type of file").whole_numbers(1, "codes for sex and type of file")
    years = _years(lines.take("the first and last year"))
    ages = _ages(lines.take("the first and last age"))
    code_line = lines.take("the format code")
    (code,) = code_line.whole_numbers(1, "the format code")
    by_age = f"a value for each age from {ages[0]} to {ages[-1]}"

    if code == _BY_YEAR_AND_AGE:
        rows = _yearly_rows(lines, years)
        given = _numbers(rows, years, len(ages), by_age)
    elif code == _BY_AGE:
        rows = [lines.take("its row of values")]
        given = _numbers(rows, years, len(ages), by_age)
    elif code == _ONE_NUMBER:
        rows = [lines.take("its value")]
        given = _numbers(rows, years, 1, "a value")
    elif code == _BY_YEAR and _is_one_row_of_years(lines, years):
        rows = [lines.take("its row of values")]
        given = _numbers(rows, years, len(years), "a value for each year").T
    elif code == _BY_YEAR:
        rows = _yearly_rows(lines, years)
        given = _numbers(rows, years, 1, "a value")
    else:
        raise code_line.error(f"the format code should be 1, 2, 3 or 5; got {code}")

    for line in lines:  # only notes may follow
        if line.width:
            raise line.error(
                f"there are more rows than format code {code} has for the years {years[0]} to "
                f"{years[-1]}; check the file's opening lines"
            )
    given[given < 0] = np.nan
    values = np.broadcast_to(given, (len(years), len(ages))).copy()
    line_numbers = np.broadcast_to([row.number for row in rows], len(years)).tolist()
    return AtAge(years, ages, values), line_numbers


def _is_one_row_of_years(lines: _Lines, years: range) -> bool:
    """Whether values by year stand side by side on the next line, and not one on each line."""
    return lines.next is not None and lines.next.width == len(years)


def read_lowestoft_surveys(path: Path) -> list[SurveyTable]:
    """Read every survey of a file such as survey.dat, in the file's order.

    Each value is divided by its year's effort. It is NaN if either is zero, negative or NA.
    A file that is not as its opening lines say raises an `InputError` that names the line.
    """
    lines = _Lines(path, _text_of(path))
    # The count is often wrong, so surveys are read to the end of the file.
    lines.take("the count of surveys").whole_numbers(1, "100 plus the count of surveys")
    surveys = [_survey(lines)]
    while lines.next:
        if len(surveys) == MAX_DATA_SERIES:
            raise lines.next.error(f"there are more surveys than the limit, {MAX_DATA_SERIES}")
        surveys.append(_survey(lines))
    return surveys


def _survey(lines: _Lines) -> SurveyTable:
    """Read one survey, from its name to its last year's row."""
    name_line = lines.take("a survey's name")
    if name_line.width == len(name_line.words) > 1:
        raise name_line.error(
            "needs a survey's name, but has numbers; check the years of any survey above it"
        )
    name = " ".join(name_line.text.split())
    years = _years(lines.take(f"the years of {name[:40]!r}"))

    timing_line = lines.take(f"the timing of {name[:40]!r}")
    _, _, start, end = timing_line.numbers(4, "two codes, then the survey's start and end")
    if not 0 <= start <= end <= 1:
        raise timing_line.error(
            f"the start and end should be shares of the year, in order; got {start:g} and {end:g}"
        )

    age_line = lines.take(f"the ages of {name[:40]!r}")
    if age_line.whole_numbers(1, "the first and last age") == [_SPAWNING_BIOMASS]:
        ages = range(_SPAWNING_BIOMASS, _SPAWNING_BIOMASS + 1)
        what = "the effort, then the index"
    else:
        ages = _ages(age_line)
        what = f"the effort, then a value for each age from {ages[0]} to {ages[-1]}"

    rows = _yearly_rows(lines, years)
    given = _numbers(rows, years, 1 + len(ages), what)
    given[given <= 0] = np.nan
    effort, amounts = given[:, :1], given[:, 1:]
    with np.errstate(over="ignore", under="ignore"):
        values = amounts / effort
    for row, indices in zip(rows, values, strict=True):
        if np.isinf(indices).any() or (indices == 0).any():
            raise row.error("a value divided by the effort is too large or too small")
    return SurveyTable(name, years, ages, start, end, values)


def _text_of(path: Path) -> str:
    return decode(read_bytes(path, MAX_TABLE_BYTES), path)


def _years(line: _Line) -> range:
    return _span(line, "year", highest=LAST_CALENDAR_YEAR, most=MAX_YEARS)


def _ages(line: _Line) -> range:
    return _span(line, "age", highest=_OLDEST_AGE, most=MAX_CLASSES)


def _span(line: _Line, what: str, *, highest: int, most: int) -> range:
    """Return the years or ages from a line's first number to its second."""
    first, last = line.whole_numbers(2, f"the first and last {what}")
    if not 0 <= first <= last <= highest:
        raise line.error(
            f"needs the first and last {what}, in order and from 0 to {highest}; "
            f"got {first} and {last}"
        )
    span = range(first, last + 1)
    if len(span) > most:
        raise line.error(f"that is {len(span):,} {what}s; the limit is {most:,}")
    return span


def _yearly_rows(lines: _Lines, years: range) -> list[_Line]:
    """Take a line for each year."""
    rows = []
    for year in years:
        what = f"the row for {year}, of the years {years[0]} to {years[-1]}"
        row = lines.take(what)
        row.numbers(1, what)  # if rows are too few, this is a note or the next survey's name
        rows.append(row)
    return rows


def _numbers(rows: list[_Line], years: range, count: int, what: str) -> Array:
    """Return the first `count` numbers of each line, as (line, number)."""
    numbers = np.array([row.numbers(count, what) for row in rows])
    widths = [row.width for row in rows]
    if max(widths) == count:
        return numbers

    # The format lets further columns be ignored, but they may mean that values have shifted.
    if numbers[:, 0].tolist() == list(years):
        raise rows[0].error(f"needs {what}, but each row starts with its year; remove that column")
    for row in rows:
        cells = row.content.split("\t")
        if len(cells) > 1 and any(_SPACED_THOUSANDS.fullmatch(cell.strip()) for cell in cells):
            raise row.error("a number seems to have a space in it; write it without")
    if min(widths) < max(widths):
        widest, narrowest = rows[np.argmax(widths)], rows[np.argmin(widths)]
        warn(
            f"{widest.path}, line {widest.number}: it has {max(widths)} numbers, but line "
            f"{narrowest.number} has {min(widths)}. The first {count} of each are read; check that "
            "none is split or left out."
        )
    return numbers
