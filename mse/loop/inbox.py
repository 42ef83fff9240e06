"""Data wait here until their lag has passed, so an estimator cannot reach them early."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mse.common.arrays import Array, read_only
from mse.interfaces.data import Data, DataSeries, Series
from mse.loop.guards import MixedBlockError
from mse.loop.histories import past_data
from mse.loop.trial import Trial


class _Datum(NamedTuple):
    year: int  # the year that it describes
    values: Array  # (replicate, ...); one row if all replicates share it, as in one history


class DataSource(Protocol):
    def known_by(self, year: int, tacs: Mapping[int, Array]) -> Data:
        """All the data that have arrived when this year's TAC is set, with the earlier TACs."""


class Inbox:
    """The series that one block's estimator reads, starting with those of the history.

    `histories` holds each replicate's history, or one for them all. An inbox `for_rules` has the
    series that the rules read instead.
    """

    def __init__(
        self,
        trial: Trial,
        replicates: int,
        histories: Sequence[int] = (0,),
        *,
        for_rules: bool = False,
    ) -> None:
        self._trial, self._replicates = trial, replicates
        self._series = trial.series_of_rules if for_rules else trial.series
        self._allows_gaps = for_rules or trial.is_assessed_separately
        self._management = trial.strategy.management
        self._waiting: dict[str, list[_Datum]] = {name: [] for name in self._series}
        self._with_gaps: set[str] = set()  # series that some replicates lack in some years
        self._known = {name: self._empty(about) for name, about in self._series.items()}
        is_restarted = self._series and trial.model.history().replaced_start
        self._restart_year = trial.years.start if is_restarted else None
        for name, by_year in past_data(trial.model, list(self._series), histories).items():
            for year, values in by_year.items():
                self._receive(name, _Datum(year, values))

    def _empty(self, about: DataSeries) -> Series:
        bins = [len(labels) for labels in about.axes.values()]
        return Series(about, np.empty(0, int), np.empty((self._replicates, 0, *bins)))

    def _is_collected(self, name: str, year: int) -> bool:
        return self._management.collects(self._series[name], year, self._trial.years.start)

    def wanted(self, year: int) -> list[str]:
        """The series whose newest value is collected at the start of this year."""
        series = self._series
        return [name for name in series if self._is_collected(name, year - series[name].delay)]

    def add(self, year: int, observed: Mapping[str, ArrayLike]) -> None:
        """Take in the newest values, as they are observed at the start of this year."""
        for name, about in self._series.items():
            if name in observed:
                values = np.array(observed[name], float, ndmin=1)
                self._receive(name, _Datum(year - about.delay, values))

    def _receive(self, name: str, datum: _Datum) -> None:
        """Queue a datum, unless it is missing (NaN) or the strategy skips that survey."""
        is_missing = np.isnan(datum.values).reshape(len(datum.values), -1).all(axis=1)
        if is_missing.any() and not is_missing.all():
            if not self._allows_gaps:
                raise MixedBlockError
            self._with_gaps.add(name)
        if self._is_collected(name, datum.year) and not is_missing.all():
            self._waiting[name].append(datum)

    def known_by(self, year: int, tacs: Mapping[int, Array]) -> Data:
        """All the data that have arrived when this year's TAC is set, with the earlier TACs."""
        for name, waiting in self._waiting.items():
            about = self._series[name]
            due = [item for item in waiting if self._management.arrives(about, item.year) <= year]
            if due:
                del waiting[: len(due)]
                self._known[name] = self._extended(self._known[name], due)
        return Data(
            dict(self._known),
            dict(tacs),
            self._replicates,
            self._management.tac_counts,
            self._restart_year,
            self._management.allocation or None,
        )

    def of_replicate(self, position: int) -> DataSource:
        """The data of the replicate at this position in the block, as if it ran alone."""
        return _OneReplicate(self, position, self._with_gaps)

    def _extended(self, series: Series, data: list[_Datum]) -> Series:
        """A new series with these later years added; the estimator may still hold the old one."""
        one_year = (self._replicates, 1, *data[0].values.shape[1:])
        columns = [np.broadcast_to(datum.values[:, None], one_year) for datum in data]
        if series.years.size:
            columns.insert(0, series.values)
        years = np.append(series.years, [datum.year for datum in data])
        return Series(series.about, read_only(years), read_only(np.concatenate(columns, axis=1)))


@dataclass(frozen=True)
class _OneReplicate:
    inbox: Inbox
    position: int
    with_gaps: set[str]

    def known_by(self, year: int, tacs: Mapping[int, Array]) -> Data:
        block = self.inbox.known_by(year, tacs)
        series = {}
        for name, of_block in block.series.items():
            years, values = of_block.years, of_block.values[self.position : self.position + 1]
            if name in self.with_gaps:
                is_missing = np.isnan(values[0]).all(axis=tuple(range(1, values.ndim - 1)))
                years, values = read_only(years[~is_missing]), read_only(values[:, ~is_missing])
            series[name] = Series(of_block.about, years, values)
        return replace(block, series=series, replicates=1)
