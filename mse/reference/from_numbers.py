"""A full view of a stock, from the numbers and fishing rates that any assessment estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError, unknown, warn
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.structure import total
from mse.population.year import mortality_of, run_year
from mse.population.yearly import factors_of, with_factors
from mse.reference.fitted import FittedTrajectory
from mse.reference.view import StockView

_UNLIKELY_RATE = 5.0
_RANGE_OF_LINK = {"log": (0.0, np.inf), "logit": (0.0, 1.0), "identity": (-np.inf, np.inf)}


@dataclass(frozen=True, eq=False)
class _GivenTrajectory(FittedTrajectory):
    """Its numbers need not follow from each other. Before `first_given` its arrays hold NaN."""

    first_given: int = 0

    @property
    def start(self) -> int:
        return self.first_given

    def _year(self, row: int) -> tuple[Rates, Sequence[Array]]:
        """Run the year in this row, but end it with the numbers that were given for the next."""
        rates, moments = super()._year(row)
        return rates, [*moments[:-1], self.numbers[row + 1][None]]


def view_from_numbers(
    population: Population,
    year: int,
    numbers: ArrayLike,
    capture_rates: ArrayLike,
    parameters: Mapping[str, float] | None = None,
) -> StockView:
    """Return one replicate's view at the start of `year`, with forecasts and reference points.

    Args:
        population: `Population(assumed)`, of the stock that the estimator may take as known.
        year: The year whose TAC is being set.
        numbers: Millions of animals at the start of each year, as (year, sex, stage, class). The
            last are those of `year`.
        capture_rates: Each fleet's fully selected rate in those years but the last, as
            (year, fleet).
        parameters: Any that were estimated, by name, such as `natural_mortality.female`. The
            others keep the stock's values.
    """
    numbers, capture_rates = np.array(numbers, float), np.array(capture_rates, float)
    _check_arrays(population, numbers, capture_rates)
    values = _values_with(population, parameters or {})
    first_year, first_given = population.stock.first_year, year - len(capture_rates)
    if first_given < first_year:
        raise InputError(f"the numbers start in {first_given}, before the stock's {first_year}")
    recruitment = _recruitment(population, values, first_given, numbers, capture_rates)

    def from_first_year(by_year: Array) -> Array:
        not_given = np.full((first_given - first_year, *by_year.shape[1:]), np.nan)
        return np.concatenate([not_given, by_year])

    trajectory = _GivenTrajectory(
        population,
        values,
        numbers=from_first_year(numbers),
        capture_rates=from_first_year(capture_rates),
        recruitment=from_first_year(recruitment),
        first_given=first_given,
    )
    _check_years(trajectory, year)
    return trajectory.view(year)


def _check_arrays(population: Population, numbers: Array, capture_rates: Array) -> None:
    cells, fleets = population.structure.shape, len(population.fleets)
    if numbers.shape[1:] != cells or len(numbers) < 2:
        raise InputError(
            f"the numbers should be (year, sex, stage, class), with two years or more and then "
            f"{cells}; they are {numbers.shape}"
        )
    if capture_rates.shape != (len(numbers) - 1, fleets):
        raise InputError(
            f"the capture rates should be (year, fleet), which is {(len(numbers) - 1, fleets)}; "
            f"they are {capture_rates.shape}"
        )
    for what, given in (("numbers", numbers), ("capture rates", capture_rates)):
        if not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(f"the {what} should be finite, and 0 or more")
    if not numbers.any():
        raise InputError("the numbers are all 0")
    if np.median(capture_rates.sum(axis=1)) > _UNLIKELY_RATE:
        warn(f"the estimated capture rates are mostly above {_UNLIKELY_RATE:g}; are they percents?")


def _values_with(population: Population, parameters: Mapping[str, float]) -> Array:
    """Return the stock's parameter vector, with these estimates in it."""
    known, values = population.parameters, population.values.copy()
    for name, value in parameters.items():
        if name not in known.names:
            raise InputError(unknown("parameter", name, known.names))
        position = known.names.index(name)
        if position in known.formulas:
            raise InputError(f"{name} follows from a formula; give the parameters of that instead")
        lowest, highest = _RANGE_OF_LINK[known.links[position]]
        if not (np.isfinite(value) and lowest <= value <= highest):
            raise InputError(f"{name} is {value:g}, but should be from {lowest:g} to {highest:g}")
        values[position] = value
    return values


def _recruitment(
    population: Population, values: Array, first_given: int, numbers: Array, capture_rates: Array
) -> Array:
    """Return each year's recruitment, in millions: what it takes to reach the next year's numbers.

    Next year's numbers are N' = S + R p, where S are the survivors and p is what one recruit adds.
    So R = sum(w (N' - S)) / sum(w p), where the weights w are p summed over the sexes. In a stock
    by age, that reads R off the first age.
    """
    stock = population.stock
    years = first_given + np.arange(len(capture_rates))
    factors = factors_of(stock, years[-1] + 1 - stock.first_year)[-len(years) :]
    rates = with_factors(stock, population.rates(values, years), factors)
    mortality = mortality_of(population, rates, capture_rates)

    def year_on(start: Array, recruitment: Array | None) -> Array:
        return run_year(population, rates, start, mortality, recruitment).moments[-1]

    survivors = year_on(numbers[:-1], None)
    of_one_recruit = year_on(np.zeros_like(survivors), np.ones(len(years)))
    weights = of_one_recruit.sum(axis=-3, keepdims=True)
    added = total(numbers[1:] - survivors, weights)
    return np.asarray(np.maximum(ratio(added, total(of_one_recruit, weights)), 0.0))


def _check_years(trajectory: _GivenTrajectory, year: int) -> None:
    """Refuse numbers that start after any of the years over which reference points take means."""
    stock = trajectory.population.stock
    reference = stock.reference
    spans = {
        "recruitment": reference.recruitment_span(year),
        "bycatch": reference.bycatch_span(year),
    }
    if reference.tier4:
        spans["spawning biomass"] = reference.tier4.years
    if stock.recruitment.curve and not stock.recruitment.curve.unfished_recruitment:
        pool = stock.recruitment.future.years or (stock.first_year, stock.last_year)
        spans["unfished recruitment"] = pool
    for what, span in spans.items():
        needed = stock.first_year + trajectory.rows(span, year).start
        if needed < trajectory.start:
            raise InputError(
                f"the numbers start in {trajectory.start}, but the reference points take the mean "
                f"{what} from {needed}"
            )
