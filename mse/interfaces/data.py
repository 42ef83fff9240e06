"""Survey and fishery data, as an estimator gets them."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

from mse.common.arrays import Array


@dataclass(frozen=True)
class DataSeries:
    """A model's declaration of one series. Lags and skipped surveys go by its `source`.

    Attributes:
        source: The name of the survey or fleet from which it comes.
        survey: Whether it comes from a survey, and not from a fishery.
        delay: 0 if a year's value is known when that year's TAC is set, and 1 if only the next.
        unit: The unit of its values; "t" for a mass.
        cv: The coefficient of variation of its sampling error, if it has one.
        axes: The labels along each dimension beyond replicate and year, by the dimension's name. A
            total has none. A composition's last holds its sizes or ages.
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

    Attributes:
        about: The series' declaration, with its source and unit.
        years: The calendar years that have a value, oldest first.
        values: The values, in the unit that `about` gives. A composition's are the animals sampled,
            as (replicate, year, group, class).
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
        """Return a composition's mean size or age in each year.

        A class counts as its midpoint or age.

        Args:
            at_least: The smallest midpoint or age that counts.

        Returns:
            The means, as (..., year). A year with no such animals is NaN.

        Raises:
            ValueError: The series is not by size or age.
        """
        classes, animals = self.by_class()
        animals = animals * (classes >= at_least)
        counts = animals.sum(axis=-1)
        return np.asarray((animals * classes).sum(axis=-1) / np.where(counts > 0, counts, np.nan))


@dataclass(frozen=True, eq=False)
class Data(Mapping[str, Series]):
    """The series that have reached the manager, by name, and the TACs of the projected years.

    It is read like a dictionary: `data["index"]` is a `Series`.

    Attributes:
        series: Each series, by name.
        tacs: By year, the TAC of each projected year so far, in tonnes, as an array over
            replicates.
        replicates: How many replicates the arrays hold.
        tac_counts: What those TACs cover: the "retained" catch, or the "total" dead catch of all
            fleets.
        restart_year: Any year at whose start the stock was replaced. Earlier data are of the old
            stock.
        allocation: The strategy's shares of each TAC by fleet, if it has any.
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
