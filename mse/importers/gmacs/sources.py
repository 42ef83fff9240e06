"""The fleets, surveys and data series that a GMACS data file implies."""

import re
import statistics
from collections import Counter
from typing import Any, NamedTuple

from mse.importers.future_series import RECENT, TYPICAL, interval_of
from mse.importers.gmacs.data_file import DataFile, Row, grouped

Table = dict[str, Any]  # a table of a study's TOML
LARGEST_CV = 10.0  # that a study may have
_UNFITTED = 1e-9  # the weight of a series with no emphasis: a study's weights are above 0


class Fleet(NamedTuple):
    """A fleet of the stock: one of GMACS's fleets, by its number, in one season."""

    fleet: int
    season: int


class Survey(NamedTuple):
    """A survey of the stock: the samples that one of GMACS's fleets takes in one season."""

    fleet: int
    season: int
    with_retention: bool  # whether it sees only the crab that the fleet would retain
    rows: list[Row]  # its indices


class Series(NamedTuple):
    """A data series of the stock, with the rows of the data file that it stands for."""

    table: Table  # as an entry of a stock's `data`, without the observations
    rows: list[Row]
    kind: str  # "catch", "index" or "sizes"

    @property
    def is_fitted(self) -> bool:
        """Whether GMACS gave the series any emphasis in its objective."""
        return bool(self.rows[0].weight)


def season_name(index: int) -> str:
    return f"season_{index + 1}"


