"""A series of survey or fishery data: what it counts, and how precisely."""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.errors import InputError, SettingError, unknown
from mse.population.structure import Maturity, Sex, Structure
from mse.settings import Positive, Settings, Year


class Sampling(Settings):
    """A total if it has a `cv`; a size composition if it has a `sample_size`."""

    source: str
    catch: Literal["total", "retained", "discarded"] = "total"
    sex: Sex | None = None
    maturity: Maturity | None = None
    first_year: Year | None = None
    cv: Annotated[Positive, Field(le=10)] | None = None
    measure: Literal["biomass", "numbers"] = "biomass"
    distribution: Literal["lognormal", "normal"] = "lognormal"
    sample_size: Annotated[int, Field(ge=1, le=10**9)] | None = None
    by: tuple[Literal["sex", "maturity", "shell"], ...] = ()

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.cv is None) == (self.sample_size is None):
            raise InputError("give a cv for a total, or a sample_size for a size composition")
        for key in ("measure", "distribution") if self.sample_size else ("by",):
            if key in self.model_fields_set:
                kind = "a size composition" if self.sample_size else "a total"
                raise SettingError([key], f"does not apply to {kind}")
        return self

    @property
    def log_sd(self) -> float:
        return math.sqrt(math.log1p((self.cv or 0.0) ** 2))

    def check(
        self, structure: Structure, fleets: Collection[str], surveys: Collection[str]
    ) -> None:
        if self.source not in (sources := [*fleets, *surveys]):
            raise SettingError(["source"], unknown("fleet or survey", self.source, sources))
        if self.source in surveys and self.catch != "total":
            raise SettingError(["catch"], "does not apply to a survey")
        if self.sex not in (None, *structure.sexes):
            raise SettingError(["sex"], "is not one of the stock's sexes")
        if "maturity" in self.by and not structure.terminal_molt:
            raise SettingError(["by"], "maturity is a stage only with terminal_molt = true")
        if "shell" in self.by and not structure.shell_condition:
            raise SettingError(["by"], "shell is a stage only with shell_condition = true")

    def rows(self, structure: Structure) -> list[list[tuple[int, int]]]:
        """The (sex, stage) cells that are pooled in each row of the series."""
        return _rows(structure, self.sex, self.maturity, self.by)


@lru_cache(maxsize=1000)
def _rows(
    structure: Structure, sex: Sex | None, maturity: Maturity | None, by: tuple[str, ...]
) -> list[list[tuple[int, int]]]:
    rows: dict[tuple[object, ...], list[tuple[int, int]]] = {}
    for own_sex, stage in np.argwhere(structure.cells(sex, maturity)[:, :, 0]).tolist():
        traits = {"sex": own_sex, **structure.stages[stage]._asdict()}
        rows.setdefault(tuple(traits[trait] for trait in by), []).append((own_sex, stage))
    return list(rows.values())
