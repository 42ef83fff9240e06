"""Whole commands."""

import statistics
import subprocess
import sys
import time

from benchmarks.commands import mse_run

SHORTCUT = ("tanner-published", "--estimator", "shortcut")


def startup() -> None:
    """median of 5"""
    for arguments in (["--help"], ["list"]):
        times = []
        for _ in range(5):
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "mse", *arguments], capture_output=True, check=True
            )
            times.append(time.perf_counter() - started)
        print(f"mse {arguments[0]}: {statistics.median(times):.2f} s")


def shortcut_study() -> None:
    """15 strategies x 100 replicates x 100 years, start-up and saving included"""
    times = sorted(mse_run(*SHORTCUT).seconds for _ in range(3))
    print(f"{times[1]:.1f} s (three runs: {times[0]:.1f} to {times[2]:.1f} s)")


def full_study() -> None:
    """tanner-published as it is: 150,000 refits"""
    run = mse_run("tanner-published")
    print(f"{run.seconds / 60:.1f} minutes; largest process {run.peak_megabytes:.0f} MB")


def worker_scaling() -> None:
    """with refits: 4 strategies x 3 replicates x 100 years"""
    study = ("tanner-published", "--strategies", "HCR1,HCR3,HCR4_1,HCR7", "--replicates", 3)
    one, two = (mse_run(*study, "--jobs", jobs) for jobs in (1, 2))
    for jobs, run in enumerate((one, two), 1):
        print(
            f"{jobs} worker(s): {run.seconds:.0f} s, of which {run.working_seconds:.0f} s "
            f"on units; largest process {run.peak_megabytes:.0f} MB"
        )
    print(
        f"two against one: {one.working_seconds / two.working_seconds:.2f} times on units, "
        f"{one.seconds / two.seconds:.2f} for the whole command"
    )


def replicate_scaling() -> None:
    """the shortcut, 15 strategies x 100 years"""
    for replicates in (1_000, 10_000):
        run = mse_run(*SHORTCUT, "--replicates", replicates)
        print(
            f"{replicates:,} replicates: {run.seconds:.0f} s, or "
            f"{run.seconds / replicates * 1000:.1f} s a thousand; "
            f"saving {run.saving_seconds / run.seconds:.1%}; largest "
            f"process {run.peak_megabytes:.0f} MB; "
            f"results.nc {run.stored_megabytes:,.0f} MB",
            flush=True,
        )
