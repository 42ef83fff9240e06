"""Sorting a fleet's years by what its catch series say: caught, idle, missing or not yet reported.

docs/methods/assessment.md gives the rules, under "Zeros and gaps".
"""

from typing import NamedTuple

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.common.arrays import Array
from mse.population.sampling import Sampling


class FleetYears(NamedTuple):
    """Four masks by year. In a year that is in none, the model's own `capture_rate` holds."""

    caught: Array  # a catch above 0 is reported, or the stock says that the fleet fished
    idle: Array  # the reports say that the fleet did not fish
    missing: Array  # it fished, but no catch is on record
    awaited: Array  # its catch has yet to be reported


def fleet_years(model: AssessmentModel, fleet: str, catches: Array) -> FleetYears:
    """Sort the years by what one fleet's catch series say of them.

    `catches` is (year, the fleet's series), from the stock's first year, with NaN where there is
    no value.
    """
    stock = model.stock
    years = stock.first_year + np.arange(len(catches))
    series = [stock.data[name] for name in model.catches[fleet]]
    columns = model.columns_of(model.catches[fleet])

    # These are all (year, the fleet's series).
    blank = np.isnan(catches)
    scheduled = model.schedule(len(years)).taken[:, columns]
    ended = years[:, None] > [sampling.last_year or np.inf for sampling in series]
    declared = (years[:, None] >= [sampling.first_year or 0 for sampling in series]) & ~ended
    running = np.logical_or.accumulate(scheduled) & ~ended  # from its first value until it ends

    caught = np.asarray((catches > 0).any(axis=1))
    idle = ~caught & _zeros_show_no_fishing(model, fleet, catches == 0, blank & running)
    unknown = ~caught & ~idle
    report_is_due = (scheduled & blank).any(axis=1) | (years > stock.last_year)
    awaited = unknown & report_is_due
    missing = unknown & ~awaited & _catch_is_expected(model, fleet, years, declared, running)
    if stock.fleets[fleet].mean_rate or any(sampling.effort for sampling in series):
        # The stock says in which years of its history the fleet fished, with a catch or without.
        history = model.assumed_rates[: len(years), model.population.fleets.index(fleet)]
        has_no_record = (unknown & ~awaited)[: len(history)]
        caught[: len(history)] |= has_no_record & (history > 0)
        idle[: len(history)] |= has_no_record & (history == 0)
        missing = missing & ~caught & ~idle
    if not caught.any():
        # The fleet has no mean rate about which to estimate a missing one, unless that mean is 0.
        if idle.any():
            idle = idle | missing
        missing = np.zeros_like(missing)
    return FleetYears(caught, idle, missing, awaited)


def _catch_is_expected(
    model: AssessmentModel, fleet: str, years: Array, declared: Array, running: Array
) -> Array:
    """Return whether the fleet should have a catch on record, for each of these years.

    The masks are (year, the fleet's series). A series is `declared` from its `first_year` to its
    `last_year`, and `running` from its first value to its `last_year`.
    """
    capture_rate = model.stock.fleets[fleet].capture_rate
    if capture_rate.labels is not None:
        # Rates by year say when the fleet did not fish, and what it did before its records began.
        by_year = capture_rate.by_year()
        fished = np.array([by_year.get(year, 0) > 0 for year in years.tolist()], bool)
        return np.asarray(running.any(axis=1) & fished)
    if capture_rate.values[0] > 0:
        # One rate for all years is only a starting value, and says nothing of any year.
        return np.asarray(declared.any(axis=1))
    # One rate of 0 says that the fleet did not fish before its records began.
    return np.asarray(running.any(axis=1))


def _zeros_show_no_fishing(model: AssessmentModel, fleet: str, zero: Array, blank: Array) -> Array:
    """Return, by year, whether the fleet's reports of 0 show that it did not fish.

    Not every 0 does: a fleet with no discards may still have landings. `zero` and `blank` are
    (year, the fleet's series), and mark the reports of 0 and those that are absent.
    """
    series = [model.stock.data[name] for name in model.catches[fleet]]
    directed = model.stock.fleets[fleet].directed
    landings = np.array([directed and sampling.catch == "retained" for sampling in series], bool)
    whole_catch = np.array([_counts_whole_catch(sampling) for sampling in series], bool)

    all_zero = zero.any(axis=1) & ~blank.any(axis=1)
    none_landed = zero[:, landings].any(axis=1) & ~blank[:, landings].any(axis=1)
    none_caught = zero[:, whole_catch].any(axis=1)
    return np.asarray(all_zero | none_landed | none_caught)


def _counts_whole_catch(sampling: Sampling) -> bool:
    is_of_a_part = sampling.sex or sampling.maturity or sampling.shell or sampling.ages
    return sampling.catch == "total" and not is_of_a_part
