"""A stock written out as a study's `[model]`, with its long runs of numbers in tables beside it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from mse.arrays import Array
from mse.population import Population, Values
from mse.population.curves import Form
from mse.population.estimation import GrowthData
from mse.population.parameters import argument_key
from mse.population.recruitment import RecruitmentProcess

TABLES = "tables"
_MOST_INLINE = 6


def rounded(value: float) -> float:
    return float(f"{value:.10g}") + 0.0  # the sum turns -0.0 into 0.0


class StockFile:
    """`model` is the table, and `files` what it points to. Keys at their defaults are left out."""

    def __init__(self, population: Population, values: Array | None = None) -> None:
        self._population, self.stock = population, population.stock
        self._values = population.values if values is None else values
        self._frames: dict[str, pd.DataFrame] = {}
        self._axis = population.structure.axis
        self.model = {"name": f"{self._axis}_structured", **self._settings(population.stock, "")}

    @property
    def files(self) -> dict[str, bytes]:
        return {
            name: frame.sort_index().to_csv(float_format="%.10g", lineterminator="\n").encode()
            for name, frame in self._frames.items()
        }

    def _settings(self, settings: BaseModel, path: str) -> dict[str, Any]:
        table = {}
        for name, info in type(settings).model_fields.items():
            own = getattr(settings, name)
            key = (
                argument_key(path, name)
                if isinstance(settings, Form)
                else f"{path}.{name}".lstrip(".")
            )
            if isinstance(own, Values) and (span := self._population.parameters.spans.get(key)):
                own = replace(own, values=tuple(self._values[span].tolist()))
            if own != info.default or (key, self._axis) == ("reference.currency", "age"):
                table[name] = self._written(own, key)
        return table

    def _written(self, own: Any, key: str) -> Any:
        if isinstance(own, Values):
            return self._numbers(own, key)
        if isinstance(own, GrowthData):
            after = np.add(own.size, own.increment)
            table = {"premolt_mm": own.size, "postmolt_mm": after, "cv": own.cv, "sex": own.sex}
            name = f"{TABLES}/molt_increments.csv"
            self._frames[name] = pd.DataFrame(table).set_index("sex")
            return {"file": name}
        if isinstance(own, Form):
            table = self._settings(own, key)
            # A number or list stands for itself; a table would be taken for values by size.
            only = next(iter(table.values())) if set(table) in ({"value"}, {"values"}) else None
            is_short = only is not None and not ("value" in table and "file" in str(only))
            return only if is_short else {"name": own.name, **table}
        if isinstance(own, RecruitmentProcess):
            return {"name": own.name, **self._settings(own, key)}
        if isinstance(own, BaseModel):
            return self._settings(own, key)
        if isinstance(own, Mapping):
            return {name: self._written(item, f"{key}.{name}") for name, item in own.items()}
        if isinstance(own, list | tuple):
            return [self._written(item, f"{key}.{at}") for at, item in enumerate(own, 1)]
        return rounded(own) if isinstance(own, float) else own

    def _numbers(self, own: Values, key: str) -> Any:
        sizes, values = self._population.structure.sizes, [rounded(value) for value in own.values]
        is_matrix = key.startswith("growth.") and key.endswith(".rows")
        by_size = len(values) > 1 and (own.labels is None or np.array_equal(own.labels, sizes))
        if is_matrix or own.years:
            axes = {"year": own.years or [self._population.stock.first_year], self._axis: sizes}
            axes |= {"to": sizes} if is_matrix else {}
            index = pd.MultiIndex.from_product(
                [list(axis) for axis in axes.values()], names=list(axes)
            )
            name, column = f"{TABLES}/{key}.csv", "value"
        elif len(values) <= _MOST_INLINE:
            if own.labels is None or by_size:
                return values if by_size else values[0]
            return dict(zip(map(str, own.by_year()), values, strict=True))
        else:
            axis = self._axis if by_size else "year"
            index = pd.Index(sizes if by_size else list(own.by_year()), name=axis)  # type: ignore[assignment]
            stem = "data" if key.startswith("data.") else f"by_{axis}"
            name, column = f"{TABLES}/{stem}.csv", key.removeprefix("data.")
        new = pd.DataFrame({column: values}, index)
        self._frames[name] = (
            self._frames[name].join(new, how="outer") if name in self._frames else new
        )
        return {"file": name, "column": column}
