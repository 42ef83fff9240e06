"""The rows of a data file as GMACS fits them: weighted, and with size matrices joined."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.gmacs.blocks import Blocks
from mse.importers.gmacs.data_file import DataFile, Row, grouped
from mse.importers.gmacs.real.control import Control
from mse.importers.gmacs.real.estimates import Estimates
from mse.importers.gmacs.tokens import FormatError, number_or_nan

# How the parts of a joined composition are weighed against each other, by the first build to do so.
_AS_WRITTEN, _BY_SAMPLE_SIZE, _BY_BOTH = 14, 15, 20
_PRINTED_SHARE = 1e-4  # the output has four decimals
_MEASURES = {1: "biomass", 2: "numbers"}


def weighted(
    data: DataFile, control: Control, estimates: Estimates, build: int, output: Blocks | None
) -> DataFile:
    """Return the data with each row's emphasis, and with the CV or sample size that is fitted.

    A joined composition becomes one row, whose `series` is its joined number, and whose `by` names
    its parts. Each part has every class, with zeros above its last bin.
    """
    if data.early_compositions:
        cause = "a size composition from before the first year is not supported"
        raise FormatError(data.path, data.early_compositions[0].line, cause)
    catches = [row._replace(weight=control.emphasis.catches[row.block]) for row in data.catches]
    indices = [_index(row, data, control) for row in data.indices]
    samples = list(_samples(data, control))
    weighing = _weighing(samples, control, build, output)
    compositions = [_joined(parts, data, control, estimates, weighing) for parts in samples]
    return replace(data, catches=catches, indices=indices, compositions=compositions)


def _index(row: Row, data: DataFile, control: Control) -> Row:
    """Return a row of indices with its emphasis, and a CV whose variance lambda has divided."""

    def refusal(cause: str) -> FormatError:
        return FormatError(data.path, row.line, cause)

    if data.worded_indices:  # GMACS then takes the multiplier for the unit
        if row.multiplier not in _MEASURES:
            raise refusal("expected a multiplier of 1 or 2, which GMACS takes for the index's unit")
        row = row._replace(series=row.q, measure=_MEASURES[int(row.multiplier)], multiplier=1.0)
    if row.series >= len(control.indices):
        raise refusal(f"expected a series' number (1 to {len(control.indices)})")
    if row.sex is None and len(data.sexes) == 2:
        raise refusal("an index of both sexes is not supported")
    if row.value > 0 and not row.cv:
        raise refusal("expected a CV above 0 in this row")
    index = control.indices[row.series]
    variance = math.log1p(row.cv**2) / index.variance_divisor
    cv = math.sqrt(math.expm1(min(variance, 100)))
    return row._replace(q=row.series, cv=cv, weight=index.emphasis)


def _samples(data: DataFile, control: Control) -> Iterator[list[Row]]:
    """Yield the parts of each joined composition, with only the traits that the model has."""
    rows = [
        row._replace(
            sex=row.sex if len(data.sexes) == 2 else None,
            maturity=row.maturity if data.maturities == 2 else None,
            shell=row.shell if data.shells == 2 else None,
        )
        for row in data.compositions
    ]
    for parts in grouped(
        rows, lambda row: (control.matrices[row.block].joined, row.place)
    ).values():
        if len({(row.year, row.season, row.fleet, row.catch) for row in parts}) > 1:
            cause = "joining sizes of different years, seasons, fleets or catches is not supported"
            raise FormatError(data.path, parts[-1].line, cause)
        if max(len(row.sizes) for row in parts) > data.classes:
            raise FormatError(data.path, parts[0].line, "expected no more bins than size classes")
        yield parts


def _amounts(parts: list[Row], weighing: int) -> list[Array]:
    """Return the amounts of each part, on the scale on which GMACS sets them side by side."""
    written = [np.array(row.sizes) for row in parts]
    if weighing == _AS_WRITTEN or len(parts) == 1:
        return written
    if weighing == _BY_SAMPLE_SIZE:
        written = [ratio(amounts, amounts.sum()) for amounts in written]
    return [amounts * row.sample_size for amounts, row in zip(written, parts, strict=True)]


def _weighing(samples: list[list[Row]], control: Control, build: int, output: Blocks | None) -> int:
    """Return the way of weighing joined parts that gives the shares which the run printed.

    A build can be later than its stamp, so the stamp decides only if the shares do not.
    """
    ways = (_AS_WRITTEN, _BY_SAMPLE_SIZE, _BY_BOTH)
    stamped = max(way for way in ways if way <= max(build, _AS_WRITTEN))
    if output is None or "Size_fit_summary" not in output:
        return stamped
    lines: dict[tuple[str, ...], list[list[str]]] = {}
    for line in output["Size_fit_summary"].rows:
        lines.setdefault(tuple(line.cells[1:3]), []).append(line.cells)

    def agreements(way: int) -> int:
        count = 0
        for parts in (parts for parts in samples if len(parts) > 1):
            amounts = np.concatenate(_amounts(parts, way))
            shares = ratio(amounts, amounts.sum())
            key = (str(control.matrices[parts[0].block].joined + 1), str(parts[0].year))
            for cells in lines.get(key, ()):  # each ends with observed, then predicted shares
                printed = list(map(number_or_nan, cells[-2 * len(shares) : -len(shares)]))
                count += (
                    len(printed) == len(shares) and abs(shares - printed).max() < _PRINTED_SHARE
                )
        return count

    return max(ways, key=lambda way: (agreements(way), way == stamped))


def group_name(row: Row) -> str:
    """Return the stock's name for the animals of a row, such as `male_new_shell`."""
    traits = (row.sex, row.maturity, row.shell and f"{row.shell}_shell")
    return "_".join(trait for trait in traits if trait) or "all"


def _joined(
    parts: list[Row], data: DataFile, control: Control, estimates: Estimates, weighing: int
) -> Row:
    """Set the parts side by side as one row. Its lambda and emphasis are the last part's."""
    matrix = control.matrices[parts[-1].block]
    factor = matrix.sample_multiplier * estimates.value(control.sample_factors[matrix.joined])
    padded = [np.pad(own, (0, data.classes - len(own))) for own in _amounts(parts, weighing)]
    shared: dict[str, Any] = {}
    for trait in ("sex", "maturity", "shell"):
        state, *others = {getattr(row, trait) for row in parts}
        shared[trait] = None if others else state
    return parts[0]._replace(
        series=matrix.joined,
        sample_size=factor * sum(row.sample_size for row in parts),
        sizes=tuple(np.concatenate(padded).tolist()),
        weight=matrix.emphasis,
        by=tuple(map(group_name, parts)) if len(parts) > 1 else (),
        parts=tuple((row.block, len(row.sizes)) for row in parts),
        **shared,
    )
