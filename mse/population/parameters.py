"""A stock's parameters as one named vector, and the processes that read from it."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
from pydantic.fields import FieldInfo

from mse.arrays import Array, Backend
from mse.errors import SettingError
from mse.population.curves import Form
from mse.population.structure import Structure
from mse.population.values import Link, Reads, Values


@dataclass(frozen=True, eq=False)
class Piece:
    """One form, for one group of cells. A period is a run of years in which nothing changes."""

    form: Form
    period_starts: tuple[int, ...]
    positions: Mapping[str, Array]  # by argument: (period, 1) or (1, size) places in the vector

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        """With a row for each year, or just one if they all lie in one period."""
        starts = self.period_starts
        of_year = [max(bisect.bisect_right(starts, year) - 1, 0) for year in years.tolist()]
        periods = sorted(set(of_year))
        given = {
            name: _take(values, places[periods] if len(places) > 1 else places)
            for name, places in self.positions.items()
        }
        curves = self.form.evaluate(structure, given, xp)
        if len(periods) == 1 or periods == of_year:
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
        reads = {name: _reads(type(form).model_fields[name]) for name in arguments}
        years = {
            name: np.array(given.labels or [self.first_year], int)
            for name, given in arguments.items()
            if reads[name].over == "year"
        }
        starts = np.unique(np.concatenate([[self.first_year], *years.values()]))
        self.change_years.update(starts.tolist())
        positions = {}
        for name, given in arguments.items():
            # A form's main argument goes by the name of the form itself.
            key = path if name in ("value", "values") else f"{path}.{name}"
            start = len(self.values)
            if name in years:
                labels = self._year_labels(key, given)
                steps = np.searchsorted(years[name], starts, side="right") - 1
                positions[name] = start + np.maximum(steps, 0)[:, None]
            else:
                labels = self._size_labels(key, given)
                positions[name] = start + np.arange(len(labels))[None, :]
            self.names += [key + label for label in labels]
            self.values += given.values
            self.links += [reads[name].link] * len(labels)
        piece = Piece(form, tuple(starts.tolist()), positions)
        try:
            with np.errstate(all="ignore"):
                trial = piece.evaluate(self.structure, np.array(self.values), starts, np)
            if not np.isfinite(trial).all():
                raise SettingError([], "these values do not give finite numbers at every size")
        except SettingError as error:
            raise error.under(*path.split(".")) from None
        return piece

    def _year_labels(self, key: str, given: Values) -> list[str]:
        if given.labels is None:
            return [""]
        if given.labels[0] > self.first_year:
            raise SettingError(
                key.split("."),
                f"starts in {given.labels[0]}; give a value from {self.first_year} too",
            )
        return [f".{year}" for year in given.labels]

    def _size_labels(self, key: str, given: Values) -> list[str]:
        sizes = self.structure.sizes
        if len(given.values) != len(sizes):
            cause = f"has {len(given.values)} values, but the stock has {len(sizes)} classes"
            raise SettingError(key.split("."), cause)
        for label, size in zip(given.labels or sizes, sizes, strict=True):
            if abs(label - size) > 1e-4 * size:
                cause = f"has size {label:g} where the class's midpoint is {size:g}"
                raise SettingError(key.split("."), cause)
        return [f".{size:g}" for size in sizes]


def _reads(info: FieldInfo) -> Reads:
    # An optional argument keeps its marker inside the union.
    nested = [mark for part in get_args(info.annotation) for mark in get_args(part)]
    return next(mark for mark in [*info.metadata, *nested] if isinstance(mark, Reads))
