"""CPU time of the release and of this checkout. They take turns, so both meet the same load."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs

from benchmarks.commands import timed_command

RELEASE = "827a425"
_CHECKOUT = Path(__file__).parent.parent.parent
_SIDE = Path(__file__).with_name("side.py")
_NO_AUDITS = {"estimator.audit_share": 0}  # one takes as long as 50 refits, and falls by chance


def _release_folder() -> Path:
    """Return a folder in which the release is installed, without its dependencies."""
    folder = platformdirs.user_cache_path("fishery-mse") / f"release-{RELEASE}"
    if not folder.exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive, source = Path(scratch, "source.tar"), Path(scratch, "source")
            subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=_CHECKOUT, check=True)
            with tarfile.open(archive) as files:
                files.extractall(source, filter="data")
            install = ["pip", "install", "--quiet", "--no-deps", "--target", str(folder)]
            subprocess.run([sys.executable, "-m", *install, source], check=True)
    return folder


def _environment(cache: str, *, release: bool = False) -> dict[str, str]:
    """Return the environment of a process that keeps its compiled code in the folder `cache`."""
    variables = os.environ | {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
    variables |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return variables | {"PYTHONPATH": str(_release_folder())} if release else variables


class _Side:
    """A process that has fitted a case's history, and runs its replicates when it is asked."""

    def __init__(self, case: dict[str, Any], cache: str, *, release: bool) -> None:
        self._process = subprocess.Popen(
            [sys.executable, _SIDE, json.dumps(case)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=_environment(cache, release=release),
        )
        self.seconds_to_fitted_history = self._answer()

    def _answer(self) -> float:
        assert self._process.stdout is not None
        return float(self._process.stdout.readline())

    def seconds_a_year(self, replicates: range) -> float:
        """Return the CPU time that these replicates take together for one simulated year."""
        print(replicates.start, replicates.stop, file=self._process.stdin, flush=True)
        return self._answer()

    def close(self) -> None:
        self._process.communicate()


@contextmanager
def _sides(**case: Any) -> Iterator[tuple[_Side, _Side]]:
    """Start the release and then this checkout on a case, each with an empty cache."""
    with tempfile.TemporaryDirectory() as old_cache, tempfile.TemporaryDirectory() as new_cache:
        old, new = _Side(case, old_cache, release=True), _Side(case, new_cache, release=False)
        yield old, new
        old.close()
        new.close()


def _compare(title: str, sides: tuple[_Side, _Side], replicates: int, turns: int) -> None:
    """Print the time of a replicate-year on each side, from turns of so many replicates."""
    for side in sides:
        side.seconds_a_year(range(1))  # so that all compiling is done
    old = new = 0.0
    ratios = []
    for turn in range(turns):
        block = range(turn * replicates, (turn + 1) * replicates)
        old_seconds, new_seconds = (side.seconds_a_year(block) for side in sides)
        old, new = old + old_seconds, new + new_seconds
        ratios.append(old_seconds / new_seconds)
    to_ms = 1000 / (turns * replicates)
    print(
        f"{title}: {old * to_ms:.3g} ms then, {new * to_ms:.3g} ms now: {old / new:.2f} times "
        f"({min(ratios):.2f} to {max(ratios):.2f} in {turns} turns)",
        flush=True,
    )


def against_release() -> None:
    """CPU time beside commit 827a425, on one thread"""
    with _sides(study="tanner-published", strategies="HCR4_1", settings=_NO_AUDITS) as sides:
        old, new = (side.seconds_to_fitted_history for side in sides)
        print(
            f"from a cold cache to Tanner crab's fitted history: {old:.1f} s then, "
            f"{new:.1f} s now: {old / new:.2f} times"
        )
        _compare("a Tanner crab year with its refit", sides, replicates=20, turns=2)
    with _sides(study="finfish", strategies="f40", settings=_NO_AUDITS) as sides:
        _compare("a finfish year with its refit", sides, replicates=20, turns=5)
    with _sides(study="tanner-published", strategies="HCR4_1", estimator="shortcut") as sides:
        _compare("a replicate-year with the shortcut", sides, replicates=1000, turns=3)


def first_run() -> None:
    """the README's `mse run tanner`, with an empty cache, beside commit 827a425; by the clock"""
    seconds = []
    for release in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            environment = _environment(str(Path(folder, "cache")), release=release)
            command = ["run", "tanner", "--out", Path(folder, "run")]
            seconds.append(timed_command(*command, environment=environment))
    old, new = seconds
    print(f"{old:.0f} s then, {new:.0f} s now: {old / new:.2f} times")
