"""Loads a study: builds its models, strategies and trials, and refuses faults before any work."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mse.common.errors import InputError, unknown, warning_once
from mse.common.input_limits import MAX_REPLICATE_YEARS
from mse.interfaces.estimation import EstimationMethod
from mse.interfaces.operating_model import OperatingModel, fixed_values
from mse.interfaces.variables import Variable
from mse.loop.guards import same_directory
from mse.loop.trial import Strategy, Trial
from mse.performance.assessment import MOHNS_RHO
from mse.performance.comparison import Design
from mse.performance.labelled_inputs import try_labelled
from mse.performance.metric import Measure, read_measures
from mse.study.cautions import doubts_about, warn_of_measure, warn_of_shortcuts, warn_of_strategies
from mse.study.currency import in_currency_of_target
from mse.study.descriptions import Descriptions, constants_of, describe_scenario, describe_strategy
from mse.study.document import merge
from mse.study.draft import Draft, StudySource, read_draft, study_quantities
from mse.study.fixed_points import FixedPoints
from mse.study.histories import warn_of_idle_histories, with_histories
from mse.study.labels import labelled
from mse.study.models import Models, plugin_errors
from mse.study.quantities import Quantities
from mse.study.refusals import check_advice_lag, check_truth_lag, try_needs
from mse.study.registry import Definition
from mse.study.scenarios import BASE, Scenario, read_scenarios, scenarios_to_run
from mse.study.schema import StudyTable
from mse.study.strategies import WrittenStrategy
from mse.study.trials import make_trial


@dataclass(frozen=True)
class Study:
    """A study that is checked and ready to run. A trial is one strategy in one scenario."""

    draft: Draft
    scenarios: dict[str, OperatingModel]
    strategies: dict[str, Strategy]
    trials: dict[tuple[str, str], Trial]  # by scenario and strategy
    variables: dict[str, Variable]  # those of all trials
    measures: dict[str, Measure]
    base: OperatingModel  # as [model] describes it, with no scenario's changes
    assumed: dict[tuple[str, str], Any]  # by trial: what its estimator may take as known
    quantities: Quantities
    design: Design
    known: Collection[str]  # the scenarios whose changes the estimators are told of
    descriptions: Descriptions

    @property
    def table(self) -> StudyTable:
        return self.draft.table

    @property
    def years(self) -> range:
        """The projected years, which are the same in every trial."""
        return next(iter(self.trials.values())).years

    def check_machine(self) -> None:
        """Refuse to run here if an estimator lacks something, such as the program that it calls."""
        for name, strategy in self.strategies.items():
            written_at = ("strategies", self.draft.strategies[name].key, "estimator")
            with self.draft.document.at(*written_at, otherwise=(("estimator",),)), plugin_errors():
                strategy.estimator.check_machine()


@same_directory()
@warning_once()
def load_study(source: StudySource, plugins: Iterable[Definition] = (), **changes: Any) -> Study:
    """Read a study, build all its parts and check that they fit together.

    `changes` go to `read_draft`, and override what the study says. A fault raises `InputError`
    with its place in the study; what is only doubtful gives a `StudyWarning`.
    """
    draft = read_draft(source, plugins, **changes)
    document, table = draft.document, draft.table
    defined = read_scenarios(document, table)
    scenario_names = scenarios_to_run(document, table, defined)
    _check_size(draft, len(scenario_names))
    quantities = Quantities(study_quantities(draft), draft.registry)
    with document.at("metrics"):
        measures = read_measures(table.metrics, draft.registry.build)

    models = Models(draft, defined, quantities)
    base = models.of(BASE)
    scenarios = {name: models.of(name) for name in scenario_names}
    known = [name for name in scenario_names if defined[name].table.known]
    assumed = {
        (scenario, name): models.assumptions(scenario if scenario in known else BASE, written)
        for scenario in scenario_names
        for name, written in draft.strategies.items()
    }
    distinct_assumptions = {id(assumptions): assumptions for assumptions in assumed.values()}
    strategies = _build_strategies(draft, list(distinct_assumptions.values()))

    changing = _scenarios_that_change_the_model(table, defined)
    fixed_points = FixedPoints(base, quantities, scenarios_differ=bool(changing))
    measured = [name for measure in measures.values() for name in measure.metric.needs()]
    builder = _TrialBuilder(draft, models, fixed_points, measured, changing)
    trials = builder.build_all(scenario_names, strategies, assumed)
    with document.at("scenarios"):
        variables = _all_variables(trials.values())
    if MOHNS_RHO.name in measured:  # so that such a study still runs with `--estimator shortcut`
        variables.setdefault(MOHNS_RHO.name, MOHNS_RHO)
    variables = labelled(variables, trials.values(), base, quantities)

    years = next(iter(trials.values())).years
    measures = _completed_measures(draft, measures, variables, years, fixed_points)
    _try_labelled_measures(draft, measures, trials)
    _check_objective(draft, measures)
    warn_of_strategies(builder.doubts)
    warn_of_shortcuts(trials)
    warn_of_idle_histories(trials.values(), table.histories)
    return Study(
        draft=draft,
        scenarios=scenarios,
        strategies=strategies,
        trials=trials,
        variables=variables,
        measures=measures,
        base=base,
        assumed=assumed,
        quantities=quantities,
        design=Design(_reference_weights(scenario_names, defined), table.baseline),
        known=known,
        descriptions=_descriptions(draft, trials, scenarios, defined),
    )


@dataclass
class _TrialBuilder:
    """Pairs each strategy with each scenario, and checks that the pair can run."""

    draft: Draft
    models: Models
    fixed_points: FixedPoints
    measured: list[str]  # the variables that the metrics read
    changing: list[str]  # the scenarios that change the base model
    doubts: dict[str, list[str]] = field(default_factory=dict)  # warnings, by strategy's key
    _tried: set[str] = field(default_factory=set)  # lets `try_needs` skip what it has tried

    def build_all(
        self,
        scenarios: Iterable[str],
        strategies: Mapping[str, Strategy],
        assumed: Mapping[tuple[str, str], Any],
    ) -> dict[tuple[str, str], Trial]:
        """Return the trials by scenario and strategy, and gather `doubts` about them."""
        trials = {}
        for scenario in scenarios:
            fixed = fixed_values(self.models.of(scenario))
            for name, strategy in strategies.items():
                written = self.draft.strategies[name]
                trial = self._build(scenario, written, strategy, fixed, assumed[scenario, name])
                self._try(trial, written.key)
                trials[scenario, name] = trial
        return trials

    def _build(
        self,
        scenario: str,
        written: WrittenStrategy,
        strategy: Strategy,
        fixed: Mapping[str, Any],
        assumed: Any,
    ) -> Trial:
        """Make one trial, once its rules have accepted the scenario's `fixed` reference points."""
        document, place = self.draft.document, ("strategies", written.key)
        model = self.models.of(scenario, written)
        for rule_keys, rule in strategy.rules.items():
            with document.at(*place, *rule_keys), plugin_errors():
                rule.check(fixed)
        with document.at(*place, otherwise=(("management",),)), plugin_errors():
            trial = make_trial(
                model,
                strategy,
                study=self.draft.table,
                quantities=self.fixed_points.quantities,
                assumed=assumed,
                measured=self.measured,
            )
            trial = self.fixed_points.with_draws(trial, is_base=scenario not in self.changing)
            check_truth_lag(trial)
            check_advice_lag(trial)
        with document.at("histories", otherwise=(("model",),)), plugin_errors():
            return with_histories(trial, self.draft.table.histories)

    def _try(self, trial: Trial, strategy_key: str) -> None:
        """Compute what the trial's rules read, so that faults show now, and note any doubts."""
        document = self.draft.document
        for rule_keys, rule in trial.strategy.rules.items():
            with document.at("strategies", strategy_key, *rule_keys), plugin_errors():
                try_needs(rule, trial, self._tried)
        with document.at("strategies", strategy_key), plugin_errors():
            self.doubts.setdefault(strategy_key, []).extend(doubts_about(trial))


