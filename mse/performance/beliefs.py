"""Lines a stored belief up with the truth that it was about.

A belief is stored under the year of the TAC that it led to. It was formed `advice_lag` years
before that, and some quantities describe the year before that again.
"""

import json

import numpy as np
import xarray as xr

from mse.common.arrays import Array

ADVICE_LAG = "advice_lag"  # a metric may read it, as it reads "year"


def advice_lags(results: xr.Dataset) -> list[int]:
    """Return each strategy's `advice_lag`; 0 where the results do not say."""
    by_name = json.loads(results.attrs.get("advice_lags", "{}"))
    return [by_name.get(name, 0) for name in np.atleast_1d(results["strategy"]).tolist()]


def years_back(results: xr.Dataset, name: str, strategy: int) -> int:
    """Return how long before its stored year lies the truth that `name`_seen is about."""
    describes_last_year = results[name].attrs.get("describes") == "last_year"
    return advice_lags(results)[strategy] + describes_last_year


def as_before(values: Array, years: int) -> Array:
    """Return, as (..., year), the values of so many years earlier; NaN where there are none."""
    earlier = np.full(values.shape, np.nan)
    year_count = values.shape[-1]
    earlier[..., years:] = values[..., : max(year_count - years, 0)]
    return earlier
