"""The sizes of a run, and the gathering of a table's rows into arrays by year."""

import math
from dataclasses import dataclass, field

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import MAX_SS3_CELLS
from mse.importers.ss3.tables import Header, OutputFile, Row, Table

_BENCHMARK_LEAD = 3  # SS3 prints the benchmark year this many years before the first


@dataclass
class Frame:
    """The sizes that all tables share, and what their readers have had to assume."""

    report: OutputFile
    years: range
    n_seasons: int
    n_sexes: int
    n_ages: int
    sex_of_morph: dict[int, int]
    notes: list[str] = field(default_factory=list)
    without_benchmark: list[str] = field(default_factory=list)
    _cells: int = 0

    @property
    def n_years(self) -> int:
        return len(self.years)

    def year_row(self, year: int) -> int | None:
        """A year's row on the axis `year + 1`; None if it has none, as in the forecast."""
        if year in self.years:
            return year - self.years.start
        return self.n_years if year == self.years.start - _BENCHMARK_LEAD else None

    def season(self, row: Row) -> int:
        return row.position("Seas", self.n_seasons)

    def sex(self, row: Row) -> int:
        """A row's sex, from its morph if it has no column for sex."""
        if row.header.has("Sex"):
            return row.position("Sex", self.n_sexes)
        morph = row.whole("Morph")
        if morph not in self.sex_of_morph:
            raise row.error(f"morph {morph} is not in NUMBERS_AT_AGE")
        return self.sex_of_morph[morph]

    def check_ages(self, header: Header) -> None:
        if header.numbered() != list(range(self.n_ages)):
            raise header.line.error(f"the ages should run from 0 to {self.n_ages - 1}")

    def reserve(self, n_cells: int) -> None:
        """Count cells against the limit, before any memory is taken for them."""
        self._cells += n_cells
        if self._cells > MAX_SS3_CELLS:
            raise self.report.error(
                f"the run is too large: its arrays would hold over {MAX_SS3_CELLS:,} numbers"
            )

    def zeros(self, *shape: int) -> Array:
        self.reserve(math.prod(shape))
        return np.zeros(shape)


class ByYear:
    """One quantity's rows, gathered into an array of (year + 1, the `axes`, a row's values).

    `axes` names each axis and gives its size, as in `{"season": 4, "sex": 2}`.
    """

    def __init__(
        self,
        frame: Frame,
        table: Table,
        name: str,
        axes: dict[str, int],
        width: int,
        owner: str = "",
    ) -> None:
        self._frame = frame
        self._table = table
        self._name = name
        self._owner = f" of {owner}" if owner else ""
        self._axes = axes
        self._values = frame.zeros(frame.n_years + 1, *axes.values(), width)
        self._given = np.zeros(self._values.shape[:-1], bool)

    def put(self, row: Row, place: tuple[int, ...], values: list[float]) -> None:
        """Keep a row's values. `place` is the year's row, then a position on each axis."""
        if self._given[place] and not np.array_equal(self._values[place], values, equal_nan=True):
            raise row.error(f"an earlier row gives other values for {self._describe(place)}")
        self._values[place] = values
        self._given[place] = True

    def has_every_year(self) -> bool:
        return bool(self._given[:-1].all())

    def benchmark(self) -> Array:
        """The benchmark year's values as printed, with 0 for those that were not."""
        return np.asarray(self._values[-1])

    def benchmark_is_blank(self) -> bool:
        """A run that worked out no reference points prints zeros for the benchmark year."""
        has_values = np.nan_to_num(self._values[-1]).any()
        return bool(not has_values and self._values[-2].any())

    def history(self) -> Array:
        """The history alone, in which every row must have been printed."""
        if not self.has_every_year():
            place = tuple(np.argwhere(~self._given)[0])
            raise self._table.error(f"there is no row for {self._describe(place)}")
        return self._values[:-1]

    def hold_steps(self) -> None:
        """Let each row of the history hold until the next."""
        for year in range(1, self._frame.n_years):
            held = self._given[year - 1] & ~self._given[year]
            self._values[year][held] = self._values[year - 1][held]
            self._given[year] |= held

    def hold_backwards(self) -> None:
        """Let the earliest rows serve the years before them; failing any, the benchmark year's."""
        for year in reversed(range(self._frame.n_years)):
            held = self._given[year + 1] & ~self._given[year]
            self._values[year][held] = self._values[year + 1][held]
            self._given[year] |= held

    def with_benchmark(self, *, is_blank: bool | None = None) -> Array:
        """The history and the benchmark year, which failing its own rows takes the last year's.

        Pass `is_blank` for a quantity that may truly be 0 throughout, such as retention.
        """
        self.history()
        if is_blank is None:
            is_blank = self.benchmark_is_blank()
        if is_blank or not self._given[-1].any():
            self._values[-1] = self._values[-2]
            if self._name not in self._frame.without_benchmark:
                self._frame.without_benchmark.append(self._name)
        elif not self._given[-1].all():
            place = tuple(np.argwhere(~self._given)[0])
            raise self._table.error(f"there is no row for {self._describe(place)}")
        return self._values

    def _describe(self, place: tuple[int, ...]) -> str:
        years = self._frame.years
        year = years[place[0]] if place[0] < len(years) else years.start - _BENCHMARK_LEAD
        positions = zip(self._axes, place[1:], strict=True)
        details = "".join(f", {axis} {position + 1}" for axis, position in positions)
        return f"{self._name}{self._owner} in {year}{details}"
