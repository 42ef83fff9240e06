"""A run's data with the CVs, sample sizes and weights that GMACS fitted them with.

GMACS weights a series in two ways. Its emphasis multiplies its term of the objective. Its lambda
divides an index's variance, or multiplies a composition's sample size. GMACS may also join several
matrices of size data into one series, which then has a "joined number".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mse.common.errors import InputError
from mse.importers.gmacs.blocks import Block, Blocks, Line, NamedValues
from mse.importers.gmacs.control_file import read_control
from mse.importers.gmacs.control_weights import Lambdas, PrintedControls, read_lambdas
from mse.importers.gmacs.data_file import DataFile, Row, grouped
from mse.importers.gmacs.tokens import FormatError

_ROUNDING = 1.5e-4  # of the difference of two CVs, each printed to four decimals
_TRAITS = ("sex", "maturity", "shell")


def effective_cv(cv: float, added: float, index_lambda: float = 1.0) -> float:
    """Return the CV with which GMACS fits an index, given its added CV and its lambda.

    ln(1 + effective^2) = ln(1 + cv^2) / lambda + ln(1 + added^2)

    The `actual_CV` that GMACS prints is cv + added, which its likelihood does not use.
    """
    variance = math.log1p(cv**2) / index_lambda + math.log1p(added**2)
    # Rounded, because runs give 0.0001 for no added CV.
    return round(math.sqrt(math.expm1(min(variance, 100))), 6)


def fitted_indices(block: Block, data: DataFile) -> list[Line]:
    """Return the line of the block Index_fit_summary for each row of `data.indices`.

    The block may also list the rows that GMACS does not use.
    """
    if len(block.rows) == len(data.indices) + len(data.unused_indices):
        return [line for place, line in enumerate(block.rows) if place not in data.unused_indices]
    return block.exact_rows(len(data.indices))


def _printed_emphasis(output: Blocks, name: str) -> list[float]:
    """Return each series' emphasis from the row `Emphasis:` of a block; empty if there is none."""
    if name not in output:
        return []
    block = output[name]
    for row in block.rows:
        label, _, rest = " ".join(row.cells).partition(":")
        if label.strip() == "Emphasis":
            cells = rest.split()
            return block.numbers(Line(row.number, cells), first=0, count=len(cells))
    return []


def _weight_or_1(weights: Sequence[float] | None, series: int) -> float:
    """Return a series' emphasis or lambda, or 1, which changes nothing, if it is not known."""
    return weights[series] if weights and series < len(weights) else 1.0