class Sources:
    """Sorts the rows of a data file into a stock's fleets, surveys and data series, each by name.

    A source is a fleet or a survey. A fleet here fishes in one season, so a GMACS fleet becomes
    one for each of its seasons. An index of a fleet that fishes (a CPUE) becomes a survey.
    """

    def __init__(self, data: DataFile) -> None:
        self.data = data
        self.fleets: dict[str, Fleet] = {}
        self.surveys: dict[str, Survey] = {}
        self.series: dict[str, Series] = {}
        self.left_out: list[str] = []  # in words, the data that the stock cannot have
        self._add_fleets()
        self._add_surveys()
        self._add_compositions()

    def sexes_of(self, row: Row) -> tuple[str, ...]:
        """Return the sexes that a row counts: the one that it names, or else all."""
        return (row.sex,) if row.sex else self.data.sexes

    def _new_name(self, *words: str | None) -> str:
        """Join the words that are not None into a valid name, numbered if it is already in use."""
        joined = "_".join(word for word in words if word)
        stem = re.sub(r"[^\w-]|^-", "_", joined)[:55]
        taken = {name.casefold() for name in (*self.fleets, *self.surveys, *self.series)}
        name, number = stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}_{number}"
        return name

    def _fleets_of(self, gmacs_fleet: int) -> list[str]:
        """Return the names of the fleets that a GMACS fleet became; none if it has no catch."""
        return [name for name, fleet in self.fleets.items() if fleet.fleet == gmacs_fleet]

    def fleets_behind(self, source: str) -> list[str]:
        """Return the fleets that must fish for a source to have data.

        That is a fleet itself, the fleet whose CPUE a survey is, or none for a true survey.
        """
        if source in self.fleets:
            return [source]
        survey = self.surveys[source]
        fishing = self._fleets_of(survey.fleet)
        in_same_season = [name for name in fishing if self.fleets[name].season == survey.season]
        return in_same_season or fishing

    def _add_fleets(self) -> None:
        """Add a fleet, with its series of catches, for each GMACS fleet and season with a catch."""
        catches = grouped(self.data.catches, lambda row: Fleet(row.fleet, row.season))
        seasons_fished = Counter(fleet.fleet for fleet in catches)
        for fleet in sorted(catches):
            suffix = season_name(fleet.season) if seasons_fished[fleet.fleet] > 1 else None
            name = self._new_name(self.data.fleets[fleet.fleet], suffix)
            self.fleets[name] = fleet
            self._add_series("catch", name, [row for row in catches[fleet] if row.value > 0])

    def _add_surveys(self) -> None:
        """Add the surveys that the rows of indices imply, each with its series."""
        indices = [row for row in self.data.indices if row.value > 0]
        groups = grouped(indices, lambda row: (row.fleet, row.season, row.with_retention))
        surveys = [
            Survey(fleet, season, with_retention, part)
            for (fleet, season, with_retention), rows in groups.items()
            for part in self._split_by_catchability(rows)
        ]

        def latest_then_longest(survey: Survey) -> tuple[int, int]:
            return -max(row.year for row in survey.rows), -len(survey.rows)

        # The order matters, because the first survey is the stock's default one.
        for survey in sorted(surveys, key=latest_then_longest):
            suffix = "cpue" if self._fleets_of(survey.fleet) else None
            name = self._new_name(self.data.fleets[survey.fleet], suffix)
            self.surveys[name] = survey
            self._add_series("index", name, survey.rows)

    def _split_by_catchability(self, rows: list[Row]) -> list[list[Row]]:
        """Return rows of indices as one group if one survey can hold them, or else one for each q.

        A survey has only one catchability q for each sex and year, and one timing in a year.
        """
        uses = {(row.year, sex, row.q) for row in rows for sex in self.sexes_of(row)}
        years_and_sexes = {(year, sex) for year, sex, _ in uses}
        timings = {(row.year, row.timing) for row in rows}
        if len(uses) == len(years_and_sexes) and len(timings) == len(dict(timings)):
            return [rows]
        return list(grouped(rows, lambda row: row.q).values())

    def _add_compositions(self) -> None:
        """Add the series of sizes, with a new survey for any that belong to no source yet."""
        measured = [row for row in self.data.compositions if any(row.sizes) and row.sample_size]
        for (fleet, season), rows in grouped(measured, lambda row: (row.fleet, row.season)).items():
            name = self._source_of_sizes(fleet, season)
            if name is None:
                name = self._new_name(self.data.fleets[fleet])
                self.surveys[name] = Survey(fleet, season, with_retention=False, rows=[])
            self._add_series("sizes", name, rows)

    def _source_of_sizes(self, gmacs_fleet: int, season: int) -> str | None:
        """Return the source to which a GMACS fleet's size samples of a season belong, if any.

        Its fishery in that season is preferred, then its fishery in another, and then its survey.
        """
        fishing = self._fleets_of(gmacs_fleet)
        fishing_then = [name for name in fishing if self.fleets[name].season == season]
        surveying_then = [
            name
            for name, survey in self.surveys.items()
            if survey.fleet == gmacs_fleet and survey.season == season
        ]
        candidates = fishing_then or fishing or surveying_then
        return candidates[0] if candidates else None

    def _add_series(self, kind: str, source: str, rows: list[Row]) -> None:
        """Split a source's rows of one kind into series, and add each under a name of its own."""
        data = self.data
        for group in _split_into_series(rows):
            first = group[0]
            shell = first.shell if data.shells == 2 else None
            if data.maturities == 2 and first.maturity == "immature" and shell == "old":
                # The stock keeps no such stage.
                self.left_out.append(f"the immature old-shell crab of {source}")
                continue
            sex = first.sex if len(data.sexes) == 2 else None
            catch = first.catch if source in self.fleets else None
            table: Table = {
                "source": source,
                "catch": catch,
                "sex": sex,
                "shell": shell,
                "maturity": first.maturity,
                **self._sampling(kind, source, group),
            }
            suffix = None if kind == "catch" else kind
            name = self._new_name(source, catch, first.maturity, shell, sex, suffix)
            stated = {key: value for key, value in table.items() if value}
            self.series[name] = Series(stated, group, kind)

    def _sampling(self, kind: str, source: str, rows: list[Row]) -> Table:
        """Return the keys of a data series that say when and how precisely it is sampled.

        `rows` are in order of year. `precision` is each past year's sample size or CV, and later
        years have the median of the last few.
        """
        first, last = rows[0], rows[-1]
        is_fishery = source in self.fleets
        precision = {row.year: row.sample_size or min(row.cv, LARGEST_CV) for row in rows}
        typical = statistics.median(list(precision.values())[-TYPICAL:])
        table: Table = {"precision": precision, "weight": first.weight or _UNFITTED}
        if not is_fishery:
            table["while_fishing"] = self.fleets_behind(source)
        if kind == "sizes":
            table |= {"sample_size": max(round(typical), 1), "by": list(first.by)}
            table["season"] = season_name(first.season) if is_fishery else None
        else:
            table |= {"cv": typical, "measure": first.measure}
        if last.year < min(self._recent_years(source)):
            table["last_year"] = last.year
        return table

    def _recent_years(self, source: str) -> list[int]:
        """Return the last few years in which a source could have given data.

        For a fishery or its CPUE these are its last open years, since a closed fishery's series
        have not ended: they go on when it opens. For a survey they are the model's last years.
        """
        fleets = [self.fleets[name] for name in self.fleets_behind(source)]
        if not fleets:
            return list(self.data.years[-RECENT:])
        rows = [row for row in self.data.catches if Fleet(row.fleet, row.season) in fleets]
        caught = [row for row in rows if row.value > 0] or rows
        retained = [row for row in caught if row.catch == "retained"] or caught
        open_years = {row.year for row in retained}
        return sorted(open_years)[-RECENT:]

    def survey_intervals(self) -> dict[str, int]:
        """Return the recent interval, in years, of each survey that goes on but is not yearly."""
        first_recent_year = min(self.data.years[-RECENT:])
        intervals = {}
        for name, survey in self.surveys.items():
            years = sorted({row.year for row in survey.rows})[-TYPICAL:]
            goes_on = len(years) > 1 and years[-1] >= first_recent_year
            is_cpue = bool(self.fleets_behind(name))  # its gaps are closures, not a schedule
            if goes_on and not is_cpue:
                intervals[name] = interval_of(years)
        return {name: interval for name, interval in intervals.items() if interval > 1}


def _split_into_series(rows: list[Row]) -> list[list[Row]]:
    """Group rows that observe the same thing, each group in order of year.

    A series has one value a year, so a second such row in a year goes to a second series.
    """
    times_seen: Counter[tuple[object, ...]] = Counter()
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        counted = (row.sex, row.maturity, row.shell, row.by, row.catch, row.measure)
        observed = (row.block, row.series, row.q, *counted)
        times_seen[observed, row.year] += 1
        repeat = times_seen[observed, row.year]
        groups.setdefault((observed, repeat), []).append(row)
    return [sorted(group, key=lambda row: row.year) for group in groups.values()]
