"""A named output is declared once, and reaches the results and the listings from there."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, Protocol, runtime_checkable

# The year that a value describes, when the TAC of a year is being set.
Describes = Literal["last_year", "this_year", "fixed"]
# What results hold besides their variables: dimensions, labels of strategies, and groups.
RESERVED_NAMES = (
    "scenario", "strategy", "replicate", "year", "estimator", "saw_truth", "history", "work"
)  # fmt: skip
Extra = Literal["numbers", "data", "diagnostics"]


@dataclass(frozen=True)
class Variable:
    """Masses have the unit "t". A `flag` is true or false; `codes` name the values 0, 1, ...

    An `extra` variable is stored only when the study's `outputs` ask for it. `axes` labels any
    dimensions beyond replicate and year. A `label`, such as "B_MSY", is the short name that
    headings and axes give a reference point.
    """

    name: str
    unit: str
    long_name: str
    _: KW_ONLY
    describes: Describes = "this_year"
    flag: bool = False
    codes: tuple[str, ...] = ()
    extra: Extra | None = None
    axes: Mapping[str, Sequence[str] | Sequence[float]] = field(default_factory=dict)
    label: str = ""

    @property
    def dtype(self) -> str:
        return "int8" if self.flag or self.codes else "float64"

    @property
    def blank(self) -> float:
        return 0 if self.flag or self.codes else float("nan")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())


@runtime_checkable
class LabelsVariables(Protocol):
    """An operating model whose settings decide what a quantity should be called."""

    def label_variable(self, variable: Variable) -> Variable:
        """The variable with the `label` and `long_name` that it has in this model."""
