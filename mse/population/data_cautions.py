"""What a user should be told about a series of data: values left out, and unlikely CVs."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from mse.population.population import Population
from mse.population.prediction import empty_years
from mse.population.sampling import Sampling

_UNLIKELY_CV = 2.0  # the vaguest real index among the examples has 1.79


def year_ranges(years: Iterable[int]) -> str:
    """Such as `1990-1993, 1997`."""
    ranges = []
    for _, run in groupby(enumerate(sorted(years)), lambda pair: pair[1] - pair[0]):
        first, *later = (year for _, year in run)
        ranges.append(f"{first}-{later[-1]}" if later else str(first))
    return ", ".join(ranges)


def data_cautions(population: Population, name: str, series: Sampling) -> Iterator[str]:
    if years := empty_years(population, series):
        found, meaning = ("is 0", "survey") if series.cv else ("is all zeros", "sample")
        yield (
            f"The series {name} {found} in {year_ranges(years)}, which is taken to mean that "
            f"there was no {meaning}. Leave such a year blank."
        )
    if not series.cv:
        return
    by_year = series.precision.by_year() if series.precision else {}
    vague_years = [year for year, cv in by_year.items() if cv >= _UNLIKELY_CV]
    largest = np.max([series.cv, *by_year.values()])
    if largest >= _UNLIKELY_CV:
        when = "" if series.cv >= _UNLIKELY_CV else f" in {year_ranges(vague_years)}"
        yield (
            f"The series {name} has a CV of up to {largest:.3g} ({largest:.0%}){when}, and so "
            f"almost no weight. If {largest:.3g}% was meant, write {largest / 100:.3g}."
        )
