"""Reads GMACS's data file, in the 2020 layout or either of the 2.20 family's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import (
    LAST_CALENDAR_YEAR,
    MAX_CLASSES,
    MAX_DATA_SERIES,
    MAX_FLEETS,
    MAX_GMACS_ROWS,
    MAX_SEASONS,
    MAX_YEARS,
)
from mse.importers.gmacs.tokens import END, FormatError, Tokens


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
# What each word means, in the format that heads each series with words.
_EITHER = {"undetermined": None}
_WORDS: dict[str, dict[str, Any]] = {
    "sex": {word: sex for sex in SEXES for word in (sex, f"{sex}s")} | _EITHER,
    "maturity": {"mature": "mature", "immature": "immature"} | _EITHER,
    "shell": {"new_shell": "new", "old_shell": "old"} | _EITHER,
    "catch": {word: word for word in _CODES["catch"]} | {"discard": "discarded"},
    "measure": {"biomass": "biomass", "abundance": "numbers"},
    "with_retention": {"sel": False, "sel+ret": True},
}
# What errors call each field of a row.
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
_LARGEST_VALUE = {"discard_mortality": 1, "sample_size": 1e9}


class Row(NamedTuple):
    """A catch, an index or a size composition. Years aside, whatever is numbered counts from 0."""

    line: int
    block: int  # the catch series, index series or size matrix in which it stands
    place: int  # its position in that block
    year: int
    season: int
    fleet: int
    sex: str | None  # this and the next two: None counts every state
    maturity: str | None = None
    shell: str | None = None
    catch: str = "total"
    measure: str = "biomass"
    with_retention: bool = False  # whether an index counts only what would be retained
    q: int = 0  # the number of an index's catchability
    value: float = 0.0
    cv: float = 0.0
    multiplier: float = 1.0
    effort: float = 0.0
    discard_mortality: float = 0.0
    timing: float = 0.0
    series: int = 0  # the number of an index's series
    sample_size: float = 0.0
    sizes: tuple[float, ...] = ()  # the observed share of each size class
    # These come from the run's other files.
    weight: float = 1.0  # its emphasis in GMACS's objective
    by: tuple[str, ...] = ()  # the traits of the matrices that are joined in it
    parts: tuple[tuple[int, int], ...] = ()  # each of those matrices, with its number of bins
    kept_apart: bool = False  # GMACS joins it to others in a way that a series cannot have


class Increment(NamedTuple):
    """One observed molt. The fields are named as the columns of a stock's `growth_data`."""

    size: float  # before the molt
    sex: str
    increment: float
    cv: float


class Tag(NamedTuple):
    """A row of recaptures as the file has it: every code counts from 1."""

    line: int
    released: float  # this and `recaptured`: a size, or a class's number
    sex: float
    recaptured: float
    years: float
    growth_period: float
    fleet: float
    year: float
    animals: float


def grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    """Return the rows that share each value of `key`, in the order in which they come."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


@dataclass
class DataFile:
    """The model's dimensions and observations. Seasons and fleets count from 0."""

    path: Path
    years: range
    sexes: tuple[str, ...]
    shells: int  # this and the next: how many states there are, 1 or 2
    maturities: int
    recruit_season: int
    growth_season: int
    mating_season: int
    numbers_season: int  # that at whose start GMACS prints the numbers at size
    largest_classes: list[int]  # by sex: how many size classes it can reach
    edges: list[float]  # of the size classes
    shares: list[list[float]]  # of natural mortality, by year and season
    fleets: list[str]
    continuous: list[bool]  # by season: whether fishing is continuous, or a pulse
    catches: list[Row] = field(default_factory=list)
    indices: list[Row] = field(default_factory=list)
    compositions: list[Row] = field(default_factory=list)
    increments: list[Increment] = field(default_factory=list)
    growth_kind: int = 0  # GMACS's code for its growth data
    tags: list[Tag] = field(default_factory=list)
    catch_series: int = 0  # this and the next: how many there are
    index_series: int = 0
    worded_indices: bool = False
    early_compositions: list[Row] = field(default_factory=list)  # from before the first year
    matrices: int = 0  # how many blocks of size compositions there are
    unused_indices: set[int] = field(default_factory=set)  # their places among all rows of indices

    def uses(self, row: Row, *, is_catch: bool = False) -> bool:
        """Whether GMACS uses a row: one of its years, or a sample that opens the next year."""
        opens_next = (row.year, row.season) == (self.years.stop, 0)
        return row.year in self.years or (opens_next and not is_catch)

    @property
    def classes(self) -> int:
        return len(self.edges) - 1

    @property
    def sizes(self) -> Array:
        """The midpoints of the classes."""
        return np.asarray(np.convolve(self.edges, [0.5, 0.5], "valid"))

    @property
    def seasons(self) -> int:
        return len(self.continuous)


