"""The survey estimator, which reads the stock's size off its surveys and fits no model."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

import mse
from mse import Variable
from mse.population import NumbersView, Stock
from mse_estimators.area_swept import SurveyDesign, SurveyView
from mse_estimators.landings import catch_series, directed_fleets, whole_landings
from mse_estimators.late_reports import warn_of_late_catches

# For a structured stock, a biomass pool, or any other model (the name of its one index).
Memory = SurveyDesign | mse.SimpleView | str
_CV = Variable("survey_cv", "1", "CV of the survey's estimate of spawning biomass")


class Survey(mse.EstimationMethod):
    """Area-swept estimates, or their mean over the latest `smoothing` surveys.

    For a structured stock it gives every quantity that is a count of animals, but no reference
    points. For a biomass pool it gives each quantity that the survey measures. For any other model
    it gives the survey's one index, as `survey_biomass`.

    Attributes:
        source: The name of the survey. Without it, a structured stock's first survey is used.
        smoothing: How many of the latest surveys are averaged.
    """

    source: str | None = None
    smoothing: Annotated[int, Field(ge=1, le=50)] = 1

    def provides(self, assumed: object) -> Sequence[str | Variable | type[mse.View]]:
        if isinstance(assumed, mse.SimpleView):
            return list(assumed.named())
        return [NumbersView if isinstance(assumed, Stock) else "survey_biomass", _CV]

    def needs(self, offered: Mapping[str, mse.DataSeries]) -> list[str]:
        """Return the chosen survey's series, and the fisheries' totals but not their sizes."""
        surveys = [series.source for series in offered.values() if series.survey]
        if not surveys or self.source not in (None, *surveys):
            raise mse.InputError(
                f"the estimator needs survey data; the model has: {', '.join(surveys) or 'none'}"
            )
        return [
            name
            for name, series in offered.items()
            if (self.source in (None, series.source) if series.survey else not series.axes)
        ]

    def check(self, assumed: object) -> None:
        if isinstance(assumed, Stock):
            SurveyDesign(assumed, self.source)

    def follows_jump(self, factor: float) -> bool:
        return True

    def prepare(self, assumed: object, history: mse.Data, year: int) -> Memory:
        """Check the data, and return what `estimate` needs to know of this kind of model."""
        if isinstance(assumed, mse.SimpleView):
            return assumed
        if isinstance(assumed, Stock):
            design = SurveyDesign(assumed, self.source)
            warn_of_late_catches(design.population, history, year)
            _warn_of_unknown_landings(design, year)
            return design
        indices = [
            name
            for name, series in history.items()
            if series.about.survey and not series.about.axes
        ]
        if len(indices) != 1 or history[indices[0]].about.unit != "t":
            raise mse.InputError(
                "the survey estimator needs one index in tonnes; name its `source`"
            )
        return indices[0]

    def estimate(
        self, memory: Memory, seen: mse.Data, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        """Return a view of the latest surveys. With too few so far, the estimate fails."""
        view: mse.View | None
        if isinstance(memory, SurveyDesign):
            has_last_year = memory.survey_years(seen, year - 1)
            view = SurveyView(memory, seen, year, self.smoothing) if has_last_year else None
        elif isinstance(memory, mse.SimpleView):
            view = self._view_of_measured(memory, seen)
        else:
            view = self._view_of_index(seen[memory])
        return mse.Estimate(view, memory, converged=view is not None)

    def _view_of_measured(self, assumed: mse.SimpleView, seen: mse.Data) -> mse.SimpleView | None:
        """For a model whose survey measures each of its values: their latest means."""
        if not all(seen[name].years.size for name in assumed.values):
            return None
        means = {
            name: seen[name].values[:, -self.smoothing :].mean(axis=1) for name in assumed.values
        }
        return mse.SimpleView(means, assumed.reference, _by_year(seen, assumed.values))

    def _view_of_index(self, index: mse.Series) -> mse.SimpleView | None:
        """For any other model: the latest mean of its one index, with that mean's CV."""
        if not index.years.size:
            return None
        latest = index.values[:, -self.smoothing :]
        cv = (index.about.cv or np.nan) / np.sqrt(latest.shape[1])
        past = {
            int(year): {"survey_biomass": index.values[:, position]}
            for position, year in enumerate(index.years)
        }
        return mse.SimpleView({"survey_biomass": latest.mean(axis=1)}, {"survey_cv": cv}, past)


def _by_year(seen: mse.Data, names: Iterable[str]) -> dict[int, dict[str, mse.Array]]:
    """The series' values, by the year at whose start they were all new."""
    past: dict[int, dict[str, mse.Array]] = defaultdict(dict)
    names = list(names)
    for name in names:
        series = seen[name]
        for position, year in enumerate(series.years.tolist()):
            past[year + series.about.delay][name] = series.values[:, position]
    return {year: values for year, values in past.items() if len(values) == len(names)}


def _warn_of_unknown_landings(design: SurveyDesign, year: int) -> None:
    """Warn if the catch series that go on into `year` do not add up to all the landings."""
    population = design.population
    names = catch_series(population, directed_fleets(population))
    going_on = [name for name in names if (population.stock.data[name].last_year or year) >= year]
    if not whole_landings(design.conditions(year), going_on):
        warnings.warn(
            "the stock's data do not give all the retained catch in tonnes, so the survey "
            "estimator takes each TAC to be caught. That bears on its quantities for last year.",
            mse.StudyWarning,
            stacklevel=2,
        )
