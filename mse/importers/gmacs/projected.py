"""The conditions that GMACS's reference points assume, which an imported stock has in its future.

A history here is an array whose first axis is the run's years.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.gmacs.data_file import DataFile, grouped
from mse.importers.gmacs.projection_file import Projection, Span
from mse.importers.gmacs.sources import Fleet, Sources, Table
from mse.importers.gmacs.stock_parts import by_group, curve, discard_mortality, filled_forward

_ROUNDING = 1e-12  # the mean of equal values may differ from them by this


def mean_over(history: Array, span: Span, data: DataFile) -> Array:
    first_row, last_row = (year - data.years[0] for year in span)
    return np.asarray(history[first_row : last_row + 1].mean(axis=0))


def then(history: Array, projected: Array) -> Array:
    """Append the projection's value to a history.

    Where it differs from the last year's only by rounding, it repeats that year's exactly.
    """
    last = history[-1]
    projected = np.where(abs(projected - last) < _ROUNDING, last, projected)
    return np.concatenate([history, projected[None]])


def by_sex(values: Array, data: DataFile) -> Table:
    """Write values by (year, sex, size) as a curve for each sex, or one for all if alike."""
    years = range(data.years[0], data.years[0] + len(values))
    return by_group({sex: curve(years, values[:, place]) for place, sex in enumerate(data.sexes)})


def seasons_last_fished(data: DataFile) -> Array:
    """Return, by (season, fleet), whether a fleet fished then in the last year that it fished."""
    fished = np.zeros((data.seasons, len(data.fleets)), bool)
    for fleet, rows in grouped(data.catches, lambda row: row.fleet).items():
        last_year = max(row.year for row in rows)
        fished[[row.season for row in rows if row.year == last_year], fleet] = True
    return fished


def highest_rate(fmsy: float) -> float:
    """Return a stock's `max_f`, which must be well above F_MSY."""
    return min(max(10.0, round(3 * fmsy)), 1000)


class ProjectedFleet(NamedTuple):
    """What one of GMACS's fleets does in the projection. Each array is (sex, size)."""

    capture: Array  # its selectivity
    retention: Array
    discard_mortality: Array
    handling_mortality: Table  # for the stock: that of the history, and then of the projection
    latest_mortality: float  # of discards, in the last year in which it fished


def projected_fleet(
    data: DataFile, span: Span, fleet: int, capture: Array, retention: Array
) -> ProjectedFleet:
    """Return the curves with which a fleet catches and kills as in GMACS's projections.

    `capture` (s) and `retention` (r) are (year, sex, size). d is each year's discard mortality, and
    0 in a closed year. GMACS averages s and s (r + (1 - r) d) over a `span` of years. The same
    follows from these, where a mean of r or d stands in if the divisor is 0:

        s' = mean(s)
        r' = 1 - mean(s (1 - r)) / mean(s)
        d' = mean(s (1 - r) d) / mean(s (1 - r))
    """

    def mean(history: Array) -> Array:
        return mean_over(history, span, data)

    dying_if_open = discard_mortality(data, fleet)
    dying = np.nan_to_num(dying_if_open)
    discarded = capture * (1 - retention)
    mean_capture, mean_discarded = mean(capture), mean(discarded)
    mean_dead = mean(discarded * dying[:, None, None])
    kept = np.where(mean_capture > 0, 1 - ratio(mean_discarded, mean_capture), mean(retention))
    dead = np.where(mean_discarded > 0, ratio(mean_dead, mean_discarded), mean(dying))
    # Values that differ only by rounding are made equal, so that the study has one number.
    dead = dead.round(10) if np.ptp(dead) > 1e-9 else np.full_like(dead, dead.max().round(10))

    past = filled_forward(dying_if_open)
    handling = by_sex(then(past[:, None, None] * np.ones_like(capture), dead.clip(0, 1)), data)
    return ProjectedFleet(mean_capture, kept, dead, handling.get("all", handling), past[-1])


def discard_caution(name: str, fleet: ProjectedFleet, span: Span, data: DataFile) -> Iterator[str]:
    """Yield a caution if a fleet's projected discard mortality differs from its latest."""
    if not np.allclose(fleet.discard_mortality, fleet.latest_mortality):
        yield (
            f"GMACS's reference points give {name} a discard mortality of "
            f"{fleet.discard_mortality.mean():.3g}, not the latest {fleet.latest_mortality:g}: it "
            "averages over "
            f"{span.first}-{span.last}, and counts a closed year as 0. The projection does the "
            f"same; to change that, edit its handling_mortality for {data.years.stop}."
        )


def leave_out_idle_bycatch(model: Table, sources: Sources, projection: Projection) -> Iterator[str]:
    """Make a stock's F35 leave out the bycatch that GMACS's does, and yield a caution of that.

    Those fleets have a mean F above 0, but no catch row in the projection's year of growth.
    """
    rows = [row for row in sources.data.catches if row.year == projection.growth_year]
    fishing_then = {Fleet(row.fleet, row.season) for row in rows}
    years = range(projection.bycatch.first, projection.bycatch.last + 1)
    idle = [
        name
        for name, fleet in model["fleets"].items()
        if not fleet["directed"]
        and sources.fleets[name] not in fishing_then
        and any(fleet["capture_rate"][year] for year in years)
    ]
    if idle and projection.tier == 3:
        model["reference"]["spr_without"] = idle
        yield (
            f"As in GMACS, F35 leaves out the bycatch of {', '.join(idle)}, which had no catch in "
            f"{projection.growth_year}, the year of growth. It is still taken; to count it, remove "
            "reference.spr_without."
        )
