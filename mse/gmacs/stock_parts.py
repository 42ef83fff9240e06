"""What an imported run and a fit of its files describe alike: units, seasons and compact values."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc

from mse.arrays import Array, ratio
from mse.errors import InputError
from mse.gmacs.data_file import DataFile
from mse.gmacs.projection_file import Projection
from mse.gmacs.sources import Table, season_name
from mse.units import TONNES_IN, mass_unit

_COUNTED_IN = {1.0: "single crab", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}
_LIGHTEST_KG = 0.03  # the largest class of any crab stock weighs from this to 1,000 times as much


class Units(NamedTuple):
    """What a run's figures are multiplied by."""

    name: str
    to_tonnes: float
    to_millions: float
    to_kg: float
    counted_in: str


def units_of(unit: str, weights: Array) -> Units:
    """Biomass is numbers x weights, so its unit and a crab's likely weight give the other two."""
    name = mass_unit(unit)
    heaviest = float(weights.max()) * TONNES_IN[name] * 1000
    for count, words in _COUNTED_IN.items():
        if _LIGHTEST_KG <= heaviest / count < 1000 * _LIGHTEST_KG:
            return Units(name, TONNES_IN[name], count / 1e6, TONNES_IN[name] * 1000 / count, words)
    raise InputError(
        f"with biomass in {name}, the largest crab would weigh {heaviest:.3g} kg or less; "
        "check the unit"
    )


def steps(years: Sequence[int], values: Any) -> Any:
    """One value or list if it never changes; otherwise one for each year in which it does."""
    values = np.asarray(values, float)
    changes = [0, *(at for at in range(1, len(values)) if (values[at] != values[at - 1]).any())]
    return (
        values[0].tolist()
        if len(changes) == 1
        else {years[at]: values[at].tolist() for at in changes}
    )


def curve(years: Sequence[int], values: Array) -> Any:
    """From (year, size)."""
    return steps(years, values[:, 0] if (values == values[:, :1]).all() else values)


def by_group(curves: Mapping[str, Any]) -> Table:
    first = next(iter(curves.values()))
    return {"all": first} if all(own == first for own in curves.values()) else dict(curves)


def recruit_sizes(data: DataFile, mean: float, scale: float, classes: int) -> Array:
    """Gamma probabilities of the first classes, rescaled to sum to 1."""
    shares = np.diff(gammainc(mean / scale, np.array(data.edges) / scale))
    shares[classes:] = 0
    return ratio(shares, shares.sum())


def outline(
    data: DataFile, projection: Projection, shares: Array, base_mortality: float | None
) -> Table:
    """`shares` of natural mortality are (year, season), with a row for the projection."""
    years = range(data.years[0], data.years[-1] + 2)
    seasons = [
        {
            "name": season_name(at),
            "natural_mortality": steps(years, shares[:, at]),
            "fishing": "continuous" if continuous else "pulse_on_captures",
            "growth": at == data.growth_season,
            "recruitment": at == data.recruit_season,
        }
        for at, continuous in enumerate(data.continuous)
    ]
    reference = {"mating_season": season_name(data.mating_season), "legal_size": "retained"}
    return {
        "first_year": years[0],
        "last_year": data.years[-1],
        "sexes": list(data.sexes),
        "terminal_molt": data.maturities == 2,
        "shell_condition": data.shells == 2,
        "classes": {"edges": data.edges},
        "seasons": seasons,
        "reference": reference | projection.reference(base_mortality),
    }


def discard_mortality(data: DataFile, fleet: int) -> Array:
    """By year; NaN where the fleet has no catch row."""
    own = {row.year: row.discard_mortality for row in data.catches if row.fleet == fleet}
    return np.array([own.get(year, np.nan) for year in data.years])


def carried(values: Array) -> Array:
    """With each NaN replaced by the value before it, or at the start by the first there is."""
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return np.asarray(values[latest])
