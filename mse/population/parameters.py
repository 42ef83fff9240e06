"""A stock's parameters as one named vector, and the processes that read from it.

A process, such as a fleet's selectivity, is made of pieces: one curve for each group of animals.
A period is a run of years in which none of a piece's parameters changes.
"""

import bisect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
from pydantic.fields import FieldInfo

from mse.common.arrays import Array, Backend
from mse.common.errors import InputError, SettingError, unknown
from mse.population.curves import Form
from mse.population.parameter_rows import ParameterRows
from mse.population.structure import Structure
from mse.population.values import Link, Reads, Values, check_sizes

_MOST_WILDCARDS = 20  # each one more can multiply the time that matching takes
_IN_SEASON = re.compile(r"\.in_season\.[^.]+(?=\.)")


@dataclass(frozen=True, eq=False)
class Piece:
    """The curve of one group of animals, and the places of its arguments in the vector."""

    form: Form
    period_starts: tuple[int, ...]  # the first year of each period
    positions: Mapping[str, Array]  # by argument: (period or 1, size or 1) places in the vector

    def arguments(self, values: Array, periods: list[int]) -> dict[str, Array]:
        """Take the curve's arguments in these periods from the parameter vector `values`.

        Each has a row for each period, or a single row if it never changes.
        """
        return {
            name: values[places[periods] if len(places) > 1 else places]
            for name, places in self.positions.items()
        }

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        """The curve, with a row for each year, or a single row if the years share one period."""
        starts = self.period_starts
        period_by_year = [max(bisect.bisect_right(starts, year) - 1, 0) for year in years.tolist()]
        periods = sorted(set(period_by_year))
        curves = self.form.evaluate(structure, self.arguments(values, periods), xp)
        if len(curves) == 1 or periods == period_by_year:
            return curves
        return curves[np.searchsorted(periods, period_by_year)]

    @property
    def change_years(self) -> tuple[int, ...]:
        return self.period_starts


@dataclass(frozen=True, eq=False)
class AveragedPiece(Piece):
    """A curve that holds its mean over a `span` of years, from `from_year` to its next step."""

    span: tuple[int, int]
    from_year: int

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        own = super().evaluate(structure, values, years, xp)
        later_steps = [year for year in self.period_starts if year >= self.from_year]
        is_averaged = (years >= self.from_year) & (years < min(later_steps, default=np.inf))
        if not is_averaged.any():
            return own
        first, last = self.span
        span_years = np.arange(first, last + 1)
        if isinstance(values, ParameterRows):
            yearly = (Piece.evaluate(self, structure, values, at, xp) for at in span_years[:, None])
            return sum(yearly) / len(span_years)
        in_span = super().evaluate(structure, values, span_years, xp)
        mean = in_span.sum(axis=0, keepdims=True) / len(in_span)
        return xp.where(is_averaged.reshape(-1, *[1] * (own.ndim - 1)), mean, own)

    @property
    def change_years(self) -> tuple[int, ...]:
        return (*self.period_starts, self.from_year)


@dataclass(frozen=True, eq=False)
class Process:
    """Something that varies over cells and years, such as one fleet's selectivity."""

    pieces: tuple[Piece, ...]
    # (sex or 1, stage or 1): the position of each cell's piece, or -1 where the default holds.
    piece_of_cell: Array
    default: float

    @property
    def covered_cells(self) -> Array:
        """A mask, (sex or 1, stage or 1, 1), of the cells that have a curve and not the default."""
        return self.piece_of_cell[:, :, None] >= 0

    @property
    def period_starts(self) -> tuple[int, ...]:
        """The years in which any of its pieces starts a period, unsorted and with repeats."""
        return tuple(year for piece in self.pieces for year in piece.change_years)

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        """The process in these years, from the parameter vector `values`.

        The result is (year, sex, stage, size), with length 1 along any axis where nothing varies.
        """
        curves = [piece.evaluate(structure, values, years, xp) for piece in self.pieces]
        if self.piece_of_cell.size == 1:  # all cells are alike
            return curves[0][:, None, None] if curves else np.full((1, 1, 1, 1), self.default)
        lengths_by_axis = zip(*(curve.shape for curve in curves), strict=True)
        shape = tuple(max(lengths) for lengths in lengths_by_axis)
        curves.append(np.full(shape, self.default))  # last, so that a position of -1 picks it
        curves = [
            curve if curve.shape == shape else xp.broadcast_to(curve, shape) for curve in curves
        ]
        by_cell = [curves[position][:, None] for position in self.piece_of_cell.flat]
        year_count, *size_axes = shape
        return xp.concatenate(by_cell, axis=1).reshape(
            year_count, *self.piece_of_cell.shape, *size_axes
        )


