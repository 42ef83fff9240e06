"""An ICES stock's real catches and surveys at age, as a study's surveys and data series."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.importers.future_series import RECENT
from mse.importers.ices.history import History
from mse.importers.study_tables import StudyTables, key_from
from mse.importers.toml_text import Assumed
from mse.tables.lowestoft import SurveyTable

FLEET = "fishery"
SEASON = "year"
_LEAST_SD = 0.1
_FEWEST_VALUES = 3  # from which a catchability and an sd are estimated
_WHY_CV = f"from the sd of the fit's log residuals, with a floor of {_LEAST_SD}"
_WHY_Q = "the geometric mean of the index over the fit's own"


class Observations:
    """Gathers the study's `surveys` and `data`, and `notes` on what is left out."""

    def __init__(self, history: History, surveys: list[SurveyTable], tables: StudyTables) -> None:
        self._history, self._tables = history, tables
        self._years = range(history.inputs.years.start, history.inputs.years.stop + 1)
        self._ages = history.fit.ages
        self.surveys: dict[str, Any] = {}
        self.data: dict[str, Any] = {}
        self.notes: list[str] = []
        self._too_late: list[str] = []

        catches = history.inputs.catch_numbers
        residuals = _log_residuals(catches, history.catch_numbers)
        self._add_at_age("catch", FLEET, _positive(catches), residuals)
        for survey in surveys:
            self._add_survey(survey)
        if self._too_late:
            self.notes.append(
                f"The {self._years[-1]} values of {', '.join(self._too_late)} are left out: here a "
                "survey that follows some of a year's fishing is known only in the next year."
            )

    def _add_survey(self, survey: SurveyTable) -> None:
        name = key_from(survey.name, {FLEET, "catch", *self.surveys})
        history = self._history
        values = self._in_our_years(survey)
        timing = (survey.start + survey.end) / 2
        if survey.is_spawning_biomass:
            seen = history.ssb[:, None]
            shares = history.inputs.f_before_spawning, history.inputs.m_before_spawning
            is_known_at_once = not np.any(shares)
        else:
            values = self._at_our_ages(survey, values)
            seen = history.numbers * np.exp(-history.z * timing)  # index = q N exp(-Z t)
            is_known_at_once = timing == 0
        residuals = _log_residuals(values, seen)
        if not history.has_intermediate_year:
            residuals[-1] = np.nan  # those numbers are not the fit's
        if not is_known_at_once and (values[-1] > 0).any():
            self._too_late.append(name)
            values[-1] = np.nan
        is_used = _has_enough(values, residuals)
        if not is_used.any():
            self.notes.append(f"{name} is left out, as it has too few values in the fit's range.")
            return

        log_q = np.zeros(len(is_used))
        log_q[is_used] = np.nanmean(residuals[:, is_used], axis=0)
        self.surveys[name] = {"season": SEASON}
        if survey.is_spawning_biomass:
            self.surveys[name]["catchability"] = {"all": Assumed(np.exp(log_q[0]), _WHY_Q)}
            self._add_spawning_index(name, values[:, 0], residuals)
            return
        catchability = self._tables.by_age(f"{name}.catchability", np.exp(log_q) * is_used)
        self.surveys[name] |= {"timing": timing} if timing else {}
        self.surveys[name]["catchability"] = {"all": Assumed(catchability, _WHY_Q)}
        self._add_at_age(name, name, values, residuals)

    def _in_our_years(self, survey: SurveyTable) -> Array:
        values = np.full((len(self._years), len(survey.ages)), np.nan)
        for year, row in zip(survey.years, survey.values, strict=True):
            if year in self._years:
                values[year - self._years[0]] = row
        return values

    def _at_our_ages(self, survey: SurveyTable, values: Array) -> Array:
        """Return an index at the fit's ages, with older ones added to the plus group."""
        if survey.ages[0] < self._ages[0]:
            self.notes.append(f"{survey.name}'s ages below {self._ages[0]} are left out.")
        if survey.ages[0] > self._ages[-1]:  # it sees only a part of the plus group
            return np.full((len(values), len(self._ages)), np.nan)
        ages = np.minimum(survey.ages, self._ages[-1])
        return _positive(np.nan_to_num(values) @ (ages[:, None] == np.array(self._ages)))

    def _add_spawning_index(self, name: str, values: Array, residuals: Array) -> None:
        by_year = {
            year: value for year, value in zip(self._years, values, strict=True) if value > 0
        }
        self.data[name] = {
            "source": name,
            "measure": "spawning",
            "observed": self._tables.by_year(f"{name}.index", by_year),
            "cv": Assumed(_cvs(residuals)[0], _WHY_CV),
        } | self._ending(values[:, None])

    def _add_at_age(self, name: str, source: str, values: Array, residuals: Array) -> None:
        """Add a series for each run of ages that have enough values."""
        is_used = _has_enough(values, residuals)
        for column in np.flatnonzero(~is_used & (values > 0).any(axis=0)):
            self.notes.append(f"{name} has too few values of age {self._ages[column]} to be used.")
        for count, columns in enumerate(_runs(is_used)):
            ages = self._ages[columns]
            key = f"{name}_from_{ages[0]}" if count else name
            labels = [f"{age}+" if age == self._ages[-1] else age for age in ages]
            has_values = (values[:, columns] > 0).any(axis=1)
            years = np.array(self._years)[has_values].tolist()
            self.data[key] = {
                "source": source,
                "at_age": [ages[0], labels[-1]],
                "observed": self._tables.wide(
                    f"{key}.observed", years, labels, values[has_values, columns]
                ),
                "cv": Assumed(_cvs(residuals[:, columns]), _WHY_CV),
            } | ({} if source == FLEET else self._ending(values[:, columns]))

    def _ending(self, values: Array) -> dict[str, int]:
        """Return the key that ends a series with no recent value. Any other goes on."""
        last_year = self._years[np.flatnonzero((values > 0).any(axis=1))[-1]]
        is_recent = last_year > self._history.inputs.years[-1] - RECENT
        return {} if is_recent else {"last_year": last_year}


def _positive(values: Array) -> Array:
    """A lognormal series has no place for a 0, so that is a gap."""
    return np.where(values > 0, values, np.nan)


def _log_residuals(observed: Array, expected: Array) -> Array:
    return np.asarray(np.log(_positive(observed) / _positive(expected)))


def _has_enough(values: Array, residuals: Array) -> Array:
    is_usable = (values > 0) & np.isfinite(residuals)
    return np.asarray(is_usable.sum(axis=0) >= _FEWEST_VALUES)


def _cvs(residuals: Array) -> list[float]:
    """CV = sqrt(exp(sd^2) - 1), for each column."""
    variance = np.nanvar(residuals, axis=0, ddof=1)
    return list(np.sqrt(np.expm1(np.maximum(variance, _LEAST_SD**2))).round(4).tolist())


def _runs(is_used: Array) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(is_used, prepend=False, append=False)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield slice(start, stop)
