"""Writes a stock as a study's `[model]`, with its long runs of numbers in CSV files beside it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from mse.common.arrays import Array
from mse.importers.toml_text import rounded
from mse.population import Population, Values
from mse.population.bins import Bins
from mse.population.curves import Form
from mse.population.parameters import argument_key
from mse.population.priors import GrowthData
from mse.population.recruitment import RecruitmentProcess
from mse.population.tagging import Tagging

TABLES = "tables"  # the folder of the CSV files
_MOST_INLINE = 6  # a parameter with more numbers than this goes to a file
_MOST_IN_MATRIX = 100


def _with_formulas(parameter: Values, class_count: int) -> Any:
    """Return a parameter that has formulas in full, since only the study file can hold them."""
    pairs = zip(parameter.formulas or (), parameter.values, strict=True)
    cells = np.array([formula or rounded(value) for formula, value in pairs], object)
    years = parameter.years or parameter.labels
    steps: Array = cells.reshape(len(years) if years else 1, -1)
    if steps.shape[1] > class_count:  # a growth matrix
        steps = steps.reshape(len(steps), class_count, class_count)
    elif steps.shape[1] == 1:
        steps = steps[:, 0]
    written = steps.tolist()
    return dict(zip(map(str, years), written, strict=True)) if years else written[0]


class StockFile:
    """A population's stock in the form that a study has it.

    `model` is the `[model]` table, without the keys that are at their defaults, and `files` holds
    the CSV files that it points to. `values` is a parameter vector to write instead of the stock's.
    """

    def __init__(self, population: Population, values: Array | None = None) -> None:
        self.stock = population.stock
        self._population = population
        self._values = population.values if values is None else values
        self._frames: dict[str, pd.DataFrame] = {}  # by file name
        self._axis = population.structure.axis  # "size" or "age"
        self.model = {"name": f"{self._axis}_structured", **self._settings(population.stock, "")}

    @property
    def files(self) -> dict[str, bytes]:
        """The content of each CSV file, by its path from the study's folder."""
        return {
            name: frame.sort_index().to_csv(float_format="%.10g", lineterminator="\n").encode()
            for name, frame in self._frames.items()
        }

    def _settings(self, settings: BaseModel, path: str) -> dict[str, Any]:
        """Return a table of the fields that differ from their defaults, for the dotted key `path`.

        A field that is a parameter takes its numbers from the parameter vector.
        """
        table = {}
        for name, field in type(settings).model_fields.items():
            value = getattr(settings, name)
            if isinstance(settings, Form):
                key = argument_key(path, name)
            else:
                key = f"{path}.{name}".lstrip(".")
            spans = self._population.parameters.spans
            if isinstance(value, Values) and key in spans:
                value = replace(value, values=tuple(self._values[spans[key]].tolist()))
            elif isinstance(value, float) and key in spans:
                value = self._values[spans[key]].item()
            if key == "named":
                value = self._population.derived.named_values(self._values)
            # A stock by age with two sexes must state its currency, even if it is the default.
            is_always_stated = key == "reference.currency" and self._axis == "age"
            if value != field.default or is_always_stated:
                table[name] = self._written(value, key)
        return table

    def _written(self, value: Any, key: str) -> Any:
        """Return any part of a stock, whose dotted key is `key`, as TOML's tables and lists."""
        if isinstance(value, Values):
            return self._numbers(value, key)
        if isinstance(value, GrowthData):
            return self._growth_data(value)
        if isinstance(value, Bins) and len(value.matrix) * len(value.labels) > _MOST_IN_MATRIX:
            return self._bins(value, key)
        if isinstance(value, Tagging):
            return self._tagging(value)
        if isinstance(value, Form):
            return self._curve(value, key)
        if isinstance(value, RecruitmentProcess):
            return {"name": value.name, **self._settings(value, key)}
        if isinstance(value, BaseModel):
            return self._settings(value, key)
        if isinstance(value, Mapping):
            return {name: self._written(item, f"{key}.{name}") for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._written(item, f"{key}.{number}") for number, item in enumerate(value, 1)]
        return rounded(value) if isinstance(value, float) else value

    def _growth_data(self, molts: GrowthData) -> dict[str, Any]:
        """Put observed molts in a CSV file, and return the table that points to it."""
        columns = {
            "premolt_mm": molts.size,
            "postmolt_mm": np.add(molts.size, molts.increment),
            "cv": molts.cv,
            "sex": molts.sex,
        }
        file = f"{TABLES}/molt_increments.csv"
        self._frames[file] = pd.DataFrame(columns).set_index("sex")
        return {"file": file} | molts.model_dump(include={"year", "weight"}, exclude_defaults=True)

    def _bins(self, bins: Bins, key: str) -> dict[str, Any]:
        """Put a composition's matrices in a CSV file, with no rows for most shares of 0."""
        axes: dict[str, Any] = {"year": bins.years, "sex": bins.sexes}
        axes = {name: labels for name, labels in axes.items() if labels}
        axes |= {self._axis: tuple(self._population.structure.sizes), "bin": bins.labels}
        rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        is_written = bins.shares > 0
        is_written[:, 0] = True  # so that every class has a row
        file = f"{TABLES}/{key}.csv"
        self._frames[file] = pd.DataFrame({"share": bins.shares.ravel()}, rows)[is_written.ravel()]
        return {"file": file} | ({"are_ages": True} if bins.are_ages else {})

    def _tagging(self, tags: Tagging) -> dict[str, Any]:
        file = f"{TABLES}/tagging.csv"
        self._frames[file] = pd.DataFrame(tags.columns()).set_index("sex")
        return {"file": file, "weight": tags.weight}

    def _curve(self, curve: Form, key: str) -> Any:
        """Return a curve as its name and arguments, or as its bare values if they say it all."""
        arguments = self._settings(curve, key)
        if set(arguments) == {"values"} and arguments["values"] is not None:
            return arguments["values"]
        if set(arguments) == {"value"} and arguments["value"] is not None:
            # A bare pointer to a file would be taken for values by size, so it keeps the name.
            is_in_a_file = isinstance(arguments["value"], dict) and "file" in arguments["value"]
            if not is_in_a_file:
                return arguments["value"]
        return {"name": curve.name, **arguments}

    def _numbers(self, parameter: Values, key: str) -> Any:
        """Return a parameter as a number, a list by size, a table by year, or a pointer to a file.

        A growth matrix, or a curve that changes over the years, has a file of its own. Other long
        runs of numbers are columns of a shared file: one for data, one by size and one by year.
        """
        sizes = self._sizes_of(key)
        if parameter.formulas:
            return _with_formulas(parameter, len(sizes))
        values = [rounded(value) for value in parameter.values]
        is_matrix = key.startswith("growth.") and key.endswith(".rows")
        if is_matrix or parameter.years:
            years = parameter.years or [self.stock.first_year]
            axes = {"year": list(years), self._axis: list(sizes)}
            if is_matrix:
                axes["to"] = list(sizes)
            rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
            return self._add_column(key, "value", values, rows)

        is_unlabelled = parameter.labels is None
        has_size_labels = parameter.labels is not None and np.array_equal(parameter.labels, sizes)
        is_by_size = len(values) > 1 and (is_unlabelled or has_size_labels)
        if len(values) <= _MOST_INLINE:
            if is_by_size:
                return values
            if is_unlabelled:
                return values[0]
            return dict(zip(map(str, parameter.by_year()), values, strict=True))

        axis = self._axis if is_by_size else "year"
        labels = sizes if is_by_size else list(parameter.by_year())
        stem = "data" if key.startswith("data.") else f"by_{axis}"
        return self._add_column(
            stem, key.removeprefix("data."), values, pd.Index(labels, name=axis)
        )

    def _sizes_of(self, key: str) -> Array:
        """Return the labels of the values at a key: the classes', or a composition's own bins'."""
        structure = self._population.structure
        for name, series in self.stock.data.items():
            if key.startswith(f"data.{name}.observed_sizes."):
                return series.bin_labels(structure)
        return structure.sizes

    def _add_column(
        self, stem: str, column: str, values: list[float], rows: pd.Index
    ) -> dict[str, str]:
        """Add a column to the file tables/`stem`.csv, and return the table that points to it."""
        file = f"{TABLES}/{stem}.csv"
        frame = pd.DataFrame({column: values}, rows)
        if file in self._frames:
            frame = self._frames[file].join(frame, how="outer")
        self._frames[file] = frame
        return {"file": file, "column": column}
