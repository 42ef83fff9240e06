"""The files in which a program gets its data: data.csv, tacs.csv and now.csv."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import mse
from mse.population import Population

NAMES = ("data.csv", "tacs.csv", "now.csv")
_LARGEST_SEED = 2**31 - 1  # that R takes


def _as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


class _Written(NamedTuple):
    """A series' rows of data.csv, for its first so many years."""

    year_count: int = 0
    rows: bytes = b""


@dataclass(frozen=True)
class DataFile:
    """The text of data.csv. A series only ever gains years, so each value is formatted once."""

    population: Population | None  # of a structured stock, which has a precision for each year
    written: Mapping[str, _Written] = field(default_factory=dict)  # by series

    def brought_up_to(self, data: mse.Data) -> "DataFile":
        """Return the file with the years that one replicate's `data` have gained."""
        written = {}
        for name, series in data.items():
            before = self.written.get(name, _Written())
            new = slice(before.year_count, None)
            rows = self._rows(name, series.about, series.years[new], series.values[0, new])
            written[name] = _Written(len(series.years), before.rows + _as_csv(rows))
        return DataFile(self.population, written)

    def content(self) -> bytes:
        header = b"series,year,bin,value,precision\n"
        return b"".join([header, *(series.rows for series in self.written.values())])

    def _rows(
        self, name: str, about: mse.DataSeries, years: mse.Array, values: mse.Array
    ) -> Iterator[tuple[object, ...]]:
        """Yield a row for each year, and in a composition for each group and bin."""
        cells = self._cells(name, about)
        by_cell = values.reshape(len(years), len(cells))
        precisions = self._precisions(name, about, years, by_cell)
        for year, of_year, precision in zip(
            years.tolist(), by_cell.tolist(), precisions, strict=True
        ):
            for (label, bin_label), value in zip(cells, of_year, strict=True):
                if not math.isnan(value):  # or it was not observed
                    yield label, year, bin_label, value, precision

    def _cells(self, name: str, about: mse.DataSeries) -> list[tuple[str, object]]:
        """Return the `series` and `bin` of each of a year's values.

        A composition with several groups becomes a series for each, so that `bin` is a number.
        """
        if not about.axes:
            return [(name, "")]
        *group_axes, bins = about.axes.values()
        if self.population:
            group_axes = [self.population.stock.data[name].row_names(self.population.structure)]
        groups = itertools.product(*(labels for labels in group_axes if len(labels) > 1))
        labels = [".".join([name, *map(str, group)]) for group in groups]
        return list(itertools.product(labels, bins))

    def _precisions(
        self, name: str, about: mse.DataSeries, years: mse.Array, by_cell: mse.Array
    ) -> list[float | None]:
        """Return each year's CV of a total, or sample size of a composition, as it is assumed."""
        if self.population:
            return list(self.population.stock.data[name].full_precision_in(years).tolist())
        return list(np.nansum(by_cell, axis=1).tolist()) if about.axes else [about.cv] * len(years)


def input_files(
    data_file: DataFile, data: mse.Data, year: int, streams: mse.Streams
) -> dict[str, bytes]:
    """Return the content of each file that is written before a fit, by name."""
    tacs = [(tac_year, tac.item()) for tac_year, tac in sorted(data.tacs.items())]
    seed = int(streams.uniform("seed of the program", year)[0] * _LARGEST_SEED)
    contents = (
        data_file.content(),
        _as_csv([("year", "tac"), *tacs]),
        _as_csv([("year", "seed"), (year, seed)]),
    )
    return dict(zip(NAMES, contents, strict=True))
