"""Reads the table of real data from which `mse.advise` gives rules their series."""

import numpy as np

from mse.common.errors import InputError
from mse.interfaces.data import DataSeries, Series
from mse.tables import Table


def read_series(table: Table, statuses: int) -> dict[str, Series]:
    """Return each series, with the same values for each of so many `statuses`.

    The table has `series`, `year` and `value`. A composition also has each size or age in `bin`.
    """
    names, years = np.array(table.text("series")), table.numbers("year")
    values = table.numbers("value", unit="t", blanks=True)  # a unit of mass, if it names one
    bins = table.numbers("bin", blanks=True) if "bin" in table else np.full(len(names), np.nan)
    for wrong, column, cause in (
        ((years != years.round()) | (years < 1000), "year", "should be a year, such as 2024"),
        (values < 0, "value", "cannot be negative"),
    ):
        if wrong.any():
            raise InputError(f"{table.place(int(wrong.argmax()), column)}: {cause}")
    series = {}
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero((names == name) & ~np.isnan(values))  # a blank is a year with no data
        lacks_bin = np.isnan(bins[rows])
        is_total = lacks_bin.all()
        if lacks_bin.any() and not is_total:
            place = table.place(int(rows[lacks_bin][0]), "bin")
            raise InputError(f"{place}: {name} is by size or age, so each of its rows needs a bin")

        # Each row fills one cell of (year, bin). A total has a single bin.
        series_years, year_of_row = np.unique(years[rows].astype(int), return_inverse=True)
        classes, bin_of_row = np.unique(np.nan_to_num(bins[rows]), return_inverse=True)
        by_year_and_bin = np.full((len(series_years), max(len(classes), 1)), np.nan)
        for row, year, size_bin in zip(rows.tolist(), year_of_row, bin_of_row, strict=True):
            if not np.isnan(by_year_and_bin[year, size_bin]):
                raise InputError(f"{table.place(row, 'year')}: {name} already has this value")
            by_year_and_bin[year, size_bin] = values[row]

        if is_total:
            about = DataSeries(name)
            by_year = by_year_and_bin[:, 0]
        else:
            axes: dict[str, list[str] | list[float]] = {"group": ["all"], "bin": classes.tolist()}
            about = DataSeries(name, unit="animals", axes=axes)
            animals = np.nan_to_num(by_year_and_bin)  # a bin with no row has none
            by_year = animals[:, None, :]  # all are of one group
        for_each_status = np.broadcast_to(by_year, (statuses, *by_year.shape))
        series[name] = Series(about, series_years, for_each_status)
    return series
