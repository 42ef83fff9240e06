"""The size and pattern of an estimator's errors, measured from stored results."""

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array
from mse.common.errors import InputError

_FEWEST_ERRORS = 30
_MOST_REPLICATES = 1000  # enough to pin down an sd to 2%, and it bounds the memory


def error_table(results: xr.Dataset) -> pd.DataFrame:
    """For one scenario's results: a row for each quantity that the manager saw."""
    results = results.isel(replicate=slice(_MOST_REPLICATES))
    counted = (results["assessed"] & results["converged"]).to_numpy()
    counted = counted & (results["year"].to_numpy() >= results.attrs["metrics_from"])
    errors = {}
    for name in map(str, results.data_vars):
        if f"{name}_seen" in results:
            truth = results[name].shift(
                year=int(results[name].attrs.get("describes") == "last_year")
            )
            seen, true = results[f"{name}_seen"].to_numpy(), truth.to_numpy()
            usable = counted & (seen > 0) & (true > 0)
            if usable.sum() >= _FEWEST_ERRORS:
                errors[name] = np.log(
                    np.divide(seen, true, out=np.full(seen.shape, np.nan), where=usable)
                )
    if not errors:
        raise InputError(f"it has fewer than {_FEWEST_ERRORS} assessments after the burn-in")
    rows = []
    for name, error in errors.items():
        lagged = _correlation(error[..., 1:], error[..., :-1])
        if np.isnan(lagged):
            raise InputError("an autocorrelation needs assessments in consecutive years")
        sd = np.nanstd(error)
        rows.append((name, np.expm1(np.nanmean(error) + sd**2 / 2), sd, lagged))
    table = pd.DataFrame(rows, columns=["quantity", "bias", "sd", "autocorrelation"])
    correlation = np.array(
        [[_correlation(one, other) for other in errors.values()] for one in errors.values()]
    )
    np.fill_diagonal(correlation, 1)
    table[list(errors)] = _completed(correlation)
    return table.round(5)


def _correlation(one: Array, other: Array) -> float:
    both = ~np.isnan(one + other)
    if both.sum() < 3:
        return np.nan
    if min(one[both].std(), other[both].std()) < 1e-9:  # an error that never changes
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])


def _completed(correlation: Array) -> Array:
    """Two quantities that no strategy saw together are linked through their closest third."""
    known = np.nan_to_num(correlation)
    through = known[:, :, None] * known[None, :, :]
    closest = np.take_along_axis(through, abs(through).argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.where(np.isnan(correlation), closest, correlation)
