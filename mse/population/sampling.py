"""A series of survey or fishery data: what it counts, and how precisely."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces.settings import NonNegative, Positive, Settings, Year
from mse.population.age_keys import AgeingError, AgeLengthKey, AgeRange, key_of_ages, key_of_lengths
from mse.population.bins import Bins, Key
from mse.population.fleet_tables import Survey
from mse.population.likelihoods import OF_COMPOSITIONS, OF_TOTALS, Likelihood, shares_of
from mse.population.sample_rows import rows_by_traits, rows_of_groups
from mse.population.sampling_checks import check_series
from mse.population.structure import Maturity, Sex, Shell, Structure
from mse.population.values import AboveZero, Reads, Tonnes, Values

_KEYS_OF_TOTALS = (
    "measure",
    "distribution",
    "added_cv",
    "observed",
    "large_cvs",
    "effort",
    "effort_cv",
)
_KEYS_OF_COMPOSITIONS = (
    "by",
    "groups",
    "season",
    "selectivity_only",
    "likelihood",
    "bins",
    "ageing_error",
    "lengths",
    "plus_group",
    "observed_sizes",
)
_WAYS_TO_RECORD = ("bins", "plus_group", "lengths", "ages", "ageing_error")


class Sampling(Settings):
    """A data series from a fleet or survey, its `source`, with any real observations.

    It is a total if it has a `cv`, and a composition of sizes or ages if it has a `sample_size`.

    Attributes:
        source: The name of the fleet or survey that it comes from.
        catch: The part of the catch that it counts: the "total" captures before any die, the
            "retained", or the "discarded".
        sex: Counts only this sex.
        maturity: Counts only immature or only mature animals.
        shell: Counts only new or only old shells.
        first_year: The year in which the series starts.
        last_year: The year in which it ends. If left out, it goes on through the projection.
        while_fishing: For a survey that is a fishery's CPUE, that fishery's fleets. It has no value
            in a year when none of them fishes, and is known a year later.
        precision: The historical years in which it was taken, each with its own CV or sample size.
        weight: A factor on its term in a fit's objective, which may be 0.
        timing: Whether it samples the numbers at its season's "start", or their "mean" over the
            season. It is for a survey's series, or one with a `season`.
        mortality_of: With "mature", every animal has the mortality of mature ones for this timing,
            and for the survey's own.
        cv: A total's coefficient of variation, in years with no `precision`; 0.2 is 20%.
        large_cvs: Whether CVs of 2 or more are meant. Otherwise they get a warning, and those above
            10 are refused.
        measure: What a total measures: "biomass" in tonnes, "numbers" in millions, or for a survey
            "spawning" biomass at mating.
        distribution: A total's error: "lognormal" with the truth as its median, "lognormal_mean"
            with the truth as its mean, or "normal".
        added_cv: A total's error besides each year's own CV; their variances add. It is a parameter
            of the stock, so a prior can have it estimated.
        observed: A total's real values by year: in tonnes or with a unit, or in millions of
            animals. If left out, its history is simulated.
        effort: A fleet's effort by year, in any one unit. In a fit it stands in for a catch that is
            not on record.
        effort_cv: The CV of each year in which effort stands in for the catch, in place of `cv`.
        sample_size: The number of animals in a composition's sample, in years with no `precision`.
        by: The traits that split a composition into rows. All its rows form one multinomial sample.
        groups: A composition's rows by name, in place of `by`, such as
            `["male_new_shell", "female"]`.
        season: For a fleet's composition, a season whose numbers it samples through the fleet's
            gear, as GMACS does, in place of the catch.
        selectivity_only: Whether a composition leaves out relative rates and catchability, as GMACS
            does. It is for a survey's, or one with a `season`.
        likelihood: A composition's likelihood in a fit: "multinomial", "robust", or
            "floored_multinomial", which adds 1e-8 to each expected share.
        bins: A composition's own bins, where they are not the stock's classes.
        ages: The first and last ages that it counts. A last such as "6+" takes all older ones.
        at_age: First and last ages, as in `ages`. It makes the table a series of totals for each
            of those ages, named `NAME_AGE`.
        ageing_error: The errors in reading ages, for an age composition.
        lengths: Length at age, which makes it a length composition in a stock by age.
        plus_group: The size whose class takes all larger animals, by row, such as `all` or
            `female`.
        observed_sizes: A composition's real amounts by year and class, under each row's name or
            `all`. Each year is rescaled to its sample size.
    """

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
    weight: NonNegative = 1.0
    # The numbers in its season that it samples: by default those at a survey's own timing.
    timing: Literal["start", "mean"] | None = None
    mortality_of: Literal["mature"] | None = None
    cv: Positive | None = None
    large_cvs: bool = False
    measure: Literal["biomass", "numbers", "spawning"] = "biomass"
    distribution: str = "lognormal"
    added_cv: AboveZero | None = None
    observed: Tonnes | None = None
    effort: AboveZero | None = None
    effort_cv: AboveZero | None = None
    sample_size: Annotated[int, Field(ge=1, le=10**9)] | None = None
    by: tuple[Literal["sex", "maturity", "shell"], ...] = ()
    groups: tuple[str, ...] = ()
    season: str | None = None
    selectivity_only: bool = False
    likelihood: str = "multinomial"
    bins: Bins | None = None
    ages: AgeRange | None = None
    ageing_error: AgeingError | None = None
    lengths: AgeLengthKey | None = None
    plus_group: dict[str, Positive] = {}
    observed_sizes: dict[str, Annotated[Values, Reads("log", "size")]] = {}

    @field_validator("distribution", "likelihood")
    @classmethod
    def _is_known(cls, name: str, field: ValidationInfo) -> str:
        known = OF_TOTALS if field.field_name == "distribution" else OF_COMPOSITIONS
        if name not in known:
            raise InputError(unknown(str(field.field_name), name, known))
        return name

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.cv is None) == (self.sample_size is None):
            raise InputError("give a cv for a total, or a sample_size for a size composition")
        keys_of_other_kind = _KEYS_OF_TOTALS if self.sample_size else _KEYS_OF_COMPOSITIONS
        for key in keys_of_other_kind:
            if key in self.model_fields_set:
                kind = "a size composition" if self.sample_size else "a total"
                raise SettingError([key], f"does not apply to {kind}")
        for key in ("precision", "observed", "effort", "effort_cv"):
            given = getattr(self, key)
            if given is not None and given.labels is None:
                raise SettingError([key], "needs a value for each year, such as { 1990 = 0.2 }")
        if self.added_cv is not None and self.added_cv.labels is not None:
            raise SettingError(["added_cv"], "needs one number; give CVs by year as precision")
        if self.by and self.groups:
            raise SettingError(["groups"], "give either this or by")
        if self.bins and self.plus_group:
            raise SettingError(["plus_group"], "give either this or bins, which can pool classes")
        ways_to_record = [key for key in _WAYS_TO_RECORD if getattr(self, key)]
        if len(ways_to_record) > 1 and ways_to_record != ["ages", "ageing_error"]:
            raise SettingError([ways_to_record[1]], f"give either this or {ways_to_record[0]}")
        if self.sample_size and self.ages and len(self.ages.labels) < 2:
            raise SettingError(["ages"], "a composition needs two ages or more")
        for key in ("catch", "sex", "maturity", "shell", "timing") if self.is_of_spawning else ():
            if key in self.model_fields_set:
                raise SettingError([key], "does not apply to an index of spawning biomass")
        if (self.last_year or math.inf) < (self.first_year or 0):
            raise SettingError(["last_year"], "is before first_year")
        return self

    @property
    def is_of_spawning(self) -> bool:
        return self.measure == "spawning"

    def key(self, structure: Structure) -> Key | None:
        """How a composition's classes are recorded in its bins; None if they are its bins."""
        if self.bins:
            return self.bins.key(structure)
        if self.lengths:
            return key_of_lengths(structure, self.lengths)
        if self.sample_size and (self.ages or self.ageing_error):
            return key_of_ages(structure, self.ages, self.ageing_error)
        return None

    def ages_counted(self, structure: Structure) -> Array:
        """For each class, 1 if a total counts it, and otherwise 0."""
        if self.ages is None:
            return np.ones(len(structure.sizes))
        return np.asarray(self.ages.pooling(structure).sum(axis=1))

    @property
    def likelihood_class(self) -> type[Likelihood]:
        if self.sample_size:
            return OF_COMPOSITIONS[self.likelihood]
        return OF_TOTALS[self.distribution]

    @property
    def likelihood_parameters(self) -> dict[str, Values]:
        """Those of its likelihood's own parameters that the series gives, by name."""
        given = {name: getattr(self, name) for name in self.likelihood_class.parameter_names()}
        return {name: value for name, value in given.items() if value is not None}

    def likelihood_with(self, parameters: Mapping[str, Any], structure: Structure) -> Likelihood:
        """The series' likelihood, with these values of its own parameters."""
        if self.plus_group:
            parameters = {**parameters, "unused_bins": int((~self.bins_in_use(structure)).sum())}
        return self.likelihood_class(**parameters)

    def pooling(self, row: str, structure: Structure) -> Array:
        """The (class, bin) matrix that puts all above a row's plus group into that group."""
        classes = np.arange(len(structure.sizes))
        last = structure.class_of(self.plus_group.get(row, math.inf))
        return np.eye(len(classes))[np.minimum(classes, last)]

    def bins_in_use(self, structure: Structure) -> Array:
        """Whether each (row, bin) of a composition can hold animals, being in or below any pool."""
        rows = self.row_names(structure)
        if key := self.key(structure):
            return np.ones((len(rows), len(key.labels)), bool)
        return np.array([self.pooling(row, structure).any(axis=0) for row in rows])

    @property
    def full_cv(self) -> float | None:
        """A total's usual CV, with any added one taken in. It is None for a composition."""
        return self.cv and float(self._with_added_cv(self.cv))

    def _with_added_cv(self, cv: Any) -> Any:
        if self.added_cv is None:
            return cv
        return OF_TOTALS[self.distribution](added_cv=self.added_cv.values[0]).full_cv(cv)

    @property
    def log_sd(self) -> float:
        """The sd of a total's logarithm: sqrt(ln(1 + CV^2)), at its `full_cv`."""
        return math.sqrt(math.log1p((self.full_cv or 0.0) ** 2))

    def bin_labels(self, structure: Structure) -> Array:
        """The midpoints or ages of a composition's bins: its own, or else the stock's classes."""
        key = self.key(structure)
        return key.labels if key else structure.sizes

    def precision_in(self, years: Array) -> Array:
        """The cv or sample size of each year."""
        usual = self.cv or self.sample_size or 0.0
        if self.precision is None:
            return np.full(len(years), usual, float)
        by_year = self.precision.by_year()
        return np.array([by_year.get(year, usual) for year in years.tolist()], float)

    def full_precision_in(self, years: Array) -> Array:
        """The same, with any added CV taken in."""
        return np.asarray(self._with_added_cv(self.precision_in(years)))

    def taken_in(self, years: Array, history_ends: int) -> Array:
        """Whether the series has a value in each of these years.

        It has none outside its `first_year` and `last_year`. Up to `history_ends`, a series that
        lists years, by its observations or its precision, has values only in those.
        """
        in_span = (years >= (self.first_year or 0)) & (years <= (self.last_year or math.inf))
        listed_years = self.observed_years()
        if not listed_years and self.precision:
            listed_years = self.precision.labels or ()
        if not listed_years:
            return np.asarray(in_span)
        is_projected = years > history_ends
        return np.asarray(in_span & (is_projected | np.isin(years, listed_years)))

    def observed_years(self) -> tuple[float, ...]:
        """The years for which the study gives real values; empty if it gives none."""
        if self.observed is not None:
            return self.observed.labels or ()
        if not self.observed_sizes:
            return ()
        first_row = next(iter(self.observed_sizes.values()))  # all rows have the same years
        return first_row.years or ()

    def design(self) -> Self:
        """A copy of the series without its real values, but with their years and precision."""
        years = self.observed_years()
        if not years:
            return self
        by_year = self.precision_in(np.array(years))
        precision = Values(tuple(by_year.tolist()), labels=years)
        return self.model_copy(
            update={"precision": precision, "observed": None, "observed_sizes": {}}
        )

    def observations(self, structure: Structure) -> dict[int, Array]:
        """The real values by year: totals, or counts as (row, bin) that sum to the sample size."""
        if self.observed is not None:
            return {year: np.array(value) for year, value in self.observed.by_year().items()}
        years = np.array(self.observed_years(), int)
        rows = [self.observed_sizes[name].values for name in self.row_names(structure)]
        by_row = np.reshape(rows, (len(rows), len(years), -1))
        if self.plus_group:
            by_row = by_row @ [self.pooling(name, structure) for name in self.row_names(structure)]
        amounts = by_row.swapaxes(0, 1)  # (year, row, bin)
        counts = shares_of(amounts) * self.precision_in(years)[:, None, None]
        return dict(zip(years.tolist(), counts, strict=True))

    def check(
        self, structure: Structure, fleets: Collection[str], surveys: Mapping[str, Survey]
    ) -> None:
        """Refuse a series that does not suit a stock of this structure, fleets and surveys."""
        check_series(self, structure, fleets, surveys)

    def rows(self, structure: Structure) -> list[list[tuple[int, int]]]:
        """The (sex, stage) cells that are pooled in each row of the series."""
        return list(self._cells_by_row(structure).values())

    def row_names(self, structure: Structure) -> list[str]:
        """Each row's name, from the traits in `by`, such as `mature_old_shell`; or just `all`."""
        return list(self._cells_by_row(structure))

    def _cells_by_row(self, structure: Structure) -> dict[str, list[tuple[int, int]]]:
        if self.groups:
            return rows_of_groups(structure, self.sex, self.maturity, self.shell, self.groups)
        return rows_by_traits(structure, self.sex, self.maturity, self.shell, self.by)
