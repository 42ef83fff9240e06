"""Parts of a stock's description that both the import and the 2020 translator write."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.common.mass import TONNES_IN, mass_unit
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.projection_file import Projection
from mse.importers.gmacs.sources import Table, season_name

_COUNTED_IN = {1.0: "single crab", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}
_LIGHTEST_KG = 0.03  # the largest class of any crab stock weighs from this to 1,000 times as much


class Units(NamedTuple):
    """The units of a run, as the factors by which its figures are multiplied."""

    name: str  # of the unit of biomass
    to_tonnes: float  # for biomass
    to_millions: float  # for numbers
    to_kg: float  # for the weight of one crab
    counted_in: str  # the unit of numbers, in words


def units_of(unit: str, weights: Array) -> Units:
    """Infer a run's units of numbers and weight from its `unit` of biomass and its weights at size.

    Biomass is numbers x weight. So numbers are in the power of 1,000 at which the heaviest class
    has a weight that a crab may have.
    """
    name = mass_unit(unit)
    heaviest = float(weights.max()) * TONNES_IN[name] * 1000  # kg, if crab are counted singly
    for count, words in _COUNTED_IN.items():
        if _LIGHTEST_KG <= heaviest / count < 1000 * _LIGHTEST_KG:
            return Units(
                name=name,
                to_tonnes=TONNES_IN[name],
                to_millions=count / 1e6,
                to_kg=TONNES_IN[name] * 1000 / count,
                counted_in=words,
            )
    raise InputError(
        f"with biomass in {name}, the largest crab would weigh {heaviest:.3g} kg or less; "
        "check the unit"
    )


def steps(years: Sequence[int], values: Any) -> Any:
    """Write yearly values compactly, as a study has them. The first axis of `values` is the year.

    If they never change, it returns the one number or list. Otherwise it returns {year: value}
    for the first year and for each year of change.
    """
    values = np.asarray(values, float)
    changes = [row for row in range(1, len(values)) if (values[row] != values[row - 1]).any()]
    if not changes:
        return values[0].tolist()
    return {years[row]: values[row].tolist() for row in (0, *changes)}


def curve(years: Sequence[int], values: Array) -> Any:
    """Write values by (year, size) as `steps` does, with one number a year if sizes are alike."""
    is_flat = (values == values[:, :1]).all()
    return steps(years, values[:, 0] if is_flat else values)


def by_group(values: Mapping[str, Any]) -> Table:
    """Return a table of values by group, such as by sex, or {"all": value} if they are equal."""
    first = next(iter(values.values()))
    if all(value == first for value in values.values()):
        return {"all": first}
    return dict(values)


def recruit_sizes(data: DataFile, mean: float, scale: float, classes: int) -> Array:
    """Return the share of recruits in each size class.

    Their size is gamma with this `mean` and `scale`, cut off above the first `classes` classes
    and rescaled to sum to 1.
    """
    shares = np.diff(gammainc(mean / scale, np.array(data.edges) / scale))
    shares[classes:] = 0
    return ratio(shares, shares.sum())


def outline(
    data: DataFile, projection: Projection, shares: Array, base_mortality: float | str | None
) -> Table:
    """Return the first keys of a stock: its years, sexes, classes, seasons and reference rules.

    `shares` of natural mortality are (year, season), with a last row for the projection.
    `base_mortality` is the M of Tier 4.
    """
    years = range(data.years[0], data.years[-1] + 2)
    seasons = [
        {
            "name": season_name(season),
            "natural_mortality": steps(years, shares[:, season]),
            "fishing": "continuous" if continuous else "pulse_on_captures",
            "growth": season == data.growth_season,
            "recruitment": season == data.recruit_season,
        }
        for season, continuous in enumerate(data.continuous)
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
    """Return the share of a fleet's discards that die, by year, with NaN if it has no catch row."""
    by_year = {row.year: row.discard_mortality for row in data.catches if row.fleet == fleet}
    return np.array([by_year.get(year, np.nan) for year in data.years])


def filled_forward(values: Array) -> Array:
    """Replace each NaN by the last known value before it, or at the start by the first known."""
    is_known = ~np.isnan(values)
    first_known = is_known.argmax()
    known_positions = np.where(is_known, np.arange(len(values)), first_known)
    latest_known = np.maximum.accumulate(known_positions)
    return np.asarray(values[latest_known])
