"""fit.nc: each of the findings' tables, over the dimensions that its key columns name."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from mse.report.fit_words import COLUMNS

FORMAT_VERSION = 1
_KEYS = {
    "summary": ["quantity"],
    "history": ["year"],
    "fishing": ["fleet", "year"],
    "parameters": ["parameter"],
    "components": ["term"],
    "totals": ["series", "year"],
    "sizes": ["composition", "year", "size", "age"],  # it has one of the last two
    "growth": ["animal"],
    "starts": ["start"],
    "peels": ["last_survey", "peel"],
    "profiles": ["profile_point"],
    "variants": ["variant"],
}


def _variables(name: str, table: pd.DataFrame, keys: list[str]) -> xr.Dataset:
    if keys[0] not in table:
        table = table.assign(**{keys[0]: range(1, len(table) + 1)})
    words = [column for column in table if pd.api.types.is_string_dtype(table[column])]
    table = table.astype(dict.fromkeys(words, object))
    dataset = xr.Dataset.from_dataframe(table.set_index([key for key in keys if key in table]))
    for column in map(str, dataset.variables):
        meaning, unit = COLUMNS.get(column, (column, "1"))
        dataset[column].attrs = {"long_name": meaning, "units": unit}
    return dataset.rename({column: f"{name}_{column}" for column in dataset.data_vars})


def to_dataset(tables: Mapping[str, pd.DataFrame], attributes: Mapping[str, object]) -> xr.Dataset:
    parts = []
    for name, table in tables.items():
        if name in ("peels", "variants"):
            keys = [*_KEYS[name], "year"]
            parts.append(_variables(name, table[[*keys, "biomass"]], keys))
            table = table.drop(columns=["year", "biomass"]).drop_duplicates(_KEYS[name])
        if name == "totals":
            parts.append(_variables(name, table[["series", "unit"]].drop_duplicates(), ["series"]))
            table = table.drop(columns="unit")
        parts.append(_variables(name, table, _KEYS[name]))
    dataset = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="override")
    dataset.attrs = {"format_version": FORMAT_VERSION, **attributes}
    return dataset
