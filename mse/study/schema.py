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
    """The words by which a report presents a strategy or a scenario. They decide no number.

    Attributes:
        label: What the report calls it, in place of its name.
        description: A sentence or two on what it is for, in words that a layperson can follow.
    """

    label: Name | None = None
    description: Annotated[str, Field(max_length=2000)] = ""


class ScenarioTable(ForReaders):
    """A scenario, or one level of a factor: its changes to [model], and how much it counts.

    Attributes:
        model: The keys of `[model]` that differ in this scenario.
        weight: How much it counts among the reference scenarios. The weights of crossed levels
            multiply.
        role: A "reference" scenario counts in every result. A "robustness" one counts in worst
            cases and regrets, but not in means or verdicts.
        known: Whether estimators take their assumptions from this scenario's stock, and not from
            the base model's.
    """

    model: Table = {}
    weight: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    role: Literal["reference", "robustness"] = "reference"
    known: bool = False


class StrategyTable(Management, ForReaders):
    """A strategy: its rule, and its changes to the study's [estimator] and [management].

    Attributes:
        rule: The harvest control rule: its name, or a table with its `name` and settings.
        estimator: How the manager estimates the stock, where that differs from the study's
            `estimator`.
        like: The name of another strategy, whose settings this one inherits.
        sweep: Lists of values by setting, such as `{ rate = [0.1, 0.2] }`. Each combination of
            values makes a strategy.
    """

    rule: Table
    estimator: Table = {}
    like: str | None = None
    sweep: Table = {}


class Margins(Settings):
    """The differences that the report calls too small to matter.

    Attributes:
        amounts: The margin for a catch or other amount, as a share of the larger of the two.
        shares: The margin for a probability or other share; 0.01 is one percentage point.
        years: The margin for a time, in years.
    """

    amounts: Annotated[float, Field(ge=0, lt=1)] = 0.05
    shares: Annotated[float, Field(ge=0, lt=1)] = 0.03
    years: Annotated[float, Field(ge=0)] = 0.5


class StudyTable(Settings):
    """The keys at the top of a study file.

    Attributes:
        extends: An example or a study file to start from. Its tables merge with this file's.
        name: The study's name, which names its run folder. If left out, it is the file's name.
        title: The heading of the decision table and of the report.
        question: What the study asks, in plain words, for the top of the report.
        note: Text to print below the decision table and in the report.
        caveats: Sentences that every table and report shows. They add to any that are inherited.
        plugins: Python files that hold your own rules, estimators, models, quantities or metrics.
        seed: The seed of the projection's random draws, which all strategies and scenarios share.
        replicates: The number of futures to simulate for each scenario and strategy.
        histories: How many versions of the simulated past data the replicates get. They differ only
            in their sampling errors.
        years: The number of years to project.
        burn_in: The number of first projected years that the metrics leave out.
        unit: The unit of mass in printed tables, such as "kt" or "million lb". Stored results are
            always in tonnes.
        outputs: Extras to store: the stock's "numbers", the simulated "data", the "landings" by
            class, and each fit's "diagnostics".
        model: The base operating model, which simulates the true stock: its `name` and its
            settings.
        estimator: How the manager estimates the stock, for strategies that name no estimator: a
            name, or a table with a `name` and settings.
        management: The schedule, TAC limits and other such settings that all strategies start from.
        assessment: The settings of `mse assess`, which fits the stock to real data.
        refpoints: The settings of `mse refpoints`, which works out reference points.
        tune: The settings of `mse tune`, which searches for a strategy's best parameters.
        scenarios: The scenarios by name, each with its changes to the base model.
        factors: Sets of scenarios, as levels by factor. Every level is crossed with every level of
            the other factors.
        baseline: The strategy with which the others are compared, replicate by replicate.
        objective: The metric by which the report names the best strategy, among those that meet the
            metrics' limits. Without it the report names none.
        margins: The differences between strategies that the report calls too small to matter.
        real_mohns_rho: The real assessment's Mohn's rho, from 5 peels. It is shown beside that of
            the simulated assessments, and changes no result.
        strategies: The strategies by name, each with its `rule` and any settings of its own.
        only: The strategies to run, in order. If left out, all are run.
        only_scenarios: The scenarios to run, in order. If left out, all are run.
        quantities: Quantities by name, for rules and metrics to read; each is stored. A built-in's
            name gives that quantity a new definition.
        metrics: The performance metrics by name, each with its settings. `false` drops an inherited
            one.
    """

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
