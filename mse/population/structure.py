"""The cells of a stock: sexes, stages, and classes of size or age."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from mse.arrays import Array, read_only
from mse.errors import SettingError, unknown

Sex = Literal["male", "female"]
Maturity = Literal["immature", "mature"]
Shell = Literal["new", "old"]


class Stage(NamedTuple):
    """None means that the stock does not keep that distinction."""

    maturity: Maturity | None
    shell: Shell | None

    def __str__(self) -> str:
        words = [self.maturity, self.shell and f"{self.shell}_shell"]
        return "_".join(word for word in words if word) or "all"


def stages_of(*, terminal_molt: bool, shell_condition: bool) -> tuple[Stage, ...]:
    """Recruits always enter the first stage."""
    shells: tuple[Shell | None, ...] = ("new", "old") if shell_condition else (None,)
    if not terminal_molt:
        return tuple(Stage(None, shell) for shell in shells)
    return (Stage("immature", shells[0]), *(Stage("mature", shell) for shell in shells))


@cache
def _cells(
    sexes: tuple[Sex, ...],
    stages: tuple[Stage, ...],
    sex: str | None,
    maturity: str | None,
    shell: str | None,
) -> Array:
    in_sex = [sex in (None, own) for own in sexes]
    in_stage = [
        (stage.maturity is None or maturity in (None, stage.maturity))
        and shell in (None, stage.shell or "new")
        for stage in stages
    ]
    return read_only(np.outer(in_sex, in_stage)[:, :, None])


@dataclass(frozen=True, eq=False)
class Structure:
    """Numbers are arrays whose last three axes are (sex, stage, size)."""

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
        """Read at `sizes`, between straight lines; beyond the ends, the end values hold."""
        if not self.shift:
            return by_class
        own = self.sizes + self.shift
        moved: Array = by_class @ np.array(
            [np.interp(self.sizes, own, row) for row in np.eye(len(own))]
        )
        return moved

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.sexes), len(self.stages), len(self.edges) - 1

    @property
    def terminal_molt(self) -> bool:
        return self.stages[0].maturity is not None

    @property
    def shell_condition(self) -> bool:
        return self.stages[0].shell is not None

    def cells(
        self, sex: str | None = None, maturity: str | None = None, shell: str | None = None
    ) -> Array:
        """A (sex, stage, 1) mask. Maturity that is an ogive, not a stage, leaves all in."""
        return _cells(self.sexes, self.stages, sex, maturity, shell)

    def group_names(self, *, by_stage: bool) -> dict[str, Array]:
        """The names by which a process may address cells, such as `mature_male`."""
        maturities = (None, "immature", "mature") if by_stage and self.terminal_molt else (None,)
        groups = {}
        for maturity in maturities:
            for sex in (None, *self.sexes):
                name = "_".join(word for word in (maturity, sex) if word) or "all"
                groups[name] = self.cells(sex, maturity)[:, :, 0]
        return groups

    def assign(self, groups: Iterable[str], *, by_stage: bool, complete: bool) -> Array:
        """For each (sex, stage), the position of the one group that covers it, or -1."""
        known, names = self.group_names(by_stage=by_stage), list(groups)
        owner = np.full(self.shape[:2], -1)
        for position, name in enumerate(names):
            if name not in known:
                raise SettingError([name], unknown("group", name, known))
            if (taken := owner[known[name]].max()) >= 0:
                raise SettingError([name], f"overlaps {names[taken]!r}; give each group once")
            owner[known[name]] = position
        if complete and (owner < 0).any():
            missing = next(name for name, cells in known.items() if (owner[cells] < 0).all())
            raise SettingError([], f"nothing is given for the group {missing!r}")
        return owner


def total(numbers: Array, weights: Array) -> Array:
    """The sum over cells of numbers x weights; the same bits whatever the leading axes."""
    cells = numbers.shape[-3:]
    if weights.shape[-3:] != cells:
        weights = np.broadcast_to(weights, (*weights.shape[:-3], *cells))
    flat_numbers = np.ascontiguousarray(numbers).reshape(*numbers.shape[:-3], -1)
    flat_weights = np.ascontiguousarray(weights, float).reshape(*weights.shape[:-3], -1)
    return np.asarray(np.vecdot(flat_numbers, flat_weights))
