"""A study, validated and wired: everything is refused here, before any work."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.bounds import MAX_REPLICATE_YEARS
from mse.errors import InputError, SettingError, StudyWarning, unknown
from mse.loop.assessor import truth_lag
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.trial import Strategy, Trial
from mse.operating_model import OperatingModel
from mse.performance.metric import Measure, read_measures
from mse.plugin_files import PluginFile
from mse.quantities import Quantity, Status
from mse.registry import Definition, Registry
from mse.study import document as documents
from mse.study.document import Document, merge
from mse.study.offers import Offer, Quantities, UnavailableError
from mse.study.overrides import override
from mse.study.schema import StudyTable
from mse.study.strategies import Written, read_strategies
from mse.study.wiring import Wiring
from mse.variables import Variable

StudySource = str | os.PathLike[str] | Mapping[str, Any]
BASE = "base"


@dataclass(frozen=True)
class Draft:
    """A study's text and rules, with no model built: all that `mse advise` needs."""

    document: Document
    table: StudyTable
    plugin_files: list[PluginFile]
    registry: Registry
    strategies: dict[str, Written]
    objects: list[Definition]  # plugins that came from Python, not from a file or a package

    @property
    def name(self) -> str:
        if self.table.name or not self.document.files or self.document.label == "the study":
            return self.table.name or "study"
        path = self.document.files[0].resolve()
        return path.parent.name if path.stem == "study" and path.parent.name else path.stem


@dataclass(frozen=True)
class Study:
    draft: Draft
    scenarios: dict[str, OperatingModel]
    strategies: dict[str, Strategy]
    trials: dict[tuple[str, str], Trial]
    variables: dict[str, Variable]  # those of all trials
    measures: dict[str, Measure]
    base: OperatingModel
    assumed: Any

    @property
    def table(self) -> StudyTable:
        return self.draft.table

    @property
    def years(self) -> range:
        return next(iter(self.trials.values())).years


def read_draft(source: StudySource, plugins: Iterable[Definition] = (), **changes: Any) -> Draft:
    document = documents.load(source)
    override(document, **changes)
    with document.at():
        table = StudyTable.configure(document.values)
    with document.at("plugins"):
        files = [PluginFile.read(Path(path)) for path in table.plugins]
        found = [definition for file in files for definition in file.definitions()]
        objects = [*document.objects, *plugins]
        registry = Registry([*found, *objects])
    return Draft(
        document, table, files, registry, read_strategies(document, table, registry), objects
    )


def own_quantities(draft: Draft) -> dict[str, Quantity]:
    own = {}
    for name, written in draft.table.quantities.items():
        with draft.document.at("quantities", name):
            own[name] = draft.registry.build("quantity", {"name": name, **written})
    return own


def load_study(source: StudySource, plugins: Iterable[Definition] = (), **changes: Any) -> Study:
    draft = read_draft(source, plugins, **changes)
    document, table, registry = draft.document, draft.table, draft.registry
    names = _scenario_names(draft)
    quantities = Quantities(own_quantities(draft), registry)
    with document.at("metrics"):
        measures = read_measures(table.metrics, registry.build)
    base = _model(draft, BASE, quantities)
    scenarios = {name: base if name == BASE else _model(draft, name, quantities) for name in names}
    with document.at("model"), _plugin_errors():
        assumed = base.assumptions()
    strategies = _strategies(draft, assumed)

    wiring = Wiring(
        table,
        quantities,
        assumed,
        [name for own in measures.values() for name in own.metric.needs()],
    )
    trials = {}
    for scenario, model in scenarios.items():
        for name, strategy in strategies.items():
            key = draft.strategies[name].key
            with document.at("strategies", key, otherwise=(("management",),)), _plugin_errors():
                trials[scenario, name] = trial = wiring.trial(model, strategy)
                _check_truth_lag(trial)
    with document.at("scenarios"):
        variables = _all_variables(trials.values())
    for name, measure in measures.items():
        with document.at("metrics", name):
            measure.check(variables)
    _warn(strategies, trials.values())
    return Study(draft, scenarios, strategies, trials, variables, measures, base, assumed)


@contextmanager
def _plugin_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        raise InputError(f"it raised {explain(error)}") from error


def _scenario_names(draft: Draft) -> list[str]:
    table = draft.table
    defined = list(dict.fromkeys([BASE, *table.scenarios]))
    names = list(dict.fromkeys(table.only_scenarios or defined))
    with draft.document.at("only_scenarios"):
        if missing := [name for name in names if name not in defined]:
            raise InputError(unknown("scenario", missing[0], defined))
    size = len(names) * len(draft.strategies) * table.replicates * table.years
    with draft.document.at("replicates"):
        if size > MAX_REPLICATE_YEARS:
            raise InputError(
                f"the study has {size:,} simulated years; the limit is {MAX_REPLICATE_YEARS:,}"
            )
    return names


def _model(draft: Draft, scenario: str, quantities: Quantities) -> OperatingModel:
    """Build a scenario's model and its history, and try the study's quantities on it."""
    document, table = draft.document, draft.table
    changes = table.scenarios[scenario].model if scenario in table.scenarios else {}
    places = (("scenarios", scenario, "model"), ("model",)) if changes else (("model",),)
    with document.at(*places[0], otherwise=places[1:]), _plugin_errors():
        model: OperatingModel = draft.registry.build("operating model", merge(table.model, changes))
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


def _strategies(draft: Draft, assumed: Any) -> dict[str, Strategy]:
    estimators: dict[str, Any] = {}
    strategies = {}
    for name, written in draft.strategies.items():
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


def _warn(strategies: Mapping[str, Strategy], trials: Iterable[Trial]) -> None:
    skipping = [
        name
        for name, own in strategies.items()
        if own.estimator.sees_truth
        and (
            any(own.management.skipped_surveys.values())
            or max([1, *own.management.survey_intervals.values()]) > 1
        )
    ]
    if skipping:
        warnings.warn(
            f"{', '.join(skipping)}: a shortcut sees the truth, so "
            "its error does not grow when surveys "
            "are skipped. Compare survey schedules with the `assessment` or `survey` estimator.",
            StudyWarning,
            stacklevel=2,
        )
    ignored = {
        source
        for trial in trials
        if trial.strategy.estimator.sees_truth
        for source, lag in trial.strategy.management.data_lags.items()
        if lag > truth_lag(trial)
    }
    if ignored:
        warnings.warn(
            f"the lag of {', '.join(sorted(ignored))} has no effect "
            "on a shortcut, which reads no data "
            "and sees the truth as late as the promptest survey.",
            StudyWarning,
            stacklevel=2,
        )
