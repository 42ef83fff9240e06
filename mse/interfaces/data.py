"""Survey and fishery data, as an estimator gets them."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from mse.common.arrays import Array


@dataclass(frozen=True)
class DataSeries:
    """A model's declaration of one series. Lags and skipped surveys go by its `source`.

    `delay` is 0 if a year's value is known when that year's TAC is set, and 1 if only the next.
    """

    source: str
    _: KW_ONLY
    survey: bool = False
    delay: int = 1
    unit: str = "t"
    cv: float | None = None
    axes: Mapping[str, list[str] | list[float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Series:
    """The values known so far, as (replicate, year, ...). Years without one are absent."""

    about: DataSeries
    years: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Data(Mapping[str, Series]):
    """The series that have reached the manager, by name, and the TACs of the projected years.

    `tac_counts` says what those TACs cover: the retained catch, or the dead catch of all fleets.
    Data from before any `restart_year` are of a stock that was replaced at that year's start.
    """

    series: Mapping[str, Series]
    tacs: Mapping[int, Array]
    replicates: int
    tac_counts: Literal["retained", "total"] = "retained"
    restart_year: int | None = None

    def __getitem__(self, name: str) -> Series:
        return self.series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)
