"""Turns the years of a table of recruits into the model years in which they join the stock."""

from dataclasses import replace

from mse.common.errors import SettingError
from mse.population.stock_tables import Recruitment, StockTables


def enter_as_the_year_ends(stock: StockTables) -> bool:
    """Whether recruits are first counted at the start of the year after their model year."""
    return stock.season_with("recruitment") == len(stock.seasons) - 1


def by_model_year(stock: StockTables) -> Recruitment:
    """Return the stock's `recruitment`, with its history labelled by model year."""
    recruitment, history = stock.recruitment, stock.recruitment.history
    if recruitment.labelled_by in (None, "model_year") or history.labels is None:
        return recruitment
    # model year = label + shift
    shift = stock.recruitment_lag
    if recruitment.labelled_by == "entry":
        shift = -1 if enter_as_the_year_ends(stock) else 0
    needed = range(stock.first_year - shift, stock.last_year - shift + 1)
    for year in needed:
        if year not in history.labels:
            raise SettingError(
                ["recruitment", "history"],
                f"has no value for {year}; by year of {recruitment.labelled_by}, this stock's "
                f"history needs {needed[0]}-{needed[-1]}",
            )
    relabelled = replace(history, labels=tuple(year + shift for year in history.labels))
    return recruitment.model_copy(update={"history": relabelled, "labelled_by": "model_year"})
