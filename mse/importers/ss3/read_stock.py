"""Reads the stock through its history: numbers, natural mortality, weights and biomass."""

import numpy as np

from mse.common.arrays import Array
from mse.importers.ss3.frame import ByYear, Frame
from mse.importers.ss3.read_definitions import stock_weights_table
from mse.importers.ss3.tables import Row, Table


def read_numbers(frame: Frame) -> tuple[Array, Array | None]:
    """Numbers at the start of each season of the history, and at the start of the next year."""
    table = frame.report.table("NUMBERS_AT_AGE")
    numbers = _by_season_and_sex(frame, table, "the numbers")
    next_by_sex: dict[int, list[float]] = {}
    for row in table.rows("Yr", "Era"):
        if not _is_start_of_season(row):
            continue
        year = row.whole("Yr")
        if year in frame.years:
            place = (frame.years.index(year), frame.season(row), frame.sex(row))
            numbers.put(row, place, row.values())
        elif year == frame.years.stop and frame.season(row) == 0:
            next_by_sex[frame.sex(row)] = row.values(signed=True, may_be_blank=True)
    next_numbers = np.array([next_by_sex[sex] for sex in sorted(next_by_sex)])
    # A run with no forecast, or one that failed, may still print the rows.
    is_sound = len(next_numbers) == frame.n_sexes and (next_numbers >= 0).all()
    return numbers.history(), next_numbers if is_sound and next_numbers.any() else None


def read_natural_mortality(frame: Frame) -> Array:
    """M by (year + 1, season, sex, age)."""
    table = frame.report.table("Natural_Mortality")
    header = table.header("Sex", "Seas")
    frame.check_ages(header)
    mortality = _by_season_and_sex(frame, table, "natural mortality")
    if header.has("Yr"):
        for row in table.rows("Sex", "Seas"):
            year_row = frame.year_row(row.whole("Yr"))
            if year_row is not None and _is_start_of_season(row):
                mortality.put(row, (year_row, frame.season(row), frame.sex(row)), row.values())
        return mortality.with_benchmark()

    # Older reports have one schedule for all years, and another for the benchmark year.
    schedules = {0: table, frame.n_years: frame.report.find("Natural_Mortality_Bmark")}
    for year_row, schedule in schedules.items():
        if schedule is not None:
            frame.check_ages(schedule.header("Sex", "Seas"))
            for row in schedule.rows("Sex", "Seas"):
                mortality.put(row, (year_row, frame.season(row), frame.sex(row)), row.values())
    mortality.hold_steps()
    return mortality.with_benchmark()


def read_stock_weights(frame: Frame) -> Array:
    """Weights at the start of the year, by (year + 1, sex, age)."""
    table = stock_weights_table(frame.report)
    header = table.header("Morph", "Seas")
    frame.check_ages(header)
    weights = ByYear(frame, table, "stock weights", {"sex": frame.n_sexes}, frame.n_ages)
    for row in table.rows("Morph", "Seas"):
        year_row = frame.year_row(row.whole("Yr")) if header.has("Yr") else 0
        if year_row is not None and frame.season(row) == 0:
            weights.put(row, (year_row, frame.sex(row)), row.values())
    if not weights.has_every_year():
        weights.hold_steps()
        weights.hold_backwards()
        frame.notes.append(
            "The report does not give stock weights for every year, "
            "so those that it gives are held until the next."
        )
    return weights.with_benchmark()


def read_total_biomass(frame: Frame) -> Array:
    """Bio_all at the start of each year."""
    table = frame.report.table("TIME_SERIES")
    biomass = ByYear(frame, table, "Bio_all", {}, 1)
    for row in table.rows("Yr", "Bio_all"):
        year = row.whole("Yr")
        if year in frame.years and frame.season(row) == 0:
            biomass.put(row, (frame.years.index(year),), [row.amount("Bio_all")])
    return biomass.history()[:, 0]


def _by_season_and_sex(frame: Frame, table: Table, name: str) -> ByYear:
    axes = {"season": frame.n_seasons, "sex": frame.n_sexes}
    return ByYear(frame, table, name, axes, frame.n_ages)


def _is_start_of_season(row: Row) -> bool:
    return not row.header.has("Beg/Mid") or row.word("Beg/Mid").upper() == "B"
