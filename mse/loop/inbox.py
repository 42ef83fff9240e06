"""Data wait here until their lag has passed, so an estimator cannot reach them early."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mse.arrays import Array, read_only
from mse.data import Data, Series
from mse.loop.trial import Trial
from mse.operating_model import History


class MixedBlockError(Exception):
    """The block's replicates must be treated differently, so they have to be run apart."""


class Inbox:
    def __init__(self, trial: Trial, replicates: int) -> None:
        self._trial, self._replicates = trial, replicates
        self._waiting: dict[str, list[tuple[int, Array]]] = {name: [] for name in trial.series}
        self._known = {
            name: Series(
                about, np.empty(0, int), np.empty((replicates, 0, *map(len, about.axes.values())))
            )
            for name, about in trial.series.items()
        }
        history = trial.model.history() if trial.series else History()
        self._restart_year = trial.years.start if history.replaced_start else None
        for name in trial.series:
            for year, value in sorted(history.data.get(name, {}).items()):
                self._receive(name, year, np.asarray(value, float)[None])

    def wanted(self, year: int) -> list[str]:
        """The series whose newest value is collected at the start of this year."""
        management, start = self._trial.strategy.management, self._trial.years.start
        series = self._trial.series.items()
        return [
            name for name, about in series if management.collects(about, year - about.delay, start)
        ]

    def add(self, year: int, observed: Mapping[str, ArrayLike]) -> None:
        for name, about in self._trial.series.items():
            if name in observed:
                self._receive(name, year - about.delay, np.array(observed[name], float, ndmin=1))

    def _receive(self, name: str, year: int, values: Array) -> None:
        management, about = self._trial.strategy.management, self._trial.series[name]
        missing = np.isnan(values).reshape(len(values), -1).all(axis=1)
        if missing.any() and not missing.all():
            raise MixedBlockError
        if management.collects(about, year, self._trial.years.start) and not missing.any():
            self._waiting[name].append((year, values))

    def known_by(self, year: int, tacs: Mapping[int, Array]) -> Data:
        management = self._trial.strategy.management
        for name, waiting in self._waiting.items():
            known = self._known[name]
            due = [item for item in waiting if management.arrives(known.about, item[0]) <= year]
            if not due:
                continue
            del waiting[: len(due)]
            shape = (self._replicates, 1, *due[0][1].shape[1:])
            parts = [np.broadcast_to(values[:, None], shape) for _, values in due]
            self._known[name] = Series(
                known.about,
                read_only(np.append(known.years, [its_year for its_year, _ in due])),
                read_only(np.concatenate([known.values, *parts] if known.years.size else parts, 1)),
            )
        return Data(
            dict(self._known),
            dict(tacs),
            self._replicates,
            management.tac_counts,
            self._restart_year,
        )
