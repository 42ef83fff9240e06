"""A run's data with the CVs, sample sizes and weights that GMACS fitted them with."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mse.errors import InputError
from mse.gmacs.blocks import Block, Blocks, Line, Named
from mse.gmacs.control_file import read_control
from mse.gmacs.control_weights import Known, Lambdas, read_lambdas
from mse.gmacs.data_file import DataFile, Row, grouped
from mse.gmacs.tokens import FormatError

_ROUNDING = 1.5e-4  # of the difference of two CVs, each printed to four decimals
_TRAITS = ("sex", "maturity", "shell")


def effective_cv(cv: float, added: float, weight: float = 1.0) -> float:
    """ln(1 + effective^2) = ln(1 + cv^2) / lambda + ln(1 + added^2).

    The `actual_CV` that GMACS prints is cv + added, which its likelihood does not use.
    """
    variance = math.log1p(cv**2) / weight + math.log1p(added**2)
    # Rounded, because runs give 0.0001 for no added CV.
    return round(math.sqrt(math.expm1(min(variance, 100))), 6)


def fitted_indices(block: Block, data: DataFile) -> list[Line]:
    """The line of Index_fit_summary for each row of indices."""
    if len(block.rows) == len(data.indices) + len(data.unused_indices):
        return [row for at, row in enumerate(block.rows) if at not in data.unused_indices]
    return block.sized(len(data.indices))


def _emphasis(out: Blocks, name: str) -> list[float]:
    if name not in out:
        return []
    block = out[name]
    for line, cells in block.rows:
        label, _, rest = " ".join(cells).partition(":")
        if label.strip() == "Emphasis":
            return block.numbers((line, rest.split()), 0, len(rest.split()))
    return []


def _nth(values: Sequence[float] | None, at: int, otherwise: float) -> float:
    return values[at] if values and at < len(values) else otherwise


class RecentWeighting:
    """Of the 2.20 family. `unknown` names what the run's files do not tell."""

    def __init__(self, data: DataFile, out: Blocks, parameters: Named, control: Path) -> None:
        self._data, self._out, self._parameters = data, out, parameters
        self._added = [math.exp(min(log, 30)) for log in parameters.starting("Log_add_cv")]
        self._known = known = Known(
            fleets=len(data.fleets),
            catch_emphasis=_emphasis(out, "Catches"),
            index_emphasis=_emphasis(out, "Index"),
            size_emphasis=_emphasis(out, "Size_composition"),
            joined=self._joined_numbers(),
            matrices=data.matrices,
            catchabilities=len(parameters.starting("Survey_q")),
            added_cvs=len(self._added),
        )
        can_check = all(number < len(known.size_emphasis) for number in known.joined.values())
        self._lambdas = read_lambdas(control, known) if can_check else Lambdas()
        self.unknown: list[str] = []

    def weighted(self) -> DataFile:
        data, known = self._data, self._known
        catches = [
            row._replace(weight=self._weight(known.catch_emphasis, row.block))
            for row in data.catches
        ]
        return replace(data, catches=catches, indices=self._indices(), compositions=self._sizes())

    def _lacks(self, what: str) -> None:
        if what not in self.unknown:
            self.unknown.append(what)

    def _weight(self, emphasis: list[float], at: int) -> float:
        if at >= len(emphasis):
            self._lacks("the emphasis of each series")
        return _nth(emphasis, at, 1.0)

    def _indices(self) -> list[Row]:
        data, rows = self._data, []
        if not data.indices:
            return []
        block, lambdas = self._out["Index_fit_summary"], self._lambdas.indices
        if not lambdas:
            self._lacks("the lambdas of indices")
        for row, line in zip(data.indices, fitted_indices(block, data), strict=True):
            cv = effective_cv(
                row.cv, self._added_cv(row, block, line), _nth(lambdas, row.series, 1.0)
            )
            if row.value > 0 and not cv:
                raise FormatError(data.path, row.line, "expected a CV above 0 in this row")
            weight = self._weight(self._known.index_emphasis, row.series)
            rows.append(row._replace(cv=cv, weight=weight, measure=_measure(row, block, line)))
        return rows

    def _added_cv(self, row: Row, block: Block, line: Line) -> float:
        series = len(self._known.index_emphasis) or 1 + max(r.series for r in self._data.indices)
        if row.series < len(self._added) == series:
            return self._added[row.series]
        if "actual_CV" not in block.header:
            self._lacks("the added CVs")
            return 0.0
        # Some series share a parameter. The table tells which, but has only four decimals.
        printed = block.entry(line, "actual_CV") - block.entry(line, "base_CV")
        nearest = min(self._added, key=lambda added: abs(added - printed), default=math.inf)
        return nearest if abs(nearest - printed) < _ROUNDING else max(printed, 0.0)

    def _joined_numbers(self) -> dict[int, int]:
        """Size_fit_summary names the first matrix of each joined series; the others follow it."""
        matrices = sorted({row.block for row in self._data.compositions})
        if "Size_fit_summary" not in self._out:
            return _joined_where_unsized(self._data)
        block = self._out["Size_fit_summary"]
        firsts = {
            int(block.cell(row, 0, 1)) - 1: int(block.cell(row, 1, 1)) - 1
            for row in block.rows
            if row[1][0].isdigit()
        }
        joined, number = {}, 0
        for matrix in matrices:
            joined[matrix] = number = firsts.get(matrix, number)
        return joined

    def _sizes(self) -> list[Row]:
        rows, known = [], self._known
        series = grouped(self._data.compositions, lambda row: known.joined[row.block])
        for number, parts in series.items():
            name = f"Log_vn_size_comp_{number + 1}"
            factor = self._parameters.exp(name) if name in self._parameters else 1.0
            factor *= self._size_lambda(number, parts)
            weight = self._weight(known.size_emphasis, number)
            rows += [
                row._replace(sample_size=row.sample_size * factor, weight=weight)
                for row in _joined(parts, self._data)
            ]
        return rows

    def _size_lambda(self, number: int, parts: list[Row]) -> float:
        """The control file's, if it gives the printed sample sizes, which are cut to whole numbers.

        A folder may hold an output that is older than its control file.
        """
        stated = self._lambdas.sizes
        totals = {
            place: sum(row.sample_size for row in rows)
            for place, rows in grouped(parts, lambda row: row.place).items()
        }
        printed = self._printed_sample_sizes(number)
        pairs = [(total, printed[place]) for place, total in totals.items() if place in printed]
        if not stated and not pairs:
            self._lacks("the lambdas of sample sizes")
        for candidate in (_nth(stated, parts[-1].block, 1.0), 1.0):
            if all(-1e-3 < total * candidate - whole < 1.001 for total, whole in pairs):
                return candidate
        written = sum(total for total, _ in pairs)
        return sum(whole + 0.5 for total, whole in pairs if total) / written if written else 1.0

    def _printed_sample_sizes(self, number: int) -> dict[int, float]:
        """By the row's place in its matrix. They have lambda in them, but not the factor."""
        if "Sample_size_multipliers" not in self._out:
            return {}
        block = self._out["Sample_size_multipliers"]
        return {
            int(block.cell(row, 1)) - 1: block.cell(row, -1)
            for row in block.rows
            if block.cell(row, 0) == number + 1
        }


