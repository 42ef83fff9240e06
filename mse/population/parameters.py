"""A stock's parameters as one named vector, and the processes that read from it."""

import bisect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
from pydantic.fields import FieldInfo

from mse.arrays import Array, Backend
from mse.errors import InputError, SettingError, unknown
from mse.population.curves import Form
from mse.population.structure import Structure
from mse.population.values import Link, Reads, Values, check_sizes


@dataclass(frozen=True, eq=False)
class Piece:
    """One form, for one group of cells. A period is a run of years in which nothing changes."""

    form: Form
    period_starts: tuple[int, ...]
    positions: Mapping[str, Array]  # by argument: (period or 1, size or 1) places in the vector

    def arguments(self, values: Array, periods: list[int]) -> dict[str, Array]:
        return {
            name: _take(values, places[periods] if len(places) > 1 else places)
            for name, places in self.positions.items()
        }

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        """With a row for each year, or just one if they all lie in one period."""
        starts = self.period_starts
        of_year = [max(bisect.bisect_right(starts, year) - 1, 0) for year in years.tolist()]
        periods = sorted(set(of_year))
        curves = self.form.evaluate(structure, self.arguments(values, periods), xp)
        if len(curves) == 1 or periods == of_year:
            return curves
        return curves[np.searchsorted(periods, of_year)]


def _take(values: Array, places: Array) -> Array:
    if isinstance(values, np.ndarray) or not (np.diff(places.ravel()) == 1).all():
        return values[places]
    # In JAX the derivative of a slice is far cheaper than that of an index.
    return values[places.flat[0] : places.flat[-1] + 1].reshape(places.shape)


@dataclass(frozen=True, eq=False)
class Process:
    """Something that varies over cells and years, such as one fleet's selectivity."""

    pieces: tuple[Piece, ...]
    owner: Array  # (sex, stage): the piece for each cell, or -1 for the default
    default: float

    @property
    def period_starts(self) -> tuple[int, ...]:
        return tuple(year for piece in self.pieces for year in piece.period_starts)

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        """(year, sex, stage, size), with length 1 along any axis on which nothing varies."""
        curves = [piece.evaluate(structure, values, years, xp) for piece in self.pieces]
        if self.owner.size == 1:
            return curves[0][:, None, None] if curves else np.full((1, 1, 1, 1), self.default)
        shape = tuple(map(max, zip(*(curve.shape for curve in curves), strict=True)))
        curves.append(np.full(shape, self.default))
        whole = [
            curve if curve.shape == shape else xp.broadcast_to(curve, shape) for curve in curves
        ]
        cells = xp.concatenate([whole[piece][:, None] for piece in self.owner.flat], axis=1)
        return cells.reshape(shape[0], *self.owner.shape, *shape[1:])


@dataclass
class Parameters:
    """Each parameter is named by its key in the study, such as `growth.male.scale`."""

    structure: Structure
    first_year: int
    names: list[str] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    step_years: list[int] = field(default_factory=list)  # from which each value holds
    spans: dict[str, slice] = field(default_factory=dict)  # by key: all its years and sizes
    change_years: set[int] = field(default_factory=set)

    def process(
        self,
        path: str,
        groups: Mapping[str, Form],
        *,
        by_stage: bool = True,
        default: float | None = None,
    ) -> Process:
        """Add a table of forms by group. Without a default, every cell must be covered."""
        try:
            owner = self.structure.assign(groups, by_stage=by_stage, complete=default is None)
        except SettingError as error:
            raise error.under(*path.split(".")) from None
        if (owner == owner[:, :1]).all():
            owner = owner[:, :1]
        if (owner == owner[:1]).all():
            owner = owner[:1]
        pieces = tuple(self._piece(f"{path}.{group}", form) for group, form in groups.items())
        return Process(pieces, owner, default or 0.0)

    def single(self, path: str, form: Form) -> Process:
        """Add one form that holds for every cell."""
        return Process((self._piece(path, form),), np.zeros((1, 1), int), 0.0)

    def _piece(self, path: str, form: Form) -> Piece:
        arguments = {name: given for name, given in form if isinstance(given, Values)}
        reads = {name: reads_of(type(form).model_fields[name]) for name in arguments}
        steps = {
            name: given.labels if reads[name].over == "year" else given.years
            for name, given in arguments.items()
        }
        starts = np.unique([self.first_year, *(y for own in steps.values() for y in own or ())])
        starts = starts.astype(int)
        self.change_years.update(starts.tolist())
        positions = {}
        for name, given in arguments.items():
            key, start = argument_key(path, name), len(self.values)
            years = [int(year) for year in steps[name] or [self.first_year]]
            if years[0] > self.first_year:
                cause = f"starts in {years[0]}; give a value from {self.first_year} too"
                raise SettingError(key.split("."), cause)
            sizes = self._size_labels(key, given, reads[name].over, len(years))
            step = np.maximum(np.searchsorted(years, starts, side="right") - 1, 0)
            step = step if len(years) > 1 else step[:1]
            positions[name] = start + len(sizes) * step[:, None] + np.arange(len(sizes))
            for year in years:
                self.names += [key + (f".{year}" if steps[name] else "") + size for size in sizes]
                self.step_years += [year] * len(sizes)
            self.values += given.values
            self.links += [reads[name].link] * len(given.values)
            self.spans[key] = slice(start, len(self.values))
        piece = Piece(form, tuple(starts.tolist()), positions)
        try:
            with np.errstate(all="ignore"):
                trial = piece.evaluate(self.structure, np.array(self.values), starts, np)
            if not np.isfinite(trial).all():
                raise SettingError([], "these values do not give finite numbers at every size")
        except SettingError as error:
            raise error.under(*path.split(".")) from None
        return piece

    def _size_labels(self, key: str, given: Values, over: str, steps: int) -> list[str]:
        if over == "year":
            return [""]
        try:
            check_sizes(given, self.structure.sizes, 1 + (over == "move"), steps)
        except InputError as error:
            raise SettingError(key.split("."), str(error)) from None
        labels = [f".{size:g}" for size in self.structure.sizes]
        return [size + to for size in labels for to in labels] if over == "move" else labels

    def step_before(self, position: int) -> int:
        """The same parameter, at the same size, in the step before its own."""
        span = next(span for span in self.spans.values() if span.start <= position < span.stop)
        return position - self.step_years[span].count(self.step_years[position])

    def matching(self, pattern: str) -> list[int]:
        """`*` stands for any one part of a name, and a name's years and sizes may be left off."""
        matcher = re.compile(re.escape(pattern).replace(r"\*", "[^.]*", 20) + r"(\.[\d.]+)?")
        if matches := [at for at, name in enumerate(self.names) if matcher.fullmatch(name)]:
            return matches
        raise InputError(unknown("parameter", pattern, self.spans))


def argument_key(path: str, argument: str) -> str:
    """A form's main argument goes by the name of the form itself."""
    return path if argument in ("value", "values") else f"{path}.{argument}"


def reads_of(info: FieldInfo) -> Reads:
    # An optional argument keeps its marker inside the union.
    nested = [mark for part in get_args(info.annotation) for mark in get_args(part)]
    return next(mark for mark in [*info.metadata, *nested] if isinstance(mark, Reads))