class _Failure(NamedTuple):
    tokens_read: int
    error: FormatError


def read_data(path: Path, layouts: Sequence[Layout] = (*LEGACY, *RECENT)) -> DataFile:
    """Read a data file in the first of `layouts` that fits, as the file does not state its layout.

    If none fits, it raises the error of the layout that got furthest.
    """
    tokens = Tokens(path)
    failures = []
    for layout in layouts:
        tokens.position = 0
        try:
            return _Reader(tokens, layout).read()
        except FormatError as error:
            failures.append(_Failure(tokens.position, error))
    furthest = max(failures, key=lambda failure: failure.tokens_read).error
    tokens.position = 0
    if tokens.is_closed() and "not supported" not in furthest.cause:
        hint = "If GMACS itself reads this file, it has a layout that is not supported"
        raise FormatError(path, furthest.line, f"{furthest.cause}. {hint}")
    raise furthest


def _read_dimensions(tokens: Tokens) -> DataFile:
    """Read the top of a data file, which every layout shares. The result has no data rows yet."""
    first_year = tokens.integer("the first year", 1, LAST_CALENDAR_YEAR - MAX_YEARS)
    last_year = tokens.integer("the last year", first_year + 1, first_year + MAX_YEARS - 1)
    years = range(first_year, last_year + 1)
    seasons = tokens.integer("the number of seasons", 1, MAX_SEASONS)
    fleets = tokens.integer("the number of fleets", 1, MAX_FLEETS)
    sexes = tokens.integer("the number of sexes", 1, 2)
    shells = tokens.integer("the number of shell states", 1, 2)
    maturities = tokens.integer("the number of maturity states", 1, 2)
    classes = tokens.integer("the number of size classes", 2, MAX_CLASSES)
    recruit_season = tokens.integer("the season of recruitment", 1, seasons) - 1
    growth_season = tokens.integer("the season of growth", 1, seasons) - 1
    mating_season = tokens.integer("the season of SSB", 1, seasons) - 1
    numbers_season = tokens.integer("the season of reported numbers", 1, seasons) - 1
    largest_classes = tokens.integers(sexes, "a sex's largest size class", 1, classes)
    edges = tokens.numbers(classes + 1, "a size break", 0)
    if (np.diff(edges) <= 0).any():
        raise tokens.error("expected each size break to be above the one before")
    shares = _read_season_shares(tokens, years, seasons)
    fleet_names = _read_fleet_names(tokens, fleets)
    continuous = tokens.integers(seasons, "whether a season is continuous", 0, 1)
    return DataFile(
        path=tokens.path,
        years=years,
        sexes=SEXES[:sexes],
        shells=shells,
        maturities=maturities,
        recruit_season=recruit_season,
        growth_season=growth_season,
        mating_season=mating_season,
        numbers_season=numbers_season,
        largest_classes=largest_classes,
        edges=edges,
        shares=shares,
        fleets=fleet_names,
        continuous=list(map(bool, continuous)),
    )


def _read_season_shares(tokens: Tokens, years: range, seasons: int) -> list[list[float]]:
    """Read the seasons' shares of natural mortality, and return them by year and season."""

    def read_row() -> list[float]:
        shares = tokens.numbers(seasons, "a season's share of natural mortality", 0, 1)
        if abs(sum(shares) - 1) > 1e-3:
            raise tokens.error(f"expected season shares that sum to 1, not {sum(shares):g}")
        return shares

    has_row_for_each_year = tokens.integer("the kind of season shares", 1, 2) == 2
    if has_row_for_each_year:
        return [read_row() for _ in years]
    return [read_row()] * len(years)


def _read_fleet_names(tokens: Tokens, count: int) -> list[str]:
    names: list[str] = []
    for _ in range(count):
        name = tokens.word("a fleet's name")
        if name in names or not any(map(str.isalpha, name)):
            raise tokens.error(f"expected a new fleet's name, but found {name[:40]!r}")
        names.append(name)
    return names


def _described(key: str) -> str:
    """Return the words by which an error names a field of `Row`."""
    return _NAMES.get(key, f"a {key}")


