"""What an imported study does otherwise than GMACS, in sentences for its readers."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mse.importers.gmacs.data_file import Row
from mse.importers.gmacs.printed import CHECKED_BUILDS, Printed
from mse.importers.gmacs.sources import LARGEST_CV, Series, Sources

_STANDING = (
    "The stock is GMACS's best estimate, without its uncertainty. Its future has the conditions "
    "of the reference points, with recruitment resampled from the years of B_MSY; the projection "
    "file's own recruitment and harvest strategies are not used.",
    "All data are simulated, those of past years too.",
    "The study's assessment is not GMACS's. Its priors centre on the truth, and it knows growth, "
    "maturity and changes over time, so its errors are smaller than the real assessment's.",
)


def _listed(names: Iterable[str]) -> str:
    """Join names with commas, each only once."""
    return ", ".join(dict.fromkeys(names))


def _series_where(sources: Sources, test: Callable[[Series], bool]) -> list[str]:
    """Return the names of the data series that pass a test."""
    return [name for name, series in sources.series.items() if test(series)]


def of_output(run: Printed) -> Iterator[str]:
    """Yield a warning of reference points that cannot be believed, and of an unknown build."""
    if run.reported.fault:
        yield (
            f"The reference points that GMACS printed are {run.reported.fault}, so the study's, "
            "which follow from the projection file, could not all be checked against them."
        )
    if not run.is_checked_build:
        first, last = CHECKED_BUILDS[0], CHECKED_BUILDS[-1]
        yield (
            f"GMACS {run.version} is outside the versions that the import was made for, "
            f"2.20.{first} to 2.20.{last}. Its history replays, but any new option is not used."
        )


def cautions(run: Printed, sources: Sources) -> Iterator[str]:
    """Yield a sentence on each thing that the import changed or could not check, as a warning."""
    yield from of_output(run)
    if any(row.timing for row in run.data.indices):
        yield "Indices are simulated at the start of their season; their timing is not used."
    vague = _series_where(sources, lambda series: any(row.cv > LARGEST_CV for row in series.rows))
    if vague:
        largest = max(row.cv for name in vague for row in sources.series[name].rows)
        yield (
            f"CVs above {LARGEST_CV:g} (up to {largest:.3g}) were lowered to {LARGEST_CV:g} in "
            f"{_listed(vague)}. Such a value tells an assessment almost nothing either way."
        )


def assumptions(run: Printed, sources: Sources) -> Iterator[str]:
    """Yield the ways in which the study departs from GMACS that are listed, but not warned of."""
    data = run.data
    if run.unknown_weights:
        yield (
            f"These could not be read, and were not applied: {_listed(run.unknown_weights)}. The "
            "control file may be missing, of another run, or in a layout that is not supported. "
            "Check the data's CVs, sample sizes and weights."
        )
    unfitted = _series_where(sources, lambda series: not series.is_fitted)
    if unfitted:
        yield (
            f"GMACS gave no emphasis to {_listed(unfitted)}. They are simulated, but have next to "
            "no weight in the study's assessment."
        )
    inferred = [data.fleets[row.fleet] for row in data.catches if row.value <= 0 and row.effort > 0]
    if inferred:
        yield (
            f"GMACS inferred some catches of {_listed(inferred)} from effort. The stock keeps "
            "those fishing rates, but effort is not simulated."
        )
    apart = _series_where(sources, lambda series: any(row.kept_apart for row in series.rows))
    if apart:
        yield f"GMACS joins the sizes of {_listed(apart)} to others. Here each is a sample apart."
    short = _series_where(sources, lambda series: _has_plus_group(series.rows[0], data.classes))
    if short:
        yield f"The sizes of {_listed(short)} have every class here, without GMACS's plus group."
    unsorted = _series_where(sources, lambda series: _loses_retention(series, run, sources))
    if unsorted:
        yield f"{_listed(unsorted)} count all crab caught, not only the retained or discarded."
    if sources.left_out:
        yield f"These data are left out: {_listed(sources.left_out)}."
    yield from _STANDING


def _loses_retention(series: Series, run: Printed, sources: Sources) -> bool:
    """Whether GMACS counts only retained or discarded crab in a series that here counts them all.

    That is so for a survey's series, since a survey here does not sort its catch. It matters only
    if retention differs by size.
    """
    row = series.rows[0]
    survey = sources.surveys.get(series.table["source"])
    if survey is None or survey.with_retention or row.catch == "total":
        return False
    retention = run.retention[:, :, row.fleet]  # (year, sex, size)
    return bool(np.ptp(retention, axis=-1).any())


def _has_plus_group(row: Row, classes: int) -> bool:
    """Whether a size composition has fewer bins than the model, so that its last pools the rest."""
    joined_matrices = 2 ** len(row.by)  # each trait in `by`, such as sex, has two states
    return 0 < len(row.sizes) < classes * joined_matrices
