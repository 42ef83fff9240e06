"""Reads an ICES assessment's estimates: numbers and F at age, any draws, and its summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.common.input_limits import MAX_CLASSES, MAX_TABLE_CELLS, MAX_YEARS
from mse.tables import Table, read_table
from mse.tables.lowestoft import AtAge, read_lowestoft

_MILLIONS_IN_A_THOUSAND = 1e-3
_SUMMARY_HEADINGS = {
    "ssb": ("ssb",),
    "fbar": ("fbar",),
    "catch": ("removals", "catch"),
    "landings": ("landings",),
}


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimates as (draw, year, age). Draw 0 is the estimate itself."""

    source: Path
    years: range
    ages: range  # the last is a plus group
    numbers: Array  # millions, on 1 January
    f: Array


def read_fit(folder: Path, files: Mapping[str, Path]) -> Fit:
    if "at_age.csv" in files:
        return _from_long_table(read_table(files["at_age.csv"]))
    if "natage.csv" in files and "fatage.csv" in files:
        paths = files["natage.csv"], files["fatage.csv"]
        return _from_two_tables(paths, *(_read_wide(path) for path in paths))
    if "n.dat" in files and "f.dat" in files:
        paths = files["n.dat"], files["f.dat"]
        return _from_two_tables(paths, *(read_lowestoft(path) for path in paths))
    raise InputError(
        f"{folder}: has no fit; it needs at_age.csv (year, age, n, f), or natage.csv and fatage.csv"
    )


def read_summary(path: Path) -> dict[str, dict[int, float]]:
    """Return those of SSB, Fbar, catch and landings that a summary has, each by year."""
    table = read_table(path)
    years = _distinct_years(table)
    summary = {}
    for name, headings in _SUMMARY_HEADINGS.items():
        for heading in [heading for heading in headings if heading in table][:1]:
            values = table.numbers(heading, unit=None if name == "fbar" else "t", blanks=True)
            by_year = zip(years, values.tolist(), strict=True)
            summary[name] = {year: value for year, value in by_year if value > 0}
    if not summary.get("ssb"):
        raise InputError(f"{path}: needs a column ssb, to check the import against")
    return summary


def read_multiplier(path: Path) -> dict[int, float]:
    """Return the factor on each year's reported catches."""
    table = read_table(path)
    heading = "multiplier" if "multiplier" in table else "catchmultiplier"
    factors = table.numbers(heading)
    for row in np.flatnonzero(factors <= 0)[:1]:
        raise InputError(f"{table.place(row, heading)}: should be above 0")
    return dict(zip(_distinct_years(table), factors.tolist(), strict=True))


def _distinct_years(table: Table) -> list[int]:
    years = table.years()
    if len(set(years)) < len(years):
        row = next(row for row, year in enumerate(years) if year in years[:row])
        raise InputError(f"{table.place(row, 'year')}: {years[row]} is given twice")
    return years


def _span(path: Path, labels: Array, what: str, most: int) -> range:
    if (labels % 1).any() or labels.min() < 0:
        raise InputError(f"{path}: its {what} should be whole numbers, from 0 up")
    if not 2 <= np.ptp(labels) + 1 <= most:
        raise InputError(f"{path}: needs from 2 to {most:,} {what}")
    return range(int(labels.min()), int(labels.max()) + 1)


def _from_long_table(table: Table) -> Fit:
    path = table.path
    if "fleet" in table and len(set(table.text("fleet"))) > 1:
        raise InputError(f"{path}: has several catch fleets, which cannot be imported; sum their F")
    year_of_row, age_of_row = np.array(table.years()), table.classes("age").labels
    years = _span(path, year_of_row, "years", MAX_YEARS)
    ages = _span(path, age_of_row, "ages", MAX_CLASSES)
    draw_of_row = table.numbers("draw") if "draw" in table else np.zeros(len(year_of_row))
    draws, draw_positions = np.unique(draw_of_row, return_inverse=True)
    if draws[0] != 0:
        raise InputError(f"{path}: its draws should start with draw 0, the estimate")
    shape = (len(draws), len(years), len(ages))
    if np.prod(shape) > MAX_TABLE_CELLS:
        raise InputError(f"{path}: draws x years x ages is over the limit of {MAX_TABLE_CELLS:,}")

    cells = (draw_positions, year_of_row - years[0], age_of_row.astype(int) - ages[0])
    _, first_rows = np.unique(np.ravel_multi_index(cells, shape), return_index=True)
    for row in np.setdiff1d(range(len(year_of_row)), first_rows)[:1]:
        raise InputError(f"{table.place(row, 'age')}: this year and age are given twice")
    numbers, f = np.full((2, *shape), np.nan)
    numbers[cells] = table.numbers("n", unit="millions", blanks=True)
    if table.heading_of("n").strip().lower() == "n":  # it names no unit
        numbers *= _MILLIONS_IN_A_THOUSAND
    f[cells] = table.numbers("f", blanks=True)
    return _checked((path, path), years, ages, numbers, f)


def _read_wide(path: Path) -> AtAge:
    table = read_table(path)
    year_of_row, by_age = np.array(_distinct_years(table)), table.by_class(blanks=True)
    years = _span(path, year_of_row, "years", MAX_YEARS)
    ages = _span(path, np.array(by_age.labels), "ages", MAX_CLASSES)
    values = np.full((len(years), len(ages)), np.nan)
    values[np.ix_(year_of_row - years[0], np.array(by_age.labels, int) - ages[0])] = by_age.values
    return AtAge(years, ages, values)


def _from_two_tables(paths: tuple[Path, Path], numbers: AtAge, f: AtAge) -> Fit:
    years_lacking = numbers.years.stop - f.years.stop
    if f.ages != numbers.ages or f.years[0] != numbers.years[0] or years_lacking not in (0, 1):
        raise InputError(f"{paths[1]}: should have the years and ages of {paths[0].name}")
    if min(len(numbers.years), len(numbers.ages)) < 2:
        raise InputError(f"{paths[0]}: needs two years and two ages, or more")
    all_f = np.pad(f.values, [(0, years_lacking), (0, 0)], constant_values=np.nan)
    millions = numbers.values * _MILLIONS_IN_A_THOUSAND
    return _checked(paths, numbers.years, numbers.ages, millions[None], all_f[None])


def _checked(paths: tuple[Path, Path], years: range, ages: range, numbers: Array, f: Array) -> Fit:
    """Fill in what may be left out, and refuse any other gap."""
    if np.isnan(f[0, -1]).all():
        f[0, -1] = f[0, -2]
    # A draw replaces only the cells that it lists.
    numbers, f = (np.where(np.isnan(values), values[0], values) for values in (numbers, f))
    for path, what, is_sound in (
        (paths[0], "numbers above 0", numbers > 0),
        (paths[1], "an F of 0 or more", f >= 0),
    ):
        for draw, year, age in np.argwhere(~is_sound)[:1]:
            of_draw = " in one of its draws" if draw else ""
            raise InputError(f"{path}: needs {what} for age {ages[age]} in {years[year]}{of_draw}")
    return Fit(paths[0], years, ages, numbers, f)
