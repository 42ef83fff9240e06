"""The closed loop."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mse.advice import Advice
from mse.arrays import Array
from mse.loop.assessor import Assessor
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.guards import raise_if_out_of_memory, same_directory
from mse.loop.inbox import Inbox, MixedBlockError
from mse.loop.log import Log
from mse.loop.manager import Manager
from mse.loop.trial import Trial
from mse.quantities import per_replicate
from mse.streams import Streams


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Array]  # (replicate, year, ...)
    errors: dict[int, str]  # by replicate


class _Block:
    """Replicates that advance together."""

    def __init__(self, trial: Trial, replicates: range) -> None:
        self.trial, self.replicates = trial, replicates
        self.year = trial.years.start
        self.log = Log(trial, len(replicates))
        self.manager = Manager(trial, len(replicates))

    def run(self) -> None:
        trial, model, manager, log = self.trial, self.trial.model, self.manager, self.log
        models = filter(None, (model, trial.drawn_points_from))
        if len(self.replicates) > 1 and any(each.runs_alone() for each in models):
            raise MixedBlockError
        # Draws reach one year further, for the survey that follows the last fishery.
        span = range(trial.years.start, trial.years.stop + 1)
        streams = Streams(trial.seed, self.replicates, span, "model")
        assessor = Assessor(trial, Streams(trial.seed, self.replicates, span, "estimator"))
        inbox = Inbox(trial, len(self.replicates))
        stored_data = [name for name in model.series() if f"data_{name}" in trial.variables]
        self._log_first_data(stored_data)
        for name in (own.name for own in model.yardsticks() if own.name in trial.variables):
            log.add_years(name, model.yardstick(name, trial.years, streams))

        state = model.start_with(streams)
        truth = model.truth(state, self.year)
        log.add_truth(self.year, truth)
        if source := trial.drawn_points_from:
            log.add_drawn_points(source.truth(source.start_with(streams), self.year))
        else:
            log.add_drawn_points(truth)
        for year in trial.years:
            self.year = year
            belief = assessor.believe(year, truth, inbox, manager.advice)
            manager.decide(year, belief, partial(self._catch_at, state, streams))
            if len(manager.errors) == len(self.replicates):
                return
            state, record = model.advance(state, manager.advice[year], year, streams)
            needs = list(dict.fromkeys(inbox.wanted(year + 1) + stored_data))
            observed = model.observe(state, year + 1, streams, needs) if needs else {}
            inbox.add(year + 1, observed)
            truth = model.truth(state, year + 1)

            log.add(year, {"assessed": belief.assessed, "converged": belief.converged})
            log.add(year, {**belief.diagnostics, **manager.records.pop(year)})
            log.add_record(year, record)
            log.add_data(
                year + 1, {name: observed[name] for name in stored_data if name in observed}
            )
            log.add_truth(year + 1, truth)

    def _catch_at(self, state: Any, streams: Streams, advice: Advice) -> Array:
        catch = self.trial.model.catch_at(state, advice, self.year, streams)
        return per_replicate(catch, len(self.replicates), "the catch at a fishing rate")

    def _log_first_data(self, names: list[str]) -> None:
        for name in names:
            first = self.trial.model.history().data.get(name, {}).get(self.year, np.nan)
            self.log.add(self.year, {f"data_{name}": first})


def simulate(trial: Trial, replicates: range) -> Outcome:
    """Run replicates through all their years. A failure costs only the replicate that had it."""
    block = _Block(trial, replicates)
    try:
        with same_directory():
            block.run()
    except PLUGIN_ERRORS as error:
        raise_if_out_of_memory(error)
        if len(replicates) > 1:
            # No result depends on its block, so halving finds those at fault and spares the rest.
            middle = len(replicates) // 2
            first, second = (
                simulate(trial, half) for half in (replicates[:middle], replicates[middle:])
            )
            joined = {
                name: np.concatenate([first.arrays[name], second.arrays[name]])
                for name in first.arrays
            }
            return Outcome(joined, first.errors | second.errors)
        block.manager.errors.setdefault(0, (block.year, explain(error)))
    errors = block.manager.errors
    return Outcome(
        block.log.finish({index: year for index, (year, _) in errors.items()}),
        {replicates[index]: f"year {year}: {cause}" for index, (year, cause) in errors.items()},
    )


@same_directory()
def prepare(trial: Trial, assumed: Any) -> Trial:
    """Let the estimator fit the history, which all replicates share."""
    history = Inbox(trial, 1).known_by(trial.years.start, {})
    return replace(
        trial, memory=trial.strategy.estimator.prepare(assumed, history, trial.years.start)
    )
