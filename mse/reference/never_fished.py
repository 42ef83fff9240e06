"""A stock's history had no fleet ever fished, with the same luck in recruitment."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.population.year import initial_numbers, mortality_of, run_year

if TYPE_CHECKING:
    from mse.reference.trajectory import Trajectory


class NeverFished(NamedTuple):
    """The first three are by year, from the history's start."""

    spawning: list[Array]  # in the stock's currency
    parents: list[Array]  # the same in the stock-recruit curve's
    recruitment: list[Array]
    numbers: Array  # after the last year


def never_fished(history: "Trajectory", until: int) -> NeverFished:
    """Run a history again with no fishing, to the start of the year `until`.

    Under a stock-recruit curve, each recruitment is multiplied by what the curve gives the
    unfished spawners over what it gave the real ones. Years after the history have the mean of
    those recruitments. Numbers that are given for the first year are taken as unfished.
    """
    population, stock = history.population, history.population.stock
    curve, lag = stock.recruitment.curve, stock.recruitment_lag
    currency = curve.currency if curve else None
    first_row, first_rates = history.start - stock.first_year, history.rates_in(history.start)
    numbers = history.numbers[first_row]
    if first_row == 0:
        fished, unfished = (
            initial_numbers(population, history.values, first_rates, is_fished=is_fished)
            for is_fished in (True, False)
        )
        numbers = np.maximum(numbers + (unfished - fished), 0)

    def share_of_recruits(spawning: Array) -> Array:
        unfished_spawning = history.recruitment_level * history.curve_per_recruit
        return population.share_of_recruits(history.values, spawning, unfished_spawning)

    real_parents = history.spawning_in(currency)[first_row:]
    real_recruitment = history.recruitment[first_row:]
    run = NeverFished([], [], [], numbers)
    for row, year in enumerate(range(history.start, until)):
        rates = history.rates_in(year)
        mortality = mortality_of(population, rates, np.zeros(len(population.fleets)))
        parents_of = population.spawning(rates, currency)
        if year >= history.end:
            recruits = np.mean(run.recruitment[: len(real_recruitment)], axis=0)
        elif curve and row >= lag:
            without_recruits = run_year(population, rates, numbers, mortality, None)
            this_year = parents_of(without_recruits.moments[population.mating])
            unfished_share = share_of_recruits([*run.parents, this_year][row - lag])
            gain = ratio(unfished_share, share_of_recruits(real_parents[row - lag]))
            recruits = real_recruitment[row] * gain
        else:
            recruits = real_recruitment[row]
        moments = run_year(population, rates, numbers, mortality, np.asarray(recruits)).moments
        run.spawning.append(population.spawning(rates)(moments[population.mating]))
        run.parents.append(parents_of(moments[population.mating]))
        run.recruitment.append(recruits)
        numbers = moments[-1]
    return run._replace(numbers=numbers)
