"""What `mse refpoints` returns, and the pieces from which its summary and curves are built."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class ReferencePoints:
    """The reference points of a stock or of cohorts, with the curves from which they were read."""

    summary: pd.DataFrame  # its columns are case, quantity, value and unit
    curves: xr.Dataset
    cautions: list[str]


class Measured(NamedTuple):
    value: Any  # anything that `float` takes
    unit: str  # "1" for a pure number


Quantities = dict[str, Measured]  # one case's, by name


def summary_table(cases: dict[str, Quantities]) -> pd.DataFrame:
    """Tabulate the quantities of every case, a row for each."""
    rows = [
        (case, name, float(measured.value), measured.unit)
        for case, quantities in cases.items()
        for name, measured in quantities.items()
    ]
    return pd.DataFrame(rows, columns=["case", "quantity", "value", "unit"])


def variable(dimensions: str, values: Any, unit: str, meaning: str) -> xr.Variable:
    """Make a labelled variable of the curves. Spaces part its `dimensions`, as in "case tau"."""
    attributes = {"units": unit, "long_name": meaning}
    return xr.Variable(dimensions.split(), np.asarray(values), attributes)
