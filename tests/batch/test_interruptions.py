"""Real processes that are killed, interrupted, or run at the same time."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import pytest

import mse
from mse.batch.folder import RunFolder
from support import assert_same_numbers, run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

PLUGIN = """
import contextlib, os, signal, time
from pathlib import Path
import mse
from mse_estimators.from_truth import Shortcut

class Slow(Shortcut):
    block_size = 1

    def estimate(self, memory, seen, year, streams):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        trap = Path(os.environ.get("TRAP", "absent"))
        if year == 2028 and trap.exists() and len(list(trap.parent.glob("run/units/*.unit"))) >= 3:
            with contextlib.suppress(FileNotFoundError):  # only one worker can spring it
                trap.rename(trap.with_suffix(".sprung"))
                os.kill(os.getpid(), signal.SIGKILL)
        return super().estimate(memory, seen, year, streams)
"""
STUDY = """
extends = "starter"
plugins = ["slow.py"]
estimator = "slow"
replicates = 12
years = 8
only = ["flat", "ramp"]
"""


@pytest.fixture
def unbroken(write):
    write("slow.py", PLUGIN)
    write("slow.toml", STUDY)
    return run("slow.toml")


def start(*options, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", "mse", "run", "slow.toml", "--out", "run", *map(str, options)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        # A shell's background job ignores Ctrl-C, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(process):
    """The pipes close only when every worker has gone too."""
    error = process.communicate(timeout=120)[1]
    return process.returncode, error


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.001)


def saved():
    return len(list(Path("run/units").glob("*.unit")))


@pytest.mark.slow
def test_killed_at_random_moments_and_continued(unbroken):
    generator, counts = random.Random(4), [0]
    for jobs in (1, 2, 1, 2):
        process = start("--jobs", jobs, PAUSE="0.01")
        wait_until(lambda: saved() > counts[-1], process)
        time.sleep(generator.uniform(0, 0.15))
        process.kill()  # the parent alone: its workers must end by themselves
        finish(process)
        counts.append(saved())
    assert counts == sorted(set(counts))
    status, error = finish(start("--jobs", 1))
    assert (status, f"{counts[-1]} of 24 replicates are already stored" in error) == (0, True)
    assert_same_numbers(mse.open_run("run"), unbroken)


@pytest.mark.slow
def test_a_kill_during_assembly_leaves_whole_results(unbroken):
    run("slow.toml", out="run", replicates=2)
    generator, killed = random.Random(5), 0
    for _ in range(3):
        left_over = set(Path("run").glob(".results.nc.*"))
        process = start("--jobs", 1)
        wait_until(lambda old=left_over: set(Path("run").glob(".results.nc.*")) - old, process)
        time.sleep(generator.uniform(0, 0.03))
        process.kill()
        killed += finish(process)[0] == -signal.SIGKILL
        results = mse.open_run("run")
        assert results.sizes["replicate"] in (2, 12)
        assert_same_numbers(results, unbroken.sel(replicate=results.replicate))
    assert killed
    assert_same_numbers(run("slow.toml", out="run"), unbroken)
    assert not list(Path("run").rglob("*.partial"))


@pytest.mark.slow
def test_ctrl_c_says_how_to_go_on(unbroken):
    process = start("--jobs", 2, PAUSE="0.05")
    wait_until(lambda: saved() >= 3, process)
    os.killpg(process.pid, signal.SIGINT)
    status, error = finish(process)
    assert (status, "run the same command again" in error, "Traceback" in error) == (1, True, False)
    assert saved() < 24
    assert_same_numbers(run("slow.toml", out="run"), unbroken)


@pytest.mark.slow
def test_a_dead_worker_ends_the_run_clearly(unbroken, write):
    status, error = finish(start("--jobs", 2, PAUSE="0.01", TRAP=str(write("trap", "").resolve())))
    assert (status, "a worker process died" in error, "Traceback" in error) == (1, True, False)
    assert_same_numbers(run("slow.toml", out="run"), unbroken)


@pytest.mark.slow
def test_three_shards_two_of_them_at_once(unbroken):
    together = [start("--jobs", 1, "--shard", f"{number}/3", PAUSE="0.01") for number in (1, 3)]
    assert [finish(process)[0] for process in together] == [0, 0]
    assert (saved(), Path("run/results.nc").exists()) == (16, False)
    assert finish(start("--jobs", 1, "--shard", "2/3"))[0] == 0
    assert_same_numbers(mse.open_run("run"), unbroken)


@pytest.mark.slow
def test_two_plain_runs_on_one_folder(unbroken):
    together = [start("--jobs", 1, PAUSE=pause) for pause in ("0.005", "0.01")]
    assert [finish(process)[0] for process in together] == [0, 0]
    assert_same_numbers(mse.open_run("run"), unbroken)
    assert not saved()


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.slow
def test_any_joblib_backend_works(unbroken, backend):
    with joblib.parallel_config(backend, n_jobs=2):
        assert_same_numbers(mse.run("slow.toml", progress=False), unbroken)


@pytest.mark.slow
def test_dask_workers_need_no_files_and_one_may_die(unbroken, write, monkeypatch):
    distributed = pytest.importorskip("distributed")
    trap = write("trap", "").resolve()
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, env={"TRAP": str(trap), "PAUSE": "0.01"}, **options
    ) as cluster:
        # Once the study is read, its files go: the workers can have them only from the tasks.
        claim = RunFolder.claim

        def claim_and_remove(*arguments, **options):
            claim(*arguments, **options)
            Path("slow.py").unlink()
            shutil.rmtree("run/inputs")

        monkeypatch.setattr(RunFolder, "claim", claim_and_remove)
        results = mse.run(
            "slow.toml", out="run", scheduler=cluster.scheduler_address, progress=False
        )
    assert Path("trap.sprung").exists()
    assert_same_numbers(results, unbroken)
