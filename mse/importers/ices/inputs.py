"""Reads the Lowestoft files of an ICES stock, and brings them to the years and ages of its fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.importers.ices.fit_files import Fit, read_multiplier
from mse.tables.lowestoft import AtAge, read_lowestoft

_NEEDED = {
    "cn": "catch numbers",
    "cw": "catch weights",
    "sw": "stock weights",
    "mo": "maturity",
    "nm": "natural mortality",
}
_OPTIONAL = ("lw", "dw", "lf", "pf", "pm")
_FEWEST_YEARS = 5


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each array is (year, age), for the catch years and then the intermediate year."""

    years: range  # those with catches
    ages: range
    catch_numbers: Array  # millions, with any multiplier; NaN where missing
    catch_weight: Array
    landed_share: Array
    landed_weight: Array
    stock_weight: Array
    maturity: Array
    natural_mortality: Array
    f_before_spawning: Array
    m_before_spawning: Array
    notes: list[str]


def read_inputs(folder: Path, files: Mapping[str, Path], fit: Fit) -> Inputs:
    for name, what in _NEEDED.items():
        if f"{name}.dat" not in files:
            raise InputError(f"{folder}: has no {name}.dat, the Lowestoft file of {what}")
    given = _Files(files, fit)
    caught = given.cells("cn")
    landed = caught * given.landed_share()
    catch_weight = given.pooled("cw", caught)
    landed_share = given.pooled_share(landed, caught)
    landed_weight = catch_weight
    if given.has("lw"):
        landed_weight = given.pooled("lw", landed, where=landed_share > 0, otherwise=catch_weight)

    # Where the landings cannot add up to the catch, it is the catch that is kept exact.
    cannot_be = (landed_share == 1) | (landed_share * landed_weight > catch_weight)
    agreeing = np.where(cannot_be, ratio(catch_weight, landed_share), landed_weight)
    if changed := (~np.isclose(agreeing, landed_weight, rtol=0.01))[:-1].sum():
        given.notes.append(
            f"{changed} of the landings' weights disagree with the catch's, and give way."
        )

    catch_numbers = given.summed(caught) / 1000
    catch_numbers[-1] = np.nan  # the intermediate year
    if "multiplier.csv" in files:
        factors = read_multiplier(files["multiplier.csv"])
        catch_numbers[:-1] *= np.array([[factors.get(year, 1.0)] for year in given.years])
    return Inputs(
        given.years,
        fit.ages,
        catch_numbers,
        catch_weight,
        landed_share,
        agreeing,
        stock_weight=given.pooled("sw", caught),
        maturity=given.shares("mo", caught),
        natural_mortality=given.pooled("nm", caught),
        f_before_spawning=given.shares("pf", caught) if given.has("pf") else 0 * catch_weight,
        m_before_spawning=given.shares("pm", caught) if given.has("pm") else 0 * catch_weight,
        notes=given.notes,
    )


