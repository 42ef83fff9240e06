"""Quantities that a study defines without code, by choosing animals and a moment."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array
from mse.population import NumbersView, Rates, total

Weight = Annotated[float, Field(ge=0)]
_UNITS = {"biomass": "t", "numbers": "millions", "mean_weight": "kg"}


class Animals(mse.Quantity):
    """The biomass, numbers or mean weight of chosen animals, in the stock or as a survey sees them.

    It describes the start of last year's `season` (by default mating), or with
    `when = "this_year"`, the start of the year whose TAC is being set.
    """

    measure: Literal["biomass", "numbers", "mean_weight"] = "biomass"
    sex: Literal["male", "female"] | None = None
    maturity: Literal["immature", "mature"] | None = None
    legal: bool = False
    new_shell: Weight = 1.0
    old_shell: Weight = 1.0
    min_size: Weight | None = None
    max_size: Weight | None = None
    split_classes: bool = False
    when: Literal["last_year", "this_year"] = "last_year"
    season: str | None = None
    survey: str | None = None

    @model_validator(mode="after")
    def _has_one_moment(self) -> Self:
        if self.when == "this_year" and self.season is not None:
            raise ValueError("this year has only just started when its TAC is set; drop `season`")
        return self

    def view_class(self) -> type[mse.View]:
        return NumbersView

    def declare(self, name: str, inputs: Mapping[str, mse.Variable]) -> mse.Variable:
        words = [
            self.measure.replace("_", " ").capitalize(),
            "of",
            "legal" * self.legal,
            self.maturity,
            f"{self.sex or 'animal'}s",
        ]
        words += [f"from size {self.min_size:g}"] if self.min_size is not None else []
        words += [f"up to size {self.max_size:g}"] if self.max_size is not None else []
        if self.new_shell != 1 or self.old_shell != 1:
            words.append(f"(new shell x {self.new_shell:g}, old shell x {self.old_shell:g})")
        moment = "the year" if self.when == "this_year" else self.season
        words.append(
            f"at the start of {moment}"
            if moment
            else "at the survey"
            if self.survey
            else "at spawning"
        )
        words += [f"on the scale of {self.survey}"] if self.survey else []
        return mse.Variable(
            name, _UNITS[self.measure], " ".join(filter(None, words)), describes=self.when
        )

    def compute(self, status: mse.Status) -> Array:
        view = status.view
        assert isinstance(view, NumbersView)
        season = self.season
        if self.survey is not None:
            surveys = view.population.stock.surveys
            if self.survey not in surveys:
                raise mse.InputError(
                    f"there is no survey {self.survey!r}; choose from {', '.join(surveys)}"
                )
            season = season or surveys[self.survey].season
        now = self.when == "this_year"
        numbers, rates = (
            (view.numbers, view.rates) if now else (view.last_year(season), view.last_rates)
        )
        counted = self._counted(view, rates)
        if self.measure == "numbers":
            return total(numbers, counted)
        biomass = total(numbers, counted * rates.weight)
        # Tonnes for each million animals are grams.
        return (
            biomass
            if self.measure == "biomass"
            else mse.ratio(biomass, total(numbers, counted)) / 1000
        )

    def _counted(self, view: NumbersView, rates: Rates) -> Array:
        structure, sizes = view.structure, view.structure.sizes
        if self.new_shell != self.old_shell and not structure.shell_condition:
            raise mse.InputError("shell weights need a stock with shell_condition = true")
        low, high = self.min_size or 0, np.inf if self.max_size is None else self.max_size
        inside: Array = (sizes >= low) & (sizes <= high)
        if self.split_classes:
            inside = np.diff(np.clip(structure.edges, low, high)) / np.diff(structure.edges)
        chosen = structure.cells(self.sex) * inside
        if not chosen.any():
            raise mse.InputError(
                "the stock has no class of this sex with its midpoint in this size range"
            )
        counted = chosen * np.where(structure.cells(shell="old"), self.old_shell, self.new_shell)
        if self.maturity is not None:
            counted = counted * (rates.mature if self.maturity == "mature" else 1 - rates.mature)
        if self.legal:  # under the limit of the year whose TAC is being set
            counted = counted * view.rates.legal
        if self.survey is not None:
            counted = counted * rates.surveys[view.population.surveys.index(self.survey)]
        return np.asarray(counted)


@mse.quantity(unit="t", describes="this_year", view=NumbersView)
def survey_biomass(view: NumbersView) -> Array:
    """Spawning biomass at the start of the year, on the scale of the stock's first survey."""
    if not view.rates.surveys:
        raise mse.InputError("the stock has no survey")
    return view.population.spawning(view.rates)(view.numbers * view.rates.surveys[0])


class SurveyBiomassAve(mse.Average):
    """The long-term mean of survey_biomass."""

    of: str = "survey_biomass"
