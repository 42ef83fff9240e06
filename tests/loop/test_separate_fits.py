"""Replicates that are fitted one at a time share the rest of the loop, and nothing else."""

import numpy as np
import pytest

import mse
from mse.batch import runner
from mse.batch.packing import fit_history
from mse.batch.worker import one_thread
from mse.loop import simulation
from mse.study.study import load_study
from mse_estimators.assessment import Assessment
from support import run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


class Unlucky(Assessment):
    """Its fits fail, or raise, in some years of some replicates."""

    raises: bool = False

    def estimate(self, memory, seen, year, streams):
        chance = 0.05 if self.raises else 0.15
        if year > memory.year and streams.uniform("luck", year)[0] < chance:
            if self.raises:
                raise ArithmeticError("bad luck")
            return mse.Estimate(None, memory, converged=False)
        return super().estimate(memory, seen, year, streams)


def block_and_alone(settings, estimator="assessment"):
    """The outcome of four replicates in a block, which must be that of each alone."""
    study = load_study(
        "starter",
        [Unlucky],
        estimator=estimator,
        strategies="ramp",
        years=8,
        settings={"estimator.starts": 1, "burn_in": 0} | settings,
    )
    with one_thread():
        trial = fit_history(study.trials["base", "ramp"], study.assumed["base", "ramp"])
        block = simulation.simulate(trial, range(4))
        for replicate in range(4):
            alone = simulation.simulate(trial, range(replicate, replicate + 1))
            assert alone.errors.get(replicate) == block.errors.get(replicate)
            for name, values in alone.arrays.items():
                np.testing.assert_array_equal(
                    block.arrays[name][replicate], values[0], err_msg=name
                )
    return block


def differs_by_replicate(flags):
    return (flags.any(axis=0) & ~flags.all(axis=0)).any()


@pytest.mark.parametrize("on_failed_fit", ["project", "last_tac"])
def test_a_failed_fit_is_one_replicates_own(on_failed_fit):
    block = block_and_alone({"management.on_failed_fit": on_failed_fit}, "unlucky")
    assert differs_by_replicate(block.arrays["converged"] == 0)
    assert not block.errors


def test_an_error_costs_only_its_replicate():
    block = block_and_alone({"estimator.raises": True}, "unlucky")
    assert 0 < len(block.errors) < 4


def test_each_replicate_has_its_own_fallbacks():
    block = block_and_alone({"estimator.max_evaluations": 10})
    assert differs_by_replicate(block.arrays["fallback"] > 0)


def test_each_replicate_has_its_own_die_offs():
    events = {"model.events.heat": {"mortality": 0.9, "probability": 0.15}}
    block = block_and_alone(events | {"estimator.die_offs": True, "estimator.extreme_residual": 2})
    assert differs_by_replicate(block.arrays["die_off_fitted"] > 0)


@pytest.mark.parametrize(
    ("estimator", "replicates", "workers", "sizes"),
    [
        ("assessment", 2, 2, [1, 1]),
        ("assessment", 22, 1, [20, 2]),
        ("assessment", 12, 2, [3] * 4),
        ("assessment", 100, 2, [20] * 5),
        ("shortcut", 100, 2, [100]),
        ("shortcut", 500, 2, [125] * 4),
        ("shortcut", 600, 1, [500, 100]),
    ],
)
def test_a_small_run_is_cut_up_for_every_worker(estimator, replicates, workers, sizes, monkeypatch):
    dispatch, found = runner.dispatch, []

    def in_this_process(tasks, _jobs, *rest):
        found.extend(len(task.replicates) for task in tasks)
        dispatch(tasks, 1, *rest)

    monkeypatch.setattr(runner, "dispatch", in_this_process)
    options = {"replicates": replicates, "years": 2, "settings": {"burn_in": 0}}
    run("starter", estimator=estimator, strategies="ramp", jobs=workers, **options)
    assert found == sizes
