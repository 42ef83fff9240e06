"""The indices of an SS3 run, as a study's data series."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.importers.future_series import TYPICAL
from mse.importers.ss3.biology import settlers_per_recruit
from mse.importers.ss3.contents import Fleet, IndexRow
from mse.importers.ss3.layout import Layout
from mse.importers.ss3.surveys import Surveys, ending, in_series

_NUMBERS, _BIOMASS, _SPAWNING, _RECRUITS = 0, 1, 30, 33  # SS3's survey units
_NORMAL = -1  # as a survey's error
_ROUNDING = 1e-4  # a catchability that moves by less than this has not changed


class Index(NamedTuple):
    table: dict[str, Any]
    expected: dict[int, float]  # SS3's, by our year


def indices_of(layout: Layout, fleet: Fleet, surveys: Surveys, notes: list[str]) -> Iterator[Index]:
    """Yield a fleet's series, and add to `notes` what is left out of them."""
    used = [row for row in fleet.index if row.used]
    if used and fleet.survey_units not in (_NUMBERS, _BIOMASS, _SPAWNING, _RECRUITS):
        notes.append(f"{fleet.name}'s index is left out: it is in units {fleet.survey_units}.")
        return
    lag = layout.first_age if fleet.survey_units == _RECRUITS else 0
    rows = [
        row
        for row in used
        if min(row.observed, row.expected, row.se) > 0
        and row.year + lag in layout.years
        and not row.super_period
    ]
    if len(rows) < len(used):
        notes.append(
            f"{len(used) - len(rows)} of {fleet.name}'s index values are left out, as they are of "
            "super-periods, outside the history, or not above 0."
        )
    if rows and layout.run.fitting.lambdas.get(("index", fleet.number)) == 0:
        notes.append(f"{fleet.name}'s index has no weight in the assessment, as in SS3.")
    if rows and fleet.survey_error > 0:
        notes.append(f"{fleet.name}'s index is lognormal here, where SS3 has Student's t.")
    for series in in_series(rows, lambda row: row.season):
        years = [row.year + lag for row in series]
        table = _source(layout, fleet, series, years, surveys)
        table |= _values(layout, fleet, series, years, table["source"]) | ending(layout, years)
        table |= layout.run.fitting.weight_key("index", fleet.number)
        yield Index(table, {year: row.expected for year, row in zip(years, series, strict=True)})


def _source(
    layout: Layout, fleet: Fleet, rows: list[IndexRow], years: list[int], surveys: Surveys
) -> dict[str, Any]:
    """Add the series' survey, and return the keys that say what the series counts."""
    run, units, season = layout.run, fleet.survey_units, rows[0].season
    q = _catchabilities(rows)
    if units in (_NUMBERS, _RECRUITS):
        q *= 1000  # of millions, not thousands
    if units == _RECRUITS:
        q /= settlers_per_recruit(run)[np.array(years) - layout.years[0] - layout.first_age].sum(1)
        season = run.calendar.settlement_season
    elif units != _SPAWNING and fleet.timing < 0 and not run.uses_pope:
        q *= run.calendar.season_durations[season]  # SS3 sums over the season, and we average
    by_year = layout.held(dict(zip(years, q, strict=True)))

    if units in (_SPAWNING, _RECRUITS):
        table = {"season": layout.seasons[season], "catchability": {}}
        source = surveys.add_plain(fleet, season, table)
        table["catchability"] = {"all": layout.catchability(source, by_year)}
        if units == _SPAWNING:
            return {"source": source, "measure": "spawning"}
        return {"source": source, "measure": "numbers", "ages": [layout.first_age] * 2}

    survey = surveys.for_series(fleet, rows)
    survey.catchability = layout.catchability(survey.name, by_year)
    keys: dict[str, Any] = {"source": survey.name}
    keys |= {"measure": "numbers"} if units == _NUMBERS else {}
    keys |= {"catch": "retained"} if survey.sorts_its_catch else {}
    keys |= {"timing": "mean"} if fleet.timing < 0 else {}
    if fleet.catches and fleet.catches.rate[np.array(years) - layout.years[0]].any(axis=1).all():
        keys["while_fishing"] = [layout.fleet_names[fleet.number]]
    return keys


def _catchabilities(rows: list[IndexRow]) -> Array:
    """Return each row's expected index over what it measures. That takes in any power."""
    q = [row.expected / row.vulnerable if row.vulnerable > 0 else row.catchability for row in rows]
    for position in range(1, len(q)):
        if abs(q[position] - q[position - 1]) < _ROUNDING * q[position]:
            q[position] = q[position - 1]
    return np.array(q)


def _values(
    layout: Layout, fleet: Fleet, rows: list[IndexRow], years: list[int], name: str
) -> dict[str, Any]:
    observed, se = np.array([(row.observed, row.se) for row in rows]).T
    # CV = sqrt(exp(SE^2) - 1), where the SE is of the logarithm
    cvs = se / observed if fleet.survey_error == _NORMAL else np.sqrt(np.expm1(se**2))
    keys = {
        "observed": layout.tables.by_year(f"{name}.index", dict(zip(years, observed, strict=True))),
        "cv": float(f"{np.median(cvs[-TYPICAL:]):.4g}"),
    }
    if np.ptp(cvs) > 0:
        by_year = dict(zip(years, cvs, strict=True))
        keys["precision"] = layout.tables.by_year(f"{name}.cv", by_year)
    keys |= {"distribution": "normal"} if fleet.survey_error == _NORMAL else {}
    return keys | ({"large_cvs": True} if cvs.max() >= 2 else {})
