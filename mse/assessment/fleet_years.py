"""What a fleet's catch series say of each year. Zero is not missing, and missing is not a start."""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.assessment.model import AssessmentModel


class FleetYears(NamedTuple):
    """Masks by year. In a year that is in none, the model's own `capture_rate` holds."""

    caught: Array  # a catch above 0 is reported
    idle: Array  # the reports say that the fleet did not fish
    missing: Array  # it fished, but no catch is on record
    awaited: Array  # its catch has yet to be reported


def fleet_years(model: AssessmentModel, fleet: str, totals: Array) -> FleetYears:
    """`totals` are (year, series) from the stock's first year, with NaN where there is none."""
    stock, names = model.stock, model.catches[fleet]
    columns = [model.totals.index(name) for name in names]
    years = stock.first_year + np.arange(len(totals))
    catches, scheduled = totals[:, columns], model.schedule(len(years))[0][:, columns]
    series = [stock.data[name] for name in names]
    ended = years[:, None] > [one.last_year or np.inf for one in series]
    declared = (years[:, None] >= [one.first_year or 0 for one in series]) & ~ended
    begun = np.logical_or.accumulate(scheduled) & ~ended

    caught = np.asarray((catches > 0).any(axis=1))
    idle = ~caught & _zeros_suffice(model, fleet, catches == 0, np.isnan(catches) & begun)
    unknown = ~caught & ~idle
    due = (scheduled & np.isnan(catches)).any(axis=1) | (years > stock.last_year)
    awaited = unknown & due

    # One capture rate for all years is only a start. Rates by year also say when the fleet did
    # not fish, and what it did before its catches were recorded; so does a rate of 0 until then.
    start = stock.fleets[fleet].capture_rate
    if start.labels is not None:
        by_year = start.by_year()
        fished = np.array([by_year.get(year, 0) > 0 for year in years.tolist()], bool)
        expected = begun.any(axis=1) & fished
    else:
        expected = (declared if start.values[0] > 0 else begun).any(axis=1)
    missing = unknown & ~awaited & expected
    if not caught.any():  # so the fleet has no mean rate, unless that is 0
        idle, missing = idle | (missing & idle.any()), np.zeros_like(missing)
    return FleetYears(caught, idle, missing, awaited)


def _zeros_suffice(model: AssessmentModel, fleet: str, zero: Array, blank: Array) -> Array:
    """Whether a year's zeros speak for the whole fleet: no discards, say, do not show no landings.

    `zero` and `blank` are (year, the fleet's series).
    """
    series = [model.stock.data[name] for name in model.catches[fleet]]
    directed = model.stock.fleets[fleet].directed
    landings = np.array([directed and one.catch == "retained" for one in series], bool)
    whole = np.array(
        [one.catch == "total" and not (one.sex or one.maturity or one.shell) for one in series],
        bool,
    )
    all_zero = zero.any(axis=1) & ~blank.any(axis=1)
    none_landed = zero[:, landings].any(axis=1) & ~blank[:, landings].any(axis=1)
    return np.asarray(all_zero | none_landed | zero[:, whole].any(axis=1))
