"""The cells of a stock: sexes, stages, and classes of size or age."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from mse.common.arrays import Array, read_only
from mse.common.errors import SettingError, unknown

Sex = Literal["male", "female"]
Maturity = Literal["immature", "mature"]
Shell = Literal["new", "old"]


class Stage(NamedTuple):
    """A maturity and a shell condition. Either is None if the stock does not keep track of it."""

    maturity: Maturity | None
    shell: Shell | None

    def __str__(self) -> str:
        """The stage's name, such as `mature_old_shell`, or `all` if the stock has only one."""
        shell = f"{self.shell}_shell" if self.shell else None
        return _group_name(self.maturity, shell)


def _group_name(*traits: str | None) -> str:
    """Join the traits that are given into a name such as `mature_male`. With none it is `all`."""
    return "_".join(trait for trait in traits if trait) or "all"


def stages_of(*, terminal_molt: bool, shell_condition: bool) -> tuple[Stage, ...]:
    """The stages of a stock, beginning with the one that recruits enter.

    Under a terminal molt, maturity is a stage, and only mature animals can have old shells.
    """
    shells: tuple[Shell | None, ...] = ("new", "old") if shell_condition else (None,)
    if not terminal_molt:
        return tuple(Stage(None, shell) for shell in shells)
    immature = Stage("immature", "new" if shell_condition else None)
    return (immature, *(Stage("mature", shell) for shell in shells))


@cache
def _cells(
    sexes: tuple[Sex, ...],
    stages: tuple[Stage, ...],
    sex: str | None,
    maturity: str | None,
    shell: str | None,
) -> Array:
    """A (sex, stage, 1) mask of the cells with this sex, maturity and shell. None means any."""
    in_sex = [sex in (None, candidate) for candidate in sexes]
    in_stage = []
    for stage in stages:
        has_maturity = stage.maturity is None or maturity in (None, stage.maturity)
        has_shell = shell in (None, stage.shell or "new")  # with no shell condition, all are new
        in_stage.append(has_maturity and has_shell)
    return read_only(np.outer(in_sex, in_stage)[:, :, None])


@dataclass(frozen=True, eq=False)
class Structure:
    """The cells of a stock. Numbers are arrays whose last three axes are (sex, stage, size)."""

    sexes: tuple[Sex, ...]
    stages: tuple[Stage, ...]
    edges: Array
    axis: Literal["size", "age"] = "size"  # an age is a class whose midpoint is that age
    shift: float = 0.0  # a curve that is moved up the classes is read this far below each

    @cached_property
    def sizes(self) -> Array:
        """The midpoints of the classes."""
        return np.asarray((self.edges[:-1] + self.edges[1:]) / 2 - self.shift)

    def shifted(self, by_class: Array) -> Array:
        """Move values by class, (..., size), up the classes by `shift`.

        They are interpolated along straight lines. Beyond the ends, the end values hold.
        """
        if not self.shift:
            return by_class
        midpoints = self.sizes + self.shift
        # Interpolation is linear, so it is done by a matrix, which can be recorded.
        unit_curves = np.eye(len(midpoints))
        interpolation = np.array([np.interp(self.sizes, midpoints, row) for row in unit_curves])
        moved: Array = by_class @ interpolation
        return moved

    def class_of(self, size: float) -> int:
        """The position of the class that holds a size; beyond the ends, that of the end class."""
        position = np.searchsorted(self.edges, size, side="right") - 1
        return int(np.clip(position, 0, len(self.edges) - 2))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of sexes, stages and classes."""
        return len(self.sexes), len(self.stages), len(self.edges) - 1

    @property
    def terminal_molt(self) -> bool:
        """Whether animals stop molting when they mature, which makes maturity a stage."""
        return self.stages[0].maturity is not None

    @property
    def shell_condition(self) -> bool:
        """Whether new and old shells are separate stages."""
        return self.stages[0].shell is not None

    def cells(
        self, sex: str | None = None, maturity: str | None = None, shell: str | None = None
    ) -> Array:
        """A (sex, stage, 1) mask of the cells with this sex, maturity and shell. None means any.

        Where maturity is a curve and not a stage, asking for a maturity leaves every cell in.
        """
        return _cells(self.sexes, self.stages, sex, maturity, shell)

    def group_names(self, *, by_stage: bool) -> dict[str, Array]:
        """The groups for which a study may give a curve, each with its (sex, stage) mask.

        They are `all` and the sexes, and with `by_stage` also such as `mature` and `mature_male`.
        """
        maturities = (None, "immature", "mature") if by_stage and self.terminal_molt else (None,)
        groups = {}
        for maturity in maturities:
            for sex in (None, *self.sexes):
                groups[_group_name(maturity, sex)] = self.cells(sex, maturity)[:, :, 0]
        return groups

    def assign(self, groups: Iterable[str], *, by_stage: bool, complete: bool) -> Array:
        """For each (sex, stage), the position in `groups` of the one that covers it, or -1.

        Unknown or overlapping groups are errors. With `complete`, so is a cell in no group.
        """
        cells_of = self.group_names(by_stage=by_stage)
        names = list(groups)
        group_of_cell = np.full(self.shape[:2], -1)
        for position, name in enumerate(names):
            if name not in cells_of:
                raise SettingError([name], unknown("group", name, cells_of))
            overlapped = group_of_cell[cells_of[name]].max()
            if overlapped >= 0:
                raise SettingError([name], f"overlaps {names[overlapped]!r}; give each group once")
            group_of_cell[cells_of[name]] = position
        uncovered = group_of_cell < 0
        if complete and uncovered.any():
            missing = next(name for name, cells in cells_of.items() if uncovered[cells].all())
            raise SettingError([], f"nothing is given for the group {missing!r}")
        return group_of_cell


def total(numbers: Array, weights: Array) -> Array:
    """Sum numbers x weights over the last three axes, (sex, stage, size).

    Each sum is one dot product of contiguous arrays, so its rounding does not depend on how many
    replicates or years the leading axes hold.
    """
    cells = numbers.shape[-3:]
    if weights.shape[-3:] != cells:
        weights = np.broadcast_to(weights, (*weights.shape[:-3], *cells))
    flat_numbers = np.ascontiguousarray(numbers).reshape(*numbers.shape[:-3], -1)
    flat_weights = np.ascontiguousarray(weights, float).reshape(*weights.shape[:-3], -1)
    return np.asarray(np.vecdot(flat_numbers, flat_weights))
