"""Holding a study's plugins to the contract, by watching them in short runs of the real loop."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mse.batch.code_digest import digest_of
from mse.batch.pickling import pack
from mse.common.errors import warn
from mse.interfaces.plugins import Plugin
from mse.interfaces.quantities import Status
from mse.interfaces.rules import MEMORY, HarvestControlRule
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.guards import MixedBlockError
from mse.loop.rule_inputs import Earlier, Memories
from mse.loop.ruling import ask
from mse.loop.simulation import Outcome, simulate
from mse.loop.trial import Recipes, Trial
from mse.performance.beliefs import ADVICE_LAG
from mse.performance.labelled_inputs import Labels
from mse.performance.metric import Measure
from mse.study.refusals import first_known
from mse.workflows.check import watching
from mse.workflows.check.contents import contents, differs_in_block
from mse.workflows.check.watching import Calls, Watcher

_YEARS = 8
_REFIT_YEARS = 4
_REPLICATES = 3
_ABUNDANCES = (0.1, 0.3, 0.6, 3.0)  # multiples of today's, to reach more of a rule's branches


def plugins_of(trial: Trial) -> Iterator[Plugin]:
    """Yields the trial's model, estimator, rules and quantities."""
    yield from (trial.model, trial.strategy.estimator, *trial.strategy.rules.values())
    for recipes in (trial.true_quantities, trial.seen_quantities):
        yield from (quantity for _, quantity in recipes.values() if quantity)


def state_of(plugin: Plugin) -> str:
    """A digest that changes if a plugin stores anything in itself, a class, closure or global."""
    fields = [getattr(plugin, name) for name in type(plugin).model_fields if name != "call"]
    call = getattr(plugin, "call", None)
    parameters = call.parameters if call else None
    return digest_of((plugin.plugin_code(), fields, parameters, plugin.__pydantic_private__))


def check_pickling(watcher: Watcher, plugin: Plugin, *, own_modules: bool) -> None:
    try:
        pickle.loads(pack(plugin, "it", own_modules=own_modules))
    except PLUGIN_ERRORS as error:
        watcher.note(plugin, watching.PICKLES, explain(error, plugin))


def check_trial(watcher: Watcher, trial: Trial) -> Outcome:
    """Tests a trial's plugins in short runs. Returns one run, for the metrics to be tried on."""
    block_size = min(trial.strategy.estimator.block_size, _REPLICATES)
    years = _YEARS if block_size > 1 else _REFIT_YEARS
    trial = replace(trial, years=trial.years[:years])
    sample = _run(watcher, watching.RUNS, trial, range(block_size))
    if sample.errors:
        return sample
    if sample.failed_fits:
        _report_failed_fits(watcher, trial, sample)
    if block_size > 1:
        _try_alone(watcher, trial, sample, calls_in_block=watcher.calls)
    _try_empty_stock(watcher, trial)
    for rule in trial.strategy.rules.values():
        _try_abundances(watcher, trial, rule, sample)
    _try_missing_surveys(watcher, trial)
    watcher.cleared |= {id(plugin) for plugin in plugins_of(trial)}
    return sample


def _report_failed_fits(watcher: Watcher, trial: Trial, sample: Outcome) -> None:
    """Warns of a fit that failed with a cause. If none converged, the estimator does not run."""
    estimator, first = trial.strategy.estimator, sample.failed_fits[0]
    if (sample.arrays["assessed"] & sample.arrays["converged"]).any():
        warn(f"a fit of the estimator {estimator.plugin_name()!r} failed in {first}")
    else:
        watcher.note(estimator, watching.RUNS, f"every fit failed; the first in {first}")


def _try_alone(watcher: Watcher, trial: Trial, block: Outcome, calls_in_block: Calls) -> None:
    """Reruns replicate 2 of a block by itself, and blames a plugin if its results differ."""
    alone = _run(watcher, watching.BLOCKS, trial, range(1, 2))
    if differs_in_block(contents(alone.arrays), contents(block.arrays), row=1):
        culprit = _first_to_differ(watcher.calls, calls_in_block) or trial.strategy.rule
        # Answers that never repeat would differ anyway, and are reported as that.
        if (culprit.kind, culprit.plugin_name(), watching.REPEATS) not in watcher.broken:
            watcher.note(culprit, watching.BLOCKS, "replicate 2 got another answer when run alone")


