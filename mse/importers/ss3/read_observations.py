"""Reads each fleet's catches and indices, and the date of any observation."""

from dataclasses import dataclass

from mse.common.input_limits import MAX_SS3_OBSERVATIONS
from mse.importers.ss3.contents import SURVEY, Calendar, Catches, IndexRow
from mse.importers.ss3.frame import ByYear, Frame
from mse.importers.ss3.read_definitions import FleetDefinition
from mse.importers.ss3.tables import Row

_CATCH_AMOUNTS = ("F", "ret_bio", "dead_bio", "ret_num", "dead_num")
_USUAL_SURVEY_UNITS = (0, 1, 30, 33)
_TIME_ROUNDING = 0.005  # a time such as 1987.33 has two decimals
_SLACK = 1e-5  # durations have six digits


@dataclass(frozen=True)
class Date:
    """When in its year an observation was made."""

    season: int
    subseason: int
    month: float


def read_date(row: Row, calendar: Calendar, fleet: FleetDefinition, *, has_month: bool) -> Date:
    """A row's date. Older rows have only a time in the year, and no sub-season."""
    season = row.position("Seas", len(calendar.season_durations))
    month = read_month(row) if has_month else _month_from_time(row)
    if row.header.has("Subseas"):
        subseason = row.position("Subseas", calendar.n_subseasons)
    elif fleet.timing < 0:
        subseason = calendar.n_subseasons // 2
    else:
        time_in_season = (month - 1) / 12 - calendar.season_durations[:season].sum()
        share_of_season = (time_in_season + _SLACK) / calendar.season_durations[season]
        subseason = int(share_of_season * calendar.n_subseasons)
        subseason = min(max(subseason, 0), calendar.n_subseasons - 1)
    return Date(season, subseason, month)


def read_month(row: Row) -> float:
    # A minus sign marks a super-period, and an added 1000 a fleet's sample on a set date.
    month = abs(row.number("Month")) % 1000
    if month > 13:
        raise row.error(f"Month should be at most 13, but is {row.word('Month')}")
    return max(month, 1.0)


def _month_from_time(row: Row) -> float:
    time = row.number("Time") - row.whole("Yr")
    if not 0 <= time <= 1:
        raise row.error(f"the time {row.word('Time')} is not in the year {row.word('Yr')}")
    # Dates are nearly always whole or half months, so undo the rounding where one of those fits.
    half_months = round(time * 24)
    if abs(half_months / 24 - time) <= _TIME_ROUNDING + _SLACK:
        return 1 + half_months / 2
    return 1 + 12 * time


def read_catches(frame: Frame, fleets: list[FleetDefinition]) -> list[Catches | None]:
    """Each fleet's catches; None for a survey."""
    table = frame.report.table("CATCH")
    names = (*_CATCH_AMOUNTS, "Obs", "se")
    gathered = {
        fleet.number: ByYear(
            frame, table, "the catch", {"season": frame.n_seasons}, len(names), owner=fleet.name
        )
        for fleet in fleets
        if fleet.type != SURVEY
    }
    for row in table.rows("Fleet", "Yr", "Obs"):
        if row.word("Yr").upper() == "INIT" or row.whole("Yr") not in frame.years:
            continue
        row.check_width()
        number = row.between("Fleet", 1, len(fleets))
        values = [row.amount(name) for name in _CATCH_AMOUNTS]
        if number in gathered:
            values += [row.number("Obs"), row.number("se", may_be_blank=True)]
            place = (frame.years.index(row.whole("Yr")), frame.season(row))
            gathered[number].put(row, place, values)
        elif any(values):
            raise row.error(f"{fleets[number - 1].name} is a survey, but has a catch")

    catches: list[Catches | None] = [None for _ in fleets]
    for number, by_year in gathered.items():
        history = by_year.history()
        columns = {name: history[:, :, position] for position, name in enumerate(names)}
        catches[number - 1] = Catches(
            rate=columns["F"],
            observed=columns["Obs"],
            se=columns["se"],
            retained_biomass=columns["ret_bio"],
            dead_biomass=columns["dead_bio"],
            retained_numbers=columns["ret_num"],
            dead_numbers=columns["dead_num"],
        )
    return catches


def read_indices(
    frame: Frame, calendar: Calendar, fleets: list[FleetDefinition]
) -> list[tuple[IndexRow, ...]]:
    """Each fleet's rows of INDEX_2 that lie in the history."""
    indices: list[list[IndexRow]] = [[] for _ in fleets]
    # SS3 leaves the table out of a run with no index, which has no catchability either.
    has_catchability = frame.report.table("PARAMETERS").search("Q_base") is not None
    table = frame.report.table("INDEX_2") if has_catchability else frame.report.find("INDEX_2")
    if table is None:
        return [() for _ in fleets]
    n_outside = 0
    for count, row in enumerate(table.rows("Fleet", "Yr", "Obs"), start=1):
        if count > MAX_SS3_OBSERVATIONS:
            raise row.error(f"there are more rows than the limit of {MAX_SS3_OBSERVATIONS:,}")
        row.check_width()
        position = row.position("Fleet", len(fleets))
        if row.whole("Yr") in frame.years:
            indices[position].append(_index_row(row, calendar, fleets[position]))
        else:
            n_outside += 1
    if n_outside:
        frame.notes.append(f"Index values outside the history's years are left out: {n_outside}.")
    return [tuple(rows) for rows in indices]


def _index_row(row: Row, calendar: Calendar, fleet: FleetDefinition) -> IndexRow:
    date = read_date(row, calendar, fleet, has_month=row.header.has("Month"))
    used = row.whole("Use") > 0
    may_be_blank = not used or fleet.survey_units not in _USUAL_SURVEY_UNITS
    return IndexRow(
        year=row.whole("Yr"),
        season=date.season,
        subseason=date.subseason,
        month=date.month,
        observed=row.number("Obs", may_be_blank=may_be_blank),
        expected=row.number("Exp", may_be_blank=may_be_blank),
        catchability=row.number("Eff_Q", may_be_blank=may_be_blank),
        vulnerable=row.number("Vuln_bio", may_be_blank=may_be_blank),
        se=row.number("SE", may_be_blank=may_be_blank),
        used=used,
        super_period=row.word("SuprPer") != "_",
    )
