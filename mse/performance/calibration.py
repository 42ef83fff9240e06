"""The size and pattern of an estimator's errors, measured from stored results."""

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.performance.beliefs import advice_lags

_FEWEST_ERRORS = 30
_MOST_REPLICATES = 1000  # enough to pin down an sd to 2%, and it bounds the memory


def error_table(results: xr.Dataset) -> pd.DataFrame:
    """Return a row for each quantity that the manager saw, from one scenario's results.

    It holds the relative bias, the sd and the lag-1 autocorrelation of the log errors, and their
    correlation with those of each quantity.
    """
    errors = _log_errors(results.isel(replicate=slice(_MOST_REPLICATES)))
    if not errors:
        raise InputError(f"it has fewer than {_FEWEST_ERRORS} assessments after the burn-in")
    rows = []
    for name, error in errors.items():
        autocorrelation = _correlation(error[..., 1:], error[..., :-1])
        if np.isnan(autocorrelation):
            raise InputError("an autocorrelation needs assessments in consecutive years")
        sd = np.nanstd(error)
        bias = np.expm1(np.nanmean(error) + sd**2 / 2)  # the mean of a lognormal, less 1
        rows.append((name, bias, sd, autocorrelation))
    table = pd.DataFrame(rows, columns=["quantity", "bias", "sd", "autocorrelation"])
    correlation = np.array(
        [[_correlation(one, other) for other in errors.values()] for one in errors.values()]
    )
    np.fill_diagonal(correlation, 1)
    table[list(errors)] = _with_gaps_filled(correlation)
    return table.round(5)


def _log_errors(results: xr.Dataset) -> dict[str, Array]:
    """Return log(seen / true) of each quantity that has enough estimates, with years last.

    Only converged assessments after the burn-in count; all other years are NaN.
    """
    converged = (results["assessed"] & results["converged"]).to_numpy()
    after_burn_in = results["year"].to_numpy() >= results.attrs["metrics_from"]
    errors = {}
    for name in map(str, results.data_vars):
        if f"{name}_seen" not in results:
            continue
        true = _by_year_of_advice(results, name)
        seen = _by_year_of_advice(results, f"{name}_seen")
        usable = converged & after_burn_in & (seen > 0) & (true > 0)
        if usable.sum() >= _FEWEST_ERRORS:
            ratios = np.divide(seen, true, out=np.full(seen.shape, np.nan), where=usable)
            errors[name] = np.log(ratios)
    return errors


def _by_year_of_advice(results: xr.Dataset, name: str) -> Array:
    """Return a belief, or the truth that it was about, under the year in which it was formed."""
    stored = results[name]
    if not name.endswith("_seen"):
        return stored.shift(year=int(stored.attrs.get("describes") == "last_year")).to_numpy()
    if "strategy" not in stored.dims:
        return stored.shift(year=-advice_lags(results)[0]).to_numpy()
    lags = enumerate(advice_lags(results))
    by_strategy = [stored.isel(strategy=[at]).shift(year=-lag) for at, lag in lags]
    return xr.concat(by_strategy, "strategy").to_numpy()


def _correlation(one: Array, other: Array) -> float:
    """Return the correlation over the places where both have a value; NaN with fewer than 3."""
    both = ~np.isnan(one + other)
    if both.sum() < 3:
        return np.nan
    if min(one[both].std(), other[both].std()) < 1e-9:  # an error that never changes
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])


def _with_gaps_filled(correlation: Array) -> Array:
    """Fill the NaNs of a correlation matrix, left by quantities that no strategy saw together.

    r(i, j) becomes r(i, k) x r(k, j), for the third quantity k that makes this largest in size.
    """
    known = np.nan_to_num(correlation)
    products = known[:, :, None] * known[None, :, :]  # (i, k, j)
    closest_third = abs(products).argmax(axis=1, keepdims=True)
    linked = np.take_along_axis(products, closest_third, axis=1).squeeze(axis=1)
    return np.where(np.isnan(correlation), linked, correlation)