def _try_empty_stock(watcher: Watcher, trial: Trial) -> None:
    """Runs the trial from a stock with no animals, if the model can make one."""
    model = trial.model

    def start_empty(streams: Any) -> Any:
        return model.emptied(model.start_with(streams))

    if model.emptied(model.start(1)) is not None:
        _run(watcher, watching.EMPTY, trial, range(1), start_with=start_empty)


def _try_missing_surveys(watcher: Watcher, trial: Trial) -> None:
    """Runs the trial with every survey skipped in its second and third years."""
    read = {**trial.series, **trial.series_of_rules}
    surveys = [series.source for series in read.values() if series.survey]
    skipped = {survey: list(trial.years[1:3]) for survey in surveys}
    if skipped:
        management = trial.strategy.management.model_copy(update={"skipped_surveys": skipped})
        strategy = replace(trial.strategy, management=management)
        _run(watcher, watching.NO_SURVEY, replace(trial, strategy=strategy), range(1))


def _first_to_differ(alone: Calls, in_block: Calls) -> Plugin | None:
    """The first plugin whose answer for replicate 2 differed between the two runs.

    None if there is no such plugin, or if its inputs already differed.
    """
    for key, call in alone.items():
        if key in in_block and differs_in_block(call.answer, in_block[key].answer, 1):
            arrays = {path: values for path, values in call.inputs.items() if values.ndim}
            return None if differs_in_block(arrays, in_block[key].inputs, 1) else call.plugin
    return None


def _run(
    watcher: Watcher,
    promise: str,
    trial: Trial,
    replicates: range,
    **model_methods: Callable[..., Any],
) -> Outcome:
    """Simulates the trial with every plugin watched. An error breaks `promise`.

    `model_methods` replace the operating model's methods of the same names.
    """

    def watched(recipes: Recipes) -> Recipes:
        return {
            name: (variable, watcher.watching(quantity) if quantity else None)
            for name, (variable, quantity) in recipes.items()
        }

    strategy, management = trial.strategy, trial.strategy.management
    if plan := management.rebuilding:
        plan = plan.model_copy(update={"rule": watcher.watching(plan.rule)})
        management = management.model_copy(update={"rebuilding": plan})
    watcher.begin(promise)
    outcome = simulate(
        replace(
            trial,
            model=watcher.watching(trial.model, **model_methods),
            strategy=replace(
                strategy,
                rule=watcher.watching(strategy.rule),
                estimator=watcher.watching(strategy.estimator),
                management=management,
            ),
            true_quantities=watched(trial.true_quantities),
            seen_quantities=watched(trial.seen_quantities),
        ),
        replicates,
    )
    if outcome.errors and not watcher.errors:  # nothing raised, so an answer was refused
        error = next(iter(outcome.errors.values()))
        watcher.note_error(_refused(trial, error), error)
    return outcome


def _refused(trial: Trial, error: str) -> Plugin:
    """The plugin whose answer the loop refused, judged from the words of its error."""
    for rule in trial.strategy.rules.values():
        if f"the rule {rule.plugin_name()!r}" in error:
            return rule
    for name, (_, quantity) in {**trial.true_quantities, **trial.seen_quantities}.items():
        if quantity and f"the quantity {name!r}" in error:
            return quantity
    return trial.model if "advance()" in error else trial.strategy.estimator