class _Reader:
    """Reads a data file in one layout, and raises a `FormatError` where the file does not fit it.

    Each kind of data has one of two formats. In the coded format, every row gives its fleet, sex
    and so on as numbers. In the worded format, each series gives them once, in a header of words.
    """

    def __init__(self, tokens: Tokens, layout: Layout) -> None:
        self._tokens = tokens
        self._layout = layout
        self._data = _read_dimensions(tokens)

    def read(self) -> DataFile:
        """Read every section of data, and keep the rows that GMACS uses."""
        data, tokens = self._data, self._tokens
        data.catches = [row for row in self._read_catches() if data.uses(row, is_catch=True)]
        if not data.catches:
            raise tokens.error("expected at least one row of catch")
        indices = self._read_indices()
        data.indices = [row for row in indices if data.uses(row)]
        data.unused_indices = {place for place, row in enumerate(indices) if not data.uses(row)}
        compositions = self._read_compositions()
        data.compositions = [row for row in compositions if data.uses(row)]
        data.early_compositions = [row for row in compositions if row.year < data.years[0]]
        self._read_growth()
        if self._layout.formats and tokens.peek() != str(END):  # early builds have no such section
            tokens.integer("the format of environmental data", 0, 1)
            tokens.supported("the number of environmental series", 0)
        tokens.end()
        return data

    def _read_is_worded(self, what: str) -> bool:
        """Read a section's format flag, if the layout has one, and say whether it is worded."""
        return self._layout.formats and self._tokens.integer(f"the format of {what}", 0, 1) == 1

    def _read_block_count(self, what: str, least: int) -> int:
        return self._tokens.integer(f"the number of {what}", least, MAX_DATA_SERIES)

    def _read_row_count(self) -> int:
        return self._tokens.integer("a number of rows", 0, MAX_GMACS_ROWS)

    def _read_bin_count(self) -> int:
        return self._tokens.integer("a number of size bins", 1, MAX_CLASSES)

    def _read_header(self, keys: str) -> dict[str, Any]:
        """Read a series' header of words: one for each field of `Row` that `keys` lists."""
        fleet_numbers = {name.lower(): number for number, name in enumerate(self._data.fleets)}
        meanings = _WORDS | {"fleet": fleet_numbers}
        header = {key: self._tokens.choice(_described(key), meanings[key]) for key in keys.split()}
        if header["sex"] not in (None, *self._data.sexes):
            raise self._tokens.error("expected male or undetermined, as the model has one sex")
        return header

    def _read_field(self, key: str) -> Any:
        """Read one number of a row, check its range, and return it as `Row` keeps that field."""
        tokens, data = self._tokens, self._data
        what = _described(key)
        if key == "year":
            return tokens.integer(what, -LAST_CALENDAR_YEAR, LAST_CALENDAR_YEAR)
        # The file numbers these from 1, and a Row from 0.
        if key == "season":
            return tokens.integer(what, 1, data.seasons) - 1
        if key == "fleet":
            return tokens.integer(what, 1, len(data.fleets)) - 1
        if key in ("q", "series"):
            return tokens.integer(what, 1, MAX_DATA_SERIES) - 1
        if key in _CODES:
            highest_code = len(data.sexes) if key == "sex" else 2
            code = tokens.integer(what, 0, highest_code)
            return _CODES[key][code]
        if key == "measure":
            return "biomass" if tokens.integer(what, 1, 2) == 1 else "numbers"
        if key in ("value", "effort", "timing"):
            return tokens.number(what)
        return tokens.number(what, 0, _LARGEST_VALUE.get(key, np.inf))

    def _read_rows(
        self, block: int, count: int, columns: str, header: dict[str, Any], bins: int = 0
    ) -> list[Row]:
        """Read `count` rows, each with the fields that `columns` lists and then `bins` size shares.

        `header` holds the fields that all these rows share.
        """
        rows = []
        for place in range(count):
            fields = {key: self._read_field(key) for key in columns.split()}
            fields.pop("averaged", None)  # it bears only on F, which the run prints
            line = self._tokens.line
            sizes = tuple(self._tokens.numbers(bins, "a size's share", 0))
            rows.append(Row(line, block, place, sizes=sizes, **header, **fields))
        return rows

    def _read_catches(self) -> list[Row]:
        """Read the section of catches. A catch above 0 must have a CV."""
        is_worded = self._read_is_worded("catch series")
        if self._layout.effort_flag:
            self._tokens.integer("how catches are inferred from effort", 0, 1)
        self._data.catch_series = self._read_block_count("catch series", least=1)
        blocks = range(self._data.catch_series)
        rows = []
        if is_worded:
            effort = "effort averaged" if self._layout.effort_column else "effort"
            columns = f"year season value cv multiplier {effort} discard_mortality"
            for block in blocks:
                header = self._read_header("measure catch fleet sex maturity shell")
                # GMACS reads a catch's maturity and shell, but counts every state.
                header |= {"maturity": None, "shell": None}
                rows += self._read_rows(block, self._read_row_count(), columns, header)
        else:
            row_counts = [self._read_row_count() for _ in blocks]
            columns = "year season fleet sex value cv catch measure multiplier effort"
            columns += " discard_mortality"
            for block in blocks:
                rows += self._read_rows(block, row_counts[block], columns, header={})
        for row in rows:
            if row.value > 0 and not row.cv:
                raise FormatError(self._tokens.path, row.line, "expected a CV above 0 in this row")
        return rows

    def _read_indices(self) -> list[Row]:
        """Read the section of abundance indices, from surveys or from catch rates."""
        is_worded = self._read_is_worded("index series")
        series_count = self._read_block_count("index series", least=0)
        self._data.index_series, self._data.worded_indices = series_count, is_worded
        if is_worded:
            return self._read_worded_indices(series_count)
        return self._read_coded_indices(series_count)

    def _read_worded_indices(self, series_count: int) -> list[Row]:
        """Read each index series as a header of words, a count of rows, and those rows."""
        columns = "q year season value cv multiplier timing"
        rows = []
        for series in range(series_count):
            header = self._read_header("measure with_retention fleet sex maturity shell")
            header |= {"shell": None, "series": series}  # GMACS counts every shell state
            rows += self._read_rows(series, self._read_row_count(), columns, header)
        if self._tokens.peek() == "999":  # a mark that may close the indices
            self._tokens.word("999")
        return rows

    def _read_coded_indices(self, series_count: int) -> list[Row]:
        """Read each index series' type, and then the rows of all series as one table."""
        tokens, layout = self._tokens, self._layout
        columns = "q year season fleet sex maturity value cv measure"
        with_retention = [False] * series_count
        if layout.formats:
            index_types = tokens.integers(series_count, "an index type", 1, 2)
            with_retention = [index_type == 2 for index_type in index_types]
            columns += " timing"
        if layout.series_column:
            columns += " series"
        rows = []
        for row in self._read_rows(0, self._read_row_count(), columns, header={}):
            series = row.series if layout.series_column else row.q
            if series not in range(series_count):
                cause = f"expected a series' number (1 to {series_count}), not {series + 1}"
                raise FormatError(tokens.path, row.line, cause)
            rows.append(row._replace(series=series, with_retention=with_retention[series]))
        if layout.series_column:
            tokens.integer("the mark that closes the indices", 999, 999)
        return rows

    def _read_compositions(self) -> list[Row]:
        """Read the section of size compositions, and note how many matrices it has."""
        is_worded = self._read_is_worded("size matrices")
        self._data.matrices = self._read_block_count("size matrices", least=0)
        blocks = range(self._data.matrices)
        rows = []
        if is_worded:
            for block in blocks:
                header = self._read_header("catch fleet sex maturity shell")
                row_count = self._read_row_count()
                bins = self._read_bin_count()
                rows += self._read_rows(block, row_count, "year season sample_size", header, bins)
        else:
            row_counts = [self._read_row_count() for _ in blocks]
            bin_counts = [self._read_bin_count() for _ in blocks]
            columns = "year season fleet sex catch shell maturity sample_size"
            for block in blocks:
                rows += self._read_rows(block, row_counts[block], columns, {}, bin_counts[block])
        return rows

    def _read_growth(self) -> None:
        """Read the section of growth data. It has molt increments, or recaptures of tagged crab."""
        tokens, data = self._tokens, self._data
        kind = data.growth_kind = tokens.integer("the kind of growth data", 0, 4)
        count = self._read_row_count()
        if kind in (2, 3):
            for _ in range(count):
                numbers = tokens.numbers(8, "a number in a tagging row")
                data.tags.append(Tag(tokens.line, *numbers))
        elif kind in (1, 4):
            for _ in range(count):
                size = tokens.number("a size before the molt", 0)
                sex_code = tokens.integer("a sex", 1, 2)
                increment = tokens.number("an increment")
                cv = tokens.number("a CV", 0)
                data.increments.append(Increment(size, SEXES[sex_code - 1], increment, cv))