def _descriptions(
    draft: Draft,
    trials: Mapping[tuple[str, str], Trial],
    models: Mapping[str, OperatingModel],
    scenarios: Mapping[str, Scenario],
) -> Descriptions:
    """Put the strategies, and those scenarios that have `models`, into words for the report."""
    first_scenario, constants = next(iter(models)), constants_of(models.values())
    strategies = {}
    for name, written in draft.strategies.items():
        with draft.document.at("strategies", written.key, "rule"), plugin_errors():
            trial = trials[first_scenario, name]
            strategies[name] = describe_strategy(name, written, trial, constants)
    described = {name: describe_scenario(name, scenarios[name]) for name in models}
    return {"strategies": strategies, "scenarios": described}


def _scenarios_that_change_the_model(
    table: StudyTable, scenarios: Mapping[str, Scenario]
) -> list[str]:
    return [
        name
        for name, scenario in scenarios.items()
        if merge(table.model, scenario.table.model) != table.model
    ]


def _reference_weights(names: Iterable[str], scenarios: Mapping[str, Scenario]) -> dict[str, float]:
    """Return the weight of each named scenario that is in the reference set."""
    tables = {name: scenarios[name].table for name in names}
    return {name: table.weight for name, table in tables.items() if table.role == "reference"}


def _completed_measures(
    draft: Draft,
    measures: Mapping[str, Measure],
    variables: Mapping[str, Variable],
    years: range,
    fixed_points: FixedPoints,
) -> dict[str, Measure]:
    """Check each metric against the run's variables, and spell out what it leaves to the run.

    It gets calendar years, the values of its fixed reference points and the variables' labels, so
    that it can be measured again from the results alone.
    """
    labels = {name: variable.label for name, variable in variables.items()}
    completed = {}
    for name, measure in measures.items():
        with draft.document.at("metrics", name):
            measure.check(variables)
            measure = in_currency_of_target(
                name, measure, variables, fixed_points.at_start, draft.registry
            )
            warn_of_measure(name, measure, years, draft.table.burn_in)
            measure = measure.in_calendar_years(years)
            measure = fixed_points.written_into(measure, variables)
        completed[name] = measure.labelled(labels)
    return completed


