"""When assessments are made, and which data they have by then."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mse.common.errors import InputError
from mse.common.input_limits import MAX_YEARS
from mse.interfaces.data import DataSeries
from mse.interfaces.settings import Settings, Year

Lag = Annotated[int, Field(ge=0, le=50)]
Interval = Annotated[int, Field(ge=1, le=MAX_YEARS)]


class Schedule(Settings):
    """Intervals count from the first projected year, which always has an assessment.

    Attributes:
        assessment_interval: The years from one assessment to the next.
        assessment_years: The calendar years with an assessment, in place of an interval.
        between_assessments: In a year with no assessment, "hold" repeats the last TAC and OFL.
            "project" moves the last estimate on with no new data, and asks the rule again.
        on_failed_fit: When a fit fails, "project" the last good fit, keep the "last_tac", or
            "close" the fishery.
        data_lags: The extra years that data take to reach the assessment, by fleet or survey.
        advice_lag: The years from the advice to the fishery that it is for.
        survey_intervals: The years from one survey to the next, by survey; 2 is every other year.
        skipped_surveys: The calendar years in which a survey is not made, by survey.
    """

    assessment_interval: Interval = 1
    assessment_years: list[Year] | None = None
    between_assessments: Literal["hold", "project"] = "hold"
    on_failed_fit: Literal["project", "last_tac", "close"] = "project"
    data_lags: dict[str, Lag] = {}
    advice_lag: Lag = 0
    survey_intervals: dict[str, Interval] = {}
    skipped_surveys: dict[str, list[Year]] = {}

    @model_validator(mode="after")
    def _has_one_calendar(self) -> Self:
        if self.assessment_years is not None and self.assessment_interval != 1:
            raise InputError("give assessment_interval or assessment_years, not both")
        return self

    def assesses(self, year: int, start_year: int) -> bool:
        """Whether an assessment is made in this year."""
        if self.assessment_years is not None:
            return year == start_year or year in self.assessment_years
        return (year - start_year) % self.assessment_interval == 0

    def collects(self, series: DataSeries, year: int, start_year: int) -> bool:
        """Whether this year's value of a series is collected, and not skipped by the schedule."""
        interval = self.survey_intervals.get(series.source, 1)
        off_year = year > start_year and (year - start_year) % interval != 0
        return not off_year and year not in self.skipped_surveys.get(series.source, ())

    def arrives(self, series: DataSeries, year: int) -> int:
        """The first year whose assessment has this year's value."""
        return year + series.delay + self.data_lags.get(series.source, 0)
