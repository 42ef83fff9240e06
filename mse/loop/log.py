"""The arrays in which a block's years are written down."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.loop.trial import Trial, of_draw
from mse.quantities import Status
from mse.views import View


class Log:
    def __init__(self, trial: Trial, replicates: int) -> None:
        self._trial, self._replicates = trial, replicates
        self._fixed: dict[str, Array] = {}
        self._arrays = {
            name: np.full((len(trial.years), replicates, *about.shape), about.blank, about.dtype)
            for name, about in trial.variables.items()
        }
        self._lags = {
            name: int(about.describes == "last_year")
            for name, (about, _) in trial.true_quantities.items()
            if name in trial.variables
        }

    def add(self, year: int, values: Mapping[str, Any]) -> None:
        if year in self._trial.years:
            for name, value in values.items():
                if name in self._arrays:
                    self._arrays[name][year - self._trial.years.start] = value

    def add_years(self, name: str, values: Any) -> None:
        """From (replicate, year)."""
        self._arrays[name][:] = np.transpose(values)

    def add_truth(self, year: int, truth: View) -> None:
        """Each true quantity is stored under the year that it describes."""
        status = Status(truth, self._trial.true_quantities, self._replicates, self._fixed)
        for name, lag in self._lags.items():
            if year - lag in self._trial.years:
                self.add(year - lag, {name: status[name]})

    def add_drawn_points(self, first_truth: View) -> None:
        status = Status(first_truth, self._trial.true_quantities, self._replicates, {})
        for name in self._trial.drawn_points:
            self._arrays[of_draw(name)][:] = status[name]

    def add_record(self, year: int, record: Mapping[str, Any]) -> None:
        if "retained_catch" not in record:
            raise ValueError("the record from advance() should hold retained_catch")
        for name, value in record.items():
            if name in self._arrays and not np.isfinite(value).all():
                raise ValueError(f"the record from advance() has a {name} that is not finite")
        self.add(year, {"total_catch": record["retained_catch"], **record})

    def add_data(self, year: int, observed: Mapping[str, Any]) -> None:
        if observed:
            offered = self._trial.model.series()
            for name, value in observed.items():
                self.add(year - offered[name].delay, {f"data_{name}": value})

    def finish(self, failed_in: Mapping[int, int]) -> dict[str, Array]:
        """Arrays as (replicate, year, ...), blank from the year in which a replicate failed."""
        for index, year in failed_in.items():
            first = min(year, self._trial.years[-1]) - self._trial.years.start
            for name, array in self._arrays.items():
                flagged = name in ("failed", "converged")
                array[first:, index] = 1 if flagged else self._trial.variables[name].blank
        return {
            name: np.ascontiguousarray(array.swapaxes(0, 1)) for name, array in self._arrays.items()
        }
