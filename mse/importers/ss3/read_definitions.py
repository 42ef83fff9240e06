"""Reads how a run is laid out: its version, sizes, calendar and fleets."""

import re
from dataclasses import dataclass

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import (
    LAST_CALENDAR_YEAR,
    MAX_SEASONS,
    MAX_SS3_AGES,
    MAX_SS3_FLEETS,
    MAX_SS3_SUBSEASONS,
    MAX_YEARS,
)
from mse.importers.ss3.contents import BYCATCH_FLEET, CATCH_FLEET, SURVEY, Calendar
from mse.importers.ss3.frame import Frame
from mse.importers.ss3.tables import Header, Line, OutputFile, Row, Table

_PREDATOR = 4
_USUAL_SUBSEASONS = 2
_OLD_FLEET_COLUMNS = (
    "fleet_type timing area catch_units catch_mult survey_units survey_error # label Fleet_name"
)
_ONLY_ONE = {
    "Area": "areas",
    "Bio_Pattern": "growth patterns",
    "Platoon": "platoons",
    "Settlement": "settlements",
    "BirthSeas": "settlements",
}


@dataclass(frozen=True)
class FleetDefinition:
    """A fleet's row of DEFINITIONS. The fields are those of `Fleet`."""

    number: int
    name: str
    type: int
    timing: float
    catch_units: int
    survey_units: int
    survey_error: float


def read_version(report: OutputFile) -> str:
    """The version on the first line, which must be a 3.30."""
    found = re.match(r"\n(?:\xef\xbb\xbf)?[ \t]*(?:#|SS-)V(\d[\w.]{0,20})", report.text)
    if found is None:
        raise report.error("this is not a Stock Synthesis report, which starts with #V3.30", 1)
    version = found[1]
    if not version.startswith("3.30"):
        raise report.error(
            f"this run is from Stock Synthesis version {version}; only version 3.30 is supported", 1
        )
    return version


def find_setting(definitions: Table, *names: str) -> Line | None:
    """The line of DEFINITIONS that starts with one of these names, with or without a colon."""
    wanted = {name.lower() for name in names}
    for line in definitions.lines():
        if line.words[0].lower().rstrip(":") in wanted:
            return line
    return None


def read_frame(report: OutputFile) -> Frame:
    """The run's sizes, counted in NUMBERS_AT_AGE. More structure than age and sex is refused."""
    table = report.table("NUMBERS_AT_AGE")
    header = table.header("Yr", "Era")
    _refuse_other_structure(table, header)
    years: set[int] = set()
    sex_of_morph: dict[int, int] = {}
    for row in table.rows("Yr", "Era"):
        if row.word("Era").upper() == "TIME":
            years.add(row.between("Yr", 0, LAST_CALENDAR_YEAR))
            sex_of_morph[row.between("Morph", 1, 1000)] = row.position("Sex", 2)
    if not years:
        raise table.error("there are no rows of the history, whose Era is TIME")
    span = range(min(years), max(years) + 1)
    if len(span) > MAX_YEARS:
        raise table.error(f"there are {len(span):,} years; the limit is {MAX_YEARS:,}")
    if not 2 <= header.n_numbered <= MAX_SS3_AGES:
        raise table.error(
            f"there are {header.n_numbered:,} ages; there must be from 2 to {MAX_SS3_AGES}"
        )
    definitions = report.table("DEFINITIONS")
    n_seasons = len(_season_durations(definitions))
    n_sexes = max(sex_of_morph.values()) + 1
    frame = Frame(report, span, n_seasons, n_sexes, header.n_numbered, sex_of_morph)
    frame.check_ages(header)
    counted = {"Start_year": span[0], "End_year": span[-1], "N_sexes": n_sexes}
    for name, count in counted.items():
        line = find_setting(definitions, name)
        # A one-sex run that counts only females' spawning may give its sexes as -1.
        if line is not None and abs(line.whole(1, name)) != count:
            raise line.error(f"{name} is {line.words[1]}, but NUMBERS_AT_AGE has {count}")
    return frame


def _refuse_other_structure(table: Table, header: Header) -> None:
    seen: dict[str, set[int]] = {column: set() for column in _ONLY_ONE if header.has(column)}
    for row in table.rows("Yr", "Era"):
        row.check_width()
        for column, values in seen.items():
            values.add(row.between(column, 0, 1000))
    for column, values in seen.items():
        if len(values) > 1:
            things = _ONLY_ONE[column]
            raise table.error(
                f"the run has {len(values)} {things}; several {things} are not supported"
            )


def _season_durations(definitions: Table) -> Array:
    line = find_setting(definitions, "Season_Durations")
    if line is None:
        raise definitions.error("Season_Durations is missing")
    n_seasons = len(line.words) - 1
    if not 1 <= n_seasons <= MAX_SEASONS:
        raise line.error(f"there are {n_seasons:,} seasons; there must be from 1 to {MAX_SEASONS}")
    durations = np.array(line.numbers(1, n_seasons, "Season_Durations"))
    if durations.min() <= 0:
        raise line.error("a season has no duration")
    if abs(durations.sum() - 1) > 1e-4:
        raise line.error(
            f"the seasons add up to {durations.sum():g} years, not 1; "
            "runs that treat seasons as years are not supported"
        )
    return durations


