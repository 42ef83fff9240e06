"""Holding a study's plugins to the contract, by watching them in short runs of the real loop."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mse.batch.code_digest import digest_of
from mse.batch.pickling import pack
from mse.contract import watching
from mse.contract.contents import contents, differs_in_block
from mse.contract.watching import Calls, Watcher
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.ruling import ask
from mse.loop.simulation import Outcome, simulate
from mse.loop.trial import Recipes, Trial
from mse.performance.metric import Measure
from mse.plugins import Plugin
from mse.quantities import Status
from mse.rules import HarvestControlRule

_YEARS, _REFIT_YEARS, _REPLICATES = 8, 4, 3
_ABUNDANCES = (0.1, 0.3, 0.6, 3.0)  # multiples of today's, to reach more of a rule's branches


def plugins_of(trial: Trial) -> Iterator[Plugin]:
    yield from (trial.model, trial.strategy.estimator, *trial.strategy.rules.values())
    for recipes in (trial.true_quantities, trial.seen_quantities):
        yield from (quantity for _, quantity in recipes.values() if quantity)


def state_of(plugin: Plugin) -> str:
    """Changes if the plugin stores anything in itself, its class, a closure or a global."""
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
    """Returns the sample run, for the metrics to be tried on."""
    together = min(trial.strategy.estimator.block_size, _REPLICATES)
    trial = replace(trial, years=trial.years[: _YEARS if together > 1 else _REFIT_YEARS])
    sample = _run(watcher, watching.RUNS, trial, range(together))
    in_block = watcher.calls
    if sample.errors:
        return sample
    if together > 1:
        alone = _run(watcher, watching.BLOCKS, trial, range(1, 2))
        if differs_in_block(contents(alone.arrays), contents(sample.arrays), 1):
            culprit = _first_to_differ(watcher.calls, in_block) or trial.strategy.rule
            # Answers that never repeat would differ anyway, and are reported as that.
            if (culprit.kind, culprit.plugin_name(), watching.REPEATS) not in watcher.broken:
                watcher.note(
                    culprit, watching.BLOCKS, "replicate 2 got another answer when run alone"
                )

    model = trial.model
    if model.emptied(model.start(1)) is not None:
        _run(
            watcher,
            watching.EMPTY,
            trial,
            range(1),
            start_with=lambda streams: model.emptied(model.start_with(streams)),
        )
    for rule in trial.strategy.rules.values():
        _try_abundances(watcher, trial, rule, sample)
    skipped = {own.source: list(trial.years[1:3]) for own in trial.series.values() if own.survey}
    if skipped:
        management = trial.strategy.management.model_copy(update={"skipped_surveys": skipped})
        without = replace(trial, strategy=replace(trial.strategy, management=management))
        _run(watcher, watching.NO_SURVEY, without, range(1))
    watcher.cleared |= {id(plugin) for plugin in plugins_of(trial)}
    return sample


def _first_to_differ(alone: Calls, in_block: Calls) -> Plugin | None:
    """The plugin that first gave another answer to the same question."""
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
    def watched(recipes: Recipes) -> Recipes:
        return {
            name: (about, own and watcher.watching(own)) for name, (about, own) in recipes.items()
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
    """Ask the rule directly: an assessment would not tell it that the stock is empty."""
    model, year = trial.model, trial.years.start
    scales = np.array([0.0, *_ABUNDANCES])
    try:
        view = model.truth(model.start(len(scales)), year).scaled(scales)
    except NotImplementedError:
        return
    truth = Status(view, trial.true_quantities, len(scales), {})
    status: dict[str, Any] = {"year": year, "last_tac": scales * np.nanmax(sample.arrays["tac"])}
    read = [name for name in rule.needs() if name not in (*status, "earlier")]
    for name in read:
        about = trial.seen_quantities[name][0]
        seen = np.nan_to_num(sample.arrays[f"{name}_seen"][0, -1])
        try:
            status[name] = truth[name]
        except (KeyError, ValueError):  # only the estimator has it
            status[name] = seen * (
                scales if about.unit == "t" and about.describes != "fixed" else np.ones(len(scales))
            )
    status["earlier"] = {name: np.tile(status[name][:, None], 10) for name in read}
    needed = {name: status[name] for name in rule.needs()}
    for promise, live in ((watching.RUNS, scales > 0), (watching.EMPTY, scales == 0)):
        watcher.begin(promise)
        for error in ask(watcher.watching(rule), needed, live).errors.values():
            watcher.note_error(rule, error)


def check_metric(watcher: Watcher, measure: Measure, sample: Outcome, trial: Trial) -> None:
    metric, shape = measure.metric, sample.arrays["tac"].shape
    stored = sample.arrays | {"year": np.broadcast_to(np.array(trial.years[: shape[1]]), shape)}
    is_whole = metric.summary == "whole"
    # A second, different row makes a block even of a sample of one replicate.
    inputs = {}
    for name in metric.needs():
        is_flag = name != "year" and trial.variables[name].flag
        values = stored[name].astype(bool) if is_flag else stored[name]
        inputs[name] = np.concatenate([values, values / 2 if values.dtype.kind == "f" else values])

    def answer(promise: str, given: dict[str, Any]) -> Any:
        watcher.begin(promise)
        with np.errstate(all="ignore"):
            values = watcher.call(
                metric, "the metric", metric.call, {n: v.copy() for n, v in given.items()}
            )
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
        empty = answer(
            watching.EMPTY,
            {
                name: values if name == "year" else np.zeros_like(values)
                for name, values in inputs.items()
            },
        )
        if not np.isfinite(empty).all():
            watcher.note(
                metric,
                watching.EMPTY,
                "it is not finite where its inputs are 0; mask those years, or use mse.ratio",
            )
    except PLUGIN_ERRORS as error:
        watcher.note_error(metric, explain(error, metric))
