"""Quantities that a study defines without code, by choosing animals and a moment."""

import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array
from mse.population import NumbersView, Rates, Sampling, Stock, total

NonNegative = Annotated[float, Field(ge=0)]
_UNITS = {"biomass": "t", "numbers": "millions", "mean_weight": "kg"}


class Animals(mse.Quantity):
    """The biomass, numbers or mean weight of chosen animals, in the stock or as a survey sees them.

    It describes the start of last year's `season` (by default mating), or with
    `when = "this_year"`, the start of the year whose TAC is being set.

    Attributes:
        measure: Their "biomass" in tonnes, their "numbers" in millions, or their "mean_weight" in
            kg.
        sex: Counts only this sex.
        maturity: Counts only immature or only mature animals.
        legal: Whether only legal animals count, under the size limit of the year whose TAC is set.
        new_shell: How much a new-shell animal counts; 1 is in full.
        old_shell: How much an old-shell animal counts; 1 is in full.
        min_size: Counts only classes whose midpoint is at least this size or age.
        max_size: Counts only classes whose midpoint is at most this size or age.
        split_classes: Whether to count the part of each class that lies in that range, in place of
            going by its midpoint.
        when: Whether they are counted in a season of "last_year", or at the start of "this_year".
        season: The season of last year at whose start they are counted. If left out, it is the
            survey's, or else the mating season.
        survey: A survey whose catchability and selectivity multiply them. With true, it is the
            first that still takes an index of such animals.
        size_weights: Pairs of [from this size, how much an animal counts], such as
            `[[120, 1], [125, 1.2]]`. Smaller animals do not count.
        shells_if_known: Whether a stock with no shell condition counts all as new shell, with a
            warning. Otherwise it refuses unequal `new_shell` and `old_shell`.
    """

    measure: Literal["biomass", "numbers", "mean_weight"] = "biomass"
    sex: Literal["male", "female"] | None = None
    maturity: Literal["immature", "mature"] | None = None
    legal: bool = False
    new_shell: NonNegative = 1.0
    old_shell: NonNegative = 1.0
    min_size: NonNegative | None = None
    max_size: NonNegative | None = None
    split_classes: bool = False
    when: Literal["last_year", "this_year"] = "last_year"
    season: str | None = None
    survey: str | Literal[True] | None = None
    size_weights: list[tuple[NonNegative, NonNegative]] = []
    shells_if_known: bool = False

    @model_validator(mode="after")
    def _require_one_moment(self) -> Self:
        if self.when == "this_year" and self.season is not None:
            raise ValueError("this year has only just started when its TAC is set; drop `season`")
        if (np.diff([size for size, _ in self.size_weights]) <= 0).any():
            raise mse.SettingError(["size_weights"], "each size should be above the one before")
        return self

    def view_class(self) -> type[mse.View]:
        return NumbersView

    def takes_rates_by_replicate(self) -> bool:
        return True

    def declare(self, name: str, inputs: Mapping[str, mse.Variable]) -> mse.Variable:
        measure = self.measure.replace("_", " ").capitalize()
        long_name = f"{measure} of {self._animals_in_words()} {self._moment_in_words()}"
        if self.survey:
            long_name += f" on the scale of {'the survey' if self.survey is True else self.survey}"
        return mse.Variable(name, _UNITS[self.measure], long_name, describes=self.when)

    def plain_name(self, term: Callable[[str], mse.Term]) -> str:
        measure = {"biomass": "biomass", "numbers": "number", "mean_weight": "average weight"}
        animals = self._animals_in_words(in_full=False)
        if self.size_weights:
            animals += " (weighted by size)"
        if self.new_shell != self.old_shell:
            animals += " (weighted by shell condition)"
        return f"the {'surveyed ' if self.survey else ''}{measure[self.measure]} of {animals}"

    def _animals_in_words(self, *, in_full: bool = True) -> str:
        """Say which animals count, as in "legal mature males from size 100"."""
        words = ["legal"] if self.legal else []
        if self.maturity:
            words.append(self.maturity)
        words.append(f"{self.sex or 'animal'}s")
        if self.min_size is not None:
            words.append(f"from size {self.min_size:g}")
        if self.max_size is not None:
            words.append(f"up to size {self.max_size:g}")
        if not in_full:
            return " ".join(words)
        if self.new_shell != 1 or self.old_shell != 1:
            words.append(f"(new shell x {self.new_shell:g}, old shell x {self.old_shell:g})")
        if self.size_weights:
            words.append("(weighted by size)")
        return " ".join(words)

    def _moment_in_words(self) -> str:
        """Say when the animals are counted, as in "at the survey"."""
        if self.when == "this_year":
            return "at the start of the year"
        if self.season:
            return f"at the start of {self.season}"
        return "at the survey" if self.survey else "at spawning"

    def compute(self, status: mse.Status) -> Array:
        """Return the chosen measure of the chosen animals, in each replicate."""
        view = status.view
        assert isinstance(view, NumbersView)
        season = self._season_in(view.population.stock)
        if self.when == "this_year":
            numbers, rates = view.numbers, view.rates
        else:
            numbers, rates = view.last_year(season), view.last_rates

        counted = self._share_counted(view, rates)
        if self.measure == "numbers":
            return total(numbers, counted)
        biomass = total(numbers, counted * rates.weight)
        if self.measure == "biomass":
            return biomass
        grams = mse.ratio(biomass, total(numbers, counted))  # tonnes for each million animals
        return grams / 1000

    def _season_in(self, stock: Stock) -> str | None:
        """Return the season that is given, or else the survey's. None stands for mating."""
        if self.survey is None:
            return self.season
        return self.season or stock.surveys[self._survey_in(stock)].season

    def _is_indexed_by(self, series: Sampling) -> bool:
        """Whether a series is a total that is still taken, and counts such animals as these."""
        kinds = ((self.sex, series.sex), (self.maturity, series.maturity))
        overlaps = all(None in (own, its) or own == its for own, its in kinds)
        return bool(series.cv) and not series.last_year and overlaps

    def _survey_in(self, stock: Stock) -> str:
        """Return the name of the survey on whose scale the animals are counted."""
        if self.survey is True:
            going_on = {one.source for one in stock.data.values() if self._is_indexed_by(one)}
            for name, survey in stock.surveys.items():
                if name in going_on and not survey.gear:  # that would be a fishery's CPUE
                    return name
            raise mse.InputError("the stock has no survey that still takes an index of these")
        if self.survey not in stock.surveys:
            choices = ", ".join(stock.surveys)
            raise mse.InputError(f"there is no survey {self.survey!r}; choose from {choices}")
        return self.survey

    def _share_counted(self, view: NumbersView, rates: Rates) -> Array:
        """Return how much an animal of each cell counts, under the `rates` of its year."""
        structure = view.structure
        if self.new_shell != self.old_shell and not structure.shell_condition:
            self._do_without_shells(view)
        chosen = structure.cells(self.sex) * self._share_in_size_range(view)
        if not chosen.any():
            raise mse.InputError(
                "the stock has no class of this sex with its midpoint in this size range"
            )
        counted = chosen * np.where(structure.cells(shell="old"), self.old_shell, self.new_shell)
        if self.size_weights:
            sizes, weights = zip(*self.size_weights, strict=True)
            steps_reached = np.searchsorted(sizes, structure.sizes, side="right")
            counted = counted * np.array([0.0, *weights])[steps_reached]
        if self.maturity is not None:
            counted = counted * (rates.mature if self.maturity == "mature" else 1 - rates.mature)
        if self.legal:  # under the limit of the year whose TAC is being set
            counted = counted * view.rates.legal
        if self.survey is not None:
            survey = self._survey_in(view.population.stock)
            counted = counted * rates.surveys[view.population.surveys.index(survey)]
        return np.asarray(counted)

    def _do_without_shells(self, view: NumbersView) -> None:
        """Refuse weights on shell condition in a stock that has none, or else warn of them."""
        if not self.shells_if_known:
            raise mse.InputError("shell weights need a stock with shell_condition = true")
        if len(view.numbers) == 1:  # as when the study is checked; a block need not repeat it
            caution = (
                f"The stock has no shell condition, so {self._animals_in_words()} all count as "
                "new shell. A cap that rests on them is looser than the real one."
            )
            warnings.warn(caution, mse.StudyWarning, stacklevel=1)

    def _share_in_size_range(self, view: NumbersView) -> Array:
        """Return the share of each class in the range: by its width, or all or none by midpoint."""
        sizes, edges = view.structure.sizes, view.structure.edges
        low = self.min_size or 0
        high = np.inf if self.max_size is None else self.max_size
        if self.split_classes:
            width_in_range = np.diff(np.clip(edges, low, high))
            return np.asarray(width_in_range / np.diff(edges))
        return np.asarray((sizes >= low) & (sizes <= high))


@mse.quantity(unit="t", describes="this_year", view=NumbersView, rates_by_replicate=True)
def survey_biomass(view: NumbersView) -> Array:
    """Spawning biomass at the start of the year, on the scale of the stock's first survey."""
    if not view.rates.surveys:
        raise mse.InputError("the stock has no survey")
    spawning_of = view.population.spawning(view.rates)
    numbers_surveyed = view.numbers * view.rates.surveys[0]
    return spawning_of(numbers_surveyed)


class SurveyBiomassAve(mse.Average):
    """The long-term mean of survey_biomass."""

    of: str = "survey_biomass"
