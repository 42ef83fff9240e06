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
        is_total = np.isnan(bins[rows])
        if is_total.any() and not is_total.all():
            place = table.place(int(rows[is_total][0]), "bin")
            raise InputError(f"{place}: {name} is by size or age, so each of its rows needs a bin")
        own_years, year_of_row = np.unique(years[rows].astype(int), return_inverse=True)
        labels, bin_of_row = np.unique(np.nan_to_num(bins[rows]), return_inverse=True)
        by_year = np.full((len(own_years), max(len(labels), 1)), np.nan)
        for row, cell in zip(rows.tolist(), zip(year_of_row, bin_of_row, strict=True), strict=True):
            if not np.isnan(by_year[cell]):
                raise InputError(f"{table.place(row, 'year')}: {name} already has this value")
            by_year[cell] = values[row]
        if is_total.all():
            about, own = DataSeries(name), by_year[:, 0]
        else:
            axes: dict[str, list[str] | list[float]] = {"group": ["all"], "bin": labels.tolist()}
            about, own = (
                DataSeries(name, unit="animals", axes=axes),
                np.nan_to_num(by_year)[:, None],
            )
        series[name] = Series(about, own_years, np.broadcast_to(own, (statuses, *own.shape)))
    return series
