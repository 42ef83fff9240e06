"""The keys of a study file (docs/reference/study.md). Each plugin checks its own table."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from mse.common.errors import InputError
from mse.common.input_limits import (
    MAX_HISTORIES,
    MAX_REPLICATES,
    MAX_SCENARIOS,
    MAX_STRATEGIES,
    MAX_YEARS,
)
from mse.common.mass import mass_unit
from mse.interfaces.settings import Settings
from mse.interfaces.variables import Extra
from mse.management.management import Management

Table = dict[str, Any]


def _printable_name(name: str) -> str:
    """Return a name that can stand in a table or a figure, and refuse any other."""
    if not name.strip() or not name.isprintable() or len(name) > 200:
        raise InputError("a name needs 1 to 200 printable characters")
    return name


def _argument_name(name: str) -> str:
    """Return a name that a Python function could have as an argument, and refuse any other."""
    if not name.isidentifier() or name.startswith("_") or len(name) > 100:
        raise InputError("rules take this name as an argument, so use letters, digits and _")
    return name


Name = Annotated[str, AfterValidator(_printable_name)]


class ForReaders(Settings):
    """The words by which a report presents a strategy or a scenario. They decide no number."""

    label: Name | None = None
    description: Annotated[str, Field(max_length=2000)] = ""


class ScenarioTable(ForReaders):
    """A scenario, or one level of a factor: its changes to [model], and how much it counts."""

    model: Table = {}
    weight: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    role: Literal["reference", "robustness"] = "reference"
    known: bool = False  # estimators take their assumptions from it, and not from the base


class StrategyTable(Management, ForReaders):
    """A strategy: its rule, and its changes to the study's [estimator] and [management]."""

    rule: Table
    estimator: Table = {}
    like: str | None = None  # another strategy, whose settings it inherits
    sweep: Table = {}  # lists of values, each combination of which makes a strategy


class Margins(Settings):
    """The differences that the report calls too small to matter."""

    amounts: Annotated[float, Field(ge=0, lt=1)] = 0.05
    shares: Annotated[float, Field(ge=0, lt=1)] = 0.03
    years: Annotated[float, Field(ge=0)] = 0.5


class StudyTable(Settings):
    """The keys at the top of a study file."""

    extends: str | None = None
    name: Name | None = None
    title: str = ""
    question: str = ""
    note: str = ""
    caveats: list[str] = []
    plugins: list[str] = []
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] = 100
    histories: Annotated[int, Field(ge=1, le=MAX_HISTORIES)] = 1
    years: Annotated[int, Field(ge=1, le=MAX_YEARS)] = 50
    burn_in: Annotated[int, Field(ge=0, le=MAX_YEARS)] = 0
    unit: Annotated[str, AfterValidator(mass_unit)] = "t"
    outputs: list[Extra] = []
    model: Table = {}
    estimator: Table = {}
    management: Table = {}
    assessment: Table | None = None
    refpoints: Table | None = None
    tune: Table | None = None
    scenarios: Annotated[dict[Name, ScenarioTable], Field(max_length=MAX_SCENARIOS)] = {}
    factors: dict[Name, Annotated[dict[Name, ScenarioTable], Field(min_length=1)]] = {}
    baseline: str | None = None
    objective: str | None = None
    margins: Margins = Margins()
    real_mohns_rho: Annotated[float, Field(gt=-1)] | None = None
    strategies: Annotated[dict[Name, Table], Field(max_length=MAX_STRATEGIES)] = {}
    only: Annotated[list[str], Field(min_length=1)] | None = None
    only_scenarios: Annotated[list[str], Field(min_length=1)] | None = None
    quantities: dict[Annotated[str, AfterValidator(_argument_name)], Table] = {}
    metrics: dict[Name, Any] | None = None
