"""What a user should be told about a series of data: values left out, and unlikely CVs."""

from collections.abc import Iterable, Iterator

import numpy as np

from mse.population.population import Population
from mse.population.prediction import empty_years
from mse.population.sampling import Sampling

_UNLIKELY_CV = 2.0  # the vaguest real index among the examples has 1.79


def year_ranges(years: Iterable[int]) -> str:
    """Write years with each unbroken run as a range, such as `1990-1993, 1997`."""
    runs: list[list[int]] = []
    for year in sorted(years):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def data_cautions(population: Population, name: str, series: Sampling) -> Iterator[str]:
    """Yield a sentence on any zeros that are read as gaps, and on CVs that look like percents."""
    gap_years = empty_years(population, series)
    if gap_years:
        found = "is 0" if series.cv else "is all zeros"
        lacking = "survey" if series.cv else "sample"
        yield (
            f"The series {name} {found} in {year_ranges(gap_years)}, which is taken to mean that "
            f"there was no {lacking}. Leave such a year blank."
        )
    if not series.cv or series.large_cvs:
        return
    cv_by_year = series.precision.by_year() if series.precision else {}
    vague_years = [year for year, cv in cv_by_year.items() if cv >= _UNLIKELY_CV]
    largest = np.max([series.cv, *cv_by_year.values()])
    if largest >= _UNLIKELY_CV:
        when = "" if series.cv >= _UNLIKELY_CV else f" in {year_ranges(vague_years)}"
        yield (
            f"The series {name} has a CV of up to {largest:.3g} ({largest:.0%}){when}, and so "
            f"almost no weight. If {largest:.3g}% was meant, write {largest / 100:.3g}."
        )
