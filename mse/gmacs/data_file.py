"""The data file, in the 2020 layout or either of the 2.20 family's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.bounds import (
    LAST_CALENDAR_YEAR,
    MAX_CLASSES,
    MAX_DATA_SERIES,
    MAX_FLEETS,
    MAX_GMACS_ROWS,
    MAX_SEASONS,
    MAX_YEARS,
)
from mse.gmacs.tokens import END, FormatError, Tokens


class Layout(NamedTuple):
    """What a data file has besides the entries of the 2020 build."""

    formats: bool = False  # a format flag for each kind of data, and indices' types and timing
    series_column: bool = False  # from 2.20.29
    effort_flag: bool = False  # in the newest builds, after the format of the catches
    effort_column: bool = False  # and in each worded row of catch


LEGACY = (Layout(),)
RECENT = (
    Layout(formats=True),
    Layout(formats=True, series_column=True),
    Layout(formats=True, effort_flag=True),
    Layout(formats=True, series_column=True, effort_flag=True),
    Layout(formats=True, series_column=True, effort_flag=True, effort_column=True),
)
SEXES = ("male", "female")

# What each code means, from 0.
_CODES: dict[str, tuple[Any, ...]] = {
    "sex": (None, *SEXES),
    "maturity": (None, "mature", "immature"),
    "shell": (None, "new", "old"),
    "catch": ("total", "retained", "discarded"),
}
_EITHER = {"undetermined": None}
_WORDS: dict[str, dict[str, Any]] = {
    "sex": {word: sex for sex in SEXES for word in (sex, f"{sex}s")} | _EITHER,
    "maturity": {"mature": "mature", "immature": "immature"} | _EITHER,
    "shell": {"new_shell": "new", "old_shell": "old"} | _EITHER,
    "catch": {word: word for word in _CODES["catch"]} | {"discard": "discarded"},
    "measure": {"biomass": "biomass", "abundance": "numbers"},
    "with_retention": {"sel": False, "sel+ret": True},
}
_NAMES = {
    "catch": "a catch type",
    "measure": "the units",
    "with_retention": "an index type",
    "value": "an observed value",
    "cv": "a CV",
    "sample_size": "a sample size",
    "multiplier": "a multiplier",
    "effort": "an effort",
    "discard_mortality": "a discard mortality",
    "timing": "a timing",
    "maturity": "a maturity state",
    "shell": "a shell state",
    "q": "a catchability's number",
    "series": "a series' number",
    "averaged": "whether an effort is averaged",
}


class Row(NamedTuple):
    """A catch, an index or a size composition. Years aside, whatever is numbered counts from 0."""

    line: int
    block: int
    place: int  # in its block
    year: int
    season: int
    fleet: int
    sex: str | None
    maturity: str | None = None
    shell: str | None = None
    catch: str = "total"
    measure: str = "biomass"
    with_retention: bool = False
    q: int = 0
    value: float = 0.0
    cv: float = 0.0
    multiplier: float = 1.0
    effort: float = 0.0
    discard_mortality: float = 0.0
    timing: float = 0.0
    series: int = 0
    sample_size: float = 0.0
    sizes: tuple[float, ...] = ()
    # These come from the run's other files.
    weight: float = 1.0
    by: tuple[str, ...] = ()  # the traits of the matrices that are joined in it
    kept_apart: bool = False  # GMACS joins it to others in a way that a series cannot have


def grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


@dataclass
class DataFile:
    path: Path
    years: range
    sexes: tuple[str, ...]
    shells: int
    maturities: int
    recruit_season: int
    growth_season: int
    mating_season: int
    numbers_season: int
    edges: list[float]
    shares: list[list[float]]  # of natural mortality, by year and season
    fleets: list[str]
    continuous: list[bool]
    catches: list[Row] = field(default_factory=list)
    indices: list[Row] = field(default_factory=list)
    compositions: list[Row] = field(default_factory=list)
    increments: list[tuple[float, str, float, float]] = field(default_factory=list)
    tagging_rows: int = 0
    matrices: int = 0
    unused_indices: set[int] = field(default_factory=set)  # their places among all rows of indices

    def uses(self, row: Row, *, is_catch: bool = False) -> bool:
        """GMACS passes over rows outside its years, but for a survey that opens the next one."""
        opens_next = (row.year, row.season) == (self.years.stop, 0)
        return row.year in self.years or (opens_next and not is_catch)

    @property
    def classes(self) -> int:
        return len(self.edges) - 1

    @property
    def seasons(self) -> int:
        return len(self.continuous)


def read_data(path: Path, layouts: Sequence[Layout] = (*LEGACY, *RECENT)) -> DataFile:
    """The file does not state its layout. If none fits, the one that got furthest is reported."""
    tokens, failures = Tokens(path), []
    for layout in layouts:
        tokens.position = 0
        try:
            return _Reader(tokens, layout).read()
        except FormatError as error:
            failures.append((tokens.position, error))
    furthest = max(failures, key=lambda failure: failure[0])[1]
    tokens.position = 0
    if tokens.is_closed() and "not supported" not in furthest.cause:
        hint = "If GMACS itself reads this file, it has a layout that is not supported"
        raise FormatError(path, furthest.line, f"{furthest.cause}. {hint}")
    raise furthest


def _head(tokens: Tokens) -> DataFile:
    first = tokens.integer("the first year", 1, LAST_CALENDAR_YEAR - MAX_YEARS)
    years = range(first, tokens.integer("the last year", first + 1, first + MAX_YEARS - 1) + 1)
    seasons = tokens.integer("the number of seasons", 1, MAX_SEASONS)
    fleets = tokens.integer("the number of fleets", 1, MAX_FLEETS)
    sexes, shells, maturities = (
        tokens.integer(f"the number of {what}", 1, 2)
        for what in ("sexes", "shell states", "maturity states")
    )
    classes = tokens.integer("the number of size classes", 2, MAX_CLASSES)
    recruit, growth, mating, numbers = (
        tokens.integer(f"the season of {what}", 1, seasons) - 1
        for what in ("recruitment", "growth", "SSB", "reported numbers")
    )
    tokens.integers(sexes, "a sex's largest size class", 1, classes)
    edges = tokens.numbers(classes + 1, "a size break", 0)
    if (np.diff(edges) <= 0).any():
        raise tokens.error("expected each size break to be above the one before")
    shares = []
    for _ in years if tokens.integer("the kind of season shares", 1, 2) == 2 else years[:1]:
        shares.append(tokens.numbers(seasons, "a season's share of natural mortality", 0, 1))
        if abs(sum(shares[-1]) - 1) > 1e-3:
            raise tokens.error(f"expected season shares that sum to 1, not {sum(shares[-1]):g}")
    names: list[str] = []
    for _ in range(fleets):
        name = tokens.word("a fleet's name")
        if name in names or not any(map(str.isalpha, name)):
            raise tokens.error(f"expected a new fleet's name, but found {name[:40]!r}")
        names.append(name)
    flags = tokens.integers(seasons, "whether a season is continuous", 0, 1)
    return DataFile(
        tokens.path,
        years,
        SEXES[:sexes],
        shells,
        maturities,
        recruit,
        growth,
        mating,
        numbers,
        edges,
        shares * (len(years) // len(shares)),
        names,
        list(map(bool, flags)),
    )


class _Reader:
    def __init__(self, tokens: Tokens, layout: Layout) -> None:
        self._tokens, self._layout = tokens, layout
        self._data = _head(tokens)

    def read(self) -> DataFile:
        data, tokens = self._data, self._tokens
        data.catches = [row for row in self._catches() if data.uses(row, is_catch=True)]
        if not data.catches:
            raise tokens.error("expected at least one row of catch")
        indices = self._indices()
        data.indices = list(filter(data.uses, indices))
        data.unused_indices = {at for at, row in enumerate(indices) if not data.uses(row)}
        data.compositions = list(filter(data.uses, self._compositions()))
        self._growth()
        if self._layout.formats and tokens.peek() != str(END):  # early builds have no such section
            tokens.integer("the format of environmental data", 0, 1)
            tokens.supported("the number of environmental series", 0)
        tokens.end()
        return data

    def _is_worded(self, what: str) -> bool:
        """Whether each series has a header of words."""
        return self._layout.formats and self._tokens.integer(f"the format of {what}", 0, 1) == 1

    def _series(self, what: str, least: int) -> range:
        return range(self._tokens.integer(f"the number of {what}", least, MAX_DATA_SERIES))

    def _count(self) -> int:
        return self._tokens.integer("a number of rows", 0, MAX_GMACS_ROWS)

    def _header(self, keys: str) -> dict[str, Any]:
        fleets = {name.lower(): at for at, name in enumerate(self._data.fleets)}
        header = {
            key: self._tokens.choice(_NAMES.get(key, f"a {key}"), _WORDS.get(key, fleets))
            for key in keys.split()
        }
        if header["sex"] not in (None, *self._data.sexes):
            raise self._tokens.error("expected male or undetermined, as the model has one sex")
        return header

    def _field(self, key: str) -> Any:
        tokens, data, what = self._tokens, self._data, _NAMES.get(key, f"a {key}")
        counted = {"season": data.seasons, "fleet": len(data.fleets)}
        counted |= {"q": MAX_DATA_SERIES, "series": MAX_DATA_SERIES}
        if key == "year":
            return tokens.integer(what, -LAST_CALENDAR_YEAR, LAST_CALENDAR_YEAR)
        if key in counted:
            return tokens.integer(what, 1, counted[key]) - 1
        if key in _CODES:
            return _CODES[key][tokens.integer(what, 0, len(data.sexes) if key == "sex" else 2)]
        if key == "measure":
            return ("biomass", "numbers")[tokens.integer(what, 1, 2) - 1]
        if key in ("value", "effort", "timing"):
            return tokens.number(what)
        return tokens.number(what, 0, {"discard_mortality": 1, "sample_size": 1e9}.get(key, np.inf))

    def _rows(
        self, block: int, count: int, keys: str, header: dict[str, Any], bins: int = 0
    ) -> list[Row]:
        rows = []
        for place in range(count):
            fields = {key: self._field(key) for key in keys.split()}
            fields.pop("averaged", None)  # it bears only on F, which the run prints
            line, sizes = self._tokens.line, tuple(self._tokens.numbers(bins, "a size's share", 0))
            rows.append(Row(line, block, place, sizes=sizes, **header, **fields))
        return rows

    def _catches(self) -> list[Row]:
        worded, rows = self._is_worded("catch series"), []
        if self._layout.effort_flag:
            self._tokens.integer("how catches are inferred from effort", 0, 1)
        blocks = self._series("catch series", 1)
        counts = [] if worded else [self._count() for _ in blocks]
        for block in blocks:
            if worded:
                # GMACS reads a catch's maturity and shell, but counts every state.
                header = self._header("measure catch fleet sex maturity shell")
                header |= {"maturity": None, "shell": None}
                effort = "effort averaged" if self._layout.effort_column else "effort"
                keys = f"year season value cv multiplier {effort} discard_mortality"
                rows += self._rows(block, self._count(), keys, header)
            else:
                keys = "year season fleet sex value cv catch measure multiplier effort"
                rows += self._rows(block, counts[block], f"{keys} discard_mortality", {})
        for row in rows:
            if row.value > 0 and not row.cv:
                raise FormatError(self._tokens.path, row.line, "expected a CV above 0 in this row")
        return rows

    def _indices(self) -> list[Row]:
        worded, tokens, layout = self._is_worded("index series"), self._tokens, self._layout
        blocks, rows = self._series("index series", 0), []
        if worded:
            for block in blocks:
                header = self._header("measure with_retention fleet sex maturity shell")
                header |= {"shell": None, "series": block}  # GMACS counts every shell state
                keys = "q year season value cv multiplier timing"
                rows += self._rows(block, self._count(), keys, header)
            if tokens.peek() == "999":
                tokens.word("999")
            return rows
        types = [tokens.integer("an index type", 1, 2) if layout.formats else 1 for _ in blocks]
        keys = "q year season fleet sex maturity value cv measure"
        keys += " timing" if layout.formats else ""
        keys += " series" if layout.series_column else ""
        for row in self._rows(0, self._count(), keys, {}):
            series = row.series if layout.series_column else row.q
            if series not in blocks:
                cause = f"expected a series' number (1 to {len(blocks)}), not {series + 1}"
                raise FormatError(tokens.path, row.line, cause)
            rows.append(row._replace(series=series, with_retention=types[series] == 2))
        if layout.series_column:
            tokens.integer("the mark that closes the indices", 999, 999)
        return rows

    def _compositions(self) -> list[Row]:
        worded, rows = self._is_worded("size matrices"), []
        blocks = self._series("size matrices", 0)
        self._data.matrices = len(blocks)

        def bins() -> int:
            return self._tokens.integer("a number of size bins", 1, MAX_CLASSES)

        counts = [] if worded else [self._count() for _ in blocks]
        widths = [bins() for _ in counts]
        for block in blocks:
            if worded:
                header = self._header("catch fleet sex maturity shell")
                rows += self._rows(block, self._count(), "year season sample_size", header, bins())
            else:
                keys = "year season fleet sex catch shell maturity sample_size"
                rows += self._rows(block, counts[block], keys, {}, widths[block])
        return rows

    def _growth(self) -> None:
        tokens, data = self._tokens, self._data
        kind, count = tokens.integer("the kind of growth data", 0, 4), self._count()
        if kind in (2, 3):
            tokens.numbers(8 * count, "a number in a tagging row")
            data.tagging_rows = count
        for _ in range(count if kind in (1, 4) else 0):
            size = tokens.number("a size before the molt", 0)
            sex = SEXES[tokens.integer("a sex", 1, 2) - 1]
            data.increments.append(
                (size, sex, tokens.number("an increment"), tokens.number("a CV", 0))
            )