class RecentWeighting:
    """Weights the data of a 2.20 run as GMACS did, from its output and its control file.

    After `weighted`, `unknown` names in words what those files do not tell.
    """

    def __init__(
        self, data: DataFile, output: Blocks, parameters: NamedValues, control: Path
    ) -> None:
        self._data = data
        self._output = output
        self._parameters = parameters
        log_added_cvs = parameters.starting_with("Log_add_cv")
        self._added_cvs = [math.exp(min(log_cv, 30)) for log_cv in log_added_cvs]
        printed = PrintedControls(
            fleets=len(data.fleets),
            catch_emphasis=_printed_emphasis(output, "Catches"),
            index_emphasis=_printed_emphasis(output, "Index"),
            size_emphasis=_printed_emphasis(output, "Size_composition"),
            joined=self._joined_numbers(),
            matrices=data.matrices,
            catchabilities=len(parameters.starting_with("Survey_q")),
            added_cvs=len(self._added_cvs),
        )
        self._printed = printed
        can_check = all(number < len(printed.size_emphasis) for number in printed.joined.values())
        self._lambdas = read_lambdas(control, printed) if can_check else Lambdas()
        self.unknown: list[str] = []

    def weighted(self) -> DataFile:
        """Return a copy of the data, whose rows have the weights and precision of GMACS's fit."""
        catches = [
            row._replace(weight=self._emphasis(self._printed.catch_emphasis, row.block))
            for row in self._data.catches
        ]
        indices = self._weighted_indices()
        compositions = self._weighted_compositions()
        return replace(self._data, catches=catches, indices=indices, compositions=compositions)

    def _note_unknown(self, what: str) -> None:
        if what not in self.unknown:
            self.unknown.append(what)

    def _emphasis(self, printed: list[float], series: int) -> float:
        """Return a series' printed emphasis. If it was not printed, note that and return 1."""
        if series >= len(printed):
            self._note_unknown("the emphasis of each series")
        return _weight_or_1(printed, series)

    def _weighted_indices(self) -> list[Row]:
        """Return the data file's rows of survey indices, as GMACS fitted them.

        Each row's `cv` takes in its series' added CV and its lambda, which divides the variance.
        Its `weight` is the series' emphasis, which multiplies its term of the objective. Its
        `measure` says whether GMACS took it for biomass or for numbers.
        """
        data = self._data
        if not data.indices:
            return []
        block = self._output["Index_fit_summary"]
        if not self._lambdas.indices:
            self._note_unknown("the lambdas of indices")
        rows = []
        for row, line in zip(data.indices, fitted_indices(block, data), strict=True):
            index_lambda = _weight_or_1(self._lambdas.indices, row.series)
            cv = effective_cv(row.cv, self._added_cv(row, block, line), index_lambda)
            if row.value > 0 and not cv:
                raise FormatError(data.path, row.line, "expected a CV above 0 in this row")
            weight = self._emphasis(self._printed.index_emphasis, row.series)
            rows.append(row._replace(cv=cv, weight=weight, measure=_measure(row, block, line)))
        return rows

    def _added_cv(self, row: Row, block: Block, line: Line) -> float:
        """Return the CV that GMACS adds to an index's `row`, whose fit is `line` of `block`."""
        series_count = len(self._printed.index_emphasis)
        if not series_count:
            series_count = 1 + max(index.series for index in self._data.indices)
        has_one_for_each_series = len(self._added_cvs) == series_count
        if has_one_for_each_series and row.series < series_count:
            return self._added_cvs[row.series]
        if "actual_CV" not in block.header:
            self._note_unknown("the added CVs")
            return 0.0
        # Some series share a parameter. The table tells which, but has only four decimals.
        printed = block.entry(line, "actual_CV") - block.entry(line, "base_CV")
        nearest = min(self._added_cvs, key=lambda added: abs(added - printed), default=math.inf)
        return nearest if abs(nearest - printed) < _ROUNDING else max(printed, 0.0)

    def _joined_numbers(self) -> dict[int, int]:
        """Return the number of the series into which GMACS joins each size matrix, both from 0.

        Size_fit_summary names the first matrix of each joined series; the others follow it.
        """
        if "Size_fit_summary" not in self._output:
            return _joined_where_unsized(self._data)
        block = self._output["Size_fit_summary"]
        starts = {}
        for row in block.rows:
            if row.cells[0].isdigit():
                first_matrix = int(block.cell(row, column=0, low=1)) - 1
                starts[first_matrix] = int(block.cell(row, column=1, low=1)) - 1
        joined = {}
        number = 0
        for matrix in sorted({row.block for row in self._data.compositions}):
            number = starts.get(matrix, number)
            joined[matrix] = number
        return joined

    def _weighted_compositions(self) -> list[Row]:
        """Return the size compositions, joined, with the sample size and emphasis of GMACS's fit.

        sample size = that of the data file x the series' estimated factor x its lambda
        """
        rows = []
        series = grouped(self._data.compositions, lambda row: self._printed.joined[row.block])
        for number, parts in series.items():
            name = f"Log_vn_size_comp_{number + 1}"
            factor = self._parameters.exp(name) if name in self._parameters else 1.0
            factor *= self._size_lambda(number, parts)
            weight = self._emphasis(self._printed.size_emphasis, number)
            rows += [
                row._replace(sample_size=row.sample_size * factor, weight=weight)
                for row in _joined(parts, self._data)
            ]
        return rows

    def _size_lambda(self, number: int, parts: list[Row]) -> float:
        """Return the lambda of the joined size series `number`, whose rows are `parts`.

        GMACS prints lambda x each sample size, cut to a whole number. The control file's lambda
        is used only if it gives those numbers, since a folder may hold an output that is older
        than its control file. Next 1 is tried, and last the ratio of printed to written sizes.
        """
        printed = self._printed_sample_sizes(number)
        written = {
            place: sum(row.sample_size for row in rows)
            for place, rows in grouped(parts, lambda row: row.place).items()
            if place in printed
        }
        if not self._lambdas.sizes and not written:
            self._note_unknown("the lambdas of sample sizes")
        stated = _weight_or_1(self._lambdas.sizes, parts[-1].block)
        for candidate in (stated, 1.0):
            cut_off = [size * candidate - printed[place] for place, size in written.items()]
            if all(-1e-3 < fraction < 1.001 for fraction in cut_off):
                return candidate
        written_total = sum(written.values())
        # Cutting to a whole number takes off 0.5 on average.
        printed_total = sum(printed[place] + 0.5 for place, size in written.items() if size)
        return printed_total / written_total if written_total else 1.0

    def _printed_sample_sizes(self, number: int) -> dict[int, float]:
        """Return the printed sample sizes of a joined series, by each row's place in its matrix.

        They include the series' lambda, but not its estimated factor.
        """
        if "Sample_size_multipliers" not in self._output:
            return {}
        block = self._output["Sample_size_multipliers"]
        sample_sizes = {}
        for row in block.rows:
            series = block.cell(row, column=0)
            if series == number + 1:
                place = int(block.cell(row, column=1)) - 1
                sample_sizes[place] = block.cell(row, column=-1)
        return sample_sizes


