"""What an estimator may take as known of a structured stock."""

import numpy as np

from mse import Array
from mse.population import Population, Stock, Values, taken_in
from mse_operating_models.structured.recent import Recent


def assumed_stock(population: Population, capture_rates: Array, recent: Recent) -> Stock:
    """Return the stock without what an estimator has to estimate, or gets only as data.

    That is its recruitments, its observations, and the capture rates of years with catch data.
    `capture_rates` are the true ones, as (year, fleet).
    """
    stock = population.stock
    settings = {name: getattr(stock, name) for name in Stock.model_fields}
    settings["fleets"] = {
        name: fleet.model_copy(update={"capture_rate": _known_rates(population, name, true_rates)})
        for (name, fleet), true_rates in zip(stock.fleets.items(), capture_rates.T, strict=True)
    }
    settings["recruitment"] = stock.recruitment.model_copy(update={"history": Values((1.0,))})
    settings["data"] = {name: recent.design(population, name) for name in stock.data}
    if stock.gear:
        # The plain stock has no recent years, so it would start the new gear too early.
        from_year = stock.gear.from_year or stock.start_year()
        settings["gear"] = stock.gear.model_copy(update={"from_year": from_year})
    return Stock.model_construct(**settings)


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
