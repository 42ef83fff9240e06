"""Takes the indicators' simulated values out of a run, for the null and for each alternative."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.interfaces.rules import DATA_PREFIX
from mse.report.descriptions import stored_descriptions
from mse.workflows.monitor.alarms import Sample

# Limits that were judged on the replicates that set them would understate false alarms.
ODD, EVEN = 1, 0  # the remainders of replicates' numbers: those that set limits, and that try them


@dataclass(frozen=True)
class Simulated:
    """One strategy's results, and the cells to take from them: rows of `variable` and `year`."""

    results: xr.Dataset
    strategy: str
    cells: pd.DataFrame

    def sample(self, shares: Mapping[str, float], half: int) -> Sample:
        """Pool the `ODD` or `EVEN` replicates of some scenarios, leaving out any that failed."""
        values, weights = [], []
        for scenario, share in shares.items():
            trial = self.results.sel(scenario=scenario, strategy=self.strategy)
            is_used = (trial["replicate"] % 2 == half) & ~trial["failed"].any("year")
            if not is_used.any():
                raise InputError(
                    f"scenario {scenario} has too few finished replicates: the odd ones set the "
                    "limits, and the even ones try them"
                )
            values.append(self._values(trial)[is_used.to_numpy()])
            weights.append(np.full(len(values[-1]), share / len(values[-1])))
        return Sample(np.concatenate(values), np.concatenate(weights))

    def _values(self, trial: xr.Dataset) -> Array:
        """Return a trial's values as (replicate, cell)."""
        values = np.empty((trial.sizes["replicate"], len(self.cells)))
        for variable, cells in self.cells.groupby("variable"):
            by_year = trial[variable].sel(year=cells["year"].to_numpy())
            values[:, cells.index] = by_year.transpose("replicate", "year").to_numpy()
        return values

    def are_planned(self) -> Array:
        """Return whether the strategy's schedule has each cell observed at all."""
        described = stored_descriptions(self.results)
        skipped = described["strategies"][self.strategy]["uncollected"] if described else {}
        cells = zip(self.cells["variable"], self.cells["year"], strict=True)
        return np.array(
            [year not in skipped.get(name.removeprefix(DATA_PREFIX), ()) for name, year in cells]
        )
