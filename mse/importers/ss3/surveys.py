"""The surveys through which an SS3 run's indices and compositions see the stock.

One of ours is taken in one season, and once a year. So one of SS3's fleets may become several.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from mse.importers.future_series import RECENT, TYPICAL, interval_of
from mse.importers.ss3.contents import Fleet, IndexRow, Sample
from mse.importers.ss3.fleets import seasons_fished
from mse.importers.ss3.gear_at_age import gear_by_year, is_mid_season
from mse.importers.ss3.layout import Layout
from mse.importers.study_tables import key_from

Row = TypeVar("Row", IndexRow, Sample)


def in_series(rows: Iterable[Row], kind_of: Callable[[Row], Hashable]) -> list[list[Row]]:
    """Group rows of one kind, in order of year. A second in a year goes to a second series."""
    times_seen: Counter[Hashable] = Counter()
    series = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.year, row.season, row.month)):
        times_seen[kind_of(row), row.year] += 1
        series[kind_of(row), times_seen[kind_of(row), row.year]].append(row)
    return list(series.values())


def ending(layout: Layout, years: Sequence[int]) -> dict[str, int]:
    """Return the key that ends a series with no recent value."""
    return {} if years[-1] > layout.years[-1] - RECENT else {"last_year": years[-1]}


def samples_its_catch(layout: Layout, fleet: Fleet, rows: Sequence[IndexRow | Sample]) -> bool:
    """Whether a series sees just what its fleet's own gear catches over the season."""
    return (
        fleet.timing < 0
        and rows[0].season in seasons_fished(layout.run, fleet)
        and all(is_mid_season(layout.run, row.subseason) for row in rows)
    )


@dataclass
class Survey:
    name: str
    fleet: Fleet
    season: int
    times: dict[int, tuple[float, int]] = field(default_factory=dict)  # month and sub-season
    catchability: Any = None  # the study's setting, if it has an index
    uses_fleets_gear: bool = False
    sorts_its_catch: bool = False  # a series may ask for the kept or the discarded


class Surveys:
    """Gathers the study's `surveys`."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._surveys: list[Survey] = []
        self._plain: dict[str, Any] = {}
        self._fishing = {
            layout.fleet_names[fleet.number] for fleet in layout.run.fleets if fleet.catches
        }

    def _new_name(self, fleet: Fleet, season: int) -> str:
        layout = self._layout
        name = layout.fleet_names[fleet.number] + ("_cpue" if fleet.catches else "")
        if len(layout.seasons) > 1:
            name += f"_s{season + 1}"
        return key_from(name, {*self._fishing, *self._plain, *(one.name for one in self._surveys)})

    def add_plain(self, fleet: Fleet, season: int, table: dict[str, Any]) -> str:
        """Add a survey that has no gear, and return its name."""
        name = self._new_name(fleet, season)
        self._plain[name] = table
        return name

    def for_series(self, fleet: Fleet, rows: Sequence[IndexRow | Sample]) -> Survey:
        """Return a survey at these rows' times. Compositions may share one with an index."""
        season = rows[0].season
        times = {row.year: (row.month, row.subseason) for row in rows}
        for survey in self._surveys if isinstance(rows[0], Sample) else ():
            is_alike = all(survey.times.get(year, time) == time for year, time in times.items())
            if (survey.fleet, survey.season) == (fleet, season) and is_alike:
                break
        else:
            survey = Survey(self._new_name(fleet, season), fleet, season)
            survey.uses_fleets_gear = True
            self._surveys.append(survey)
        survey.times |= times
        survey.uses_fleets_gear &= samples_its_catch(self._layout, fleet, rows)
        gear = fleet.gear
        discards_by_length = (
            gear.by_length and (gear.by_length.kept < gear.by_length.selected).any()
        )
        survey.sorts_its_catch = bool(discards_by_length or (gear.age_retention < 1).any())
        return survey

    def tables(self) -> dict[str, Any]:
        return {survey.name: self._table(survey) for survey in self._surveys} | self._plain

    def _table(self, survey: Survey) -> dict[str, Any]:
        layout, fleet, name = self._layout, survey.fleet, survey.name
        table = {
            "season": layout.seasons[survey.season],
            "catchability": {"all": survey.catchability or 1},
        }
        if survey.uses_fleets_gear:
            return table | {"gear": layout.fleet_names[fleet.number]}
        months, subseasons = layout.held(survey.times).T
        durations = layout.run.calendar.season_durations
        into_season = (months - 1) / 12 - durations[: survey.season].sum()
        if fleet.timing >= 0 and into_season.max() > 0:
            shares = np.maximum(into_season, 0) / durations[survey.season]
            table["timing"] = layout.steps(f"{name}.timing", shares)
        gear = gear_by_year(layout.run, fleet, survey.season, subseasons.astype(int))
        table["selectivity"] = layout.selectivities(f"{name}.selectivity", gear.selectivity)
        if survey.sorts_its_catch:
            table["retention"] = layout.curves(f"{name}.retention", gear.retention)
        if survey.catchability and fleet.survey_units == 1:
            table["weight"] = layout.weights(f"{name}.weight", gear.weight)
        return table

    def intervals(self) -> dict[str, int]:
        """Return the recent interval, in years, of each survey that goes on but is not yearly."""
        intervals = {}
        for survey in self._surveys:
            years = sorted(survey.times)[-TYPICAL:]
            if len(years) > 1 and not survey.fleet.catches and not ending(self._layout, years):
                intervals[survey.name] = interval_of(years)
        return {name: interval for name, interval in intervals.items() if interval > 1}
