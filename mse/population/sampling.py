"""A series of survey or fishery data: what it counts, and how precisely."""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array, ratio
from mse.errors import InputError, SettingError, unknown
from mse.population.structure import Maturity, Sex, Shell, Structure
from mse.population.values import AboveZero, Reads, Tonnes, Values, check_sizes
from mse.settings import Positive, Settings, Year

_OF_TOTALS = ("measure", "distribution", "observed")
_OF_COMPOSITIONS = ("by", "season", "likelihood", "observed_sizes")
_LARGEST_CV = 10.0


class Sampling(Settings):
    """A total if it has a `cv`; a size composition if it has a `sample_size`."""

    source: str
    catch: Literal["total", "retained", "discarded"] = "total"
    sex: Sex | None = None
    maturity: Maturity | None = None
    shell: Shell | None = None
    first_year: Year | None = None
    last_year: Year | None = None
    # A survey that is really a fishery's CPUE has a value only when one of these fleets fishes.
    while_fishing: tuple[str, ...] = ()
    # The historical years in which it was taken, each with its own cv or sample size.
    precision: AboveZero | None = None
    weight: Positive = 1.0
    cv: Positive | None = None
    measure: Literal["biomass", "numbers"] = "biomass"
    distribution: Literal["lognormal", "normal"] = "lognormal"
    observed: Tonnes | None = None
    sample_size: Annotated[int, Field(ge=1, le=10**9)] | None = None
    by: tuple[Literal["sex", "maturity", "shell"], ...] = ()
    season: str | None = None
    likelihood: Literal["multinomial", "robust"] = "multinomial"
    observed_sizes: dict[str, Annotated[Values, Reads("log", "size")]] = {}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.cv is None) == (self.sample_size is None):
            raise InputError("give a cv for a total, or a sample_size for a size composition")
        for key in _OF_TOTALS if self.sample_size else _OF_COMPOSITIONS:
            if key in self.model_fields_set:
                kind = "a size composition" if self.sample_size else "a total"
                raise SettingError([key], f"does not apply to {kind}")
        for key, given in (("precision", self.precision), ("observed", self.observed)):
            if given is not None and given.labels is None:
                raise SettingError([key], "needs a value for each year, such as { 1990 = 0.2 }")
        if (self.last_year or math.inf) < (self.first_year or 0):
            raise SettingError(["last_year"], "is before first_year")
        return self

    @property
    def log_sd(self) -> float:
        return math.sqrt(math.log1p((self.cv or 0.0) ** 2))

    def precision_in(self, years: Array) -> Array:
        """The cv or sample size of each year."""
        usual = self.cv or self.sample_size or 0.0
        if self.precision is None:
            return np.full(len(years), usual, float)
        own = self.precision.by_year()
        return np.array([own.get(year, usual) for year in years.tolist()], float)

    def taken_in(self, years: Array, history_ends: int) -> Array:
        """Whether each year has a value."""
        taken = (years >= (self.first_year or 0)) & (years <= (self.last_year or math.inf))
        listed = self.observed_years() or (self.precision and self.precision.labels)
        return np.asarray(taken & ((years > history_ends) | np.isin(years, listed or years)))

    def observed_years(self) -> tuple[float, ...]:
        if self.observed is not None:
            return self.observed.labels or ()
        return next((row.years or () for row in self.observed_sizes.values()), ())

    def design(self) -> Self:
        """The series without its real values, but with the years in which they were taken."""
        if not (years := self.observed_years()):
            return self
        precision = Values(tuple(self.precision_in(np.array(years)).tolist()), years)
        return self.model_copy(
            update={"precision": precision, "observed": None, "observed_sizes": {}}
        )

    def observations(self, structure: Structure) -> dict[int, Array]:
        """The real values by year: totals, or counts as (row, size) that sum to the sample size."""
        if self.observed is not None:
            return {year: np.array(value) for year, value in self.observed.by_year().items()}
        years = np.array(self.observed_years(), int)
        rows = [self.observed_sizes[name].values for name in self.row_names(structure)]
        amounts = np.reshape(rows, (len(rows), len(years), -1)).swapaxes(0, 1)
        shares = ratio(amounts, amounts.sum(axis=(1, 2), keepdims=True))
        return dict(
            zip(years.tolist(), shares * self.precision_in(years)[:, None, None], strict=True)
        )

    def check(
        self, structure: Structure, fleets: Collection[str], surveys: Collection[str]
    ) -> None:
        if self.source not in (sources := [*fleets, *surveys]):
            raise SettingError(["source"], unknown("fleet or survey", self.source, sources))
        for key, given in (("catch", self.catch != "total"), ("season", self.season)):
            if self.source in surveys and given:
                raise SettingError([key], "does not apply to a survey")
        self._check_cvs()
        if self.while_fishing and self.source not in surveys:
            raise SettingError(["while_fishing"], "applies only to a survey's series")
        for fleet in self.while_fishing:
            if fleet not in fleets:
                raise SettingError(["while_fishing"], unknown("fleet", fleet, fleets))
        if self.sex not in (None, *structure.sexes):
            raise SettingError(["sex"], "is not one of the stock's sexes")
        if "maturity" in self.by and not structure.terminal_molt:
            cause = "maturity is a stage only with terminal_molt = true"
            raise SettingError(["by"], cause if structure.axis == "size" else "ages go only by sex")
        if ("shell" in self.by or self.shell) and not structure.shell_condition:
            key = "shell" if self.shell else "by"
            raise SettingError([key], "shell is a stage only with shell_condition = true")
        if not self.rows(structure):
            raise SettingError(
                ["shell"], "under a terminal molt, only mature animals have old shells"
            )
        if self.observed_sizes:
            self._check_observed_sizes(structure)

    def _check_cvs(self) -> None:
        if self.cv is None:
            return
        by_year = self.precision.by_year() if self.precision else {}
        places: dict[tuple[object, ...], float] = {("cv",): self.cv}
        places |= {("precision", year): cv for year, cv in by_year.items()}
        for keys, cv in places.items():
            if cv > _LARGEST_CV:
                raise SettingError(
                    keys,
                    f"a CV should be at most {_LARGEST_CV:g}; got {cv:g}. If that is in percent, "
                    f"write {cv / 100:g}, or give a file's column times = 0.01",
                )

    def _check_observed_sizes(self, structure: Structure) -> None:
        if set(self.observed_sizes) != set(names := self.row_names(structure)):
            raise SettingError(["observed_sizes"], f"needs just these entries: {', '.join(names)}")
        for name, row in self.observed_sizes.items():
            try:
                if not row.years or row.years != self.observed_years():
                    raise InputError("needs sizes by year, for the same years in each entry")
                check_sizes(row, structure.sizes, 1, len(row.years))
            except InputError as error:
                raise SettingError(["observed_sizes", name], str(error)) from None

    def rows(self, structure: Structure) -> list[list[tuple[int, int]]]:
        """The (sex, stage) cells that are pooled in each row of the series."""
        return list(_rows(structure, self.sex, self.maturity, self.shell, self.by).values())

    def row_names(self, structure: Structure) -> list[str]:
        """Such as `mature_old_shell`: the traits in `by`, in its order. A lone row is `all`."""
        return list(_rows(structure, self.sex, self.maturity, self.shell, self.by))


@lru_cache(maxsize=1000)
def _rows(
    structure: Structure,
    sex: Sex | None,
    maturity: Maturity | None,
    shell: Shell | None,
    by: tuple[str, ...],
) -> dict[str, list[tuple[int, int]]]:
    rows: dict[str, list[tuple[int, int]]] = {}
    for own_sex, at in np.argwhere(structure.cells(sex, maturity, shell)[:, :, 0]).tolist():
        stage = structure.stages[at]
        traits = {
            "sex": structure.sexes[own_sex],
            "maturity": str(stage.maturity),
            "shell": f"{stage.shell}_shell",
        }
        rows.setdefault("_".join(traits[trait] for trait in by) or "all", []).append((own_sex, at))
    return rows