class _Files:
    """The Lowestoft files by name. They may have more ages than the fit, and more years."""

    def __init__(self, files: Mapping[str, Path], fit: Fit) -> None:
        names = [name for name in (*_NEEDED, *_OPTIONAL) if f"{name}.dat" in files]
        self._paths = {name: files[f"{name}.dat"] for name in names}
        self._tables = {name: read_lowestoft(path) for name, path in self._paths.items()}
        self._ages = fit.ages
        self._plus = len(fit.ages) - 1  # the column of the plus group
        self.notes: list[str] = []
        self.years = self._catch_years(fit, self._tables["cn"])

    def _catch_years(self, fit: Fit, catches: AtAge) -> range:
        with_catches = np.array(catches.years)[(catches.values > 0).any(axis=1)]
        last = min(int(with_catches.max(initial=0)), fit.years[-1])
        if last < fit.years[-1] - 1:
            raise InputError(
                f"{self._paths['cn']}: has no catches after {last}, but the fit runs to "
                f"{fit.years[-1]}; a fit may run only one year past the catches"
            )
        if last - fit.years[0] + 1 < _FEWEST_YEARS:
            raise InputError(f"{fit.source}: needs {_FEWEST_YEARS} years with catches, or more")
        if np.nansum(catches.values[:, : max(fit.ages[0] - catches.ages[0], 0)]) > 0:
            self.notes.append(f"Catches below age {fit.ages[0]}, the fit's first, are left out.")
        return range(fit.years[0], last + 1)

    def has(self, name: str) -> bool:
        return name in self._tables

    def cells(self, name: str) -> Array:
        """Return a file's values from the fit's first age, in the catch years and the next."""
        table, years, ages = self._tables[name], self.years, self._ages
        values = table.values
        rows = np.arange(years.start, years.stop + 1) - table.years[0]
        columns = np.arange(ages[0], max(ages.stop, table.ages.stop)) - table.ages[0]
        if not (values == values[0]).all() and (rows[0] < 0 or rows[-2] >= len(table.years)):
            raise self._does_not_cover(name, table.years, years, "years")
        if not (values == values[0, 0]).all() and (columns[0] < 0 or table.ages.stop < ages.stop):
            raise self._does_not_cover(name, table.ages, ages, "ages")
        cells = values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
        # A file that stops short of the intermediate year repeats its last row.
        cells[-1] = np.where(np.isnan(cells[-1]), cells[-2], cells[-1])
        return np.asarray(cells)

    def _does_not_cover(self, name: str, own: range, needed: range, what: str) -> InputError:
        return InputError(
            f"{self._paths[name]}: has the {what} {own[0]}-{own[-1]}, but the fit needs "
            f"{needed[0]}-{needed[-1]}"
        )

    def landed_share(self) -> Array:
        """Return the share landed, at each of the ages of the catch numbers."""
        caught = self.cells("cn")
        if not self.has("lf"):
            return np.ones(caught.shape)
        given = self.cells("lf")
        if np.nanmax(given, initial=0) <= 1:
            return _with_columns(given, caught.shape[1])
        # They are the numbers landed.
        if given.shape != caught.shape:
            raise InputError(f"{self._paths['lf']}: holds numbers, so it needs the catch's ages")
        for row, column in np.argwhere(given > 1.01 * caught + 1)[:1]:
            raise self._wrong_cell("lf", row, column, "has more landed than were caught")
        return np.where(caught > 0, np.minimum(ratio(given, np.nan_to_num(caught)), 1), 1.0)

    def summed(self, numbers: Array) -> Array:
        """Return numbers with the older ones added to the plus group."""
        older = numbers[:, self._plus :]
        total = np.where(np.isnan(older).all(axis=1), np.nan, np.nansum(older, axis=1))
        return np.column_stack([numbers[:, : self._plus], total])

    def pooled_share(self, landed: Array, caught: Array) -> Array:
        """Return the share landed at the fit's ages."""
        share = self.landed_share()[:, : self._plus + 1]
        landed, caught = (np.nan_to_num(self.summed(one)[:, -1]) for one in (landed, caught))
        share[:, -1] = np.where(caught > 0, ratio(landed, caught), share[:, -1])
        self._refuse_gaps("lf", share)
        return share

    def pooled(
        self, name: str, numbers: Array, where: Array | bool = True, otherwise: Array | float = 0
    ) -> Array:
        """Return a file's values at the fit's ages. The plus group's is a mean by these `numbers`.

        Only those `where` they matter are needed. The rest are as `otherwise`.
        """
        cells = self.cells(name)
        values = cells[:, : self._plus + 1].copy()
        if cells.shape[1] > values.shape[1]:
            older = _with_columns(cells, numbers.shape[1])[:, self._plus :]
            counts = np.nan_to_num(numbers[:, self._plus :]) * ~np.isnan(older)
            mean = ratio(np.nansum(older * counts, axis=1), counts.sum(axis=1))
            values[:, -1] = np.where(counts.any(axis=1), mean, values[:, -1])
        values = np.where(where, values, otherwise)
        self._refuse_gaps(name, values)
        return values

    def shares(self, name: str, numbers: Array) -> Array:
        """The same, for values from 0 to 1."""
        for row, column in np.argwhere(self.cells(name) > 1)[:1]:
            raise self._wrong_cell(name, row, column, "has a share above 1")
        return np.minimum(self.pooled(name, numbers), 1)  # a mean may round to just over 1

    def _refuse_gaps(self, name: str, values: Array) -> None:
        for row, column in np.argwhere(np.isnan(values))[:1]:
            raise self._wrong_cell(name, row, column, "has no value")

    def _wrong_cell(self, name: str, row: int, column: int, cause: str) -> InputError:
        age, year = self._ages[0] + column, self.years[0] + row
        return InputError(f"{self._paths[name]}: {cause} for age {age} in {year}")


def _with_columns(values: Array, count: int) -> Array:
    """Return the first `count` columns, with the last repeated if there are too few."""
    return values.take(range(count), axis=1, mode="clip")
