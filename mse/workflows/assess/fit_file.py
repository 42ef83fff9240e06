"""Turns the tables of a fit's findings into the one dataset that is saved as fit.nc."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from mse.workflows.assess.words import COLUMNS, Meaning

FORMAT_VERSION = 1
# For each table, the columns that identify a row. They become the dataset's dimensions.
_KEYS = {
    "summary": ["quantity"],
    "history": ["year"],
    "fishing": ["fleet", "year"],
    "parameters": ["parameter"],
    "components": ["term"],
    "totals": ["series", "year"],
    "sizes": ["composition", "year", "size", "age"],  # it has one of the last two
    "binned": ["composition", "year", "bin"],
    "growth": ["animal"],
    "starts": ["start"],
    "peels": ["last_survey", "peel"],
    "profiles": ["profile_point"],
    "variants": ["variant"],
}


def to_dataset(tables: Mapping[str, pd.DataFrame], attributes: Mapping[str, object]) -> xr.Dataset:
    """Merge a fit's tables into one dataset, with a variable `TABLE_COLUMN` for each column."""
    parts = []
    for name, table in tables.items():
        keys = _KEYS[name]
        if name in ("peels", "variants"):
            # Only biomass differs by year; the other columns have one value for each refit.
            yearly_keys = [*keys, "year"]
            parts.append(_table_as_dataset(name, table[[*yearly_keys, "biomass"]], yearly_keys))
            table = table.drop(columns=["year", "biomass"]).drop_duplicates(keys)
        if name == "totals":
            # A series has one unit for all its years.
            units = table[["series", "unit"]].drop_duplicates()
            parts.append(_table_as_dataset(name, units, ["series"]))
            table = table.drop(columns="unit")
        parts.append(_table_as_dataset(name, table, keys))
    dataset = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="override")
    dataset.attrs = {"format_version": FORMAT_VERSION, **attributes}
    return dataset


def _table_as_dataset(name: str, table: pd.DataFrame, keys: list[str]) -> xr.Dataset:
    """Make the `keys` columns dimensions, and each other column a variable `NAME_COLUMN`.

    If the table has no column for the first key, that key numbers its rows from 1.
    """
    first_key = keys[0]
    if first_key not in table:
        table = table.assign(**{first_key: range(1, len(table) + 1)})
    text_columns = [column for column in table if pd.api.types.is_string_dtype(table[column])]
    table = table.astype(dict.fromkeys(text_columns, object))
    dimensions = [key for key in keys if key in table]
    dataset = xr.Dataset.from_dataframe(table.set_index(dimensions))
    for column in map(str, dataset.variables):
        meaning = COLUMNS.get(column, Meaning(column, "1"))
        dataset[column].attrs = {"long_name": meaning.words, "units": meaning.unit}
    return dataset.rename({column: f"{name}_{column}" for column in dataset.data_vars})
