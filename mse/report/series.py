"""Reads a run's variables over time, as bands and single replicates, for pages and figures."""

import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array, weighted_quantiles
from mse.interfaces import conventional_names
from mse.interfaces.variables import Role, names_by_role
from mse.performance.labelled_inputs import past_of

NO_NEWS = ", in the stock's own currency"  # to a reader, who sees only the one

BAND = (0.05, 0.5, 0.95)  # quantiles
FOLLOWED = 3  # replicates that are shown one by one
MOST_IN_BANDS = 1000  # replicates
TRIAL = ("scenario", "strategy", "replicate", "year")
Shares = Mapping[str, float]  # the weights of some scenarios, which sum to 1

_KOBE_ROLES: tuple[Role, ...] = ("biomass", "target_biomass", "fishing", "target_fishing")


class Ratio(NamedTuple):
    """An axis of the Kobe plot: the names of a variable and of the point that divides it."""

    variable: str
    reference: str


def whole(results: xr.Dataset) -> xr.Dataset:
    """Return the results with any dimension that was selected away put back, at length 1."""
    return results.expand_dims([name for name in TRIAL if name not in results.dims])


def declared_roles(results: xr.Dataset) -> dict[Role, str]:
    """Return the name of the stored variable that has each role."""
    variables = results.variables.items()
    return names_by_role({str(name): stored.attrs.get("role") for name, stored in variables})


def _kobe_ratios(results: xr.Dataset) -> dict[str, Ratio]:
    """Return the Kobe plot's two axes, or none if the results lack a variable for them.

    True MSY takes the place of the targets, where every scenario has it.
    """
    declared = declared_roles(results)
    if {"biomass_at_msy", "fishing_at_msy"} <= declared.keys():
        declared["target_biomass"] = declared["biomass_at_msy"]
        declared["target_fishing"] = declared["fishing_at_msy"]
    for name_of in (declared, *conventional_names.KOBE_PLOTS):
        if all(role in name_of and name_of[role] in results for role in _KOBE_ROLES):
            return {
                "kobe_biomass": Ratio(name_of["biomass"], name_of["target_biomass"]),
                "kobe_fishing": Ratio(name_of["fishing"], name_of["target_fishing"]),
            }
    return {}


def names(results: xr.Dataset) -> list[str]:
    """Return the names of all that can be drawn over time, with the most wanted first."""
    available = [
        str(name) for name, stored in results.data_vars.items() if set(stored.dims) == set(TRIAL)
    ]
    available += _kobe_ratios(results)
    first = [name for name in _most_wanted(results) if name in available]
    return list(dict.fromkeys(first + available))


def _most_wanted(results: xr.Dataset) -> list[str]:
    """Return the names that readers look for first, in order, whether they are stored or not."""
    biomasses = list(conventional_names.REPORTED_BIOMASSES)
    roles = declared_roles(results)
    if "biomass" in roles:
        biomasses.append(roles["biomass"])
    wanted = [*biomasses, "tac", "retained_catch", "kobe_biomass", "kobe_fishing"]
    return [*wanted, *conventional_names.REPORTED_EARLY]


def about(results: xr.Dataset, name: str) -> dict[str, str]:
    """Return the `long_name`, `units` and other words for a stored variable or a Kobe axis."""
    if name not in results:
        reference = _kobe_ratios(results)[name].reference
        label = results[reference].attrs.get("label")
        if name == "kobe_biomass":
            long_name = f"Biomass over {label or 'its target'}"
        else:
            long_name = f"Fishing over {label or 'its reference rate'}"
        return {"long_name": long_name, "units": "ratio"}
    attributes = {key: str(value) for key, value in results[name].attrs.items() if key != "role"}
    attributes["long_name"] = attributes.get("long_name", name).removesuffix(NO_NEWS)
    if results[name].dtype == bool:
        attributes["units"] = "1 = yes"
    elif attributes.get("units") == "1":
        attributes["units"] = "ratio"
    return attributes


def values(
    results: xr.Dataset, name: str, where: dict[str, int], most: int = MOST_IN_BANDS
) -> Array:
    """Return a stored variable or a Kobe axis as (replicate, year), with at `most` so many rows.

    `where` holds the positions of one scenario and one strategy.
    """

    def read(stored: str) -> Array:
        part = results.variables[stored].isel({**where, "replicate": slice(most)})
        return np.asarray(part.transpose("replicate", "year").to_numpy(), float)

    if name in results:
        return read(name)
    axis = _kobe_ratios(results)[name]
    reference = read(axis.reference)
    return np.asarray(read(axis.variable) / np.where(reference > 0, reference, np.nan))


def band(by_replicate: Array, failed: Array) -> Array:
    """Return the `BAND` quantiles of (replicate, year) values, as (quantile, year).

    Replicates that `failed` are left out whole, as in the metrics.
    """
    kept = by_replicate[~failed]
    if not len(kept):
        return np.full((len(BAND), by_replicate.shape[1]), np.nan)
    if not np.isnan(kept).any():
        return np.quantile(kept, BAND, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of years with no value at all
        return np.nanquantile(kept, BAND, axis=0)


def pooled_band(results: xr.Dataset, name: str, strategy: int, shares: Shares) -> Array:
    """Return the `BAND` of a strategy's replicates in some scenarios, each with its share."""
    scenarios = results["scenario"].to_numpy().tolist()
    kept, weights = [], []
    for scenario, share in shares.items():
        where = {"scenario": scenarios.index(scenario), "strategy": strategy}
        by_replicate, failed = values(results, name, where), failed_in(results, where)
        if len(shares) == 1 or failed.all():
            return band(by_replicate, failed)
        kept.append(by_replicate[~failed])
        weights.append(np.full(len(kept[-1]), share / len(kept[-1])))
    return weighted_quantiles(np.concatenate(kept), np.concatenate(weights), BAND)


def history(results: xr.Dataset, name: str, shares: Shares) -> "pd.Series[float]":
    """Return a variable's past by year, as a weighted mean if the scenarios' pasts differ.

    The past of the TAC is the catch, since few histories have their TACs.
    """
    name = "retained_catch" if name == "tac" else name
    weighted = [share * past_of(results, name, scenario) for scenario, share in shares.items()]
    return pd.concat(weighted, axis=1).sum(axis=1, skipna=False).dropna()


def failed_in(results: xr.Dataset, where: dict[str, int]) -> Array:
    """Return which of a trial's replicates failed, in any year."""
    return np.asarray(values(results, "failed", where).any(axis=1))


def trials(results: xr.Dataset) -> Iterator[tuple[dict[str, int], Array]]:
    """Yield each trial's scenario and strategy, as positions, and which replicates failed."""
    for scenario in range(results.sizes["scenario"]):
        for strategy in range(results.sizes["strategy"]):
            where = {"scenario": scenario, "strategy": strategy}
            yield where, failed_in(results, where)
