"""The fleets, surveys and data series that a GMACS data file implies."""

import re
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mse.gmacs.data_file import DataFile, Row, grouped

Table = dict[str, Any]
LARGEST_CV = 10.0  # that a study may have
_UNFITTED = 1e-9  # the weight of a series with no emphasis: a study's weights are above 0
_RECENT = 3  # a series goes on if it was taken in one of its source's last so many years
_TYPICAL = 5  # the last values, whose median precision the projection keeps


class Survey(NamedTuple):
    fleet: int
    season: int
    with_retention: bool
    rows: list[Row]  # its indices


class Series(NamedTuple):
    table: Table  # as an entry of a stock's `data`, without the observations
    rows: list[Row]
    kind: str  # "catch", "index" or "sizes"


def season_name(index: int) -> str:
    return f"season_{index + 1}"


@dataclass
class Sources:
    """A fleet here fishes in one season, so a GMACS fleet becomes one for each of its seasons."""

    data: DataFile
    fleets: dict[str, tuple[int, int]] = field(default_factory=dict)  # GMACS's fleet, and season
    surveys: dict[str, Survey] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        data = self.data
        fished = sorted({(row.fleet, row.season) for row in data.catches})
        for fleet, season in fished:
            several = sum(own == fleet for own, _ in fished) > 1
            name = self._new_name(data.fleets[fleet], several and season_name(season))
            self.fleets[name] = fleet, season
            caught = [row for row in data.catches if (row.fleet, row.season) == (fleet, season)]
            self._add_series("catch", name, [row for row in caught if row.value > 0])
        self._add_surveys()
        self._add_compositions()

    def _new_name(self, *words: object) -> str:
        name = re.sub(r"[^\w-]", "_", "_".join(str(word) for word in words if word))
        name = re.sub("^-", "_", name)[:55]
        taken = {own.casefold() for own in (*self.fleets, *self.surveys, *self.series)}
        numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
        return next(own for own in (name, *numbered) if own.casefold() not in taken)

    def _fishes(self, fleet: int) -> list[str]:
        return [name for name, (own, _) in self.fleets.items() if own == fleet]

    def _fleets_behind(self, source: str) -> list[str]:
        """Those without whose fishing a source has no data: a fleet itself, or that of a CPUE."""
        if source in self.fleets:
            return [source]
        survey = self.surveys[source]
        fishing = self._fishes(survey.fleet)
        return [name for name in fishing if self.fleets[name][1] == survey.season] or fishing

    def _add_surveys(self) -> None:
        indices = [row for row in self.data.indices if row.value > 0]
        surveys = []
        for key, rows in grouped(indices, lambda r: (r.fleet, r.season, r.with_retention)).items():
            # A survey has one catchability for each sex and year; more need a survey each.
            pairs = {(r.year, sex, r.q) for r in rows for sex in self.sexes_of(r)}
            clash = len({pair[:2] for pair in pairs}) < len(pairs)
            parts = grouped(rows, lambda row: row.q).values() if clash else [rows]
            surveys += [Survey(key[0], key[1], key[2], own) for own in parts]
        # The first survey is the stock's default one, so the latest and longest comes first.
        for survey in sorted(surveys, key=lambda s: (-max(r.year for r in s.rows), -len(s.rows))):
            name = self._new_name(
                self.data.fleets[survey.fleet], self._fishes(survey.fleet) and "cpue"
            )
            self.surveys[name] = survey
            self._add_series("index", name, survey.rows)

    def sexes_of(self, row: Row) -> tuple[str, ...]:
        return (row.sex,) if row.sex else self.data.sexes

    def _add_compositions(self) -> None:
        measured = [row for row in self.data.compositions if any(row.sizes) and row.sample_size]
        for (fleet, season), rows in grouped(measured, lambda r: (r.fleet, r.season)).items():
            places = {name: own[:2] for name, own in (self.fleets | self.surveys).items()}
            same = [name for name, place in places.items() if place == (fleet, season)]
            fishing = self._fishes(fleet)
            name = next(iter([own for own in same if own in fishing] + fishing + same), None)
            if name is None:
                name = self._new_name(self.data.fleets[fleet])
                self.surveys[name] = Survey(fleet, season, False, [])
            self._add_series("sizes", name, rows)

    def _add_series(self, kind: str, source: str, rows: list[Row]) -> None:
        data, repeats = self.data, Counter[tuple[object, ...]]()

        def key(row: Row) -> tuple[object, ...]:
            counted = (row.sex, row.maturity, row.shell, row.by, row.catch, row.measure)
            alike = (row.block, row.series, row.q, *counted)
            repeats[(*alike, row.year)] += 1
            return (*alike, repeats[(*alike, row.year)])

        for group in grouped(rows, key).values():
            group.sort(key=lambda row: row.year)
            first, fishing = group[0], source in self.fleets
            shell = first.shell if data.shells == 2 else None
            if data.maturities == 2 and (first.maturity, shell) == ("immature", "old"):
                # The stock keeps no such stage.
                self.left_out.append(f"the immature old-shell crab of {source}")
                continue
            sex = first.sex if len(data.sexes) == 2 else None
            catch = first.catch if fishing else None
            precision = {row.year: row.sample_size or min(row.cv, LARGEST_CV) for row in group}
            usual = statistics.median(list(precision.values())[-_TYPICAL:])
            table: Table = {"source": source, "catch": catch, "sex": sex, "shell": shell}
            table |= {"maturity": first.maturity, "precision": precision}
            table["weight"] = first.weight or _UNFITTED
            if not fishing:
                table["while_fishing"] = self._fleets_behind(source)
            if kind == "sizes":
                table |= {"sample_size": max(round(usual), 1), "by": list(first.by)}
                table["season"] = season_name(first.season) if fishing else None
            else:
                table |= {"cv": usual, "measure": first.measure}
            if group[-1].year < self._recent_years(source)[0]:
                table["last_year"] = group[-1].year
            word = {"catch": None, "index": "index", "sizes": "sizes"}[kind]
            name = self._new_name(source, catch, first.maturity, shell, sex, word)
            self.series[name] = Series({k: v for k, v in table.items() if v}, group, kind)

    def _recent_years(self, source: str) -> list[int]:
        """A closed fishery's series have not ended: they go on when it opens."""
        places = [self.fleets[name] for name in self._fleets_behind(source)]
        if not places:
            return list(self.data.years[-_RECENT:])
        rows = [row for row in self.data.catches if (row.fleet, row.season) in places]
        caught = [row for row in rows if row.value > 0] or rows
        years = {row.year for row in [row for row in caught if row.catch == "retained"] or caught}
        return sorted(years)[-_RECENT:]

    def survey_intervals(self) -> dict[str, int]:
        """Of the surveys that go on, but were not yearly of late. A CPUE's gaps are closures."""
        intervals = {}
        for name, survey in self.surveys.items():
            years = sorted({row.year for row in survey.rows})[-_TYPICAL:]
            goes_on = len(years) > 1 and years[-1] >= self.data.years[-_RECENT:][0]
            if goes_on and not self._fleets_behind(name):
                intervals[name] = round((years[-1] - years[0]) / (len(years) - 1))
        return {name: interval for name, interval in intervals.items() if interval > 1}