def _try_abundances(
    watcher: Watcher, trial: Trial, rule: HarvestControlRule, sample: Outcome
) -> None:
    """Asks a rule for its TAC at several multiples of today's stock, and at none.

    The rule is asked directly, since an assessment would not tell it that the stock is empty.
    """
    model, year = trial.model, trial.years.start
    if trial.strategy.reads_view and not trial.strategy.estimator.sees_truth:
        return  # the true view cannot stand in for one of the estimator's own kind
    scales = np.array([0.0, *_ABUNDANCES])
    try:
        view = model.truth(model.start(len(scales)), year).scaled(scales)
    except NotImplementedError:
        return
    truth = Status(view, trial.true_quantities, len(scales), {})
    status = first_known(trial, view, len(scales), year)
    status["last_tac"] = scales * np.nanmax(sample.arrays["tac"])
    for name in trial.strategy.series_in(
        trial.series_of_rules
    ):  # the latest value follows the stock
        values = status[name].values.copy()
        factors = scales if values.ndim == 2 else scales > 0  # a sample keeps its size
        values[:, -1:] *= factors.reshape(-1, *[1] * (values.ndim - 1))
        status[name] = replace(status[name], values=values)
    if MEMORY in trial.strategy.not_quantities:
        status[MEMORY] = Memories(len(scales))
    read = [name for name in rule.needs() if name not in status]
    for name in read:
        variable, _ = trial.seen_quantities[name]
        seen = np.nan_to_num(sample.arrays[f"{name}_seen"][0, -1])
        try:
            status[name] = truth[name]
        except (KeyError, ValueError):  # only the estimator has it
            follows_stock = variable.unit == "t" and variable.describes != "fixed"
            status[name] = seen * (scales if follows_stock else np.ones(len(scales)))
    past = {name: np.tile(status[name][:, None], 10) for name in read}
    status["earlier"] = Earlier(past, status["earlier"])
    needed = {name: status[name] for name in rule.needs()}
    for promise, live in ((watching.RUNS, scales > 0), (watching.EMPTY, scales == 0)):
        watcher.begin(promise)
        with contextlib.suppress(MixedBlockError):  # the rule reads a view that cannot be split
            for error in ask(watcher.watching(rule), needed, live).errors.values():
                watcher.note_error(rule, error)


def _metric_inputs(measure: Measure, sample: Outcome, trial: Trial) -> dict[str, Any]:
    """What a metric reads from a sample run, as arrays of (twice the replicates, years)."""
    replicates, years = sample.arrays["tac"].shape
    calendar = np.broadcast_to(np.array(trial.years[:years]), (replicates, years))
    lag = np.full(calendar.shape, trial.strategy.management.advice_lag)
    stored = {ADVICE_LAG: lag} | sample.arrays | {"year": calendar}
    inputs = {}
    for name in filter(stored.__contains__, measure.metric.needs()):  # the rest are of the past
        is_flag = name in trial.variables and trial.variables[name].flag
        values = stored[name].astype(bool) if is_flag else stored[name]
        # More rows, with other values, make a block even of a sample of one replicate.
        more_rows = values / 2 if values.dtype.kind == "f" else values
        inputs[name] = np.concatenate([values, more_rows])
    return inputs


def check_metric(watcher: Watcher, measure: Measure, sample: Outcome, trial: Trial) -> None:
    """Tries a metric on a sample run, on one replicate of it alone, and on an empty stock."""
    metric = measure.metric
    is_whole = metric.summary == "whole"
    inputs = _metric_inputs(measure, sample, trial)
    call = Labels.in_trial(metric.call, trial).around(metric.call)

    def answer(promise: str, given: dict[str, Any]) -> Any:
        watcher.begin(promise)
        copies = {name: array.copy() for name, array in given.items()}
        with np.errstate(all="ignore"):
            values = watcher.call(metric, "the metric", call, copies)
        if is_whole and np.ndim(values):
            watcher.note_error(metric, "it should return one number")
        elif not is_whole and np.shape(values)[:1] != (len(next(iter(given.values()))),):
            watcher.note_error(
                metric, "it should return values by replicate, or by replicate and year"
            )
        return np.ma.filled(np.ma.asarray(values, float), 0.0)

    try:
        block = answer(watching.RUNS, inputs)
        alone = answer(watching.BLOCKS, {name: values[1:2] for name, values in inputs.items()})
        if not is_whole and differs_in_block(contents(alone), contents(block), 1):
            watcher.note(metric, watching.BLOCKS, "a replicate's values depend on the others")
        zeros = {name: np.zeros_like(values) for name, values in inputs.items() if name != "year"}
        empty = answer(watching.EMPTY, inputs | zeros)
        if not np.isfinite(empty).all():
            watcher.note(
                metric,
                watching.EMPTY,
                "it is not finite where its inputs are 0; mask those years, or use mse.ratio",
            )
    except PLUGIN_ERRORS as error:
        watcher.note_error(metric, explain(error, metric))
