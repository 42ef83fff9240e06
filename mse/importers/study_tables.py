"""Turns an import's arrays into a study's settings: inline if short, or else in CSV files."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mse.common.arrays import Array
from mse.importers.stock_file import TABLES

_MOST_INLINE = 10


def key_from(name: str, taken: Collection[str]) -> str:
    """Return a name from another program's file as a study's key that is not yet `taken`."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
    if not stem[:1].isalpha():
        stem = f"n{stem}"
    key, copy = stem, 1
    while key in taken:
        copy += 1
        key = f"{stem}_v{copy}"
    return key


def changes(by_year: Array) -> Array:
    """Return whether each row is the first, or differs from the one before."""
    rows = by_year.reshape(len(by_year), -1)
    is_same = np.isclose(rows[1:], rows[:-1], rtol=1e-9, atol=0).all(axis=1)
    return np.append(True, ~is_same)


class StudyTables:
    """Gathers the CSV files of a study whose stock has these `ages`.

    Each method takes a name, and returns the setting for the study. Short runs of numbers are
    columns of a shared file. With a name such as `trawl.weight`, that is the trawl's own file.
    """

    def __init__(self, ages: Sequence[int]) -> None:
        self._ages = ages
        self._frames: dict[str, pd.DataFrame] = {}
        self._contents: dict[str, bytes] = {}  # of those that have been asked for

    @property
    def files(self) -> dict[str, bytes]:
        """The content of each file, by its path from the study's folder."""
        for name in self._frames.keys() - self._contents.keys():
            text = self._frames[name].to_csv(float_format="%.10g", lineterminator="\n")
            self._contents[name] = text.encode()
        return dict(sorted(self._contents.items()))

    def by_age(self, stem: str, values: Array) -> Any:
        """Return values by age that never change."""
        if len(values) <= _MOST_INLINE:
            return values.tolist()
        return self._column(stem, "by_age", pd.Series(values, pd.Index(self._ages, name="age")))

    def steps_by_age(self, stem: str, years: Sequence[int], values: Array) -> Any:
        """Return values as (year, age), with a row only for each year in which they change."""
        is_step = changes(values)
        if is_step.sum() == 1:
            return self.by_age(stem, values[0])
        return self.wide(stem, np.array(years)[is_step].tolist(), self._ages, values[is_step])

    def curve(self, stem: str, years: Sequence[int], values: Array) -> Any:
        """The same, for a setting that may also be one number for all ages and years."""
        if not changes(values.ravel())[1:].any():
            return float(values.flat[0])
        return self.steps_by_age(stem, years, values)

    def wide(self, stem: str, years: Sequence[int], labels: Sequence[Any], values: Array) -> Any:
        """Return a table with a row for each year, and a column for each label. NaN is blank."""
        return self.frame(stem, pd.DataFrame(values, pd.Index(years, name="year"), list(labels)))

    def by_year(self, stem: str, values: Mapping[int, float]) -> Any:
        """Return values by year. Years with none are blank in the file."""
        if len(values) <= _MOST_INLINE // 2:
            return {str(year): float(value) for year, value in values.items()}
        return self._column(stem, "by_year", pd.Series(values).rename_axis("year"))

    def steps_by_year(self, stem: str, years: Sequence[int], values: Array) -> Any:
        """Return one number for each year, or for each change, or for all years."""
        is_step = changes(values)
        if is_step.sum() == 1:
            return float(values[0])
        steps = zip(np.array(years)[is_step].tolist(), values[is_step], strict=True)
        return self.by_year(stem, dict(steps))

    def frame(self, stem: str, frame: pd.DataFrame) -> dict[str, Any]:
        file = f"{TABLES}/{stem.replace('.', '-')}.csv"
        self._frames[file] = frame
        self._contents.pop(file, None)
        return {"file": file}

    def _column(self, stem: str, axis: str, values: pd.Series) -> dict[str, Any]:
        owner, _, column = stem.rpartition(".")
        shared = f"{owner}-{axis}" if owner else axis
        frame = values.to_frame(column)
        earlier = self._frames.get(f"{TABLES}/{shared}.csv")
        if earlier is not None:
            frame = earlier.join(frame, how="outer")
        return self.frame(shared, frame) | {"column": column}
