"""Survey and fishery data, as an estimator gets them."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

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
    """The values known so far, as (replicate, year, ...). Years without one are absent.

    A rule that takes plain numbers gets one replicate's, as (year, ...).
    """

    about: DataSeries
    years: Array
    values: Array

    def by_class(self) -> tuple[Array, Array]:
        """Return a composition's sizes or ages, and the animals in each as (..., year, class).

        Sexes and other groups are added together.
        """
        axes = list(self.about.axes.values())
        if not axes or isinstance(axes[-1][0], str):
            raise ValueError(f"this series of {self.about.source} is not by size or age")
        group_axes = tuple(range(-len(axes), -1))
        return np.array(axes[-1], float), self.values.sum(axis=group_axes)

    def mean_size_or_age(self, at_least: float = 0.0) -> Array:
        """Return a composition's mean in each year, over the classes from `at_least` upward.

        A class counts as its midpoint or age. A year with no such animals is NaN.
        """
        classes, animals = self.by_class()
        animals = animals * (classes >= at_least)
        counts = animals.sum(axis=-1)
        return np.asarray((animals * classes).sum(axis=-1) / np.where(counts > 0, counts, np.nan))


@dataclass(frozen=True, eq=False)
class Data(Mapping[str, Series]):
    """The series that have reached the manager, by name, and the TACs of the projected years.

    `tac_counts` says what those TACs cover: the retained catch, or the dead catch of all fleets.
    Data from before any `restart_year` are of a stock that was replaced at that year's start.
    `allocation` holds the strategy's shares of each TAC by fleet, if it has any.
    """

    series: Mapping[str, Series]
    tacs: Mapping[int, Array]
    replicates: int
    tac_counts: Literal["retained", "total"] = "retained"
    restart_year: int | None = None
    allocation: Mapping[str, float] | None = None

    def __getitem__(self, name: str) -> Series:
        return self.series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)
