"""A study's `[refpoints]` table."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from mse.arrays import Array
from mse.errors import SettingError
from mse.population.currency import Currency
from mse.population.description import Tier4
from mse.population.stock_recruit import CURVES, CurveName
from mse.settings import Positive, Settings
from mse.study.schema import Name, Table

_MOST_RATES = 2001
_listed = BeforeValidator(lambda given: given if isinstance(given, list) else [given])
_kept = BeforeValidator(
    lambda given: (
        {key: own for key, own in given.items() if own is not False}
        if isinstance(given, dict)
        else given
    )
)
OpenShare = Annotated[float, Field(gt=0, lt=1)]
Word = Annotated[str, Field(pattern=r"^\w{1,40}$")]


class Grid(Settings):
    max_f: Annotated[float, Field(gt=0, le=1000)] = 5.0
    f_step: Positive = 0.05

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not 2 <= self.max_f / self.f_step < _MOST_RATES:
            raise SettingError(["f_step"], f"should give 3 to {_MOST_RATES:,} rates up to max_f")
        return self

    def rates(self) -> Array:
        count = math.floor(self.max_f / self.f_step + 1e-9) + 1
        return (self.f_step * np.arange(count)).round(12)


class StockTable(Grid):
    currencies: Annotated[dict[Word, Currency], _kept, Field(max_length=20)] = {}
    spr: Annotated[list[OpenShare], _listed, Field(max_length=100)] = []
    tier4: Tier4 | None = None
    stock_recruit: Annotated[list[CurveName], _listed, Field(min_length=1)] = ["beverton_holt"]
    steepness: Annotated[list[float], _listed, Field(min_length=1)] = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    vary: Table = {}
    cases: Annotated[dict[Name, Table], _kept, Field(max_length=50)] = {}
    recruitment: Positive | None = None
    status: bool = True

    @model_validator(mode="after")
    def _curves_can_be_so_steep(self) -> Self:
        for name in self.stock_recruit:
            for steepness in self.steepness:
                CURVES[name].check(steepness)
        return self


class CohortsTable(Grid):
    f_step: Positive = 0.1
    tau: tuple[OpenShare, OpenShare] = (0.2, 0.5)
    tau_count: Annotated[int, Field(ge=2, le=5000)] = 500
    cohorts: Annotated[dict[Name, Table], _kept, Field(min_length=1, max_length=50)]


@dataclass(frozen=True)
class ReferencePoints:
    summary: pd.DataFrame  # case, quantity, value, unit
    curves: xr.Dataset
    cautions: list[str]


def summary_of(cases: dict[str, dict[str, tuple[Any, str]]]) -> pd.DataFrame:
    rows = [
        (case, name, float(value), unit)
        for case, own in cases.items()
        for name, (value, unit) in own.items()
    ]
    return pd.DataFrame(rows, columns=["case", "quantity", "value", "unit"])


def variable(dimensions: str, values: Any, unit: str, meaning: str) -> Any:
    return dimensions.split(), np.asarray(values), {"units": unit, "long_name": meaning}