@dataclass
class Parameters:
    """The vector of a stock's parameters, which grows as each process is added.

    `names`, `values`, `links` and `step_years` have an entry for each parameter. A name is its
    key in the study, such as `growth.male.scale`, and then any year and size.
    """

    structure: Structure
    first_year: int
    names: list[str] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    step_years: list[int] = field(default_factory=list)  # from which each value holds
    spans: dict[str, slice] = field(default_factory=dict)  # by key: all its years and sizes
    change_years: set[int] = field(default_factory=set)  # in which any process starts a period
    formulas: dict[int, str] = field(default_factory=dict)  # by position, of those that have one

    def number(self, key: str, value: float) -> int:
        """Add a parameter that belongs to no process, and return its position."""
        places = self._add_argument(key, Values((value,)), Reads("identity"), np.zeros(1, int))
        return int(places.item())

    def averaged(self, process: Process, span: tuple[int, int], from_year: int) -> Process:
        """Return a process that holds its mean over a span of years, from `from_year` on."""
        self.change_years.add(from_year)
        pieces = [
            AveragedPiece(piece.form, piece.period_starts, piece.positions, span, from_year)
            for piece in process.pieces
        ]
        return replace(process, pieces=tuple(pieces))

    def process(
        self,
        path: str,
        groups: Mapping[str, Form],
        *,
        by_stage: bool = True,
        default: float | None = None,
    ) -> Process:
        """Add the parameters of the curves at a study's key `path`, and return their process.

        `groups` has a curve for each group, such as `male`; with `by_stage`, also `mature_male`.
        Cells in no group take the `default`. Without one, every cell must be in a group.
        """
        try:
            piece_of_cell = self.structure.assign(
                groups, by_stage=by_stage, complete=default is None
            )
        except SettingError as error:
            raise error.under(*path.split(".")) from None
        # An axis along which nothing differs is kept at length 1, which saves arithmetic.
        first_stage = piece_of_cell[:, :1]
        if (piece_of_cell == first_stage).all():
            piece_of_cell = first_stage
        first_sex = piece_of_cell[:1]
        if (piece_of_cell == first_sex).all():
            piece_of_cell = first_sex
        pieces = tuple(self._add_piece(f"{path}.{group}", form) for group, form in groups.items())
        return Process(pieces, piece_of_cell, default or 0.0)

    def single(self, path: str, form: Form) -> Process:
        """Add the parameters of one curve that holds for every cell, and return its process."""
        piece = self._add_piece(path, form)
        return Process(pieces=(piece,), piece_of_cell=np.zeros((1, 1), int), default=0.0)

    def _add_piece(self, path: str, form: Form) -> Piece:
        """Add the arguments of the curve at a study's key `path` to the vector."""
        arguments = {name: given for name, given in form if isinstance(given, Values)}
        reads = {name: reads_of(type(form).model_fields[name]) for name in arguments}
        # A new period starts whenever any argument takes a step.
        step_years: list[float] = [self.first_year]
        for name, given in arguments.items():
            step_years += _step_years(given, reads[name])
        period_starts = np.unique(step_years).astype(int)
        self.change_years.update(period_starts.tolist())
        positions = {
            name: self._add_argument(argument_key(path, name), given, reads[name], period_starts)
            for name, given in arguments.items()
        }
        piece = Piece(form, tuple(period_starts.tolist()), positions)
        self._check_piece(path, piece)
        return piece

    def _add_argument(self, key: str, given: Values, reads: Reads, period_starts: Array) -> Array:
        """Append one argument of a curve to the vector, step by step and within a step by size.

        Returns the places in the vector of its value in each period, as (period or 1, size or 1).
        """
        written_years = _step_years(given, reads)
        years = [int(year) for year in written_years or [self.first_year]]
        if years[0] > self.first_year:
            cause = f"starts in {years[0]}; give a value from {self.first_year} too"
            raise SettingError(key.split("."), cause)
        size_labels = self._size_labels(key, given, reads.over, len(years))
        step_length = len(size_labels)

        start = len(self.values)
        for year in years:
            name = f"{key}.{year}" if written_years else key
            self.names += [name + size_label for size_label in size_labels]
            self.step_years += [year] * step_length
        self.values += given.values
        formulas = enumerate(given.formulas or (), start)
        self.formulas |= {position: formula for position, formula in formulas if formula}
        self.links += [reads.link] * len(given.values)
        self.spans[key] = slice(start, len(self.values))

        step_by_period = np.maximum(np.searchsorted(years, period_starts, side="right") - 1, 0)
        if len(years) == 1:
            step_by_period = step_by_period[:1]
        return np.asarray(start + step_length * step_by_period[:, None] + np.arange(step_length))

    def _check_piece(self, path: str, piece: Piece) -> None:
        """Refuse a curve that does not give finite numbers in every period."""
        years = np.array(piece.period_starts)
        try:
            with np.errstate(all="ignore"):
                curves = piece.evaluate(self.structure, np.array(self.values), years, np)
        except SettingError as error:
            raise error.under(*path.split(".")) from None
        if not np.isfinite(curves).all():
            cause = "these values do not give finite numbers at every size"
            raise SettingError(path.split("."), cause)

    def _size_labels(self, key: str, given: Values, over: str, step_count: int) -> list[str]:
        """The endings of an argument's names in one step, once its sizes have been checked.

        They are like ".27.5" by size, like ".27.5.32.5" by move, and "" for a single number.
        """
        if over == "year":
            return [""]
        size_axes = 2 if over == "move" else 1
        try:
            check_sizes(given, self.structure.sizes, size_axes, step_count)
        except InputError as error:
            raise SettingError(key.split("."), str(error)) from None
        labels = [f".{size:g}" for size in self.structure.sizes]
        if over == "move":
            return [before + after for before in labels for after in labels]
        return labels

    def step_before(self, position: int) -> int:
        """The position in the vector of the same parameter and size, one step in time earlier."""
        span = next(span for span in self.spans.values() if span.start <= position < span.stop)
        step_length = self.step_years[span].count(self.step_years[position])
        return position - step_length

    def matching(self, pattern: str) -> list[int]:
        """The positions of the parameters whose names match a pattern. No match is an error.

        `*` stands for any one part of a name, and a name's years and sizes may be left off.
        What matches a fleet's curve also matches any that takes its place in one season.
        """
        with_wildcards = re.escape(pattern).replace(r"\*", "[^.]*", _MOST_WILDCARDS)
        matcher = re.compile(with_wildcards + r"(\.[\d.]+)?")
        matches = [
            position
            for position, name in enumerate(self.names)
            if matcher.fullmatch(name)
            or (".in_season." in name and matcher.fullmatch(_IN_SEASON.sub("", name)))
        ]
        if not matches:
            raise InputError(unknown("parameter", pattern, self.spans))
        return matches


def _step_years(given: Values, reads: Reads) -> tuple[float, ...]:
    """The years in which an argument takes a new value; empty if it was given without years."""
    years = given.labels if reads.over == "year" else given.years
    return years or ()


def argument_key(path: str, argument: str) -> str:
    """The study's key for an argument of the curve at `path`. The main one has the curve's key."""
    return path if argument in ("value", "values") else f"{path}.{argument}"


def reads_of(info: FieldInfo) -> Reads:
    """The `Reads` marker in the type of a curve's field, which gives its link and its axes."""
    # An optional argument keeps its marker inside the union.
    nested = [mark for part in get_args(info.annotation) for mark in get_args(part)]
    return next(mark for mark in [*info.metadata, *nested] if isinstance(mark, Reads))
