"""The arrays in which a block's years are written down."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.quantities import Status
from mse.interfaces.views import View
from mse.loop.belief import Belief
from mse.loop.failures import MOST_FAILED_FITS_KEPT, FailedFit, Failure
from mse.loop.histories import past_data
from mse.loop.remarks import Remarks, blank_like, put
from mse.loop.trial import Trial, of_draw
from mse.loop.true_stock import TrueStock


class Log:
    """Holds each stored variable as (year, replicate, ...). `year` is the one being simulated."""

    def __init__(self, trial: Trial, replicates: range) -> None:
        self._trial, self._replicates = trial, len(replicates)
        self._histories = trial.histories_of(replicates)
        self.year = trial.years.start
        self.stored_series: list[str] = []  # the data series that the study's `outputs` keep
        self.failed_fits: list[FailedFit] = []
        self._remarks: Remarks = {}
        self._fixed: dict[str, Array] = {}
        self._arrays = {
            name: np.full(
                (len(trial.years), len(replicates), *about.shape), about.blank, about.dtype
            )
            for name, about in trial.variables.items()
        }
        # By true quantity: 1 if it describes the year before the one in which it is read, else 0.
        self._years_back = {
            name: int(variable.describes == "last_year")
            for name, (variable, _) in trial.true_quantities.items()
            if name in trial.variables
        }

    def open(self, stock: TrueStock) -> None:
        """Write down what is known before the first year is run."""
        model = self._trial.model
        self.stored_series = [name for name in model.series() if f"data_{name}" in self._arrays]
        for name, by_year in past_data(model, self.stored_series, self._histories).items():
            self._add(self.year, {f"data_{name}": by_year.get(self.year, np.nan)})
        for yardstick in model.yardsticks():
            if yardstick.name in self._arrays:
                self._arrays[yardstick.name][:] = np.transpose(stock.yardstick(yardstick.name))
        self._add_truth(self.year, stock.truth)
        points = self._status_of(stock.source_of_fixed_points(), fixed={})
        for name in self._trial.drawn_points:
            self._arrays[of_draw(name)][:] = points[name]

    def add_year(
        self,
        belief: Belief,
        decision: Mapping[str, Any],
        record: Mapping[str, Any],
        observed: Mapping[str, Any],
        next_truth: View,
    ) -> None:
        """Write down the year that has just ended, and the data and truth that open the next."""
        self._add(self.year, {"assessed": belief.assessed, "converged": belief.converged})
        self._add(self.year, {**belief.diagnostics, **decision})
        self.failed_fits = [*self.failed_fits, *belief.failed_fits][:MOST_FAILED_FITS_KEPT]
        self._add_record(record)
        for name in self.stored_series:
            if name in observed:
                delay = self._trial.model.series()[name].delay
                self._add(self.year + 1 - delay, {f"data_{name}": observed[name]})
        self._add_truth(self.year + 1, next_truth)

    def add_remarks(self, remarks: Remarks) -> None:
        """Write down the rule's reason and notes for the year that has just ended."""
        if taken := remarks.keys() & self._trial.variables.keys():
            name = min(taken)
            raise ValueError(f"the rule's {name} cannot be stored, as another result has that name")
        years = self._trial.years
        put(self._remarks, (len(years), self._replicates), self.year - years.start, remarks)

    def _add(self, year: int, values: Mapping[str, Any]) -> None:
        """Store those of the values that the trial keeps, if the year lies within the run."""
        if year in self._trial.years:
            for name, value in values.items():
                if name in self._arrays:
                    self._arrays[name][year - self._trial.years.start] = value

    def _status_of(self, truth: View, fixed: dict[str, Array]) -> Status:
        return Status(truth, self._trial.true_quantities, self._replicates, fixed)

    def _add_truth(self, year: int, truth: View) -> None:
        """Store each true quantity at the start of `year` under the year that it describes."""
        status = self._status_of(truth, self._fixed)
        for name, years_back in self._years_back.items():
            if year - years_back in self._trial.years:
                self._add(year - years_back, {name: status[name]})

    def _add_record(self, record: Mapping[str, Any]) -> None:
        """Check and store the operating model's record. Total catch is by default the retained."""
        if "retained_catch" not in record:
            raise ValueError("the record from advance() should hold retained_catch")
        for name, value in record.items():
            if name in self._arrays and not np.isfinite(value).all():
                raise ValueError(f"the record from advance() has a {name} that is not finite")
        # If a study's quantity has the name of a record, it is the quantity that is stored.
        quantity_names = self._years_back.keys()
        records = {name: value for name, value in record.items() if name not in quantity_names}
        self._add(self.year, {"total_catch": record["retained_catch"], **records})

    def finish(self, failures: Mapping[int, Failure]) -> dict[str, Array]:
        """The arrays as (replicate, year, ...), blank from the year in which a replicate failed."""
        years = self._trial.years
        for replicate, failure in failures.items():
            first_row = min(failure.year, years[-1]) - years.start
            for name, array in self._arrays.items():
                # `converged` stays true, so that a failed plugin is not counted as a failed fit.
                is_set = name in ("failed", "converged")
                array[first_row:, replicate] = 1 if is_set else self._trial.variables[name].blank
            for array in self._remarks.values():
                array[first_row:, replicate] = blank_like(array, ())
        arrays = self._arrays | self._remarks
        return {name: np.ascontiguousarray(array.swapaxes(0, 1)) for name, array in arrays.items()}
