"""The warning that an estimator will have to guess catches that are reported late."""

import warnings

import numpy as np

import mse
from mse.population import Population, taken_in, year_ranges
from mse_estimators.landings import catch_series, directed_fleets


def warn_of_late_catches(population: Population, history: mse.Data, year: int) -> None:
    """Warn of directed catches that are due but absent from `history`, the data known in `year`."""
    stock = population.stock
    years = np.arange(stock.first_year, year)
    for fleet in directed_fleets(population):
        due, reported = set[int](), set[int]()
        for name in catch_series(population, [fleet]):
            due.update(years[taken_in(population, stock.data[name], years)].tolist())
            reported.update(history[name].years.tolist())
        late = due - reported
        if late:
            warnings.warn(
                f"the catch of {fleet} in {year_ranges(late)} is not reported by {year}, so the "
                "estimator repeats the last reported rate for it. While a later catch is "
                "unreported, it takes the TAC to be caught: it cannot know of an overrun, or of "
                "a fishery that was stopped early.",
                mse.StudyWarning,
                stacklevel=2,
            )
