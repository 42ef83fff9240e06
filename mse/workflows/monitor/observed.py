"""Reads the table of what was observed after a strategy was adopted."""

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.errors import InputError, unknown
from mse.interfaces.rules import DATA_PREFIX
from mse.report.series import TRIAL
from mse.tables import Table

# These rows are no indicators. They show whether the catch kept to the TAC.
TAC_AND_CATCHES = ("tac", "retained_catch", "total_catch")
_CONVERTED_UNITS = ("t", "millions")


def indicators_of(results: xr.Dataset) -> dict[str, str]:
    """Return the stored variable of each total that a manager could observe, by its name."""
    indicators = {}
    for name in (str(name) for name, one in results.items() if set(one.dims) == set(TRIAL)):
        if name.startswith(DATA_PREFIX):
            indicators[name.removeprefix(DATA_PREFIX)] = name
        if name.startswith(DATA_PREFIX) or name.endswith("_seen"):
            indicators[name] = name
    return indicators


def read_observed(table: Table, results: xr.Dataset) -> pd.DataFrame:
    """Return the table's `series`, `year` and `value`, with each row's stored `variable`.

    A value is in its variable's unit, and is NaN where the cell is blank.
    """
    names, years = table.text("series"), table.years()
    if not names:
        raise InputError(f"{table.path}: it has no rows")
    known = dict(zip(TAC_AND_CATCHES, TAC_AND_CATCHES, strict=True)) | indicators_of(results)
    last_year = int(results["year"].max())
    seen = set()
    for row, (name, year) in enumerate(zip(names, years, strict=True)):
        if name not in known:
            raise InputError(f"{table.place(row, 'series')}: {_why_unknown(name, results)}")
        if year > last_year:
            raise InputError(f"{table.place(row, 'year')}: the run ends in {last_year}")
        if (known[name], year) in seen:
            raise InputError(f"{table.place(row, 'year')}: {name} already has a row for {year}")
        seen.add((known[name], year))

    observed = pd.DataFrame({"series": names, "year": years, "value": np.nan})
    observed["variable"] = observed["series"].map(known)
    for name in dict.fromkeys(names):
        unit = results[known[name]].attrs["units"]
        rows = table.where("series", name)
        values = rows.numbers("value", unit=unit if unit in _CONVERTED_UNITS else None, blanks=True)
        if (values < 0).any():
            place = rows.place(int((values < 0).argmax()), "value")
            raise InputError(f"{place}: cannot be negative; leave a missing value blank")
        is_this_one = np.array(rows.text("series")) == name  # `where` ignores the letter case
        observed.loc[observed["series"] == name, "value"] = values[is_this_one]
    return observed


def _why_unknown(name: str, results: xr.Dataset) -> str:
    indicators = indicators_of(results)
    if DATA_PREFIX + name in results:
        return f"{name} is by size or age, and only a total can be an indicator"
    if name in results:
        remedy = f"; its estimate is {name}_seen" if f"{name}_seen" in indicators else ""
        return f"{name} is the simulated truth, which nobody observes{remedy}"
    if not any(variable.startswith(DATA_PREFIX) for variable in indicators.values()):
        return f'the run stored no data for {name!r}; run it again with outputs = ["data"]'
    choices = [key for key in indicators if not key.startswith(DATA_PREFIX)]
    return unknown("series", name, [*choices, *TAC_AND_CATCHES])