def read_calendar(frame: Frame, fecundity_season: int) -> Calendar:
    """The seasons, spawning and settlement. `fecundity_season` is that of the `Fecund` rows."""
    definitions = frame.report.table("DEFINITIONS")
    season_line = find_setting(definitions, "Spawn_seas")
    if season_line is not None and season_line.whole(1, "Spawn_seas") != fecundity_season + 1:
        raise season_line.error(
            f"Spawn_seas is {season_line.words[1]}, "
            f"but AGE_SELEX has Fecund in season {fecundity_season + 1}"
        )
    time_line = find_setting(definitions, "Spawn_timing_in_season", "spawntiming")
    if time_line is not None:
        spawning_time = time_line.number(len(time_line.words) - 1, "the time of spawning")
        if not 0 <= spawning_time <= 1:
            raise time_line.error(f"the time of spawning, {spawning_time:g}, is not from 0 to 1")
    else:
        spawning_time = 0.0
        when = f"the start of season {fecundity_season + 1}" if fecundity_season else "1 January"
        frame.notes.append(f"The report does not say when fish spawn, so {when} is assumed.")
    settlement = _settlement_row(frame.report)
    settlement_time = settlement.number("Time_w/in_seas")
    if abs(settlement_time) > 1:
        raise settlement.error(f"Time_w/in_seas, {settlement_time:g}, is more than a year")
    return Calendar(
        season_durations=_season_durations(definitions),
        n_subseasons=_count_subseasons(frame.report),
        spawning_season=fecundity_season,
        spawning_time=spawning_time,
        spawning_is_printed=time_line is not None,
        settlement_season=frame.season(settlement),
        settlement_age=settlement.between("Age", 0, frame.n_ages - 1),
        settlement_time=settlement_time,
    )


def _settlement_row(report: OutputFile) -> Row:
    table = report.table("RECRUITMENT_DIST")
    rows = table.rows("Seas", "Age")
    first = next(rows, None)
    if first is None:
        raise table.error("there is no settlement")
    second = next(rows, None)
    if second is not None and second.line.words[0].isdigit():
        raise second.error("the run has a second settlement; several settlements are not supported")
    return first


def _count_subseasons(report: OutputFile) -> int:
    """Older reports do not say, but print mean lengths for each sub-season."""
    line = find_setting(report.table("DEFINITIONS"), "N_sub_seasons")
    if line is not None:
        count = line.whole(1, "N_sub_seasons")
        if not 1 <= count <= MAX_SS3_SUBSEASONS:
            raise line.error(
                f"there are {count:,} sub-seasons; there must be from 1 to {MAX_SS3_SUBSEASONS}"
            )
        return count
    table = report.find("MEAN_SIZE_TIMESERIES")
    if table is None:
        return _USUAL_SUBSEASONS
    rows = table.rows("Yr", "SubSeas")
    numbers = (row.between("SubSeas", 1, MAX_SS3_SUBSEASONS) for row in rows)
    return max(numbers, default=_USUAL_SUBSEASONS)


def read_fleet_definitions(report: OutputFile) -> list[FleetDefinition]:
    """Every fleet and survey, in order. Predators are refused."""
    table = report.table("DEFINITIONS")
    if table.search(r"#[ \t]*Fleet:_"):
        # Older rows have no header, and end as in "# Fleet:_1_ NAME".
        header = Header(Line(table, 0, _OLD_FLEET_COLUMNS.split()))
        rows = (Row(line, header) for line in table.lines() if _is_old_fleet_row(line))
    else:
        rows = (row for row in table.rows("Fleet", "fleet_type", "timing"))
    fleets: list[FleetDefinition] = []
    for number, row in enumerate(rows, start=1):
        if number > MAX_SS3_FLEETS:
            raise row.error(f"there are more fleets than the limit of {MAX_SS3_FLEETS}")
        fleets.append(_fleet_definition(row, number))
    if not any(fleet.type != SURVEY for fleet in fleets):
        raise table.error("there is no fishing fleet")
    return fleets


def _is_old_fleet_row(line: Line) -> bool:
    return any(word.startswith("Fleet:_") for word in line.words)


def _fleet_definition(row: Row, number: int) -> FleetDefinition:
    row.check_width()
    if row.header.has("Fleet"):
        is_in_order = row.whole("Fleet") == number
    else:
        is_in_order = row.word("label") == f"Fleet:_{number}_"
    if not is_in_order:
        raise row.error(f"this row should be that of fleet {number}")
    name = row.word("Fleet_name")
    fleet_type = row.between("fleet_type", CATCH_FLEET, _PREDATOR)
    if fleet_type == _PREDATOR:
        raise row.error(f"{name} is a predator fleet; predator fleets are not supported")
    fishes = fleet_type in (CATCH_FLEET, BYCATCH_FLEET)
    return FleetDefinition(
        number=number,
        name=name,
        type=fleet_type,
        timing=row.number("timing"),
        catch_units=row.between("catch_units", 1, 2) if fishes else row.whole("catch_units"),
        survey_units=row.whole("survey_units"),
        survey_error=row.number("survey_error"),
    )


def read_uses_pope(report: OutputFile) -> bool:
    """Whether F is Pope's harvest rate. The other three methods share one arithmetic."""
    table = report.table("EXPLOITATION")
    found = table.search(r"F_Method:[= \t]*([1-4])(?!\d)")
    if found is None:
        raise table.error("there is no F_Method from 1 to 4")
    return found[1] == "1"


def read_has_empirical_weights(report: OutputFile) -> bool:
    line = find_setting(report.table("DEFINITIONS"), "Empirical_wt_at_age(0,1)")
    if line is not None:
        return line.whole(1, "Empirical_wt_at_age") != 0
    return stock_weights_table(report).search("wtatage") is not None


def stock_weights_table(report: OutputFile) -> Table:
    return report.table("MEAN_BODY_WT(Begin)", "MEAN_BODY_WT(begin)")
