"""Local Dask clusters that start empty, grow, and lose their workers."""

import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import pytest

import mse
from mse.common.errors import RunError
from support import assert_same_numbers, run

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]

# A unit signs in with its process's number, and then waits for as long as the gate is shut.
PLUGIN = """
import os, signal, time
from pathlib import Path
import mse
from mse_estimators.from_truth import Shortcut

class Gated(Shortcut):
    block_size = 1

    def estimate(self, memory, seen, year, streams):
        Path({here!r}, "signed", str(os.getpid())).touch()
        while Path({here!r}, "shut").exists():
            time.sleep(0.02)
        return super().estimate(memory, seen, year, streams)

@mse.rule
def deadly(ssb):
    if Path({here!r}, "armed").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return 0.1 * ssb
"""
STUDY = """
extends = "starter"
plugins = ["gated.py"]
estimator = "gated"
replicates = 12
years = 8
only = ["flat", "ramp"]
"""
GATE = Path("shut")


@pytest.fixture
def plain(write):
    Path("signed").mkdir()
    write("gated.py", PLUGIN.format(here=str(Path.cwd())))
    write("gated.toml", STUDY)
    results = run("gated.toml")
    assert signed() == {os.getpid()}
    Path("signed", str(os.getpid())).unlink()
    return results


@pytest.fixture(autouse=True)
def _patient_cluster():
    """Or a killed worker that takes 15 s to start again, on a busy machine, is never replaced."""
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}):
        yield


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        # Without its dashboard, a scheduler still serves a few pages.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


@pytest.fixture
def in_background():
    with ThreadPoolExecutor(1) as pool:
        yield lambda **options: pool.submit(mse.run, "gated.toml", out="run", **options)
        GATE.unlink(missing_ok=True)


def signed():
    return {int(path.name) for path in Path("signed").iterdir()}


def wait_until(condition):
    deadline = time.monotonic() + 600  # only so that a fault cannot hang the tests
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_cluster_grows_from_none_to_six_and_replaces_its_losses(plain, in_background, capsys):
    generator, killed = random.Random(16), set()
    GATE.touch()
    with local_cluster(0) as cluster:
        running = in_background(scheduler=cluster.scheduler_address)
        wait_until(lambda: cluster.scheduler.tasks)
        assert "Waiting for workers" in capsys.readouterr().err
        cluster.scale(1)
        wait_until(lambda: len(signed()) == 1)
        # Only the run's queue can make it grow. No unit can end, so all who sign are busy at once.
        adaptive = cluster.adapt(minimum=1, maximum=6, interval="100ms", target_duration="100ms")
        wait_until(lambda: len(signed()) == 6)
        adaptive.stop()
        for _ in range(2):
            for victim in generator.sample(sorted(signed() - killed), 2):
                os.kill(victim, signal.SIGKILL)
                killed.add(victim)
            wait_until(lambda: len(signed() - killed) == 6)
        GATE.unlink()
        assert_same_numbers(running.result(600), plain)
    assert (len(signed()), os.getpid() in signed()) == (10, False)


def test_a_unit_outlasts_more_deaths_than_dask_allows(plain, in_background):
    GATE.touch()
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1) as cluster,
    ):
        running, killed = in_background(scheduler=cluster.scheduler_address), set()
        for _ in range(3):
            wait_until(lambda: signed() - killed or running.done())
            (victim,) = signed() - killed
            os.kill(victim, signal.SIGKILL)
            killed.add(victim)
        GATE.unlink()
        assert_same_numbers(running.result(600), plain)


def test_a_unit_that_kills_every_worker_ends_the_run_after_the_rest(plain, monkeypatch):
    monkeypatch.setattr("mse.batch.dask_cluster._MOST_DEATHS_IN_A_ROW", 3)
    settings = {"strategies.bad.rule": "deadly", "only": ["bad", "flat", "ramp"], "replicates": 1}
    Path("armed").touch()
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1) as cluster,
        pytest.raises(RunError, match=r"workers keep dying, and no unit ends \(1 left\)"),
    ):
        mse.run("gated.toml", out="run", settings=settings, scheduler=cluster.scheduler_address)
    assert len(list(Path("run/units").glob("*.unit"))) == 2


def test_the_units_in_flight_are_bounded_and_follow_the_size(plain, in_background, monkeypatch):
    monkeypatch.setattr("mse.batch.dask_cluster._SPARE_UNITS", 3)
    GATE.touch()
    with local_cluster(0) as cluster:
        running = in_background(scheduler=cluster.scheduler_address)
        for workers in (0, 1, 2):
            cluster.scale(workers)
            wait_until(lambda n=workers: len(signed()) == n)
            wait_until(lambda n=workers: len(cluster.scheduler.tasks) >= 3 + 4 * n)
            assert len(cluster.scheduler.tasks) == 3 + 4 * workers
        GATE.unlink()
        assert_same_numbers(running.result(600), plain)


def test_joblibs_dask_backend_with_one_worker_runs_nothing_here(plain):
    with (
        local_cluster(1) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
        pytest.warns(mse.StudyWarning, match="--jobs 2 is ignored"),
    ):
        assert_same_numbers(mse.run("gated.toml", jobs=2), plain)
    assert (len(signed()), os.getpid() in signed()) == (1, False)


def test_the_command_says_that_its_cluster_was_lost_and_goes_on_with_another(plain):
    command = [sys.executable, "-m", "mse", "run", "gated.toml", "--out", "run", "--scheduler"]
    with local_cluster(0) as cluster:
        process = subprocess.Popen(
            [*command, cluster.scheduler_address], stderr=subprocess.PIPE, text=True
        )
        wait_until(lambda: cluster.scheduler.tasks)
    error = process.communicate(timeout=600)[1]
    assert (process.returncode, "Error: the cluster was lost" in error) == (1, True)
    with local_cluster(1) as cluster:
        subprocess.run([*command, cluster.scheduler_address], check=True, timeout=600)
    assert_same_numbers(mse.open_run("run"), plain)
