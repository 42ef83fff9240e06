"""A table of parameter draws, such as MCMC output: a row for each, and a column for each name."""

import difflib

import numpy as np

import mse
from mse.population import Population
from mse_operating_models.structured.dynamics import Truth


def read_draws(table: mse.Table, population: Population, described: Truth) -> list[Truth]:
    """Parameters that have no column keep their described values."""
    stock, parameters = population.stock, population.parameters
    keys = ["recruitment.history", *(f"fleets.{name}.capture_rate" for name in stock.fleets)]
    years = range(stock.first_year, stock.last_year + 1)
    names = [*parameters.names, *(f"{key}.{year}" for year in years for key in keys)]
    places, count = {name: at for at, name in enumerate(names)}, len(parameters.names)
    draws = np.tile(np.append(described.values, described.yearly), (len(table.rows), 1))
    for heading in table.headings:
        if heading == "draw":
            continue
        if heading not in places:
            closest = difflib.get_close_matches(heading, names, 1, 0.4)
            hint = f"; did you mean {closest[0]!r}?" if closest else ""
            raise mse.InputError(f"{table.path}: the column {heading!r} is no parameter{hint}")
        at, values = places[heading], table.numbers(heading)
        link = parameters.links[at] if at < count else "log"
        wrong = ((values < 0) & (link != "identity")) | ((values > 1) & (link == "logit"))
        if wrong.any():
            allowed = "from 0 to 1" if link == "logit" else "0 or more"
            raise mse.InputError(
                f"{table.place(int(wrong.argmax()), heading)}: should be {allowed}"
            )
        draws[:, at] = values
    return [Truth(row[:count], row[count:].reshape(described.yearly.shape)) for row in draws]
