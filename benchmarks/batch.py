"""Whole commands."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.commands import mse_run, timed_command

SHORTCUT = ("tanner-published", "--estimator", "shortcut")


def startup() -> None:
    """median of 5"""
    for arguments in (["--help"], ["list"]):
        times = [timed_command(*arguments) for _ in range(5)]
        print(f"mse {arguments[0]}: {statistics.median(times):.2f} s")


def shortcut_study() -> None:
    """15 strategies x 100 replicates x 100 years, start-up and saving included"""
    times = sorted(mse_run(*SHORTCUT).seconds for _ in range(3))
    print(f"{times[1]:.1f} s (three runs: {times[0]:.1f} to {times[2]:.1f} s)")


def full_study() -> None:
    """tanner-published as it is: 150,000 refits"""
    run = mse_run("tanner-published")
    print(f"{run.seconds / 60:.1f} minutes; largest process {run.peak_megabytes:.0f} MB")


def sweep_and_search() -> None:
    """whole commands"""
    print(f"mse run gulf-grid, 253 strategies: {mse_run('gulf-grid').seconds:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed_command("tune", "tanner-tune", "--out", folder)
    print(f"mse tune tanner-tune: {seconds:.0f} s")


def reference_points() -> None:
    """whole commands, with their reports"""
    for example in ("maximin-snow", "mating-ratio"):
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed_command("refpoints", example, "--out", folder)
        print(f"mse refpoints {example}: {seconds:.1f} s")


def robustness() -> None:
    """7 scenarios x 15 strategies x 100 replicates x 100 years, with the shortcut"""
    run = mse_run("tanner-robustness")
    print(f"{run.seconds:.0f} s; largest process {run.peak_megabytes:.0f} MB")


def report_page() -> None:
    """mse report, for 15 strategies x 100 replicates x 100 years, in one scenario and in seven"""
    for study in ("tanner-published", "tanner-robustness"):
        with tempfile.TemporaryDirectory() as folder:
            timed_command("run", study, "--estimator", "shortcut", "--out", folder)
            seconds = timed_command("report", folder)
            size = Path(folder, "report.html").stat().st_size
        print(f"{study}: {seconds:.1f} s; {size / 1e6:.1f} MB", flush=True)


def worker_scaling() -> None:
    """with refits: 15 strategies x 5 replicates x 100 years"""
    study = ("tanner-published", "--replicates", 5)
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
