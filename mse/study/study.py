"""A study, validated and wired: everything is refused here, before any work."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from mse.bounds import MAX_REPLICATE_YEARS
from mse.errors import InputError, SettingError, unknown
from mse.loop.assessor import truth_lag
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.trial import Strategy, Trial
from mse.operating_model import OperatingModel, fixed_values
from mse.performance.comparison import Design
from mse.performance.metric import Measure, read_measures
from mse.quantities import Status
from mse.registry import Definition
from mse.study.cautions import warn_of_shortcuts
from mse.study.document import merge
from mse.study.draft import Draft, StudySource, own_quantities, read_draft
from mse.study.offers import Offer, Quantities, UnavailableError
from mse.study.scenarios import BASE, Scenario, read_scenarios
from mse.study.schema import StudyTable
from mse.study.settling import settled
from mse.study.wiring import Wiring
from mse.variables import Variable


@dataclass(frozen=True)
class Study:
    draft: Draft
    scenarios: dict[str, OperatingModel]
    strategies: dict[str, Strategy]
    trials: dict[tuple[str, str], Trial]
    variables: dict[str, Variable]  # those of all trials
    measures: dict[str, Measure]
    base: OperatingModel
    assumed: dict[str, Any]  # by scenario: what its estimators may take as known
    quantities: Quantities
    design: Design
    known: Collection[str]  # the scenarios whose changes the estimators are told of

    @property
    def table(self) -> StudyTable:
        return self.draft.table

    @property
    def years(self) -> range:
        return next(iter(self.trials.values())).years


def load_study(source: StudySource, plugins: Iterable[Definition] = (), **changes: Any) -> Study:
    draft = read_draft(source, plugins, **changes)
    document, table, registry = draft.document, draft.table, draft.registry
    defined, names = read_scenarios(document, table)
    _check_size(draft, len(names))
    quantities = Quantities(own_quantities(draft), registry)
    with document.at("metrics"):
        measures = read_measures(table.metrics, registry.build)
    base = _model(draft, defined[BASE], quantities)
    scenarios = {
        name: base if name == BASE else _model(draft, defined[name], quantities) for name in names
    }
    with document.at("model"), _plugin_errors():
        usual = base.assumptions()
        known = {
            name: own.assumptions() for name, own in scenarios.items() if defined[name].table.known
        }
    assumed = {name: known.get(name, usual) for name in names}
    strategies = _strategies(draft, [usual, *known.values()])
    measured = [name for own in measures.values() for name in own.metric.needs()]
    trials = {}
    for scenario, model in scenarios.items():
        wiring = Wiring(table, quantities, assumed[scenario], measured)
        fixed = fixed_values(model)
        for name, strategy in strategies.items():
            key = draft.strategies[name].key
            with document.at("strategies", key, "rule"), _plugin_errors():
                strategy.rule.check(fixed)
            with document.at("strategies", key, otherwise=(("management",),)), _plugin_errors():
                trials[scenario, name] = trial = wiring.trial(model, strategy)
                _check_truth_lag(trial)
            with document.at("strategies", key, "rule"), _plugin_errors():
                for own in strategy.rule.quantities().keys() & trial.true_quantities.keys():
                    truth = model.truth(model.start(1), model.start_year())
                    Status(truth, trial.true_quantities, 1, {})[own]
    with document.at("scenarios"):
        variables = _all_variables(trials.values())
    for name, measure in measures.items():
        with document.at("metrics", name):
            measure.check(variables)
            years, start = next(iter(trials.values())).years, partial(_at_start, base, quantities)
            measures[name] = settled(measure, years, start, has_scenarios=len(defined) > 1)
    with document.at("objective"):
        directed = [name for name, own in measures.items() if own.sign]
        if table.objective not in (None, *directed):
            raise InputError(unknown("metric with a better direction", table.objective, directed))
    roles = {name: defined[name].table for name in names}
    weights = {name: own.weight for name, own in roles.items() if own.role == "reference"}
    design = Design(weights, table.baseline)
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
        list(known),
    )


@contextmanager
def _plugin_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        raise InputError(f"it raised {explain(error)}") from error


def _check_size(draft: Draft, scenarios: int) -> None:
    size = scenarios * len(draft.strategies) * draft.table.replicates * draft.table.years
    with draft.document.at("replicates"):
        if size > MAX_REPLICATE_YEARS:
            raise InputError(
                f"the study has {size:,} simulated years; the limit is {MAX_REPLICATE_YEARS:,}"
            )


def _at_start(model: OperatingModel, quantities: Quantities, name: str) -> float | None:
    offer = Offer(model.provides(), quantities)
    if not offer.gives(name) or offer.require(name).describes == "fixed":
        return None
    return float(
        Status(model.truth(model.start(1), model.start_year()), offer.recipes, 1, {})[name][0]
    )


def _model(draft: Draft, scenario: Scenario, quantities: Quantities) -> OperatingModel:
    """Build a scenario's model and its history, and try the study's quantities on it."""
    document, table = draft.document, draft.table
    changes = scenario.table.model
    places = (*scenario.places * bool(changes), ("model",))
    with document.at(*places[0], otherwise=places[1:]), _plugin_errors():
        model: OperatingModel = draft.registry.build("operating model", merge(table.model, changes))
        model.check(range(model.start_year(), model.start_year() + table.years))
        truth = model.truth(model.start(1), model.start_year())
        offer = Offer(model.provides(), quantities)
        reported = [name for name in model.reported() if name not in quantities.own]
    for name in [*quantities.own, *reported]:
        place = ("quantities", name) if name in quantities.own else places[0]
        with document.at(*place), _plugin_errors():
            try:
                offer.require(name)
            except UnavailableError as error:
                raise InputError(
                    f"this model cannot give it: {unknown('quantity', error, offer.names())}"
                ) from None
            Status(truth, offer.recipes, 1, {})[name]
    return model


def _strategies(draft: Draft, assumptions: list[Any]) -> dict[str, Strategy]:
    estimators: dict[str, Any] = {}
    strategies = {}
    for name, written in draft.strategies.items():
        with draft.document.at("estimator"):
            if not written.estimator:
                raise InputError('the study names none; add, say, estimator = "shortcut"')
        if (key := repr(written.estimator)) not in estimators:
            own = ("strategies", written.key, "estimator")
            places = (
                (own, ("estimator",))
                if written.estimator != draft.table.estimator
                else (("estimator",),)
            )
            with (
                draft.document.at(*places[0], otherwise=(*places[1:], ("model",))),
                _plugin_errors(),
            ):
                estimators[key] = draft.registry.build("estimator", written.estimator)
                for assumed in assumptions:
                    estimators[key].check(assumed)
        strategies[name] = Strategy(written.rule, estimators[key], written.management)
    return strategies


def _check_truth_lag(trial: Trial) -> None:
    if trial.strategy.estimator.sees_truth and (lag := truth_lag(trial)):
        model, start = trial.model, trial.years.start
        try:
            model.truth(model.start(1), start).as_of(start - lag)
            if start - lag not in model.history().records.get("retained_catch", {}):
                raise InputError(f"the model's history has no retained_catch for {start - lag}")
        except InputError as error:
            raise SettingError(
                ["data_lags"], f"the estimator would see the truth late, but {error}"
            ) from None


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
