"""The true values of a stock's parameters: as the study describes them, or from a table of draws.

A table of draws, such as MCMC output, has a row for each draw and a column for each parameter.
"""

import difflib
from typing import NamedTuple

import numpy as np

import mse
from mse import Array
from mse.population import Population, factors_of, yearly_keys

_RANGES = {"identity": (-np.inf, np.inf), "log": (0, np.inf), "logit": (0, 1)}  # by link


class ParameterSet(NamedTuple):
    """All the numbers from which a stock's history can be replayed."""

    values: Array  # the parameter vector
    recruitment: Array  # (historical year)
    capture_rates: Array  # (historical year, fleet)
    factors: Array  # (historical year, factor)

    @property
    def yearly(self) -> Array:
        """The values by year, as (historical year, column) in the order of `yearly_keys`."""
        return np.column_stack([self.recruitment, self.capture_rates, self.factors])


def described_parameters(population: Population) -> ParameterSet:
    """Return the parameters as the study gives them."""
    stock = population.stock
    recruitment = population.history_series(stock.recruitment.history, "recruitment", "history")
    capture_rates = [
        population.history_series(fleet.capture_rate, "fleets", name, "capture_rate")
        for name, fleet in stock.fleets.items()
    ]
    factors = factors_of(stock, len(recruitment))
    return ParameterSet(population.values, recruitment, np.column_stack(capture_rates), factors)


def _column_names(population: Population) -> list[str]:
    """Name the parameters, and then the yearly values, year by year."""
    stock = population.stock
    years = range(stock.first_year, stock.last_year + 1)
    yearly_names = [f"{key}.{year}" for year in years for key in yearly_keys(stock)]
    return [*population.parameters.names, *yearly_names]


def _replaced_values(table: mse.Table, population: Population) -> dict[str, float]:
    """Return the study's own value of each parameter that the table of draws replaces."""
    described = described_parameters(population)
    values = np.append(described.values, described.yearly).tolist()
    headings = set(table.headings)
    named = zip(_column_names(population), values, strict=True)
    return {name: value for name, value in named if name in headings}


def refuse_replaced_settings(table: mse.Table, base: Population, scenario: Population) -> None:
    """Refuse a scenario that changes a parameter of the base which the table of draws replaces."""
    usual = _replaced_values(table, base)
    for name, value in _replaced_values(table, scenario).items():
        if value != usual.get(name, value):
            raise mse.InputError(
                f"it sets {name}, which would have no effect, since every replicate takes that "
                "from model.draws. Multiply it with model.changes, or give the scenario "
                "model.draws = false"
            )


def read_draws(
    table: mse.Table, population: Population, described: ParameterSet
) -> list[ParameterSet]:
    """Return a parameter set for each row. Parameters with no column keep `described` values."""
    stock, parameters = population.stock, population.parameters
    years = range(stock.first_year, stock.last_year + 1)
    names = _column_names(population)
    links = [*parameters.links, *["log"] * (len(names) - len(parameters.links))]
    column_of = {name: column for column, name in enumerate(names)}

    # Each row of `draws` holds the parameter vector, and then the yearly values, year by year.
    draws = np.tile(np.append(described.values, described.yearly), (len(table.rows), 1))
    headings = [heading for heading in table.headings if heading != "draw"]
    for heading in headings:
        if heading not in column_of:
            closest = difflib.get_close_matches(heading, names, n=1, cutoff=0.4)
            hint = f"; did you mean {closest[0]!r}?" if closest else ""
            raise mse.InputError(f"{table.path}: the column {heading!r} is no parameter{hint}")
        column = column_of[heading]
        draws[:, column] = _read_column(table, heading, links[column])

    has_column = np.isin(parameters.names, headings)
    parameter_sets = []
    for number, draw in enumerate(draws):
        values, yearly = np.split(draw, [len(parameters.names)])
        with np.errstate(all="ignore"):
            values = np.where(has_column, values, population.derived.applied(values))
        _check_formulas(table, number, population, values)
        yearly = yearly.reshape(len(years), -1)
        recruitment, capture_rates, factors = np.hsplit(yearly, [1, 1 + len(stock.fleets)])
        parameter_sets.append(ParameterSet(values, recruitment.ravel(), capture_rates, factors))
    return parameter_sets


def _check_formulas(table: mse.Table, row: int, population: Population, values: Array) -> None:
    """Refuse a row whose named parameters put a formula outside the range that it may have."""
    parameters = population.parameters
    for position, formula in parameters.formulas.items():
        low, high = _RANGES[parameters.links[position]]
        if not (low <= values[position] <= high and np.isfinite(values[position])):
            raise mse.InputError(
                f"{table.place(row, table.headings[0])}: in this row {parameters.names[position]}, "
                f"which is {formula}, would be {values[position]:g}"
            )


def _read_column(table: mse.Table, heading: str, link: str) -> Array:
    """Return a column's numbers, and refuse any outside the range of the parameter's `link`."""
    values = table.numbers(heading)
    low, high = _RANGES[link]
    is_wrong = (values < low) | (values > high)
    allowed = "from 0 to 1" if link == "logit" else "0 or more"
    if is_wrong.any():
        first_wrong_row = int(is_wrong.argmax())
        raise mse.InputError(f"{table.place(first_wrong_row, heading)}: should be {allowed}")
    return values