def _measure(row: Row, block: Block, line: Line) -> str:
    """Return whether GMACS fitted an index as "biomass" or "numbers", by its `line` of output.

    The data file cannot be relied on: in the worded format, GMACS ignores the units that it gives.
    """
    if "Units" not in block.header:
        return row.measure
    units = block.word(line, "Units").lower()
    return {"bio": "biomass", "num": "numbers"}.get(units[:3], row.measure)


def emphasised_2020(data: DataFile, path: Path) -> DataFile | None:
    """Return the data with each row's emphasis, from the 2020 build's control file at `path`.

    It returns None if that file has options that are not read, such as a lambda other than 1.
    """
    if len(data.sexes) != 2:
        return None
    try:
        control = read_control(path, data)
    except InputError:
        return None
    return replace(
        data,
        catches=[row._replace(weight=control.catch_weights[row.block]) for row in data.catches],
        indices=[row._replace(weight=control.indices.weights[row.q]) for row in data.indices],
        compositions=[
            row._replace(weight=control.sizes.weights[row.block]) for row in data.compositions
        ],
    )


def weighted_2020(data: DataFile, report: Blocks, saved: Blocks) -> DataFile:
    """Return the data with the CVs and sample sizes that the 2020 build fitted them with.

    `report` is the run's gmacs.rep, and `saved` its gmacs.par.
    """

    def exp_of_saved(name: str, otherwise: float) -> float:
        if name not in saved:
            return otherwise
        return math.exp(saved[name].matrix(1, low=-500, high=30).item())

    indices = []
    for row in data.indices:
        added_cv = exp_of_saved(f"log_add_cv[{row.q + 1}]", otherwise=0.0)
        indices.append(row._replace(cv=effective_cv(row.cv, added_cv)))

    sample_sizes = report["size_comp_sample_size"]  # a row for each joined series
    joined_numbers = _joined_where_unsized(data)
    gmacs_joins_alike = len(sample_sizes.rows) == len(set(joined_numbers.values()))
    compositions = []
    for number, parts in grouped(data.compositions, lambda row: joined_numbers[row.block]).items():
        factor = exp_of_saved(f"log_vn[{number + 1}]", otherwise=1.0)
        for row in _joined(parts, data):
            sample_size = row.sample_size
            if gmacs_joins_alike:
                sample_size = sample_sizes.cell(sample_sizes.rows[number], column=row.place)
            compositions.append(row._replace(sample_size=sample_size * factor))
    return replace(data, indices=indices, compositions=compositions)


def _joined_where_unsized(data: DataFile) -> dict[int, int]:
    """Guess the number of the series into which GMACS joins each size matrix, both from 0.

    A matrix whose sample sizes are all 0 is taken to be joined to the one before.
    """
    joined = {}
    number = -1
    for matrix, rows in grouped(data.compositions, lambda row: row.block).items():
        if number < 0 or any(row.sample_size for row in rows):
            number += 1
        joined[matrix] = number
    return joined


def _joined(parts: list[Row], data: DataFile) -> list[Row]:
    """Put size matrices side by side, so that the rows at each place become one sample.

    A sample has the sum of its parts' sample sizes. A stock's series can be split only by whole
    traits, such as both sexes, so parts that differ in another way are marked as kept apart.
    """
    state_counts = {"sex": len(data.sexes), "maturity": data.maturities, "shell": data.shells}
    joined = []
    for rows in grouped(parts, lambda row: row.place).values():
        states = {trait: {getattr(row, trait) for row in rows} for trait in _TRAITS}
        by = tuple(trait for trait in _TRAITS if len(states[trait]) > 1)
        is_one_sample = len({(row.year, row.season, row.fleet, row.catch) for row in rows}) == 1
        has_both_states = all(
            state_counts[trait] == 2 and None not in states[trait] for trait in by
        )
        has_every_combination = len(rows) == 2 ** len(by)
        if is_one_sample and has_both_states and has_every_combination:
            first = rows[0]
            whole = first._replace(
                sample_size=sum(row.sample_size for row in rows),
                sizes=tuple(share for row in rows for share in row.sizes),
                by=by,
                sex=None if "sex" in by else first.sex,
                maturity=None if "maturity" in by else first.maturity,
                shell=None if "shell" in by else first.shell,
            )
            joined.append(whole)
        else:
            joined += [row._replace(kept_apart=True) for row in rows]
    return joined
