"""A study, validated and wired: everything is refused here, before any work."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from mse.common.errors import InputError, unknown, warning_once
from mse.common.input_limits import MAX_REPLICATE_YEARS
from mse.interfaces.estimation import EstimationMethod
from mse.interfaces.operating_model import OperatingModel, fixed_values
from mse.interfaces.variables import Variable
from mse.loop.trial import Strategy, Trial
from mse.performance.comparison import Design
from mse.performance.metric import Measure, read_measures
from mse.study.cautions import doubts_about, warn_of_measure, warn_of_shortcuts, warn_of_strategies
from mse.study.document import merge
from mse.study.draft import Draft, StudySource, own_quantities, read_draft
from mse.study.fixed_points import FixedPoints
from mse.study.labels import labelled
from mse.study.models import Models, plugin_errors
from mse.study.offers import Quantities
from mse.study.refusals import check_advice_lag, check_truth_lag, try_needs
from mse.study.registry import Definition
from mse.study.scenarios import BASE, read_scenarios
from mse.study.schema import StudyTable
from mse.study.settling import in_calendar_years, in_own_currency
from mse.study.strategies import Written
from mse.study.wiring import Wiring


@dataclass(frozen=True)
class Study:
    draft: Draft
    scenarios: dict[str, OperatingModel]
    strategies: dict[str, Strategy]
    trials: dict[tuple[str, str], Trial]
    variables: dict[str, Variable]  # those of all trials
    measures: dict[str, Measure]
    base: OperatingModel
    assumed: dict[tuple[str, str], Any]  # by trial: what its estimator may take as known
    quantities: Quantities
    design: Design
    known: Collection[str]  # the scenarios whose changes the estimators are told of

    @property
    def table(self) -> StudyTable:
        return self.draft.table

    @property
    def years(self) -> range:
        return next(iter(self.trials.values())).years


@warning_once()
def load_study(source: StudySource, plugins: Iterable[Definition] = (), **changes: Any) -> Study:
    draft = read_draft(source, plugins, **changes)
    document, table, registry = draft.document, draft.table, draft.registry
    defined, names = read_scenarios(document, table)
    _check_size(draft, len(names))
    quantities = Quantities(own_quantities(draft), registry)
    with document.at("metrics"):
        measures = read_measures(table.metrics, registry.build)
    models = Models(draft, defined, quantities)
    base, scenarios = models.of(BASE), {name: models.of(name) for name in names}
    known = [name for name in names if defined[name].table.known]
    assumed = {
        (scenario, name): models.assumptions(scenario if scenario in known else BASE, written)
        for scenario in names
        for name, written in draft.strategies.items()
    }
    strategies = _strategies(draft, list({id(own): own for own in assumed.values()}.values()))
    measured = [name for own in measures.values() for name in own.metric.needs()]
    differing = [
        name
        for name, scenario in defined.items()
        if merge(table.model, scenario.table.model) != table.model
    ]
    fixed_points = FixedPoints(base, quantities, scenarios_differ=bool(differing))
    trials, tried, doubts = {}, set[str](), dict[str, list[str]]()
    for scenario in scenarios:
        fixed = fixed_values(scenarios[scenario])
        for name, strategy in strategies.items():
            key, model = draft.strategies[name].key, models.of(scenario, draft.strategies[name])
            for keys, rule in strategy.rules.items():
                with document.at("strategies", key, *keys), plugin_errors():
                    rule.check(fixed)
            with document.at("strategies", key, otherwise=(("management",),)), plugin_errors():
                wiring = Wiring(table, quantities, assumed[scenario, name], measured)
                trial = wiring.trial(model, strategy)
                trial = fixed_points.with_draws(trial, is_base=scenario not in differing)
                trials[scenario, name] = trial
                check_truth_lag(trial)
                check_advice_lag(trial)
            for keys, rule in strategy.rules.items():
                with document.at("strategies", key, *keys), plugin_errors():
                    try_needs(rule, trial, tried)
            with document.at("strategies", key), plugin_errors():
                doubts.setdefault(key, []).extend(doubts_about(trial))
    with document.at("scenarios"):
        variables = _all_variables(trials.values())
    variables = labelled(variables, trials.values(), base, quantities)
    years = next(iter(trials.values())).years
    labels = {name: variable.label for name, variable in variables.items()}
    for name, measure in measures.items():
        with document.at("metrics", name):
            measure.check(variables)
            measure = in_own_currency(name, measure, fixed_points.at_start, registry)
            warn_of_measure(name, measure, years)
            measure = in_calendar_years(measure, years)
            measures[name] = fixed_points.settled(measure, variables)
    measures = {name: measure.labelled(labels) for name, measure in measures.items()}
    with document.at("objective"):
        directed = [name for name, own in measures.items() if own.sign]
        if table.objective not in (None, *directed):
            raise InputError(unknown("metric with a better direction", table.objective, directed))
    roles = {name: defined[name].table for name in names}
    weights = {name: own.weight for name, own in roles.items() if own.role == "reference"}
    design = Design(weights, table.baseline)
    warn_of_strategies(doubts)
    warn_of_shortcuts(trials)
    return Study(
        draft,
        scenarios,
        strategies,
        trials,
        variables,
        measures,
        base,
        assumed,
        quantities,
        design,
        known,
    )


def _check_size(draft: Draft, scenarios: int) -> None:
    size = scenarios * len(draft.strategies) * draft.table.replicates * draft.table.years
    with draft.document.at("replicates"):
        if size > MAX_REPLICATE_YEARS:
            raise InputError(
                f"the study has {size:,} simulated years; the limit is {MAX_REPLICATE_YEARS:,}"
            )


def _strategies(draft: Draft, assumptions: list[Any]) -> dict[str, Strategy]:
    estimators: dict[str, EstimationMethod] = {}
    strategies = {}
    for name, written in draft.strategies.items():
        with draft.document.at("estimator"):
            if not written.estimator:
                raise InputError('the study names none; add, say, estimator = "shortcut"')
        if (key := repr(written.estimator)) not in estimators:
            estimators[key] = _estimator(draft, written, assumptions)
        strategies[name] = Strategy(written.rule, estimators[key], written.management)
    return strategies


def _estimator(draft: Draft, written: Written, assumptions: list[Any]) -> EstimationMethod:
    """A fault is reported where it was written: in the sweep, the strategy or the study."""
    places: list[tuple[str, ...]] = [("estimator",)]
    if written.estimator != draft.table.estimator:
        places.insert(0, ("strategies", written.key, "estimator"))
    if any(swept.split(".")[0] == "estimator" for swept in written.swept):
        places.insert(0, ("strategies", written.key, "sweep", "estimator"))
    if isinstance(swapped := written.swept.get("estimator"), str):
        with draft.document.at(*places[0]):
            draft.registry.find("estimator", swapped)
    with draft.document.at(*places[0], otherwise=(*places[1:], ("model",))), plugin_errors():
        estimator: EstimationMethod = draft.registry.build("estimator", written.estimator)
        for assumed in assumptions:
            estimator.check(assumed)
    return estimator


def _all_variables(trials: Iterable[Trial]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    starts = set()
    for trial in trials:
        starts.add(trial.years.start)
        for name, variable in trial.variables.items():
            known = variables.setdefault(name, variable)
            if (known.unit, known.axes) != (variable.unit, variable.axes):
                raise InputError(
                    f"{name!r} has other units or classes in one scenario than in another"
                )
    if len(starts) > 1:
        raise InputError(f"they should start in the same year, not in {sorted(starts)}")
    return variables