def _measure(row: Row, block: Block, line: Line) -> str:
    """In the worded format, GMACS ignores the units that an index's header gives."""
    if "Units" not in block.header:
        return row.measure
    units = block.word(line, "Units").lower()
    return {"bio": "biomass", "num": "numbers"}.get(units[:3], row.measure)


def emphasised_2020(data: DataFile, path: Path) -> DataFile | None:
    """None if the control file has options that are not read, such as a lambda other than 1."""
    if len(data.sexes) != 2:
        return None
    try:
        control = read_control(path, data)
    except InputError:
        return None
    return replace(
        data,
        catches=[row._replace(weight=control.catch_weights[row.block]) for row in data.catches],
        indices=[row._replace(weight=control.index_weights[row.q]) for row in data.indices],
        compositions=[
            row._replace(weight=control.size_weights[row.block]) for row in data.compositions
        ],
    )


def weighted_2020(data: DataFile, report: Blocks, saved: Blocks) -> DataFile:
    def parameter(name: str, otherwise: float) -> float:
        if name not in saved:
            return otherwise
        return math.exp(saved[name].matrix(1, low=-500, high=30)[0])

    indices = [
        row._replace(cv=effective_cv(row.cv, parameter(f"log_add_cv[{row.q + 1}]", 0.0)))
        for row in data.indices
    ]
    block, numbers, compositions = report["size_comp_sample_size"], _joined_where_unsized(data), []
    for number, parts in grouped(data.compositions, lambda row: numbers[row.block]).items():
        factor, rows = parameter(f"log_vn[{number + 1}]", 1.0), _joined(parts, data)
        if len(block.rows) == len(set(numbers.values())):  # or else matrices are joined otherwise
            rows = [
                row._replace(sample_size=block.cell(block.rows[number], row.place)) for row in rows
            ]
        compositions += [row._replace(sample_size=row.sample_size * factor) for row in rows]
    return replace(data, indices=indices, compositions=compositions)


def _joined_where_unsized(data: DataFile) -> dict[int, int]:
    """With no other sign, a matrix whose sample sizes are all 0 is joined to the one before."""
    joined, number = {}, -1
    for matrix, rows in grouped(data.compositions, lambda row: row.block).items():
        if number < 0 or any(row.sample_size for row in rows):
            number += 1
        joined[matrix] = number
    return joined


def _joined(parts: list[Row], data: DataFile) -> list[Row]:
    """Matrices side by side: each row is one sample, with the sum of their sample sizes.

    A series can be split only by whole traits, such as both sexes. Other parts stay apart.
    """
    states = {"sex": len(data.sexes), "maturity": data.maturities, "shell": data.shells}
    joined = []
    for rows in grouped(parts, lambda row: row.place).values():
        kinds = {trait: {getattr(row, trait) for row in rows} for trait in _TRAITS}
        by = tuple(trait for trait in _TRAITS if len(kinds[trait]) > 1)
        is_one_sample = len({(row.year, row.season, row.fleet, row.catch) for row in rows}) == 1
        is_whole = all(states[trait] == 2 and None not in kinds[trait] for trait in by)
        if is_one_sample and is_whole and len(rows) == 2 ** len(by):
            whole = rows[0]._replace(
                sample_size=sum(row.sample_size for row in rows),
                sizes=tuple(share for row in rows for share in row.sizes),
                by=by,
                sex=None if "sex" in by else rows[0].sex,
                maturity=None if "maturity" in by else rows[0].maturity,
                shell=None if "shell" in by else rows[0].shell,
            )
            joined.append(whole)
        else:
            joined += [row._replace(kept_apart=True) for row in rows]
    return joined
