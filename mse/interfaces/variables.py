"""`Variable`: a named output, declared once for the results, the figures and the listings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, Protocol, get_args, runtime_checkable

from mse.common.errors import InputError, unknown

# The year that a value describes, when the TAC of a year is being set.
Describes = Literal["last_year", "this_year", "fixed"]
# What results hold besides their variables: dimensions, labels of strategies, and groups.
RESERVED_NAMES = (
    "scenario", "strategy", "replicate", "year", "estimator", "saw_truth", "history", "work"
)  # fmt: skip
Extra = Literal["numbers", "data", "diagnostics", "landings"]
# What a variable is to reports, look-up tables and metrics, whatever its name.
Role = Literal[
    "biomass",
    "target_biomass",
    "fishing",
    "target_fishing",
    "biomass_at_msy",
    "fishing_at_msy",
    "lower_zone_edge",
    "upper_zone_edge",
    "biomass_stand_in",
]


@dataclass(frozen=True)
class Variable:
    """The name, unit and meaning of a value that a model gives or a run stores.

        STOCK = mse.Variable("stock", "t", "Biomass at the start of the year", role="biomass")

    Attributes:
        name: The name by which rules, metrics and the results know it.
        unit: Its unit: "t" for a mass, and "1" for a pure number.
        long_name: What it means, in a phrase.
        describes: Which year it is about when a year's TAC is set: "last_year" or "this_year". A
            "fixed" one keeps its first value.
        flag: Whether it is true or false.
        codes: Words for the values 0, 1, and so on.
        extra: The kind of output that it belongs to, if any. It is then stored only when the
            study's `outputs` ask for that, or a metric reads it.
        axes: The labels along each dimension beyond replicate and year, by the dimension's name.
        label: The short name, such as "B_MSY", that headings and axes give a reference point.
        role: What it is to figures and look-up tables, such as "target_biomass".
        gives_way: For a model's record, whether it is left unstored if the study has a quantity of
            that name.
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
    role: Role | None = None
    gives_way: bool = False

    def __post_init__(self) -> None:
        if self.role not in (None, *get_args(Role)):
            raise InputError(f"{self.name}: {unknown('role', self.role, get_args(Role))}")

    @property
    def dtype(self) -> str:
        return "int8" if self.flag or self.codes else "float64"

    @property
    def blank(self) -> float:
        """The value that is stored where there is none."""
        return 0 if self.flag or self.codes else float("nan")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value for one replicate in one year."""
        return tuple(len(labels) for labels in self.axes.values())


def names_by_role(role_of: Mapping[str, Role | None]) -> dict[Role, str]:
    """Turn each variable's role into each role's variable. One that several claim is left out."""
    claims = Counter(role_of.values())
    return {role: name for name, role in role_of.items() if role and claims[role] == 1}


@runtime_checkable
class LabelsVariables(Protocol):
    """An operating model whose settings decide what a quantity should be called."""

    def label_variable(self, variable: Variable) -> Variable:
        """Return the variable with the `label`, `long_name` and `role` it has in this model."""
