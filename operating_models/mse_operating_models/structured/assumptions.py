"""What an estimator may take as known of a structured stock."""

import numpy as np

from mse import Array
from mse.population import Population, Stock, Values, taken_in
from mse_operating_models.structured.recent import Recent


def assumed_stock(population: Population, capture_rates: Array, recent: Recent) -> Stock:
    """Return the stock without what an estimator has to estimate, or gets only as data.

    That is its observations, recruitments and factors, and the capture rates of years with catch
    data. `capture_rates` are the true ones, as (year, fleet). But an `accepted` stock keeps its
    yearly values as the study gives them, since they are a real assessment's published estimates.
    """
    stock = population.stock
    settings = {name: getattr(stock, name) for name in Stock.model_fields}
    if not stock.accepted:
        settings |= _without_yearly_values(population, capture_rates)
    settings["data"] = {name: recent.design(population, name) for name in stock.data}
    if stock.gear:
        # The plain stock has no recent years, so it would start the new gear too early.
        from_year = stock.gear.from_year or stock.start_year()
        settings["gear"] = stock.gear.model_copy(update={"from_year": from_year})
    return Stock.model_construct(**settings)


def _without_yearly_values(population: Population, capture_rates: Array) -> dict[str, object]:
    """Return the stock's `fleets` and `recruitment`, without the values that a fit estimates."""
    stock = population.stock
    fleets = {}
    for (name, fleet), true_rates in zip(stock.fleets.items(), capture_rates.T, strict=True):
        rates = _known_rates(population, name, true_rates)
        hidden = {"capture_rate": rates, "female_factor": _ones(fleet.female_factor)}
        fleets[name] = fleet.model_copy(update=hidden)
    hidden = {"history": Values((1.0,)), "sex_factor": _ones(stock.recruitment.sex_factor)}
    return {"fleets": fleets, "recruitment": stock.recruitment.model_copy(update=hidden)}


def _ones(factors: Values | None) -> Values | None:
    return factors and Values((1.0,) * len(factors.values), factors.labels)


def _known_rates(population: Population, fleet: str, true_rates: Array) -> Values:
    """Return a fleet's rates in the fitted years, with 0 in each year that has a catch total."""
    stock = population.stock
    years = np.arange(stock.first_year, stock.last_year + 1)
    lacks_data = np.ones(len(years), bool)
    for series in stock.data.values():
        if series.source == fleet and series.cv:
            lacks_data &= ~taken_in(population, series, years)
    rates = true_rates[: len(years)] * lacks_data
    return Values(tuple(rates.tolist()), tuple(years.tolist()))