def _try_labelled_measures(
    draft: Draft, measures: Mapping[str, Measure], trials: Mapping[tuple[str, str], Trial]
) -> None:
    """Refuse a metric whose settings do not suit some scenario's classes or history."""
    one_of_each_scenario = {scenario: trial for (scenario, _), trial in trials.items()}
    for name, measure in measures.items():
        with draft.document.at("metrics", name), plugin_errors():
            for trial in one_of_each_scenario.values():
                try_labelled(measure.metric.call, trial)


def _check_objective(draft: Draft, measures: Mapping[str, Measure]) -> None:
    """Refuse an objective that is not a metric for which higher, or lower, is better."""
    objective = draft.table.objective
    with draft.document.at("objective"):
        directed = [name for name, measure in measures.items() if measure.sign]
        if objective is not None and objective not in directed:
            raise InputError(unknown("metric with a better direction", objective, directed))


def _check_size(draft: Draft, scenarios: int) -> None:
    """Refuse a study with too many simulated years, over all its trials and replicates."""
    size = scenarios * len(draft.strategies) * draft.table.replicates * draft.table.years
    with draft.document.at("replicates"):
        if size > MAX_REPLICATE_YEARS:
            raise InputError(
                f"the study has {size:,} simulated years; the limit is {MAX_REPLICATE_YEARS:,}"
            )


def _build_strategies(draft: Draft, assumptions: list[Any]) -> dict[str, Strategy]:
    """Return the strategies by name. Those whose estimators are written alike share one."""
    estimators: dict[str, EstimationMethod] = {}
    strategies = {}
    for name, written in draft.strategies.items():
        with draft.document.at("estimator"):
            if not written.estimator:
                raise InputError('the study names none; add, say, estimator = "shortcut"')
        key = repr(written.estimator)
        if key not in estimators:
            estimators[key] = _build_estimator(draft, written, assumptions)
        strategies[name] = Strategy(written.rule, estimators[key], written.management)
    return strategies


def _build_estimator(
    draft: Draft, written: WrittenStrategy, assumptions: list[Any]
) -> EstimationMethod:
    """Build a strategy's estimator, and check it against each model's `assumptions`.

    A fault is reported where it was written: in the sweep, the strategy or the study.
    """
    places: list[tuple[str, ...]] = [("estimator",)]
    if written.estimator != draft.table.estimator:
        places.insert(0, ("strategies", written.key, "estimator"))
    if any(swept.split(".")[0] == "estimator" for swept in written.swept):
        places.insert(0, ("strategies", written.key, "sweep", "estimator"))
    swept_name = written.swept.get("estimator")
    if isinstance(swept_name, str):
        with draft.document.at(*places[0]):
            draft.registry.find("estimator", swept_name)
    with draft.document.at(*places[0], otherwise=(*places[1:], ("model",))), plugin_errors():
        estimator: EstimationMethod = draft.registry.build("estimator", written.estimator)
        for assumed in assumptions:
            estimator.check(assumed)
    return estimator


def _all_variables(trials: Iterable[Trial]) -> dict[str, Variable]:
    """Gather all trials' variables, and refuse trials that could not share one results file."""
    variables: dict[str, Variable] = {}
    starts = set()
    for trial in trials:
        starts.add(trial.years.start)
        for name, variable in trial.variables.items():
            first = variables.setdefault(name, variable)
            if (first.unit, first.axes) != (variable.unit, variable.axes):
                raise InputError(
                    f"{name!r} has other units or classes in one scenario than in another"
                )
    if len(starts) > 1:
        raise InputError(f"they should start in the same year, not in {sorted(starts)}")
    return variables
