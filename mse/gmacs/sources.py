"""The fleets, surveys and data series that a GMACS data file implies."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mse.gmacs.data_file import DataFile, Row

Table = dict[str, Any]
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


def _grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


@dataclass
class Sources:
    """A fleet here fishes in one season, so a GMACS fleet becomes one for each of its seasons."""

    data: DataFile
    fleets: dict[str, tuple[int, int]] = field(default_factory=dict)  # GMACS's fleet, and season
    surveys: dict[str, Survey] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)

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

    def _add_surveys(self) -> None:
        indices = [row for row in self.data.indices if row.value > 0]
        surveys = []
        for key, rows in _grouped(indices, lambda r: (r.fleet, r.season, r.with_retention)).items():
            # A survey has one catchability for each sex and year; more need a survey each.
            pairs = {(r.year, sex, r.q) for r in rows for sex in self.sexes_of(r)}
            clash = len({pair[:2] for pair in pairs}) < len(pairs)
            parts = _grouped(rows, lambda row: row.q).values() if clash else [rows]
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
        measured = [row for row in self.data.compositions if any(row.sizes)]
        for (fleet, season), rows in _grouped(measured, lambda r: (r.fleet, r.season)).items():
            places = {name: own[:2] for name, own in (self.fleets | self.surveys).items()}
            same = [name for name, place in places.items() if place == (fleet, season)]
            fishing = self._fishes(fleet)
            name = next(iter([own for own in same if own in fishing] + fishing + same), None)
            if name is None:
                name = self._new_name(self.data.fleets[fleet])
                self.surveys[name] = Survey(fleet, season, False, [])
            # The control file joins matrices. Its sign here is a sex with no sample size.
            unsized = {_partner(row) for row in rows if not row.sample_size}
            self._add_series(
                "sizes",
                name,
                [
                    row._replace(sex="joined") if _partner(row) in unsized else row
                    for row in rows
                    if row.sample_size
                ],
            )

    def _add_series(self, kind: str, source: str, rows: list[Row]) -> None:
        data, repeats = self.data, Counter[tuple[object, ...]]()

        def key(row: Row) -> tuple[object, ...]:
            own = (row.block, row.q, row.sex, row.maturity, row.shell, row.catch, row.measure)
            repeats[(*own, row.year)] += 1
            return (*own, repeats[(*own, row.year)])

        for group in _grouped(rows, key).values():
            group.sort(key=lambda row: row.year)
            first, fishing = group[0], source in self.fleets
            shell = first.shell if data.shells == 2 else None
            if data.maturities == 2 and (first.maturity, shell) == ("immature", "old"):
                continue  # the stock keeps no such stage
            sex = first.sex if len(data.sexes) == 2 and first.sex != "joined" else None
            catch = first.catch if fishing else None
            precision = {row.year: row.sample_size or row.cv for row in group}
            usual = statistics.median(list(precision.values())[-_TYPICAL:])
            table: Table = {"source": source, "catch": catch, "sex": sex, "shell": shell}
            table |= {"maturity": first.maturity, "precision": precision}
            if kind == "sizes":
                table |= {
                    "sample_size": max(round(usual), 1),
                    "by": ["sex"] * (first.sex == "joined"),
                }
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
        if source not in self.fleets:
            return list(self.data.years[-_RECENT:])
        rows = [row for row in self.data.catches if (row.fleet, row.season) == self.fleets[source]]
        caught = [row for row in rows if row.value > 0] or rows
        years = {row.year for row in [row for row in caught if row.catch == "retained"] or caught}
        return sorted(years)[-_RECENT:]

    def survey_intervals(self) -> dict[str, int]:
        """Of the surveys that go on, but were not taken every year of late."""
        intervals = {}
        for name, survey in self.surveys.items():
            years = sorted({row.year for row in survey.rows})[-_TYPICAL:]
            if len(years) > 1 and years[-1] >= self.data.years[-_RECENT:][0]:
                intervals[name] = round((years[-1] - years[0]) / (len(years) - 1))
        return {name: interval for name, interval in intervals.items() if interval > 1}


def _partner(row: Row) -> tuple[object, ...]:
    return row.year, row.catch, row.maturity, row.shell
