"""Stored variables over time, as bands and a few replicates, for the page and for figures."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.common.arrays import Array

BAND = (0.05, 0.5, 0.95)
FOLLOWED = 3  # replicates that are shown one by one
MOST_IN_BANDS = 1000  # replicates
TRIAL = ("scenario", "strategy", "replicate", "year")


class Ratio(NamedTuple):
    variable: str
    reference: str


# The Kobe plot's axes, for a structured stock and for a biomass pool.
_KOBE = (
    {"kobe_biomass": Ratio("ssb", "bmsy"), "kobe_fishing": Ratio("f", "fmsy")},
    {
        "kobe_biomass": Ratio("commercial_biomass", "b_msy"),
        "kobe_fishing": Ratio("exploitation_rate", "f_lim"),
    },
)
_FIRST = (
    "tac", "ssb", "ssb_seen", "commercial_biomass", "commercial_biomass_seen", "rule_tac",
    "tac_limit", "rebuilding", "retained_catch", "kobe_biomass", "kobe_fishing", "converged", "ofl",
    "ofl_seen", "mmb", "mfb", "recruitment", "risk",
)  # fmt: skip


def whole(results: xr.Dataset) -> xr.Dataset:
    """With any dimension that was selected away put back."""
    return results.expand_dims([name for name in TRIAL if name not in results.dims])


def _kobe_ratios(results: xr.Dataset) -> dict[str, Ratio]:
    for ratios in _KOBE:
        if all(name in results for ratio in ratios.values() for name in ratio):
            return ratios
    return {}


def names(results: xr.Dataset) -> list[str]:
    """Those that readers want most come first."""
    own = [
        str(name) for name, values in results.data_vars.items() if set(values.dims) == set(TRIAL)
    ]
    own += list(_kobe_ratios(results))
    return [
        *(name for name in _FIRST if name in own),
        *(name for name in own if name not in _FIRST),
    ]


def about(results: xr.Dataset, name: str) -> dict[str, str]:
    if name not in results:
        label = results[_kobe_ratios(results)[name].reference].attrs.get("label")
        if name == "kobe_biomass":
            what = f"Biomass over {label or 'its target'}"
        else:
            what = f"Fishing over {label or 'its reference rate'}"
        return {"long_name": what, "units": "ratio"}
    attributes = {key: str(value) for key, value in results[name].attrs.items()}
    if results[name].dtype == bool:
        attributes["units"] = "1 = yes"
    return attributes | ({"units": "ratio"} if attributes.get("units") == "1" else {})


def values(results: xr.Dataset, name: str, where: dict[str, int]) -> Array:
    """(replicate, year) of one trial."""

    def read(own: str) -> Array:
        part = results.variables[own].isel({**where, "replicate": slice(MOST_IN_BANDS)})
        return np.asarray(part.transpose("replicate", "year").to_numpy(), float)

    if name in results:
        return read(name)
    top, bottom = map(read, _kobe_ratios(results)[name])
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def band(own: Array, failed: Array) -> Array:
    """(quantile, year). Replicates that failed are left out whole, as in the metrics."""
    kept = own[~failed]
    if not len(kept):
        return np.full((len(BAND), own.shape[1]), np.nan)
    if not np.isnan(kept).any():
        return np.quantile(kept, BAND, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of years with no value at all
        return np.nanquantile(kept, BAND, axis=0)


def trials(results: xr.Dataset) -> Iterator[tuple[dict[str, int], Array]]:
    """Each one's place, and which of its replicates failed."""
    for scenario in range(results.sizes["scenario"]):
        for strategy in range(results.sizes["strategy"]):
            where = {"scenario": scenario, "strategy": strategy}
            yield where, np.asarray(values(results, "failed", where).any(axis=1))
